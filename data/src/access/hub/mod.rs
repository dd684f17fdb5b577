//! The files of a published model: on the Hugging Face Hub, or in a folder.

mod cache;
#[cfg(feature = "download")]
mod request;
#[cfg(feature = "download")]
mod transfer;

use std::{
    cell::{Cell, RefCell},
    fmt,
    path::{Path, PathBuf},
};

use cache::{Cache, variable};
use feedbacknets_core::{Error, Result};

use crate::access::files::is_plain;

const PREFIX: &str = "hf:";

/// Where a published model's files are.
pub enum Repository {
    /// On this machine.
    Folder(PathBuf),
    /// On the hub.
    Hub(Hub),
}

/// A repository on the hub, all of whose files are taken from one commit.
pub struct Hub {
    id: String,
    revision: String,
    cache: Cache,
    /// That of the files so far.
    commit: RefCell<Option<String>>,
    has_moved_on: Cell<bool>,
}

impl Repository {
    /// Whether `name` is of the form `hf:owner/model`.
    pub fn is_on_hub(name: &Path) -> bool {
        name.to_str().is_some_and(|name| name.starts_with(PREFIX))
    }

    /// The repository `hf:owner/model`, which may end in `@revision`, or else the one in the folder `name`.
    pub fn at(name: &Path) -> Result<Self> {
        let Some(address) = name.to_str().and_then(|name| name.strip_prefix(PREFIX)) else {
            return Ok(Self::Folder(name.to_owned()));
        };
        let (id, revision) = address.split_once('@').unwrap_or((address, "main"));
        // They become parts of paths and addresses.
        if id.split('/').count() > 2
            || id.contains("--")
            || !id.split('/').chain([revision]).all(is_plain)
        {
            return Err(Error::file(
                name,
                "expected hf:owner/model, such as hf:timm/resnet18.a1_in1k, with any @revision after it",
            ));
        }
        let cache = Cache::of(id)?;
        let (commit, has_moved_on) = (cache.commit(revision).into(), false.into());
        Ok(Self::Hub(Hub { id: id.into(), revision: revision.into(), cache, commit, has_moved_on }))
    }

    /// The first of these files that it has. One in the cache is not fetched again.
    pub fn file(&self, names: &[&str]) -> Result<Option<PathBuf>> {
        match self {
            Self::Folder(folder) => {
                Ok(names.iter().map(|name| folder.join(name)).find(|path| path.is_file()))
            }
            Self::Hub(hub) => hub
                .file(names)
                .map_err(|error| error.context(format!("cannot get {} of {self}", names[0]))),
        }
    }

    /// Whether a file was refused because the hub has only a newer commit than that of the files before it. All must then be asked for again.
    pub fn has_moved_on(&self) -> bool {
        matches!(self, Self::Hub(hub) if hub.has_moved_on.get())
    }
}

impl Hub {
    fn file(&self, names: &[&str]) -> Result<Option<PathBuf>> {
        let known = self.commit.borrow().clone();
        if let Some(path) = names.iter().find_map(|name| self.cache.get(known.as_ref()?, name)) {
            return Ok(Some(path));
        }
        let is_on = |flag: String| ["1", "on", "yes", "true"].contains(&&*flag.to_lowercase());
        if variable("HF_HUB_OFFLINE").is_some_and(is_on) {
            return Err(Error::invalid("it is not in the cache, and HF_HUB_OFFLINE is set"));
        }
        let fetched = names
            .iter()
            .find_map(|name| Some((name, self.fetch(known.as_deref(), name).transpose()?)));
        let Some((name, commit)) = fetched else { return Ok(None) };
        let commit = commit?;
        if known.as_ref() == Some(&self.revision) && commit != self.revision {
            return Err(Error::invalid(format!("the hub gave that of the commit {commit}")));
        }
        if known.as_ref() != Some(&commit) {
            self.cache.note(&self.revision, &commit)?;
        }
        if self.commit.replace(Some(commit.clone())).is_some_and(|known| known != commit) {
            self.has_moved_on.set(true);
            return Err(Error::invalid("the repository has changed meanwhile; try again"));
        }
        Ok(Some(self.cache.place(&commit, name)))
    }

    /// The commit that the file is of, unless there is no such file.
    #[cfg(feature = "download")]
    fn fetch(&self, commit: Option<&str>, name: &str) -> Result<Option<String>> {
        let fetch = |revision: &str| transfer::fetch(&self.cache, &self.id, revision, name);
        match commit.filter(|commit| *commit != self.revision).map(fetch) {
            // A history can be rewritten, and a mirror may have only the newest commit.
            Some(Err(error))
                if matches!(error.kind(), feedbacknets_core::ErrorKind::Name { .. }) =>
            {
                fetch(&self.revision)
            }
            Some(fetched) => fetched,
            None => fetch(&self.revision),
        }
    }

    #[cfg(not(feature = "download"))]
    fn fetch(&self, _: Option<&str>, _: &str) -> Result<Option<String>> {
        Err(Error::invalid("it is not in the cache, and this build lacks the feature `download`"))
    }
}

impl fmt::Display for Repository {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Hub(Hub { id, revision, .. }) if revision == "main" => write!(f, "{PREFIX}{id}"),
            Self::Hub(Hub { id, revision, .. }) => write!(f, "{PREFIX}{id}@{revision}"),
        }
    }
}
