//! The files in a run's folder.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result};
use feedbacknets_data::files;

use crate::ranks::Sibling;

const LOCK: &str = ".lock";
/// The start of the name of a file that says which task of a step of Slurm has the folder.
const STEP: &str = ".srun-";

/// The folder of a run. It alone knows what each file there is called.
#[derive(Clone, Debug, PartialEq)]
pub struct RunFolder(PathBuf);

macro_rules! files {
    ($($(#[$doc:meta])* $method:ident = $name:literal;)*) => {$(
        $(#[$doc])*
        pub fn $method(&self) -> PathBuf {
            self.0.join($name)
        }
    )*};
}

impl RunFolder {
    /// The folder at `path`, which need not exist. With an empty path, the files are just their names.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    files! {
        /// The newest checkpoint.
        last = "last.ckpt";
        /// The checkpoint of the best epoch.
        best = "best.ckpt";
        /// The model that a program lent the run to start from.
        base = "base.ckpt";
        /// The resolved experiment file.
        settings = "experiment.toml";
        /// A line of JSON for each epoch.
        metrics = "metrics.jsonl";
        /// The folder for TensorBoard.
        tensorboard = "tensorboard";
        /// What a sweep has measured of the finished run.
        result = "result.json";
        /// Why the run failed in a sweep.
        failure = "error.txt";
        /// The page about the run, unless another place is asked for.
        report = "report.html";
    }

    /// The checkpoint that stands for the run: the best, or the last if there is only that.
    pub fn chosen(&self) -> PathBuf {
        if !self.best().exists() && self.last().exists() { self.last() } else { self.best() }
    }

    /// Makes the folder this run's own, for as long as the file is open. The system closes it however the process ends.
    pub(crate) fn claim(&self) -> Result<File> {
        let lock = fs::create_dir_all(&self.0).and_then(|()| File::create(self.0.join(LOCK)));
        let lock = lock.map_err(|error| Error::io("write to", &self.0, error))?;
        Sibling::this().map(|sibling| self.claim_among(&sibling)).transpose()?;
        let lock = self.hold(lock)?;
        // What a killed run was writing.
        for name in
            self.names().filter(|name| name.starts_with('.') && name.ends_with(files::PARTIAL))
        {
            fs::remove_file(self.0.join(name)).ok();
        }
        Ok(lock)
    }

    /// Cluster file systems often lack locks between machines, but only one process can make a new file.
    fn claim_among(&self, Sibling { step, task, .. }: &Sibling) -> Result<()> {
        let (name, task) = (format!("{STEP}{step}"), task.to_string());
        let path = self.0.join(&name);
        let is_own = match File::create_new(&path) {
            Ok(mut file) => file.write_all(task.as_bytes()).map(|()| true),
            Err(_) => fs::read_to_string(&path).map(|owner| owner == task),
        };
        if !is_own.map_err(|error| Error::io("write to", &self.0, error))? {
            return Err(Error::file(
                &self.0,
                "another copy that srun started writes here; use `srun --mpi=pmix`, or a folder for each",
            ));
        }
        for earlier in self.names().filter(|other| other.starts_with(STEP) && *other != name) {
            fs::remove_file(self.0.join(earlier)).ok();
        }
        Ok(())
    }

    /// Whether the folder could be claimed, without leaving anything in it.
    pub fn check(&self) -> Result<()> {
        let there = self.0.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
        tempfile::tempfile_in(there).map_err(|error| Error::io("write to", there, error))?;
        File::open(self.0.join(LOCK)).map_or(Ok(()), |lock| self.hold(lock).map(drop))
    }

    fn hold(&self, lock: File) -> Result<File> {
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => Err(Error::file(
                &self.0,
                "another run is writing here; wait for it, or choose another folder",
            )),
            // Any other error means a file system without locks, where a run must still be possible.
            _ => Ok(lock),
        }
    }

    /// Every checkpoint, in the order in which to try them for a resume.
    pub(crate) fn checkpoints(&self) -> Vec<PathBuf> {
        let all = [self.last()].into_iter().chain(self.earlier()).chain([self.best()]);
        all.filter(|path| path.exists()).collect()
    }

    /// The `step-N.ckpt` files, newest first.
    pub(crate) fn earlier(&self) -> Vec<PathBuf> {
        let step = |name: String| name.strip_prefix("step-")?.strip_suffix(".ckpt")?.parse().ok();
        let mut steps: Vec<u64> = self.names().filter_map(step).collect();
        steps.sort_unstable();
        steps.into_iter().rev().map(|step| self.of_step(step)).collect()
    }

    /// Keeps `last.ckpt` as that of `step` too, without a moment in which it is gone.
    pub(crate) fn keep_last_as(&self, step: u64) -> Result<()> {
        let (last, kept) = (self.last(), self.of_step(step));
        fs::remove_file(&kept).ok();
        if !last.exists() || fs::hard_link(&last, &kept).is_ok() {
            return Ok(());
        }
        files::replace(&kept, |file| io::copy(&mut File::open(&last)?, file).map(drop))
    }

    fn of_step(&self, step: u64) -> PathBuf {
        self.0.join(format!("step-{step}.ckpt"))
    }

    fn names(&self) -> impl Iterator<Item = String> {
        fs::read_dir(&self.0)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
    }
}
