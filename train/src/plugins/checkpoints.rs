//! Saving a run, and resuming it.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use feedbacknets_core::{
    Error, ErrorKind, Result, key,
    note::{doubt, progress},
};
use feedbacknets_data::paths::Pinned;

use crate::{Checkpoint, Plugin, Run, RunFolder, checkpoint};

/// Keeps `last.ckpt`, `best.ckpt` and earlier `step-N.ckpt` files in a folder, and resumes from them.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let checkpoints = Checkpoints::new("runs/long").every_steps(500).keep(3).resume(true);
/// let trainer = Trainer::new(Adam::default()).out(checkpoints);
/// ```
#[derive(Debug)]
pub struct Checkpoints {
    given: Pinned,
    folder: RunFolder,
    steps: Option<u64>,
    interval: Duration,
    epochs: usize,
    keep: usize,
    resume: bool,
    lock: Option<File>,
    /// The step that `last.ckpt` holds.
    saved: Option<u64>,
    saved_at: Instant,
}

impl Checkpoints {
    /// Saves into `folder` after each epoch, every ten minutes and at the end, and keeps the newest two.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        let given = Pinned::new(folder);
        Self {
            folder: RunFolder::new(given.whole()),
            given,
            steps: None,
            interval: Duration::from_secs(600),
            epochs: 1,
            keep: 2,
            resume: false,
            lock: None,
            saved: None,
            saved_at: Instant::now(),
        }
    }

    /// Saves after every so many steps too.
    #[must_use]
    pub fn every_steps(self, steps: u64) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// Sets the time after which a step is followed by a save.
    #[must_use]
    pub fn every(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Saves only after every so many epochs, and after each that is the best so far.
    #[must_use]
    pub fn every_epochs(self, epochs: usize) -> Self {
        Self { epochs, ..self }
    }

    /// Sets how many of the newest checkpoints are kept, counting `last.ckpt` but not `best.ckpt`.
    #[must_use]
    pub fn keep(self, count: usize) -> Self {
        Self { keep: count, ..self }
    }

    /// Continues from the folder's newest whole checkpoint, if it has any. Otherwise an earlier run is an error.
    #[must_use]
    pub fn resume(self, resume: bool) -> Self {
        Self { resume, ..self }
    }

    /// The folder.
    pub fn folder(&self) -> &Path {
        self.given.shown()
    }

    /// The checkpoint that the run would go on from, without its optimiser.
    pub fn resumed(&self) -> Option<Checkpoint> {
        let mut paths = self.folder.checkpoints().into_iter().filter(|_| self.resume);
        paths.find_map(|path| Checkpoint::load_without_optimiser(path).ok())
    }

    /// Checks that a run could write here, and changes nothing.
    pub fn check(&self) -> Result<()> {
        if self.steps == Some(0) || self.epochs == 0 || self.keep == 0 {
            return Err(Error::invalid(
                "the steps and epochs between checkpoints, and the number to keep, must be at least 1",
            ));
        }
        RunFolder::new(self.folder()).check()?;
        self.check_is_free()
    }

    fn check_is_free(&self) -> Result<()> {
        if self.resume || self.folder.checkpoints().is_empty() {
            return Ok(());
        }
        let (resume, out) = (key("train.resume").on(), key("train.out"));
        let problem = format!(
            "it holds an earlier run; resume that ({resume}), or choose another folder ({out})"
        );
        Err(Error::file(self.folder(), problem).about(&resume.path))
    }

    fn resume_newest(&mut self, run: &mut Run) -> Result<()> {
        let mut damaged: Vec<(PathBuf, Error)> = Vec::new();
        let shown = RunFolder::new(self.folder());
        for path in shown.checkpoints() {
            let checkpoint = match Checkpoint::load(&path) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::File { .. })
                        && !checkpoint::is_newer(&path) =>
                {
                    damaged.push((path, error));
                    continue;
                }
                other => other?,
            };
            run.restore(&checkpoint)
                .map_err(|error| Error::file(&path, &error).caused_by(error))?;
            for (damaged, error) in damaged {
                doubt(error).tell();
                fs::rename(&damaged, damaged.with_extension("ckpt.damaged"))
                    .map_err(|error| Error::io("set aside", &damaged, error))?;
            }
            progress(format!("resuming from {} at step {}", path.display(), run.step())).tell();
            self.saved = (path == shown.last()).then(|| run.step());
            return Ok(());
        }
        damaged.into_iter().next().map_or(Ok(()), |(_, error)| {
            Err(Error::invalid(format!("{error} (this folder has no whole one)")))
        })
    }

    fn save(&mut self, run: &mut Run, is_best: bool) -> Result<()> {
        if !run.is_lead() {
            return Ok(());
        }
        let checkpoint = run.checkpoint()?;
        // The best first: a run that dies between the two repeats this epoch's end and writes both.
        if is_best {
            checkpoint.save(self.folder.best())?;
        }
        if let Some(step) = self.saved.filter(|&step| self.keep > 1 && step != run.step()) {
            self.folder.keep_last_as(step)?;
        }
        checkpoint.save(self.folder.last())?;
        (self.saved, self.saved_at) = (Some(run.step()), Instant::now());
        for old in self.folder.earlier().iter().skip(self.keep - 1) {
            fs::remove_file(old).ok();
        }
        Ok(())
    }
}

impl<P: Into<PathBuf>> From<P> for Checkpoints {
    fn from(folder: P) -> Self {
        Self::new(folder)
    }
}

impl Plugin for Checkpoints {
    fn priority(&self) -> i32 {
        100
    }

    fn restore(&mut self, run: &mut Run) -> Result<()> {
        (self.lock, self.saved, self.saved_at) = (None, None, Instant::now());
        if !run.is_lead() {
            return Ok(());
        }
        self.check()?;
        self.lock = Some(self.folder.claim()?);
        // Another run may have come and gone since the check.
        self.check_is_free()?;
        self.resume_newest(run)
    }

    fn after_step(&mut self, run: &mut Run) -> Result<()> {
        let is_due = self.steps.is_some_and(|steps| run.step().is_multiple_of(steps))
            || self.saved_at.elapsed() >= self.interval;
        if is_due { self.save(run, false) } else { Ok(()) }
    }

    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        let Some(epoch) = run.history().last() else { return Ok(()) };
        // Without validation data every epoch counts as the best, which is no reason to save it.
        let is_record = epoch.best && epoch.validation.is_some();
        let is_due =
            is_record || epoch.epoch.is_multiple_of(self.epochs) || epoch.epoch == run.epochs();
        if is_due { self.save(run, epoch.best) } else { Ok(()) }
    }

    fn finish(&mut self, run: &mut Run) -> Result<()> {
        // Even if no step came since the last save: a plugin may have changed the run in its `finish`.
        self.save(run, false)?;
        self.lock = None;
        Ok(())
    }
}
