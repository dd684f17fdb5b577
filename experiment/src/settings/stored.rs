//! The paths in settings that are stored with a run, which may be moved or passed on.

use std::path::{Path, PathBuf};

use feedbacknets_core::note::remark;
use feedbacknets_data::paths;
use toml::Value;

use super::{
    sections::{PATHS, SWEEP},
    tree::{self, Tree},
};

/// Changes each path in `settings`, wherever one can stand.
fn change_paths(settings: &mut Tree, change: impl Fn(&Path) -> Option<PathBuf>) {
    for key in PATHS.into_iter().chain(["constants", SWEEP]) {
        let Some(value) = settings.get_mut(key) else { continue };
        tree::visit(value, &|value| {
            let path = value.as_str().map(Path::new).filter(|path| paths::is_portable(path));
            if let Some(changed) = path.and_then(&change) {
                *value = changed.to_string_lossy().into_owned().into();
            }
        });
    }
}

/// `settings` for a checkpoint in `folder`, which tell nothing of the folders above.
pub(crate) fn portable(mut settings: Tree, folder: &Path) -> Tree {
    change_paths(&mut settings, |path| Some(paths::portable(path, Some(folder))));
    settings
}

/// Makes the paths of `settings` that were stored in `folder` whole, and finds what has moved with it.
pub(crate) fn found(mut settings: Tree, folder: &Path) -> Tree {
    change_paths(&mut settings, |path| {
        let tell = |now: &PathBuf| {
            remark(format!("{} is gone, and {} is taken for it", path.display(), now.display()))
                .tell()
        };
        paths::moved(path, folder).inspect(tell).or_else(|| Some(paths::meant(path, folder)))
    });
    settings
}

/// Whether a setting is `now` what it was `then`, but for files that have moved.
pub(crate) fn is_same(then: Option<&Value>, now: Option<&Value>) -> bool {
    match (then, now) {
        (Some(Value::Table(then)), Some(Value::Table(now))) => {
            then.len() == now.len()
                && then.iter().all(|(key, own)| is_same(Some(own), now.get(key)))
        }
        (Some(Value::String(then)), Some(Value::String(now))) if Path::new(then).is_absolute() => {
            let (then, now) = (Path::new(then), Path::new(now));
            paths::whole(then) == paths::whole(now)
                || !then.exists() && then.file_name() == now.file_name()
        }
        _ => then == now,
    }
}
