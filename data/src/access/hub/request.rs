//! Asking the hub for a file.

use std::{fs, thread, time::Duration};

use feedbacknets_core::{Error, Result, check_stopped, note::progress};
use ureq::{
    Agent, Body,
    http::{Method, Response, Uri},
};

use super::cache::{self, is_hash, variable};
use crate::access::download;

const MAX_REDIRECTS: usize = 10;
/// How often a hub that is busy or failing is asked.
const TRIES: u32 = 5;
const LONGEST_WAIT: u64 = 60;

pub(super) struct Answer {
    pub response: Response<Body>,
    pub commit: Option<String>,
    pub checksum: Option<String>,
}

impl Answer {
    pub fn header(&self, key: &str) -> Option<String> {
        Some(self.response.headers().get(key)?.to_str().ok()?.trim_matches('"').to_owned())
    }

    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }
}

/// Asks `host` for what is at `url` from the byte `start` on.
pub(super) fn ask(method: &Method, url: &str, host: &str, start: u64) -> Result<Answer> {
    let mut tries = 1;
    loop {
        check_stopped()?;
        let answer = followed(method, url.to_owned(), start).map_err(|problem| {
            Error::invalid(format!(
                "{host} cannot be reached ({problem}); a folder with the model's files works too"
            ))
        })?;
        let status @ (429 | 500..) = answer.status() else { return Ok(answer) };
        if tries == TRIES {
            return Ok(answer);
        }
        let asked = answer.header("retry-after").and_then(|seconds| seconds.parse::<u64>().ok());
        let seconds = asked.unwrap_or(1 << (tries - 1)).min(LONGEST_WAIT);
        progress(format!("{host} answered with status {status}; trying again in {seconds} s"))
            .tell();
        thread::sleep(Duration::from_secs(seconds));
        tries += 1;
    }
}

/// Follows redirects by hand, since the hub tells of a file in the answer that leads to it.
fn followed(method: &Method, mut url: String, start: u64) -> Result<Answer, String> {
    let origin = |url: &str| {
        let uri = url.parse::<Uri>().ok()?;
        Some(format!("{}://{}", uri.scheme()?, uri.authority()?))
    };
    let (hub, mut commit, mut checksum) = (origin(&url), None, None);
    for _ in 0..MAX_REDIRECTS {
        let agent: Agent =
            download::settings(&url).max_redirects(0).http_status_as_error(false).build().into();
        let mut request = if method == Method::HEAD { agent.head(&url) } else { agent.get(&url) };
        // The token is for the hub alone, and not for the store that it sends us to.
        let is_hub = origin(&url) == hub;
        if let Some(token) = token().filter(|_| is_hub) {
            request = request.header("authorization", format!("Bearer {}", token.trim()));
        }
        if start > 0 {
            request = request.header("range", format!("bytes={start}-"));
        }
        let mut answer = Answer {
            response: request.call().map_err(|error| error.to_string())?,
            commit,
            checksum,
        };
        let status = answer.response.status();
        let [own_commit, linked, etag] =
            [("x-repo-commit", 40), ("x-linked-etag", 64), ("etag", 64)]
                .map(|(key, len)| answer.header(key).filter(|text| is_hub && is_hash(text, len)));
        answer.commit = answer.commit.or(own_commit);
        answer.checksum = answer.checksum.or(linked).or(etag.filter(|_| status.is_success()));
        url = match answer.header("location").filter(|_| status.is_redirection()) {
            Some(path) if path.starts_with('/') => origin(&url).unwrap_or_default() + &path,
            Some(other) if method == Method::GET => other,
            _ => return Ok(answer),
        };
        Answer { commit, checksum, .. } = answer;
    }
    Err(format!("more than {MAX_REDIRECTS} redirects"))
}

fn token() -> Option<String> {
    let file = || cache::path("HF_TOKEN_PATH").or_else(|| Some(cache::home()?.join("token")));
    variable("HF_TOKEN")
        .or_else(|| fs::read_to_string(file()?).ok())
        .filter(|own| !own.trim().is_empty())
}
