//! From the hub into its cache. A file comes there only when it is whole.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, Write},
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread,
    time::{Duration, Instant},
};

use feedbacknets_core::{Audience, Error, Result, check_stopped, note::progress};
use sha2::{Digest, Sha256};
use ureq::http::Method;

use super::{
    cache::{Cache, is_cut, is_hash, variable},
    request::{Answer, ask},
};
use crate::access::download;

/// Far above any model that this library can run.
const MAX_BYTES: u64 = 1 << 34;
/// How often in a row a download may break off without getting further.
const TRIES: u32 = 3;
/// The silence after which the user is told of it.
const PATIENCE: Duration = Duration::from_secs(10);

struct Transfer {
    cache: Cache,
    url: String,
    host: String,
    revision: String,
    name: String,
    /// What the user is told that it is.
    title: String,
    /// Gets a word whenever something arrives.
    alive: Sender<()>,
}

/// Gives the commit that the file is of, or nothing if the repository lacks it.
pub(super) fn fetch(cache: &Cache, id: &str, revision: &str, name: &str) -> Result<Option<String>> {
    let endpoint = variable("HF_ENDPOINT").unwrap_or_else(|| "https://huggingface.co".into());
    let host = download::host(&endpoint)
        .ok_or_else(|| Error::invalid("HF_ENDPOINT is not an http or https address"))?;
    let url = format!("{}/{id}/resolve/{revision}/{name}", endpoint.trim_end_matches('/'));
    let ((alive, signs), audience) = (mpsc::channel(), Audience::current());
    let (revision, title) = (revision.into(), format!("{name} of {id}"));
    let transfer = Transfer {
        cache: cache.clone(),
        url,
        host: host.clone(),
        revision,
        name: name.into(),
        title,
        alive,
    };
    // On a thread of its own, since nothing can interrupt a read that waits.
    let worker = thread::spawn(move || audience.during(|| transfer.run()));
    let mut heard = Instant::now();
    loop {
        check_stopped()?;
        match signs.recv_timeout(Duration::from_millis(100)) {
            Err(RecvTimeoutError::Disconnected) => break,
            Err(_) if heard.elapsed() < PATIENCE => continue,
            Err(_) => progress(format!(
                "nothing has come from {host} for {} s; still waiting",
                PATIENCE.as_secs()
            ))
            .tell(),
            Ok(()) => {}
        }
        heard = Instant::now();
    }
    worker.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))
}

/// What has arrived of a file. No other process writes there meanwhile.
struct Part {
    path: PathBuf,
    file: File,
}

impl Transfer {
    fn run(self) -> Result<Option<String>> {
        let path =
            self.cache.0.join("blobs").join(format!("{}-{}.incomplete", self.revision, self.name));
        let mut part = Part::open(&path).map_err(|error| Error::io("write", &path, error))?;
        // Only a commit stands for the same bytes the next time.
        let is_fixed = is_hash(&self.revision, 40);
        let result = match self.cache.get(&self.revision, &self.name) {
            Some(_) => Ok(Some(self.revision.clone())),
            None => self.fill(&mut part, is_fixed),
        };
        if !is_fixed || part.len() == 0 || result.is_ok() {
            fs::remove_file(&path).ok();
        }
        result
    }

    fn fill(&self, part: &mut Part, is_fixed: bool) -> Result<Option<String>> {
        let (mut tries, mut furthest) = (0, part.len());
        loop {
            let start = if is_fixed { part.len() } else { 0 };
            let answer = match ask(&Method::GET, &self.url, &self.host, start)? {
                // The part is whole or too long, and is checked best by starting anew.
                answer if answer.status() == 416 => ask(&Method::GET, &self.url, &self.host, 0)?,
                answer => answer,
            };
            if !self.has_file(&answer)? {
                return Ok(None);
            }
            let range = answer.header("content-range").filter(|_| answer.status() == 206);
            let start = if range.is_some_and(|range| range.starts_with(&format!("bytes {start}-")))
            {
                start
            } else {
                0
            };
            let Answer { response, mut commit, mut checksum } = answer;
            if commit.is_none() {
                // The hub's own clients ask in this way first, so a mirror may tell only then.
                Answer { commit, checksum, .. } = ask(&Method::HEAD, &self.url, &self.host, 0)?;
            }
            let silent = || {
                Error::invalid(format!(
                    "{} does not say which commit this is, as the hub does",
                    self.host
                ))
            };
            let (commit, len) = (commit.ok_or_else(silent)?, response.body().content_length());
            if len.is_some_and(|len| len > MAX_BYTES) {
                return Err(Error::invalid(format!(
                    "it is over the limit of {} GiB",
                    MAX_BYTES >> 30
                )));
            }
            let size =
                len.filter(|len| *len > 1 << 20).map(|len| format!(" ({} MB)", len / 1_000_000));
            let what = if start > 0 { "the rest of " } else { "" };
            progress(format!(
                "downloading {what}{}{} from {}",
                self.title,
                size.unwrap_or_default(),
                self.host
            ))
            .tell();
            let body = response.into_body().into_with_config().limit(MAX_BYTES).reader();
            let Some(problem) = self.copy(body, part, start)? else {
                part.finish(&self.name, checksum, &self.cache.place(&commit, &self.name))?;
                return Ok(Some(commit));
            };
            tries = if part.len() > furthest { 1 } else { tries + 1 };
            furthest = furthest.max(part.len());
            if tries == TRIES {
                return Err(Error::invalid(format!(
                    "the download broke off ({problem}); try again"
                )));
            }
        }
    }

    fn has_file(&self, answer: &Answer) -> Result<bool> {
        let (Self { host, revision, .. }, code) =
            (self, answer.header("x-error-code").unwrap_or_default());
        let problem = match (answer.status(), &*code) {
            (200 | 206, _) => return Ok(true),
            (404, "RevisionNotFound") => {
                return Err(Error::name(
                    revision,
                    format!("the repository has no revision {revision:?}"),
                ));
            }
            (_, "GatedRepo") => format!(
                "the model is gated; ask for access on its page at {host}, and put a token of that account in HF_TOKEN"
            ),
            (403, _) => format!(
                "{host} refuses this (status 403); the model may be gated, or HF_TOKEN may lack the right to read it"
            ),
            (status @ 401, _) | (status @ 404, "RepoNotFound") => {
                format!(
                    "{host} has no such repository, or wants a token for it in HF_TOKEN (status {status})"
                )
            }
            (404, _) => return Ok(false),
            (status, _) => format!("{host} answered with status {status}"),
        };
        Err(Error::invalid(problem))
    }

    /// Writes `body` into `part` from `start` on, and gives the reason if it breaks off.
    fn copy(&self, mut body: impl Read, part: &mut Part, start: u64) -> Result<Option<io::Error>> {
        let (mut piece, failed) = (vec![0; 1 << 16], |error| Error::io("write", &part.path, error));
        part.file
            .set_len(start)
            .and_then(|()| part.file.seek(io::SeekFrom::End(0)))
            .map_err(failed)?;
        loop {
            check_stopped()?;
            match body.read(&mut piece) {
                Ok(len @ 1..) => part.file.write_all(&piece[..len]).map_err(failed)?,
                ended => return Ok(ended.err()),
            }
            self.alive.send(()).ok();
        }
    }
}

impl Part {
    fn open(path: &Path) -> io::Result<Self> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        loop {
            // Windows cannot shorten a file that is open only for appending.
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(path)?;
            // Whoever had the lock may have moved the file since. A file system may have no locks.
            if !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
                return Ok(Self { path: path.to_owned(), file });
            }
            file.lock()?;
        }
    }

    fn len(&self) -> u64 {
        self.file.metadata().map_or(0, |own| own.len())
    }

    /// Moves it to its `place` if it is sound, and else empties it.
    fn finish(&mut self, name: &str, checksum: Option<String>, place: &Path) -> Result<()> {
        let (mut hasher, failed) = (Sha256::new(), |error| Error::io("write", place, error));
        self.file.rewind().and_then(|()| io::copy(&mut self.file, &mut hasher)).map_err(failed)?;
        let found = format!("{:x}", hasher.finalize());
        // Windows lets no other handle read a locked file.
        self.file.rewind().map_err(failed)?;
        let problem = match checksum.filter(|checksum| !checksum.eq_ignore_ascii_case(&found)) {
            Some(other) => format!("has the checksum {found}, not {other}"),
            None if is_cut(&self.file, name) => "broke off".into(),
            None => {
                place.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
                return self
                    .file
                    .sync_all()
                    .and_then(|()| fs::rename(&self.path, place))
                    .map_err(failed);
            }
        };
        self.file.set_len(0).map_err(failed)?;
        Err(Error::invalid(format!("the download {problem}; try again")))
    }
}
