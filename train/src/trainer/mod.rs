//! The training loop's settings, and its one step.

mod average;
mod carry;
mod checks;
mod epochs;
mod run;

use average::Average;
use feedbacknets_core::{
    Cell, Context, Error, Gradients, Precision, Result, Tensor, Weights, with_gradient,
};
use feedbacknets_data::{Augmentation, Batch, Course, Dataset, Timing};

use crate::{
    Checkpoints, Loss, LossAt, Measured, Metrics, Objective, Optimiser, Plugin, Ranks, RunFolder,
    Supervised,
    loss_scale::LossScale,
    objective::Aim,
    plugins::{AfterEpoch, AfterStep},
};
pub use run::Run;

/// Trains a model, on whichever device it is. [`Plugin`]s add to what it does.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// # #[derive(Clone, Parameters)] struct Scale { by: Param }
/// # impl Layer for Scale {
/// #     fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> { x.try_mul(self.by.value()) }
/// # }
/// # let mut model = Scale { by: Tensor::scalar(-1.0).into() };
/// let data = Dataset::new(&Tensor::from([[1.0, 0.0], [0.0, 1.0]]), &[0, 1])?;
/// let epochs = Trainer::new(Adam::new(0.5)).epochs(5).validation(&data).fit(&mut model, &data)?;
/// assert_eq!(epochs[4].validation.as_ref().and_then(|result| result.accuracy), Some(1.0));
/// # Ok::<(), Error>(())
/// ```
pub struct Trainer<'a> {
    optimiser: Optimiser,
    epochs: usize,
    batch: usize,
    aim: Aim,
    seed: u64,
    validation: Option<Dataset>,
    augmentation: Augmentation,
    ranks: Ranks,
    precision: Precision,
    loss_scale: Option<LossScale>,
    average: Option<Average>,
    plugins: Vec<Box<dyn Plugin + 'a>>,
    steps_taken: u64,
    epochs_taken: usize,
}

impl<'a> Trainer<'a> {
    /// One epoch in batches of 64, with the loss at each of 4 timesteps, seed 0, and no files.
    ///
    /// It takes a rule such as `Adam`, or an [`Optimiser`] with a schedule.
    pub fn new(optimiser: impl Into<Optimiser>) -> Self {
        Self {
            optimiser: optimiser.into(),
            epochs: 1,
            batch: 64,
            aim: Aim::default(),
            seed: 0,
            validation: None,
            augmentation: Augmentation::new(),
            ranks: Ranks::default(),
            precision: Precision::F32,
            loss_scale: None,
            average: None,
            plugins: Vec::new(),
            steps_taken: 0,
            epochs_taken: 0,
        }
    }

    /// Sets the passes over the data. Those of a run that is resumed count.
    #[must_use]
    pub fn epochs(self, epochs: usize) -> Self {
        Self { epochs, ..self }
    }

    /// Sets the samples in a step, over all ranks.
    #[must_use]
    pub fn batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Sets what is minimised. Otherwise that is a [`Supervised`], which the five methods after this one change.
    #[must_use]
    pub fn objective(self, objective: impl Objective) -> Self {
        Self { aim: self.aim.replace(objective), ..self }
    }

    /// Sets the steps that a recurrent model is unrolled for: a number, or any other [`Timing`].
    #[must_use]
    pub fn timesteps(self, timing: impl Into<Timing>) -> Self {
        let timing = timing.into();
        let (mut course, earlier) = (Course::of(timing), Course::of(self.aim.usual.timing));
        course.truncate = course.truncate.or(earlier.truncate);
        course.recompute |= earlier.recompute;
        course.replay = course.replay.or(earlier.replay);
        self.supervised(|usual| usual.timesteps(course.on(timing)))
    }

    /// Sets the loss, in place of the [usual](Loss::usual) one for the data.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        self.supervised(|usual| usual.loss(loss))
    }

    /// Sets the timesteps that the loss is taken at.
    #[must_use]
    pub fn loss_at(self, loss_at: LossAt) -> Self {
        self.supervised(|usual| usual.loss_at(loss_at))
    }

    /// Truncates backpropagation, as [`Timing::truncate_every`] does.
    #[must_use]
    pub fn truncate_every(self, timesteps: usize) -> Self {
        let timing = self.aim.usual.timing.truncate_every(timesteps);
        self.supervised(|usual| usual.timesteps(timing))
    }

    /// Trades time for memory, as [`Timing::recompute`] does.
    #[must_use]
    pub fn recompute(self, recompute: bool) -> Self {
        let timing = self.aim.usual.timing.recompute(recompute);
        self.supervised(|usual| usual.timesteps(timing))
    }

    fn supervised(self, change: impl FnOnce(Supervised) -> Supervised) -> Self {
        Self { aim: self.aim.change(change), ..self }
    }

    /// Sets the seed of the order of the batches and of the layers' randomness.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Evaluates on `data` after each epoch, and chooses the best checkpoint by it.
    #[must_use]
    pub fn validation(self, data: &Dataset) -> Self {
        Self { validation: (!data.is_empty()).then(|| data.clone()), ..self }
    }

    /// Changes each training sample at random.
    #[must_use]
    pub fn augmentation(self, augmentation: Augmentation) -> Self {
        Self { augmentation, ..self }
    }

    /// Sets the numbers that a GPU multiplies in. In `f16` the loss is scaled, and a step whose gradient overflows is left out.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Self {
        Self {
            precision,
            loss_scale: (precision == Precision::F16).then(LossScale::default),
            ..self
        }
    }

    /// Keeps a moving average of the weights, in which those after each step count `decay` times as much as the next.
    ///
    /// Validation and checkpoints go by it. The model that is trained keeps its own.
    #[must_use]
    pub fn average(self, decay: f64) -> Self {
        Self { average: Some(Average { decay, weights: Weights::new() }), ..self }
    }

    /// The [average](Trainer::average) of the weights, once there is one.
    pub fn averaged(&self) -> Option<&Weights> {
        self.average.as_ref().map(|own| &own.weights).filter(|own| !own.is_empty())
    }

    /// Makes [`Trainer::fit`] share each batch among the `ranks` of [`with_ranks`](crate::with_ranks).
    #[must_use]
    pub fn across(self, ranks: Ranks) -> Self {
        Self { ranks, ..self }
    }

    /// Adds a plugin. Those of equal priority run in the order in which they were added.
    #[must_use]
    pub fn plugin(mut self, plugin: impl Plugin + 'a) -> Self {
        self.plugins.push(Box::new(plugin));
        self.plugins.sort_by_key(|plugin| plugin.priority());
        self
    }

    /// Writes [`Checkpoints`] and `metrics.jsonl` into a folder. A path gives the default checkpoints.
    #[must_use]
    pub fn out(self, checkpoints: impl Into<Checkpoints>) -> Self {
        let checkpoints = checkpoints.into();
        self.plugin(Metrics::new(RunFolder::new(checkpoints.folder()).metrics()))
            .plugin(checkpoints)
    }

    /// Adds a plugin that calls `callback` after each step. See [`throttle`](crate::throttle).
    #[must_use]
    pub fn on_step(self, callback: impl FnMut(&mut Run) -> Result<()> + Send + 'a) -> Self {
        self.plugin(AfterStep(callback))
    }

    /// Adds a plugin that calls `callback` after each epoch.
    #[must_use]
    pub fn on_epoch(self, callback: impl FnMut(&mut Run) -> Result<()> + Send + 'a) -> Self {
        self.plugin(AfterEpoch(callback))
    }

    /// One step without plugins: forward, loss, backward and update. The loss is returned on the model's device.
    ///
    /// Unless a loss was set, it is the [usual](Loss::usual) one for the batch.
    pub fn step<M: Cell + Clone>(&mut self, model: &mut M, batch: &Batch) -> Result<Tensor> {
        if Course::of(self.aim.course()).carry.is_some() {
            return Err(Error::name("carry", "only `fit` can `carry` samples from step to step"));
        }
        model.device().unwrap_or_default().guarded(|| {
            let (Measured { loss, weight, .. }, gradients) = self.gradients(model, batch)?;
            self.update(model, &gradients, weight.0 as f32)?;
            self.add_to_average(model).map(|()| loss)
        })
    }

    fn update(&mut self, model: &mut impl Cell, gradients: &Gradients, weight: f32) -> Result<()> {
        if self.loss_scale.as_mut().map_or(Ok(true), |scale| scale.accepts(gradients))? {
            self.optimiser.step_weighted(model, gradients, weight)?;
        }
        self.steps_taken += 1;
        Ok(())
    }

    fn add_to_average(&mut self, model: &dyn Cell) -> Result<()> {
        self.average
            .iter_mut()
            .try_for_each(|own| own.check().and_then(|()| own.add(model, self.steps_taken)))
    }

    fn gradients<M: Cell + Clone>(
        &self,
        model: &M,
        batch: &Batch,
    ) -> Result<(Measured, Gradients)> {
        let context = Context::training(self.seed, self.steps_taken).for_rank(self.ranks.rank());
        if self.precision != Precision::F32 {
            self.precision.check(&model.device().unwrap_or_default())?;
        }
        let (mut measured, factor) = (None, self.loss_scale.map(|scale| scale.factor));
        let (_, mut gradients) = self.precision.during(|| {
            with_gradient(model, |model| {
                let loss = &measured
                    .insert(self.aim.measure(model, batch, context, &mut |_| Ok(()))?)
                    .loss;
                Ok(factor.map_or_else(|| loss.clone(), |factor| loss * factor))
            })
        })?;
        if let Some(factor) = factor {
            *gradients = gradients.map(|gradient| gradient / factor);
        }
        let measured = measured.expect("there is a gradient");
        Ok((Measured { loss: measured.loss.detach(), ..measured }, gradients))
    }
}

/// Adds `plugins` as if that had been done before any other was added.
pub fn add_first(trainer: &mut Trainer, plugins: Vec<Box<dyn Plugin>>) {
    trainer.plugins.splice(..0, plugins.into_iter().map(|plugin| plugin as Box<dyn Plugin>));
    trainer.plugins.sort_by_key(|plugin| plugin.priority());
}
