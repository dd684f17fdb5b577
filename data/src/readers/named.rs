//! Public data sets that are known by name.

use std::{
    env,
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result};

#[cfg(feature = "download")]
use crate::access::download::fetch;

const FILES: [&str; 4] = [
    "train-images-idx3-ubyte.gz",
    "train-labels-idx1-ubyte.gz",
    "t10k-images-idx3-ubyte.gz",
    "t10k-labels-idx1-ubyte.gz",
];

/// The address of each set's folder, and the SHA-256 of each of its `FILES`.
fn published(name: &str) -> (&'static str, [&'static str; 4]) {
    match name {
        "mnist" => (
            "https://ossci-datasets.s3.amazonaws.com/mnist",
            [
                "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
                "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
                "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
                "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6",
            ],
        ),
        _ => (
            "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion",
            [
                "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
                "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845",
                "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
                "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5",
            ],
        ),
    }
}

/// A folder with the set's IDX files: one that is there already, or else the cache after a download.
pub(super) fn locate(name: &str, mirror: Option<&str>) -> Result<PathBuf> {
    let cache = cache().map(|cache| cache.join(name));
    let has = |folder: &Path, file: &str| {
        folder.join(file).is_file() || folder.join(file.trim_end_matches(".gz")).is_file()
    };
    let mut copies =
        [Some(name.into()), cache.clone(), Some(Path::new("/usr/share/datasets").join(name))]
            .into_iter()
            .flatten();
    if let Some(copy) = copies.find(|folder| FILES.iter().all(|file| has(folder, file))) {
        return Ok(copy);
    }
    let cache = cache.ok_or_else(|| {
        Error::invalid(format!("there is no folder to keep {name} in; set FEEDBACKNETS_DATA"))
    })?;
    let (home, checksums) = published(name);
    let mirror = mirror
        .map(str::to_owned)
        .or_else(|| env::var("FEEDBACKNETS_MIRROR").ok())
        .unwrap_or_else(|| home.into());
    for (file, checksum) in FILES.iter().zip(checksums).filter(|(file, _)| !has(&cache, file)) {
        let url = format!("{}/{file}", mirror.trim_end_matches('/'));
        fetch(&url, checksum, &cache.join(file)).map_err(|error| {
            let remedy =
                "set FEEDBACKNETS_MIRROR to another address, or put the four IDX files there";
            Error::file(&cache, format!("cannot download {file}: {error}; {remedy}"))
        })?;
    }
    Ok(cache)
}

fn cache() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let shared = || variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    variable("FEEDBACKNETS_DATA").or_else(|| Some(shared()?.join("feedbacknets/data")))
}

#[cfg(not(feature = "download"))]
fn fetch(_: &str, _: &str, _: &Path) -> Result<()> {
    Err(Error::invalid("this build lacks the feature `download`"))
}
