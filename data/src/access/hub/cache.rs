//! The folders in which the hub's own clients keep their files.

use std::{
    env, fs,
    io::{BufReader, Read, Write},
    path::PathBuf,
};

use feedbacknets_core::{Error, Result};

use crate::access::{files, paths};

/// Those of one repository.
#[derive(Clone)]
pub struct Cache(pub(super) PathBuf);

impl Cache {
    pub(super) fn of(id: &str) -> Result<Self> {
        let stated = path("HF_HUB_CACHE").or_else(|| path("HUGGINGFACE_HUB_CACHE"));
        let hub = stated.or_else(|| Some(home()?.join("hub")));
        let hub =
            hub.ok_or_else(|| Error::invalid("there is no folder to keep models in; set HF_HOME"))?;
        Ok(Self(hub.join(format!("models--{}", id.replace('/', "--")))))
    }

    /// The commit that `revision` stood for when it was last asked.
    pub(super) fn commit(&self, revision: &str) -> Option<String> {
        let noted = || fs::read_to_string(self.0.join("refs").join(revision)).ok();
        let commit =
            if is_hash(revision, 40) { revision.to_owned() } else { noted()?.trim().to_owned() };
        is_hash(&commit, 40).then_some(commit)
    }

    pub(super) fn note(&self, revision: &str, commit: &str) -> Result<()> {
        if revision == commit {
            return Ok(());
        }
        files::replace(&self.0.join("refs").join(revision), |file| {
            file.write_all(commit.as_bytes())
        })
    }

    pub(super) fn place(&self, commit: &str, name: &str) -> PathBuf {
        self.0.join("snapshots").join(commit).join(name)
    }

    /// The file, if it is there and sound.
    pub(super) fn get(&self, commit: &str, name: &str) -> Option<PathBuf> {
        let is_whole = |path: &PathBuf| fs::File::open(path).is_ok_and(|file| !is_cut(file, name));
        Some(self.place(commit, name)).filter(|path| path.is_file() && is_whole(path))
    }
}

/// Whether the content of the file `name` breaks off, as far as that shows. The hub has no checksum for small files.
pub(super) fn is_cut(content: impl Read, name: &str) -> bool {
    let parsed = || serde_json::from_reader::<_, serde::de::IgnoredAny>(BufReader::new(content));
    name.ends_with(".json") && parsed().is_err_and(|error| error.is_eof())
}

pub(super) fn is_hash(text: &str, len: usize) -> bool {
    text.len() == len && text.chars().all(|digit| digit.is_ascii_hexdigit())
}

pub(super) fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// The path in a variable, where `~` is the home folder.
pub(super) fn path(name: &str) -> Option<PathBuf> {
    variable(name).map(|path| paths::meant(path.as_ref(), ".".as_ref()))
}

pub(super) fn home() -> Option<PathBuf> {
    let caches = || path("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    path("HF_HOME").or_else(|| Some(caches()?.join("huggingface")))
}
