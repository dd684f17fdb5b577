//! The training loop's settings, and its one step.

mod epochs;
mod run;

use feedbacknets_core::{Cell, Context, Gradients, Result, Tensor, Unroll, with_gradient};
use feedbacknets_data::{Augmentation, Batch, Dataset, TargetKind, Timing};
pub use run::Run;

use crate::{
    Checkpoints, Loss, LossAt, Metrics, Optimiser, Plugin, Ranks,
    loss::Weight,
    plugins::{AfterEpoch, AfterStep},
};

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
    timing: Timing,
    loss_at: LossAt,
    truncation: Option<usize>,
    recompute: bool,
    seed: u64,
    validation: Option<Dataset>,
    loss: Option<Loss>,
    augmentation: Augmentation,
    ranks: Ranks,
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
            timing: Timing::steps(4),
            loss_at: LossAt::Every,
            truncation: None,
            recompute: false,
            seed: 0,
            validation: None,
            loss: None,
            augmentation: Augmentation::new(),
            ranks: Ranks::default(),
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

    /// Sets the steps that a recurrent model is unrolled for: a number, or any other [`Timing`].
    #[must_use]
    pub fn timesteps(self, timing: impl Into<Timing>) -> Self {
        Self { timing: timing.into(), ..self }
    }

    /// Sets the loss, in place of the [usual](Loss::usual) one for the data.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss: Some(loss), ..self }
    }

    /// Sets the timesteps that the loss is taken at.
    #[must_use]
    pub fn loss_at(self, loss_at: LossAt) -> Self {
        Self { loss_at, ..self }
    }

    /// Truncates backpropagation, as [`Unroll::truncate_every`] does.
    #[must_use]
    pub fn truncate_every(self, timesteps: usize) -> Self {
        Self { truncation: Some(timesteps), ..self }
    }

    /// Trades time for memory, as [`Unroll::recompute`] does.
    #[must_use]
    pub fn recompute(self, recompute: bool) -> Self {
        Self { recompute, ..self }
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
        self.plugin(Metrics::new(checkpoints.folder().join("metrics.jsonl"))).plugin(checkpoints)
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
        let (loss, gradients, weight) =
            self.gradients(model, batch, &self.loss_for(batch.kind()))?;
        self.optimiser.step_weighted(model, &gradients, weight.0 as f32)?;
        self.steps_taken += 1;
        Ok(loss)
    }

    fn loss_for(&self, kind: TargetKind) -> Loss {
        self.loss.clone().unwrap_or_else(|| Loss::usual(kind))
    }

    fn gradients<M: Cell + Clone>(
        &self,
        model: &M,
        batch: &Batch,
        loss: &Loss,
    ) -> Result<(Tensor, Gradients, Weight)> {
        let unroll = self.unroll(model, batch.inputs())?;
        // Each rank draws its own dropout masks.
        let seed = self.seed ^ (self.ranks.rank() as u64).reverse_bits();
        let mut weight = Weight::default();
        let (mean, gradients) = with_gradient(model, |model| {
            let trace = model.run(&unroll, &mut Context::training(seed, self.steps_taken))?;
            let mean = self.loss_at.total(trace.outputs(), |output| loss.of(output, batch))?;
            weight = loss.weight(&trace.outputs()[0], batch)?;
            // The penalty is a part of each sample's loss, and so is weighed with it.
            if weight.0 == 0.0 { Ok(mean) } else { loss.penalised(mean, model) }
        })?;
        Ok((mean, gradients, weight))
    }

    fn unroll(&self, model: &dyn Cell, inputs: &Tensor) -> Result<Unroll> {
        let mut unroll = self.timing.unroll(model, inputs)?;
        if self.loss_at == LossAt::Last {
            unroll = unroll.last_only();
        }
        unroll = unroll.recompute(self.recompute);
        Ok(self.truncation.into_iter().fold(unroll, Unroll::truncate_every))
    }
}
