//! The training loop.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use feedbacknets_core::{
    Audience, Cell, Context, Error, ErrorKind, Note, Result, checking_values, is_stopped, outline,
    with_threads,
};
use feedbacknets_data::{
    Augmentation, Dataset, Schema, Share, checksum_of_others, doubt_about_axes, identity_of,
    work_through,
};

use super::{
    Run, Trainer,
    run::{Status, check_loss, diverged},
};
use crate::{
    Epoch, Evaluator, Plugin, Task,
    checkpoint::frozen_names,
    progress::{FROZEN, Progress},
};

/// How long losses wait on a GPU. Reading each at once would stall it at every step.
const READ_INTERVAL: Duration = Duration::from_millis(250);

struct Training<'a, 'b, M> {
    trainer: &'a mut Trainer<'b>,
    model: &'a mut M,
    status: Status,
    caller: Audience,
}

impl Trainer<'_> {
    /// Checks the settings, `model` and `data` against each other, as [`Trainer::fit`] does first.
    pub fn check(&self, model: &dyn Cell, data: &Dataset) -> Result<()> {
        check(self, model, &Schema::suited(data, model))
    }

    /// Trains `model` on `data`, and returns the results of each finished epoch.
    pub fn fit<M: Cell + Clone>(&mut self, model: &mut M, data: &Dataset) -> Result<Vec<Epoch>> {
        let device = model.device().unwrap_or_default();
        // A lone process may leave a step or a validation half done. Ranks must not leave each other waiting.
        let caller = Audience::current();
        let own =
            if self.ranks.count() == 1 { caller.clone() } else { caller.clone().stopping(None) };
        own.during(|| with_threads(|| device.guarded(|| fit(self, model, data, caller))))
    }
}

fn fit<M: Cell + Clone>(
    trainer: &mut Trainer,
    model: &mut M,
    data: &Dataset,
    caller: Audience,
) -> Result<Vec<Epoch>> {
    let data = &Schema::suited(data, model);
    check(trainer, model, data)?;
    let status = Status {
        task: Task::of(data, trainer.aim.timing()).with_objective(trainer.aim.stored(data)),
        ranks: trainer.ranks,
        epochs: trainer.epochs,
        samples_in_epoch: data.len(),
        progress: Progress {
            settings: settings(trainer, model, data),
            step: trainer.steps_taken,
            earlier_epochs: trainer.epochs_taken,
            updates_each_epoch: true,
            ..Progress::default()
        },
        metadata: Default::default(),
        is_stopped: false,
        unread: Vec::new(),
        read_at: Instant::now(),
        last_loss: None,
    };
    let device = model.device().unwrap_or_default();
    trainer.precision.check(&device)?;
    // Samples are changed on the host, before they are uploaded.
    let data = &if trainer.augmentation == Augmentation::new() {
        data.keep_on(&device)?
    } else {
        data.clone()
    };
    let validation = trainer.validation.as_ref().map(|data| Schema::suited(data, model));
    let validation = validation.map(|data| data.keep_on(&device)).transpose()?;
    let mut fit = Training { trainer, model, status, caller };
    fit.start()?;
    while fit.status.progress.epochs.len() < fit.trainer.epochs
        && fit.train_epoch(data)?
        && fit.finish_epoch(validation.as_ref())?
    {}
    fit.tell(|plugin, run| plugin.finish(run))?;
    Ok(fit.status.progress.epochs)
}

/// Everything that can be refused before a file is written.
fn check(trainer: &Trainer, model: &dyn Cell, data: &Dataset) -> Result<()> {
    if data.is_empty() {
        return Err(Error::invalid("there are no samples to train on"));
    }
    for (name, count) in
        [("the number of epochs", trainer.epochs), ("the batch size", trainer.batch)]
    {
        if count == 0 {
            return Err(Error::invalid(format!("{name} must be at least 1")));
        }
    }
    if let Some(other) = trainer
        .validation
        .as_ref()
        .filter(|other| Schema::of(other).checksum() != Schema::of(data).checksum())
    {
        return Err(Error::invalid(format!(
            "the validation data, {other:?}, must have the shape, classes and scaling of the training data, {data:?}; see `Task::align`"
        )));
    }
    trainer.optimiser.check()?;
    trainer.optimiser.check_names(model.parameters().iter().map(|(name, _)| name))?;
    data.check_augmentation(&trainer.augmentation)?;
    let frame = trainer.aim.timing().frame_shape(data.sample_shape()).ok();
    let doubt = frame.and_then(|frame| doubt_about_axes(&trainer.augmentation, &frame, model));
    doubt.iter().for_each(Note::tell_once);
    if trainer.aim.is_usual() {
        Task::of(data, trainer.aim.timing()).check(model)?;
    }
    // A function may count on the size of its batches.
    let size = if trainer.aim.is_function() { trainer.batch } else { 2 };
    let first =
        || data.batches(size)?.augmented(&trainer.augmentation).next().expect("there are samples");
    let Some(unroll) = trainer.aim.check(model, data, first)? else { return Ok(()) };
    // Batch statistics may refuse a lone sample, and would do so only at the end of an epoch.
    let ranks = trainer.ranks.count();
    let sizes = [trainer.batch.min(data.len()), data.len() % trainer.batch];
    if sizes.iter().any(|size| (1..2 * ranks).contains(size))
        && model.parameters().iter().any(|(_, param)| param.is_statistic())
        && let Err(error) = model.run(&unroll, &mut Context::training(0, 0).rehearsal())
        && matches!(error.kind(), ErrorKind::Shape { .. })
    {
        return Err(error);
    }
    Ok(())
}

fn settings(trainer: &Trainer, model: &dyn Cell, data: &Dataset) -> BTreeMap<String, String> {
    let identify = |data: &Dataset| {
        let checksum = data.fingerprint() ^ checksum_of_others(data);
        format!("{} samples with checksum {checksum:08x}", data.len())
    };
    let settings = [
        ("augmentation", identity_of(&trainer.augmentation)),
        ("batch", trainer.batch.to_string()),
        ("data", identify(data)),
        (FROZEN, frozen_names(model)),
        ("precision", trainer.precision.to_string()),
        ("preprocessing", format!("that with checksum {:08x}", Schema::of(data).checksum())),
        ("seed", trainer.seed.to_string()),
        ("validation", trainer.validation.as_ref().map_or("none".into(), identify)),
    ];
    settings
        .into_iter()
        .chain(trainer.aim.settings(data.kind()))
        .map(|(name, value)| (name.to_owned(), value))
        .chain(outline(model).into_iter().map(|(path, part)| (format!("the part {path:?}"), part)))
        .collect()
}

impl<M: Cell + Clone> Training<'_, '_, M> {
    fn tell(&mut self, hook: fn(&mut dyn Plugin, &mut Run) -> Result<()>) -> Result<()> {
        let Trainer { plugins, optimiser, .. } = &mut *self.trainer;
        let run = &mut Run { model: self.model, optimiser, status: &mut self.status };
        plugins.iter_mut().try_for_each(|plugin| hook(plugin.as_mut(), run))
    }

    fn start(&mut self) -> Result<()> {
        self.tell(|plugin, run| plugin.restore(run))?;
        let mut run = Run {
            model: self.model,
            optimiser: &mut self.trainer.optimiser,
            status: &mut self.status,
        };
        if let Some(of_lead) = self.trainer.ranks.spread(|| run.checkpoint())? {
            run.restore(&of_lead).map_err(|error| {
                Error::invalid(format!("this rank differs from rank 0 ({error})"))
            })?;
        }
        self.trainer.steps_taken = self.status.progress.step;
        self.trainer.loss_scale =
            self.trainer.loss_scale.map(|own| self.status.progress.loss_scale.unwrap_or(own));
        self.trainer.epochs_taken = self.status.progress.all_epochs();
        self.tell(|plugin, run| plugin.setup(run))
    }

    /// Whether the epoch was trained to its end.
    fn train_epoch(&mut self, data: &Dataset) -> Result<bool> {
        let (Trainer { batch, seed, ranks, .. }, done) =
            (&*self.trainer, self.status.progress.unfinished.batches);
        let batches = data
            .batches(*batch)?
            .shuffled(*seed, self.status.progress.all_epochs())
            .augmented(&self.trainer.augmentation);
        let place = (ranks.rank(), ranks.count());
        if done == 0 && !self.must_stop() {
            self.tell(|plugin, run| plugin.before_epoch(run))?;
        }
        self.status.read_at = Instant::now();
        work_through(&batches, done, place, |share| match share {
            Ok(share) => self.step(share),
            Err(_) if is_stopped() => Ok(false),
            // The model is sound, so the steps so far are kept for when the data is mended.
            Err(error) => self.tell(|plugin, run| plugin.finish(run)).and(Err(error)),
        })?;
        self.status.read_losses()?;
        Ok(self.status.progress.unfinished.batches >= batches.len())
    }

    fn must_stop(&mut self) -> bool {
        self.status.is_stopped =
            self.trainer.ranks.any(self.status.is_stopped || self.caller.has_stopped());
        self.status.is_stopped
    }

    /// Whether the step was taken.
    fn step(&mut self, (batch, whole): Share) -> Result<bool> {
        if !self.status.is_stopped {
            self.tell(|plugin, run| plugin.before_step(run))?;
        }
        if self.must_stop() {
            return Ok(false);
        }
        let share = batch.as_ref().map_or(0, |batch| batch.len()) as f32 / whole as f32;
        let own = batch.as_ref().map(|batch| self.trainer.gradients(self.model, batch));
        let own = match own.transpose() {
            Err(_) if is_stopped() => return Ok(false),
            // The user's own code has failed before any update, so the steps so far are kept.
            Err(error) if matches!(error.kind(), ErrorKind::Other { .. }) => {
                return self.tell(|plugin, run| plugin.finish(run)).and(Err(error));
            }
            own => own?,
        };
        let (measured, gradients) = self.trainer.ranks.average(self.model, own, share)?;
        let (loss, weight) = (&measured.loss, measured.weight);
        // Where looking is free, the caller's model is spared the update.
        if loss.device().is_cpu() {
            check_loss(loss.item()?, self.trainer.steps_taken + 1).map_err(|error| {
                // The same step again, in which a formula names the line where it went wrong.
                let again = batch
                    .map(|batch| checking_values(|| self.trainer.gradients(self.model, &batch)));
                match again {
                    Some(Err(cause)) if matches!(cause.kind(), ErrorKind::Diverged { .. }) => {
                        error.context(cause)
                    }
                    _ => error,
                }
            })?;
        }
        self.trainer.update(self.model, &gradients, weight.0 as f32)?;
        if self.status.ends_accumulation(whole) {
            self.trainer.optimiser.flush(self.model)?;
        }
        self.status.progress.step = self.trainer.steps_taken;
        self.status.progress.loss_scale = self.trainer.loss_scale;
        let is_due = loss.device().is_cpu() || self.status.read_at.elapsed() >= READ_INTERVAL;
        self.status.unread.push((measured, whole));
        if is_due {
            self.status.read_losses()?;
        }
        self.tell(|plugin, run| plugin.after_step(run)).map(|()| true)
    }

    /// Whether the epoch was validated to its end.
    fn finish_epoch(&mut self, validation: Option<&Dataset>) -> Result<bool> {
        let Trainer { aim, batch, ranks, steps_taken, .. } = &*self.trainer;
        let evaluator = Evaluator::with_aim(aim.clone()).batch(*batch);
        let evaluate = |data| evaluator.evaluate_across(*ranks, self.model, data);
        let result = match validation.map(evaluate).transpose() {
            Err(_) if is_stopped() => return Ok(false),
            Ok(Some(result)) if !result.loss.is_finite() => {
                Err(diverged(&format!("the validation loss is {}", result.loss), *steps_taken))
            }
            Err(error) if matches!(error.kind(), ErrorKind::Diverged { .. }) => {
                Err(diverged(&format!("in validation, {error}"), *steps_taken))
            }
            Err(error) => self.tell(|plugin, run| plugin.finish(run)).and(Err(error)),
            sound => sound,
        };
        self.status.progress.finish_epoch(result?);
        self.trainer.epochs_taken = self.status.progress.all_epochs();
        self.tell(|plugin, run| plugin.after_epoch(run)).map(|()| true)
    }
}
