//! What the folder of a run or a sweep holds, and which files there may be replaced.

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use feedbacknets_core::Result;
use feedbacknets_data::files;
use feedbacknets_train::RunFolder;

/// The key of the resolved experiment file in a checkpoint.
pub(crate) const REMEMBERED: &str = "feedbacknets.experiment";

/// What has been trained in a folder.
#[derive(Clone, Copy, PartialEq)]
pub enum Holds {
    /// One run.
    Run,
    /// A sweep, with a folder for each of its runs.
    Sweep,
    /// No run, and a file of the user's own where a sweep would store its settings.
    UsersSweepFile,
    /// None of these.
    Nothing,
}

impl Holds {
    /// Looks into `folder`.
    pub fn of(folder: &Path) -> Self {
        let (run, sweep) = (RunFolder::new(folder), Stored::of_sweep(folder));
        match () {
            () if run.chosen().exists() || Stored::of_run(&run).is_ours() => Self::Run,
            () if sweep.is_ours() => Self::Sweep,
            () if sweep.path.exists() => Self::UsersSweepFile,
            () => Self::Nothing,
        }
    }
}

/// A file of settings that is written into a folder. Its heading tells it from a user's file of that name.
pub(crate) struct Stored {
    pub path: PathBuf,
    heading: &'static str,
}

impl Stored {
    pub fn of_run(folder: &RunFolder) -> Self {
        let heading = "# The settings of this run. Training from this file repeats it.";
        Self { path: folder.settings(), heading }
    }

    pub fn of_sweep(folder: &Path) -> Self {
        let heading =
            "# The settings of this sweep. `feedbacknets sweep` on its folder goes on with it.";
        Self { path: folder.join("sweep.toml"), heading }
    }

    /// Whether the file is there, and was written by the library.
    pub fn is_ours(&self) -> bool {
        self.path.exists() && !is_foreign(&self.path, self.heading)
    }

    pub fn write(&self, settings: &str) -> Result<()> {
        files::replace(&self.path, |file| write!(file, "{}\n{settings}", self.heading))
    }
}

/// `runs/NAME`, then `runs/NAME-2` and so on.
pub(crate) fn numbered(name: &str, number: usize) -> PathBuf {
    Path::new("runs").join(if number < 2 { name.to_owned() } else { format!("{name}-{number}") })
}

/// Whether something is at `path` that lacks the `start` of the file that would replace it.
pub fn is_foreign(path: &Path, start: &str) -> bool {
    let mut found = vec![0; start.len()];
    let is_read = File::open(path).and_then(|mut old| old.read_exact(&mut found)).is_ok();
    path.exists() && !(is_read && found == start.as_bytes())
}
