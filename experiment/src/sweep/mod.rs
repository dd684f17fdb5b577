//! Training every combination of some settings.

pub mod comparison;
mod grid;
mod naming;
pub mod outcome;
pub mod statistics;
pub mod table;

use std::{
    collections::{BTreeMap, HashSet},
    fs,
    path::Path,
    sync::{
        Mutex, OnceLock, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use feedbacknets_core::{
    Audience, caught, is_stopped, key,
    note::{doubt, progress, remark},
    thread_count, with_thread_count,
};
use feedbacknets_train::{RunFolder, ranks::job_in_turn};
use grid::Grid;
use outcome::{Outcome, Status};
use table::SweepTable;

use crate::{
    Error, Experiment, Note, NoteKind, Plugin, ProgressBar, Result, Run,
    folder::{Holds, Stored},
    settings::sections::OUT,
    untold_plan,
};

const MAX_JOBS: usize = 1024;

/// Every combination of the values in an experiment's `[sweep]`, each trained in a folder of its own.
///
/// Starting it again skips what is done, resumes what was cut off, and tries again what failed.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// # let folder = tempfile::tempdir().unwrap();
/// let experiment = Experiment::new()
///     .set("model=mlp")?
///     .set("data.digits={train_samples=100, test_samples=50}")?
///     .set("train.epochs=1")?
///     .set("sweep.train.seed=[0, 1]")?
///     .set_value("train.out", folder.path())?;
/// let table = Sweep::new(&experiment.device("cpu"))?.train()?;
/// assert_eq!(table.rows[0].results.len(), 2);
/// assert!(table.failed.is_empty());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sweep {
    grid: Grid,
    jobs: usize,
    index: Option<usize>,
}

/// What the runs of one start share.
struct Shift<'a> {
    sweep: &'a Sweep,
    /// Set once a run has accepted the settings, which then replace the stored ones.
    is_stored: OnceLock<()>,
    has_bar: bool,
    /// The notes that have been told.
    said: Mutex<HashSet<Note>>,
}

impl Sweep {
    /// Its folder is the experiment's `train.out`, or else `runs/` and the name of its file, with a number if a single run has that.
    pub fn new(experiment: &Experiment) -> Result<Self> {
        Ok(Self { grid: Grid::new(experiment)?, jobs: 1, index: None })
    }

    /// Trains so many runs at once. They share the CPU's threads evenly, and take the GPUs in turn.
    #[must_use]
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs, ..self }
    }

    /// Trains only the run at this position among [`Sweep::runs`].
    #[must_use]
    pub fn index(self, index: usize) -> Self {
        Self { index: Some(index), ..self }
    }

    /// The folder that holds those of the runs.
    pub fn folder(&self) -> &Path {
        self.grid.folder.shown()
    }

    /// The name of each run's folder, with its experiment. The last key of the sweep varies fastest.
    pub fn runs(&self) -> impl Iterator<Item = (String, Result<Experiment>)> {
        (0..self.grid.len()).map(|index| {
            let name = self.grid.name(index);
            let run = self
                .grid
                .settings(index)
                .and_then(|run| run.set_value(OUT, self.folder().join(&name)));
            (name, run)
        })
    }

    /// Trains what is left, and returns the table. A run that fails is listed there, and the others go on.
    pub fn train(&self) -> Result<SweepTable> {
        train_sweep(self, false).map(|(table, _)| table)
    }

    /// The results that are in the folder by now.
    pub fn table(&self) -> Result<SweepTable> {
        Ok(self.table_with(&BTreeMap::new()))
    }

    /// The table with the `errors` of this start, by the position of their run.
    fn table_with(&self, errors: &BTreeMap<usize, String>) -> SweepTable {
        let names = Vec::from_iter((0..self.grid.len()).map(|index| self.grid.name(index)));
        let member = |(index, name): (usize, &String)| {
            let status = match errors.get(&index) {
                Some(error) => Status::Failed(error.clone()),
                None => Status::read(&RunFolder::new(self.folder().join(name)), || {
                    self.grid.settings(index)
                }),
            };
            (name.clone(), self.grid.choices(index), status)
        };
        let mut table = SweepTable::new(names.iter().enumerate().map(member));
        let entries = fs::read_dir(self.folder()).into_iter().flatten().flatten();
        let finished = entries.filter(|entry| Outcome::is_in(&RunFolder::new(entry.path())));
        let (finished, names) = (
            finished.map(|entry| entry.file_name().to_string_lossy().into_owned()),
            HashSet::<_>::from_iter(names),
        );
        table.left_out = finished.filter(|name| !names.contains(name)).collect();
        table.left_out.sort();
        table
    }

    fn check_folder(&self) -> Result<()> {
        let (path, problem) = match Holds::of(self.folder()) {
            Holds::UsersSweepFile => {
                (Stored::of_sweep(self.folder()).path, "the sweep would replace this file")
            }
            Holds::Run => (self.folder().to_owned(), "it holds a single run"),
            Holds::Sweep | Holds::Nothing => return Ok(()),
        };
        Err(Error::file(&path, format!("{problem}; choose another folder ({})", key(OUT)))
            .about(OUT))
    }

    /// Says how the run at `index` ended.
    fn attempt(&self, index: usize, job: usize, shift: &Shift) -> Result<()> {
        let name = self.grid.name(index);
        let (folder, title) = (
            RunFolder::new(self.grid.folder.whole().join(&name)),
            format!("[{}/{}] {name}", index + 1, self.grid.len()),
        );
        let result = caught(|| self.finish(index, &folder, job, shift));
        let result = result.or_else(|error| if is_stopped() { Ok(None) } else { Err(error) });
        match &result {
            Ok(Some(report)) => progress(format!("{title}: {report}")).tell(),
            Ok(None) => {}
            Err(error) => progress(format!("{title} failed: {error}")).tell(),
        }
        Status::note(&folder, result.as_ref().err()).unwrap_or_else(|error| doubt(error).tell());
        result.map(drop)
    }

    /// Trains the run at `index`, and gives its result in words, or nothing if it was stopped.
    fn finish(
        &self,
        index: usize,
        folder: &RunFolder,
        job: usize,
        shift: &Shift,
    ) -> Result<Option<String>> {
        let settings = self.grid.settings(index)?;
        let run = settings.clone().set_value(OUT, folder.path())?.across(job_in_turn(job));
        let mut plan = untold_plan(&run)?.trainer(|trainer| {
            let bar = shift.has_bar.then(ProgressBar::new);
            bar.into_iter().fold(trainer, |trainer, bar| trainer.plugin(bar)).plugin(shift)
        });
        let done = Outcome::read(folder, &settings).filter(|done| done.holds_for(&plan));
        let device = remark(format!("the device is {}", plan.device().info().name));
        // What may spoil a result is told even of a run that is done.
        let notes = [&device].into_iter().chain(plan.notes());
        for note in notes.filter(|note| done.is_none() || note.kind() == NoteKind::Doubt) {
            if shift.said.lock().unwrap_or_else(PoisonError::into_inner).insert(note.clone()) {
                note.tell();
            }
        }
        if let Some(done) = done {
            return shift
                .store()
                .map(|()| Some(format!("test {}, from an earlier start", done.test)));
        }
        let history = plan.train()?;
        if is_stopped() {
            return Ok(None);
        }
        let outcome = Outcome::measure(&settings, &plan, history)?;
        outcome.save(folder).map(|()| Some(format!("test {}", outcome.test)))
    }
}

/// [`Sweep::train`] that also tells whether a run failed in this start.
pub fn train_sweep(sweep: &Sweep, has_bar: bool) -> Result<(SweepTable, bool)> {
    let count = sweep.grid.len();
    if !(1..=MAX_JOBS).contains(&sweep.jobs) {
        return Err(Error::invalid(format!(
            "the jobs must be from 1 to {MAX_JOBS}, not {}",
            sweep.jobs
        )));
    }
    let wanted = match sweep.index {
        Some(index) if index >= count => {
            return Err(Error::invalid(format!(
                "there is no run {index}: the sweep has {count}, counted from 0"
            )));
        }
        Some(index) => index..index + 1,
        None => 0..count,
    };
    sweep.check_folder()?;
    let has_bar = has_bar && sweep.jobs == 1;
    let shift = Shift { sweep, is_stored: OnceLock::new(), has_bar, said: Mutex::default() };
    if Holds::of(sweep.folder()) != Holds::Sweep {
        shift.store()?;
    }
    let next = AtomicUsize::new(wanted.start);
    let work = |job: usize| {
        let take = || {
            Some(next.fetch_add(1, Ordering::Relaxed))
                .filter(|index| wanted.contains(index) && !is_stopped())
        };
        let failure = |index| Some((index, sweep.attempt(index, job, &shift).err()?.to_string()));
        Vec::from_iter(std::iter::from_fn(take).filter_map(failure))
    };
    // The same for each, whatever is left to do, since the order of a sum depends on it.
    let (threads, work) = ((thread_count() / sweep.jobs).max(1), &work);
    let errors: Vec<_> = match sweep.jobs {
        1 => vec![work(0)],
        jobs => thread::scope(|scope| {
            let start = |job| {
                let audience = Audience::current();
                scope.spawn(move || {
                    caught(|| with_thread_count(threads, || audience.during(|| work(job))))
                })
            };
            let jobs = Vec::from_iter((0..jobs.min(wanted.len())).map(start)).into_iter();
            jobs.map(|job| job.join().expect("its panics are caught")).collect::<Result<_>>()
        })?,
    };
    let errors = BTreeMap::from_iter(errors.into_iter().flatten());
    Ok((sweep.table_with(&errors), !errors.is_empty()))
}

impl Shift<'_> {
    fn store(&self) -> Result<()> {
        match self.is_stored.set(()) {
            Ok(()) => Stored::of_sweep(self.sweep.folder()).write(&self.sweep.grid.text),
            Err(()) => Ok(()),
        }
    }
}

impl Plugin for &Shift<'_> {
    // Before anything is written.
    fn priority(&self) -> i32 {
        i32::MIN
    }

    fn setup(&mut self, run: &mut Run) -> Result<()> {
        let (done, wanted) = run.samples();
        if done > wanted {
            let problem =
                format!("the run is already past epoch {}; choose another folder", run.epochs());
            return Err(Error::invalid(problem));
        }
        self.store()
    }
}
