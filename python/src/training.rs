//! `train` and `sweep`.

use std::{
    path::PathBuf,
    sync::{Arc, mpsc},
};

use feedbacknets::{
    binding::{self, given, is_stopped, note::progress, ranks::any},
    prelude::*,
};
use pyo3::prelude::*;
use serde_json::json;

use crate::{
    arrays::Lent,
    calls::{Caller, exception, parse, supervise},
    lending::with_objective,
    model::Model,
    ranks::{join, together},
};

/// The fields of the package's `Setup`.
#[derive(FromPyObject)]
pub struct Setup {
    name: Option<PathBuf>,
    base: Option<Py<Model>>,
    arrays: Option<Lent>,
    objective: Option<(String, Py<PyAny>)>,
    /// Pairs of a name and a value, as JSON.
    options: String,
    /// Assignments such as `train.epochs=3`.
    assignments: Vec<String>,
    out: Option<PathBuf>,
    resume: bool,
    device: String,
    threads: Option<usize>,
}

impl Setup {
    fn experiment(&self, py: Python) -> PyResult<Experiment> {
        let (options, out): (Vec<(String, _)>, _) = (parse(&self.options)?, self.out.as_deref());
        let build = |resume| {
            let mut all = match &self.name {
                Some(name) => given::name(name, out, resume)?,
                None => Experiment::open(None, out, resume)?,
            };
            all = self.base.iter().try_fold(all, |all, base| all.base(&base.get().0))?;
            all = given::options(all, options.clone())?;
            all =
                self.arrays.iter().try_fold(all, |all, Lent(arrays)| all.arrays(arrays.clone()))?;
            if let Some((name, function)) = &self.objective {
                all = with_objective(all, name, Python::attach(|py| function.clone_ref(py)))?;
            }
            Ok(self
                .assignments
                .iter()
                .try_fold(all, |all, assignment| all.set(assignment))?
                .device(&self.device))
        };
        crate::calls::compute(py, || given::resuming(self.resume, build))
    }
}

struct Watch<'a> {
    caller: &'a Caller,
    callback: Option<Arc<Py<PyAny>>>,
}

impl Plugin for Watch<'_> {
    // An epoch that Python hears of has been saved.
    fn priority(&self) -> i32 {
        200
    }

    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        let Some(epoch) = run.history().last().inspect(|epoch| progress(epoch).tell()) else {
            return Ok(());
        };
        let Some(callback) = self.callback.clone() else { return Ok(()) };
        let (epoch, model) = (json!(epoch).to_string(), Model(Trained::of_run(run)));
        if self.caller.ask(move |py| callback.call1(py, (epoch, model))?.extract(py)) != Some(false)
        {
            run.stop();
        }
        Ok(())
    }
}

/// The best model, the run's folder, and its history and test as JSON. `draw` takes the place of the progress bar.
#[pyfunction]
pub fn train(
    py: Python,
    setup: Setup,
    callback: Option<Py<PyAny>>,
    has_bar: bool,
    draw: Option<Py<PyAny>>,
) -> PyResult<(Model, PathBuf, String)> {
    let ranks = join(py)?;
    let (experiment, (painter, frames)) = (setup.experiment(py)?.across(ranks), mpsc::channel());
    let paint = move |share, figures| drop(painter.send((share, figures)));
    let bar = has_bar
        .then(|| if draw.is_some() { ProgressBar::drawn_by(paint) } else { ProgressBar::new() });
    let idle = || {
        draw.iter()
            .zip(frames.try_iter().last())
            .try_for_each(|(draw, frame)| draw.call1(py, frame).map(drop))
    };
    let work = |caller: &Caller| {
        let watch = Watch { caller, callback: callback.map(Arc::new) };
        let mut plan = binding::untold_plan(&experiment)?
            .trainer(|trainer| bar.into_iter().fold(trainer, Trainer::plugin).plugin(watch));
        progress(format!("device: {}\n{}", plan.device().info().name, plan.data_summary())).tell();
        plan.notes().iter().for_each(Note::tell);
        // A warning that Python raises comes before anything is written.
        if any(ranks, caller.ask(|_| Ok(())).is_none() || is_stopped()) {
            return Ok(None);
        }
        binding::claim(&mut plan)?;
        progress(&plan).tell();
        let history = plan.train()?;
        if any(ranks, is_stopped()) {
            progress(format!("stopped and saved; go on with out={:?}, resume=True", plan.folder()))
                .tell();
            return Ok(None);
        }
        let (best, test, folder) = binding::tested_by_all(&plan, ranks)?;
        progress(format!("{}: test {test}", plan.best().display())).tell();
        let results = json!({ "history": history, "test": test }).to_string();
        Ok(Some((Model(best), folder, results)))
    };
    let finished = supervise(py, setup.threads, idle, |caller| together(ranks, || work(caller)))?;
    finished.ok_or_else(|| exception(Error::invalid("the run was stopped")))
}

/// The sweep's folder, and its table as JSON and as text.
#[pyfunction]
pub fn sweep(
    py: Python,
    setup: Setup,
    jobs: usize,
    index: Option<usize>,
    has_bar: bool,
) -> PyResult<(PathBuf, String, String)> {
    let experiment = setup.experiment(py)?;
    supervise(
        py,
        setup.threads,
        || Ok(()),
        |_| {
            let sweep = index.into_iter().fold(Sweep::new(&experiment)?.jobs(jobs), Sweep::index);
            let (table, _) = binding::train_sweep(&sweep, has_bar)?;
            Ok((sweep.folder().to_owned(), json!(table).to_string(), table.to_string()))
        },
    )
}
