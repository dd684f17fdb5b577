//! From the hub into its cache.
//!
//! `hf-hub` has a client too, but that trusts none of the system's certificates, checks no
//! checksum, and makes paths of whatever a server sends.

use std::{
    io::{self, Read, Write},
    path::PathBuf,
    time::Duration,
};

use feedbacknets_core::note::progress;
use hf_hub::{Cache, Repo};
use sha2::{Digest, Sha256};
use ureq::{
    Agent, Body,
    http::{Method, Response, Uri},
};

use super::{home, variable};
use crate::{
    access::{download, files},
    formats::Parsed,
};

/// Far above any model that this library can run.
const MAX_BYTES: u64 = 1 << 34;
const MAX_REDIRECTS: usize = 10;

/// Nothing, if the repository lacks the file. A file comes into the cache only when it is whole.
pub(super) fn fetch(cache: &Cache, repo: &Repo, id: &str, name: &str) -> Parsed<Option<PathBuf>> {
    let endpoint = variable("HF_ENDPOINT").unwrap_or_else(|| "https://huggingface.co".into());
    let host = download::host(&endpoint).ok_or("HF_ENDPOINT is not an http or https address")?;
    let url = format!("{}/{id}/resolve/{}/{name}", endpoint.trim_end_matches('/'), repo.revision());
    let ask = |method| {
        ask(method, url.clone(), &host).map_err(|problem| {
            format!(
                "{host} cannot be reached ({problem}); a folder with the model's files works too"
            )
        })
    };
    let Answer { response, mut commit, mut checksum } = ask(Method::GET)?;
    let code = header(&response, "x-error-code").unwrap_or_default();
    match response.status().as_u16() {
        200 => {}
        404 if code == "RevisionNotFound" => {
            return Err(format!("the repository has no revision {:?}", repo.revision()));
        }
        404 if code != "RepoNotFound" => return Ok(None),
        status @ (401 | 403 | 404) => {
            return Err(format!(
                "{host} has no such repository, or wants a token for it in HF_TOKEN (status {status})"
            ));
        }
        status => return Err(format!("{host} answered with status {status}")),
    }
    if commit.is_none() {
        // The hub's own clients ask in this way first, so a mirror may tell only then.
        Answer { commit, checksum, .. } = ask(Method::HEAD)?;
    }
    let commit = commit
        .ok_or_else(|| format!("{host} does not say which commit this is, as the hub does"))?;
    let (folder, len) = (cache.repo(repo.clone()), response.body().content_length());
    if len.is_some_and(|len| len > MAX_BYTES) {
        return Err(format!("it is over the limit of {} GiB", MAX_BYTES >> 30));
    }
    let size = len.filter(|len| *len > 1 << 20).map(|len| format!(" ({} MB)", len / 1_000_000));
    progress(format!("downloading {name} of {id}{} from {host}", size.unwrap_or_default())).tell();
    let (path, body) = (folder.pointer_path(&commit).join(name), response.into_body());
    files::replace(&path, |file| {
        copy(body.into_with_config().limit(MAX_BYTES).reader(), file, checksum)
    })
    .map_err(|error| error.to_string())?;
    folder.create_ref(&commit).map_err(|error| format!("the cache cannot be written: {error}"))?;
    Ok(Some(path))
}

struct Answer {
    response: Response<Body>,
    commit: Option<String>,
    checksum: Option<String>,
}

/// Follows redirects by hand, since the hub tells of a file in the answer that leads to it.
fn ask(method: Method, mut url: String, host: &str) -> Parsed<Answer> {
    let settings = download::settings(host).max_redirects(0).http_status_as_error(false);
    let agent: Agent =
        settings.timeout_recv_body(Some(Duration::from_secs(4 * 3600))).build().into();
    let token = variable("HF_TOKEN").or_else(|| Cache::new(home().ok()?.join("hub")).token());
    let origin = |url: &str| {
        url.parse::<Uri>()
            .ok()
            .and_then(|uri| Some(format!("{}://{}", uri.scheme()?, uri.authority()?)))
    };
    let (hub, mut commit, mut checksum) = (origin(&url), None, None);
    for _ in 0..MAX_REDIRECTS {
        // The token is for the hub alone, and not for the store that it sends us to.
        let is_hub = origin(&url) == hub;
        let plain = if method == Method::HEAD { agent.head(&url) } else { agent.get(&url) };
        let request = token.iter().filter(|_| is_hub).fold(plain, |request, token| {
            request.header("authorization", format!("Bearer {}", token.trim()))
        });
        let response = request.call().map_err(|error| error.to_string())?;
        let hash = |key: &str, len: usize| {
            header(&response, key).filter(|text| {
                is_hub && text.len() == len && text.chars().all(|digit| digit.is_ascii_hexdigit())
            })
        };
        commit = commit.or(hash("x-repo-commit", 40));
        checksum = checksum
            .or(hash("x-linked-etag", 64))
            .or(hash("etag", 64).filter(|_| response.status().is_success()));
        url = match header(&response, "location").filter(|_| response.status().is_redirection()) {
            Some(path) if path.starts_with('/') => origin(&url).unwrap_or_default() + &path,
            Some(other) if method == Method::GET => other,
            _ => return Ok(Answer { response, commit, checksum }),
        };
    }
    Err(format!("more than {MAX_REDIRECTS} redirects"))
}

fn header(response: &Response<Body>, key: &str) -> Option<String> {
    Some(response.headers().get(key)?.to_str().ok()?.trim_matches('"').to_owned())
}

fn copy(mut body: impl Read, file: &mut impl Write, checksum: Option<String>) -> io::Result<()> {
    let (mut hasher, mut piece) = (Sha256::new(), vec![0; 1 << 16]);
    let broken = |error| io::Error::other(format!("the download broke off ({error}); try again"));
    while let len @ 1.. = body.read(&mut piece).map_err(broken)? {
        hasher.update(&piece[..len]);
        file.write_all(&piece[..len])?;
    }
    let found = format!("{:x}", hasher.finalize());
    match checksum.filter(|checksum| !checksum.eq_ignore_ascii_case(&found)) {
        Some(other) => Err(io::Error::other(format!(
            "the download has the checksum {found}, not {other}; try again"
        ))),
        None => Ok(()),
    }
}
