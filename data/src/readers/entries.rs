//! What a folder holds.

use std::{
    cell::OnceCell,
    fs,
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, check_stopped};

use crate::formats::picture::ENDINGS;

/// Also ends a loop of links.
pub(super) const MAX_DEPTH: usize = 8;

/// So few pictures beside the data are its illustrations.
pub(super) const FEW_PICTURES: usize = 10;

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

/// A file in or below a folder.
pub(super) struct Entry {
    pub path: PathBuf,
    /// Its path from that folder on, with `/` between the names.
    pub name: String,
    /// In bytes.
    pub len: u64,
}

impl Entry {
    pub fn is_picture(&self) -> bool {
        ENDINGS.contains(&&*extension(&self.path))
    }

    pub fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }
}

/// A folder that is walked at most once.
pub(super) struct Walked<'a> {
    pub path: &'a Path,
    files: OnceCell<Vec<Entry>>,
}

impl<'a> Walked<'a> {
    pub fn new(path: &'a Path) -> Self {
        Self { path, files: OnceCell::new() }
    }

    pub fn files(&self) -> Result<&[Entry]> {
        match self.files.get() {
            Some(files) => Ok(files),
            None => walk(self.path).map(|files| &self.files.get_or_init(|| files)[..]),
        }
    }
}

/// The files in and below `folder`, in order. The folders of runs are passed over.
pub(super) fn walk(folder: &Path) -> Result<Vec<Entry>> {
    let mut open =
        Vec::from_iter(list(folder)?.into_iter().rev().map(|path| (own_name(&path), path)));
    let mut files = Vec::new();
    while let Some((name, path)) = open.pop() {
        let facts = path.metadata();
        if !facts.as_ref().is_ok_and(fs::Metadata::is_dir) {
            files.push(Entry { path, name, len: facts.map_or(0, |own| own.len()) });
            continue;
        }
        check_stopped()?;
        // Parts and classes are two levels of their own.
        if name.split('/').count() > MAX_DEPTH + 2 {
            return Err(Error::file(
                &path,
                format!("folders nest over the limit of {MAX_DEPTH} deep here"),
            ));
        }
        let inside = list(&path)?;
        let is_run = |own: &PathBuf| own.ends_with("last.ckpt");
        let inside = if inside.iter().any(is_run) && !inside.iter().any(|own| own.is_dir()) {
            Vec::new()
        } else {
            inside
        };
        open.extend(
            inside.into_iter().rev().map(|path| (format!("{name}/{}", own_name(&path)), path)),
        );
    }
    Ok(files)
}

pub(super) fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|own| !own.as_os_str().is_empty()).unwrap_or(".".as_ref())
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
