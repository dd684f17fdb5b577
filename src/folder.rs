//! What the folder of a run or a sweep holds, and which files there may be replaced.

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use feedbacknets_data::files;

use crate::Result;

/// A file of settings that is written into a folder. Its heading tells it from a user's file of that name.
pub(crate) struct Stored {
    pub name: &'static str,
    heading: &'static str,
}

pub(crate) const RUN_FILE: Stored = Stored {
    name: "experiment.toml",
    heading: "# The settings of this run. Training from this file repeats it.",
};

pub(crate) const SWEEP_FILE: Stored = Stored {
    name: "sweep.toml",
    heading: "# The settings of this sweep. `feedbacknets sweep` on its folder goes on with it.",
};

impl Stored {
    pub fn path(&self, folder: &Path) -> PathBuf {
        folder.join(self.name)
    }

    pub fn is_in(&self, folder: &Path) -> bool {
        self.path(folder).exists()
    }

    /// Whether `folder` has a user's own file of this name.
    pub fn is_foreign_in(&self, folder: &Path) -> bool {
        is_foreign(&self.path(folder), self.heading)
    }

    pub fn write(&self, folder: &Path, settings: &str) -> Result<()> {
        files::replace(&self.path(folder), |file| write!(file, "{}\n{settings}", self.heading))
    }
}

pub(crate) fn holds_run(folder: &Path) -> bool {
    ["last.ckpt", "best.ckpt"].iter().any(|name| folder.join(name).exists())
        || RUN_FILE.is_in(folder) && !RUN_FILE.is_foreign_in(folder)
}

pub(crate) fn holds_sweep(folder: &Path) -> bool {
    SWEEP_FILE.is_in(folder) && !holds_run(folder)
}

/// Whether something is at `path` that lacks the `start` of the file that would replace it.
pub(crate) fn is_foreign(path: &Path, start: &str) -> bool {
    let mut found = vec![0; start.len()];
    let is_read = File::open(path).and_then(|mut old| old.read_exact(&mut found)).is_ok();
    path.exists() && !(is_read && found == start.as_bytes())
}
