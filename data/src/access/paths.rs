//! Paths that outlast a change of the working folder, a move, and being passed around.

use std::{
    env,
    path::{Component, Path, PathBuf},
};

const HOME: &str = "~";

/// `path` from the root on, without `.` and `..`.
pub fn whole(path: &Path) -> PathBuf {
    let mut whole = PathBuf::new();
    let from_here = Path::new(".").join(path);
    for part in std::path::absolute(&from_here).unwrap_or(from_here).components() {
        if part != Component::ParentDir {
            whole.push(part);
            continue;
        }
        // Above a link is what is above its target.
        if whole.is_symlink() {
            whole = whole.canonicalize().unwrap_or(whole);
        }
        whole.pop();
    }
    whole
}

/// The [whole] `path` as a file in `folder` stores it: from there if more than the root is above both, or else from `~`.
pub fn portable(path: &Path, folder: Option<&Path>) -> PathBuf {
    let below = |top: &Path| top.parent().and(path.strip_prefix(top).ok());
    let from_folder = folder.map(whole).and_then(|folder| {
        let (up, rest) =
            folder.ancestors().enumerate().find_map(|(up, top)| Some((up, below(top)?)))?;
        Some(PathBuf::from_iter(if up == 0 { vec!["."] } else { vec![".."; up] }).join(rest))
    });
    let from_home = || Some(Path::new(HOME).join(below(&env::home_dir()?)?));
    match from_folder.or_else(from_home) {
        // Every system reads these.
        Some(own) if cfg!(windows) => own.to_string_lossy().replace('\\', "/").into(),
        own => own.unwrap_or_else(|| path.to_owned()),
    }
}

/// Whether [`portable`] could have given `path`, which is so no name of a model or of built-in data.
pub fn is_portable(path: &Path) -> bool {
    path.is_absolute() || [".", "..", HOME].iter().any(|start| path.starts_with(start))
}

/// The whole path that a file in `folder` means by a [portable] one.
pub fn meant(stored: &Path, folder: &Path) -> PathBuf {
    match (stored.strip_prefix(HOME), env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => whole(&folder.join(stored)),
    }
}

/// Where `stored` may be now, if it is not where it was [meant]: the longest end of it that is in a folder above `folder`.
///
/// A relative path counts only as a whole, and is sought above the working folder too.
pub fn moved(stored: &Path, folder: &Path) -> Option<PathBuf> {
    if meant(stored, folder).exists() {
        return None;
    }
    let is_name = |part: &Component| matches!(part, Component::Normal(name) if *name != HOME);
    let names = Vec::from_iter(stored.components().filter(is_name));
    let is_relative = stored.is_relative() && !stored.starts_with(HOME);
    let folder = whole(folder);
    let others = [folder.canonicalize().ok(), env::current_dir().ok().filter(|_| is_relative)];
    let starts = Vec::from_iter([folder.clone()].into_iter().chain(others.into_iter().flatten()));
    let ends = (0..names.len()).take(if is_relative { 1 } else { usize::MAX });
    let mut places = ends.flat_map(|first| {
        let end = PathBuf::from_iter(&names[first..]);
        starts.iter().flat_map(|start| start.ancestors()).map(move |top| top.join(&end))
    });
    // What a run started from may have the name of that run, or of one of its checkpoints.
    places.find(|place| place.exists() && (is_relative || !place.starts_with(&folder)))
}

/// A path that keeps its meaning when the working folder changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Pinned {
    given: PathBuf,
    whole: PathBuf,
}

impl Pinned {
    /// `path`, as seen from the present working folder.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let given = path.into();
        Self { whole: whole(&given), given }
    }

    /// The path to open.
    pub fn whole(&self) -> &Path {
        &self.whole
    }

    /// The path to show: as it was given, for as long as that leads there.
    pub fn shown(&self) -> &Path {
        if whole(&self.given) == self.whole { &self.given } else { &self.whole }
    }
}
