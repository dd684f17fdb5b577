//! What a folder holds.

use std::{
    fs,
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result};

/// Also ends a loop of links.
pub(super) const MAX_DEPTH: usize = 8;

/// What is in `folder`, in order, without what systems and tools hide there.
pub(super) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::io("list", folder, error))?;
    paths.retain(|path| {
        !name(path).starts_with('.')
            && !["__macosx", "thumbs.db", "desktop.ini", "@eadir"].contains(&&*name(path))
    });
    paths.sort();
    Ok(paths)
}

pub(super) fn own_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The name of a file in lower case.
pub(super) fn name(path: &Path) -> String {
    own_name(path).to_lowercase()
}

/// The ending of a file in lower case.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
