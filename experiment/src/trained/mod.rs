//! A checkpoint that is ready to be measured, asked and recorded.

pub mod anatomy;
pub mod answering;
pub mod converted;
pub(crate) mod finetune;
pub mod name;
pub(crate) mod published;
pub mod reach;

use std::path::Path;

use feedbacknets_core::{key, note::remark};
use feedbacknets_data::Course;
use feedbacknets_feedback::needed_samples;
use feedbacknets_train::{SUPERVISED, adapt, first_not_finite};

use crate::{
    Cell, Checkpoint, Description, Device, Error, Evaluator, Intervention, IntoMerge, Loaded,
    Merger, Model, Note, Parameters, Result, Run, Summary, Task, Timing, Weights, identity,
};

pub(super) const USUAL_BATCH: usize = 64;

/// A published model with its weights and its preprocessing, by a name such as `hf:timm/resnet18.a1_in1k`.
///
/// A folder with such a repository's files works too, and so does a checkpoint.
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// let net = pretrained("hf:timm/resnet18.a1_in1k")?.link("layer4", "layer2", gain)?;
/// let logits = net.model().unroll(&net.task().read_samples("cat.jpg")?, 3)?;
/// # Ok::<(), Error>(())
/// ```
pub fn pretrained(name: impl AsRef<Path>) -> Result<Trained> {
    Trained::load(name)
}

/// A checkpoint's model with its task: what `eval`, `predict` and `record` work on.
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// let longer = Description::new("time").with("timesteps", 8);
/// let trained = Trained::load("runs/blt")?.scale_link("l2", 0.0)?.with_time(&longer)?;
/// let test = trained.task().test_data(None)?;
/// println!("{:?}", trained.evaluator()?.evaluate(trained.model(), &test)?.accuracy);
///  # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trained {
    model: Model,
    task: Task,
    batch: usize,
}

impl Trained {
    pub(crate) fn new(model: Model, task: Task) -> Self {
        // Photographs gain no speed from larger batches, and would take gigabytes.
        let values =
            task.input_shape().iter().fold(1, |all: usize, &side| all.saturating_mul(side));
        let batch = 1 << ((1 << 22) / values.max(1)).clamp(1, USUAL_BATCH).ilog2();
        Self { task: adapt::for_model(task, &model), model, batch }.batched_whole()
    }

    /// An intervention with values for each sample needs them at once. Room for one more shows if there are too many.
    fn batched_whole(self) -> Self {
        Self { batch: needed_samples(&self.model).map_or(self.batch, |own| own + 1), ..self }
    }

    /// From a checkpoint, a run's folder for its best one, or a [published model](pretrained).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let (model, task) = name::model_at(path)?;
        Self::checked(model, task).map_err(|error| Error::file(path, error))
    }

    /// From a checkpoint that has a task.
    pub fn of(checkpoint: &Checkpoint) -> Result<Self> {
        Self::checked(checkpoint.model()?, checkpoint.task().cloned())
    }

    fn checked(model: Model, task: Option<Task>) -> Result<Self> {
        let task = task.ok_or_else(|| {
            Error::invalid("it does not say what its model takes and gives; save it with `Checkpoint::with_task`")
        })?;
        // An objective of the user's own may want any output.
        if task.objective().is_none_or(|own| own.kind() == SUPERVISED) {
            task.check(&model)?;
        }
        Ok(Self::new(model, task))
    }

    /// The model of a `run` as it is now.
    pub fn of_run(run: &Run) -> Self {
        Self::new(Model::of(&*run.averaged()), run.task().clone())
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// What it takes and gives, and how it is shown a sample.
    pub fn task(&self) -> &Task {
        &self.task
    }

    /// The model and its task, as a checkpoint to save.
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint::new(&self.model).with_task(self.task.clone())
    }

    /// Its layers and links, with the multiply-adds of one sample. The model is run to count those.
    pub fn summary(&self) -> Result<Summary> {
        let (shape, timing) = (self.task.input_shape(), self.timing());
        Ok(anatomy::counted(self.outline()?, &self.model, shape, timing))
    }

    /// Its layers and links without the multiply-adds, so that the model need not be run.
    pub fn outline(&self) -> Result<Summary> {
        anatomy::summary(&self.model, self.task.input_shape(), self.timing())
    }

    /// For samples of another `shape`, such as larger pictures, if its layers take them.
    pub fn for_samples(self, shape: &[usize]) -> Result<Self> {
        let task = adapt::for_size(&self.task, shape, &self.model)?;
        let resized = Self::new(self.model, task);
        let resized = Self { batch: resized.batch.min(self.batch), ..resized };
        resized.outline().map(|_| resized)
    }

    /// With other `weights`, which must all fit unless it is `partial`, and what was left out.
    pub fn with_weights(mut self, weights: &Weights, partial: bool) -> Result<(Self, Loaded)> {
        if let Some(name) = first_not_finite(weights)? {
            return Err(Error::name(name, format!("{name:?} holds NaN or infinity")));
        }
        anatomy::check_directions(&self.model, weights).map_err(Error::invalid)?;
        let loaded = match partial {
            true => self.model.load_matching(weights),
            false => self.model.load_weights(weights).map(|()| Loaded::default())?,
        };
        Ok((self, loaded))
    }

    /// With a `link` as an experiment file describes one. Any layer in it is drawn from `seed`.
    pub fn link_as(mut self, link: &Description, seed: u64) -> Result<Self> {
        let frame = self.timing().frame_shape(self.task.input_shape())?;
        self.model.update(&mut |_, param| param.given());
        let model = finetune::linked_as(&self.model, link, &frame)?.init(seed);
        Ok(Self { model, ..self }.batched_whole())
    }

    /// With an [`Intervention`], which replaces any activation at chosen steps.
    pub fn intervene(self, intervention: Intervention) -> Result<Self> {
        let frame = self.timing().frame_shape(self.task.input_shape())?;
        Ok(Self { model: self.model.intervene(intervention, &frame)?, ..self }.batched_whole())
    }

    /// With a link that merges what `from` gave at the step before into the output of `to`.
    ///
    /// It fits itself to its target, and has no effect until it is trained. Its weight is under `links`, and all
    /// others keep their names. [`FeedbackNet::linkable`](crate::FeedbackNet::linkable) lists the places.
    pub fn link<M>(self, from: &str, to: &str, op: impl IntoMerge<M>) -> Result<Self> {
        let frame = self.timing().frame_shape(self.task.input_shape())?;
        Ok(Self {
            model: finetune::linked(&self.model, Merger::new(from, identity, op), to, &frame)?,
            ..self
        })
    }

    /// With a `layer`, which may have a state, after a place. Its weights are under `links`, and all others keep their names.
    pub fn insert(self, after: &str, layer: impl Cell) -> Result<Self> {
        let frame = self.timing().frame_shape(self.task.input_shape())?;
        Ok(Self { model: finetune::inserted(&self.model, after, layer.into(), &frame)?, ..self })
    }

    /// With all from the start of the place `first` to the end of `last` run so many `times` in a row, with the same weights.
    pub fn looped(self, first: &str, last: &str, times: usize) -> Result<Self> {
        let frame = self.timing().frame_shape(self.task.input_shape())?;
        Ok(Self { model: finetune::looped(&self.model, [first, last], times, &frame)?, ..self })
    }

    /// With a fresh last layer for these `classes`, drawn from `seed`.
    pub fn with_head(self, classes: &[String], seed: u64) -> Result<Self> {
        let mut model = self.model;
        model.update(&mut |_, param| param.given());
        let model = finetune::with_head(
            &model,
            Some(&self.task),
            [self.task.classes().len(), classes.len()],
        )?
        .init(seed);
        let task = self.task.with_classes(classes);
        task.check(&model).map(|()| Self { model, task, ..self })
    }

    /// With the model on `device`.
    #[must_use]
    pub fn to(self, device: &Device) -> Self {
        Self { model: self.model.to(device), ..self }
    }

    /// Sets the samples that are run at once, which are otherwise 64, or fewer if they are large.
    #[must_use]
    pub fn batch(self, batch: usize) -> Self {
        Self { batch: batch.max(1), ..self }
    }

    /// With a link scaled or cut, as [`Model::scale_link`] does it.
    pub fn scale_link(self, name: &str, factor: f32) -> Result<Self> {
        Ok(Self { model: self.model.scale_link(name, factor)?, ..self })
    }

    /// With `changes` to keys of `[time]`: `step_ms`, and `timesteps`, `blank_after` and `rollout_after`, or else
    /// `equilibrium` with any of `tolerance`, `max_steps`, `solver` and `keep_best`.
    ///
    /// A change that has no effect gets a warning.
    pub fn with_time(self, changes: &Description) -> Result<Self> {
        let Self { mut model, task, batch } = self;
        const OF_SOLVER: [&str; 4] = ["tolerance", "max_steps", "solver", "keep_best"];
        let is_tuned = OF_SOLVER.iter().any(|key| changes.has(key));
        let settles = changes.get_or("equilibrium", false)? || is_tuned && model.is_equilibrium();
        if is_tuned && !settles {
            return Err(Error::invalid(format!(
                "this model has timesteps, so the settings of a solver need {}",
                key("time.equilibrium").on()
            ))
            .about("time.equilibrium"));
        }
        let mut timing =
            changes.get_or("step_ms", None)?.into_iter().fold(task.timing(), Timing::step_ms);
        Course { test_steps: None, ..Course::of(timing) }.on(timing).check()?;
        if settles {
            changes.allow(&[&["equilibrium", "step_ms"][..], &OF_SOLVER].concat())?;
            if timing.is_frames() {
                return Err(Error::invalid(
                    "an equilibrium needs a steady input, and this model takes frames",
                ));
            }
        } else {
            changes.allow(&[
                "equilibrium",
                "timesteps",
                "blank_after",
                "rollout_after",
                "replay",
                "step_ms",
            ])?;
            timing = changes.get_or("replay", None)?.into_iter().fold(timing, Timing::replay);
        }
        let count = |key| changes.get_or::<Option<usize>>(key, None);
        let (steps, blank, rollout) =
            (count("timesteps")?, count("blank_after")?, count("rollout_after")?);
        if steps.or(blank).or(rollout).is_some() {
            if !model.is_recurrent() && model.unsettled().is_recurrent() {
                remark("the equilibrium is run for a fixed number of steps").tell();
            }
            model = model.unsettled();
        }
        // Only blanks or a rollout can take a model of frames past the last.
        let Course { blank_after, rollout_after, .. } = Course::of(timing);
        timing = match steps {
            Some(steps)
                if timing.is_frames()
                    && blank.or(rollout).or(blank_after).or(rollout_after).is_some() =>
            {
                timing.test_steps(steps)
            }
            Some(steps) => timing.with_steps(steps)?,
            None => timing,
        };
        if blank.or(rollout).is_some() {
            timing = Course { blank_after: blank, rollout_after: rollout, ..Course::of(timing) }
                .on(timing);
        }

        let all = timing.step_count(task.input_shape())?;
        let is_still = !model.unsettled().is_recurrent() && !timing.is_frames();
        let is_late = |shown: Option<usize>| shown.is_some_and(|shown| shown >= all || is_still);
        let (stateless, late) =
            ("the model has no state from step to step", "no step comes after that");
        let idle = [
            ("timesteps", steps.is_some() && is_still, stateless),
            ("equilibrium", settles && is_still, stateless),
            ("blank_after", is_late(blank), late),
            ("rollout_after", is_late(rollout), late),
        ];
        let tuned = OF_SOLVER.map(|key| (key, changes.has(key) && is_still, stateless));
        for (key, _, reason) in idle.into_iter().chain(tuned).filter(|(_, is_idle, _)| *is_idle) {
            Note::idle(&format!("time.{key}"), reason).tell();
        }
        Ok(Self {
            model: if settles { model.settled(changes)? } else { model },
            task: task.with_timing(timing),
            batch,
        })
    }

    /// An evaluator with its timing, its objective and its batch size.
    pub fn evaluator(&self) -> Result<Evaluator> {
        let steps = self.timing().step_count(self.task.input_shape())?;
        let evaluator = Evaluator::for_task(&self.task)?.batch(self.batch);
        Ok(match self.timing().is_frames() {
            true => evaluator,
            false => evaluator.fitted_to(if self.model.is_recurrent() { steps } else { 1 }),
        })
    }

    /// An evaluator that takes no notice of the objective.
    pub(crate) fn plain_evaluator(&self) -> Evaluator {
        Evaluator::new().timesteps(self.timing().for_testing()).batch(self.batch)
    }

    /// Whether the checkpoint at `path` has these layers and weights, and this timing.
    pub(crate) fn is_saved_at(&self, path: &Path) -> bool {
        let essence = |own: &Self| {
            let weights = own.model.weights().into_iter().map(|(_, values)| values.to_vec().ok());
            (own.model.architecture(), own.timing(), Vec::from_iter(weights))
        };
        Self::load(path).is_ok_and(|saved| essence(&saved) == essence(self))
    }

    /// The samples that are run at once.
    pub fn batch_size(&self) -> usize {
        self.batch
    }

    fn timing(&self) -> Timing {
        self.task.timing()
    }
}

/// `trained` after a `change` of its model that leaves the shapes as they are.
pub fn with_changed_model(
    trained: &Trained,
    change: impl FnOnce(&mut Model) -> Result<()>,
) -> Result<Trained> {
    let mut own = trained.clone();
    change(&mut own.model).map(|()| own)
}

/// The evaluator of `trained`, with early answers at the `given` confidences, or else the `usual` ones, if it has any to give.
pub fn early_evaluator(trained: &Trained, given: &[f64], usual: &[f64]) -> Result<Evaluator> {
    let can_stop = trained.model.is_recurrent() && trained.task.is_classifier();
    let confidences = match (can_stop, given.is_empty()) {
        (true, true) => usual,
        (true, false) => given,
        (false, true) => &[],
        (false, false) => {
            Note::idle("confidence", "this is no classifier with timesteps").tell();
            &[]
        }
    };
    Ok(trained.evaluator()?.confidences(confidences))
}
