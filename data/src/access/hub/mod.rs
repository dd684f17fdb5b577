//! The files of a published model: on the Hugging Face Hub, or in a folder.

#[cfg(feature = "download")]
mod transfer;

use std::{
    env, fmt,
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result};
use hf_hub::{Cache, Repo, RepoType};

const PREFIX: &str = "hf:";

/// Where a published model's files are.
pub enum Repository {
    /// On this machine.
    Folder(PathBuf),
    /// On the hub, under this name.
    Hub(String, Repo),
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
        Ok(Self::Hub(
            address.to_owned(),
            Repo::with_revision(id.to_owned(), RepoType::Model, revision.to_owned()),
        ))
    }

    /// The first of these files that it has. One in the cache is not fetched again.
    pub fn file(&self, names: &[&str]) -> Result<Option<PathBuf>> {
        let (address, repo) = match self {
            Self::Folder(folder) => {
                return Ok(names.iter().map(|name| folder.join(name)).find(|path| path.is_file()));
            }
            Self::Hub(address, repo) => (address, repo),
        };
        let cache = Cache::new(
            variable("HF_HUB_CACHE")
                .map_or_else(|| Ok(home()?.join("hub")), |path| Ok::<_, Error>(path.into()))?,
        );
        if let Some(path) = names.iter().find_map(|name| cache.repo(repo.clone()).get(name)) {
            return Ok(Some(path));
        }
        let is_offline = variable("HF_HUB_OFFLINE")
            .is_some_and(|flag| ["1", "on", "yes", "true"].contains(&&*flag.to_lowercase()));
        let fetched =
            match is_offline {
                true => Err("it is not in the cache, and HF_HUB_OFFLINE is set".to_owned()),
                #[cfg(feature = "download")]
                false => {
                    let id = address.split('@').next().unwrap_or_default();
                    names
                        .iter()
                        .find_map(|name| transfer::fetch(&cache, repo, id, name).transpose())
                        .transpose()
                }
                #[cfg(not(feature = "download"))]
                false => Err("it is not in the cache, and this build lacks the feature `download`"
                    .to_owned()),
            };
        fetched.map_err(|problem| {
            Error::invalid(format!("cannot get {} of {PREFIX}{address}: {problem}", names[0]))
        })
    }
}

impl fmt::Display for Repository {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Hub(address, _) => write!(f, "{PREFIX}{address}"),
        }
    }
}

fn is_plain(part: &str) -> bool {
    (1..=96).contains(&part.len())
        && !part.starts_with('.')
        && part.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter))
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// The folder that the hub's own clients keep their files in.
fn home() -> Result<PathBuf> {
    let caches = || {
        variable("XDG_CACHE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(env::home_dir()?.join(".cache")))
    };
    let home =
        variable("HF_HOME").map(PathBuf::from).or_else(|| Some(caches()?.join("huggingface")));
    home.ok_or_else(|| Error::invalid("there is no folder to keep models in; set HF_HOME"))
}
