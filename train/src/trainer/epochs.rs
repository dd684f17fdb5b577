//! The training loop.

use std::time::{Duration, Instant};

use feedbacknets_core::{
    Audience, Cell, Error, ErrorKind, Result, Rng, checking_values, is_stopped, with_threads,
};
use feedbacknets_data::{Augmentation, Batch, Dataset, Schema, Share, work_through};

use super::{
    Run, Trainer,
    carry::{Carry, Turn},
    checks::{check, settings},
    run::{Status, check_loss, diverged},
};
use crate::{Epoch, Evaluator, Plugin, Task, progress::Progress};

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
        queue: Default::default(),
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

impl<M: Cell + Clone> Training<'_, '_, M> {
    fn tell(&mut self, hook: fn(&mut dyn Plugin, &mut Run) -> Result<()>) -> Result<()> {
        let Trainer { plugins, optimiser, average, .. } = &mut *self.trainer;
        let run = &mut Run { model: self.model, optimiser, average, status: &mut self.status };
        plugins.iter_mut().try_for_each(|plugin| hook(plugin.as_mut(), run))
    }

    fn start(&mut self) -> Result<()> {
        self.tell(|plugin, run| plugin.restore(run))?;
        let mut run = Run {
            model: self.model,
            optimiser: &mut self.trainer.optimiser,
            average: &mut self.trainer.average,
            status: &mut self.status,
        };
        if let Some(of_lead) = crate::ranks::spread(self.trainer.ranks, || run.checkpoint())? {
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
        let carry = Carry::of(self.trainer.aim.course(), self.trainer.batch)?;
        let like =
            carry.map(|_| data.batches(1)?.next().expect("there are samples")).transpose()?;
        let carry = carry.zip(like.as_ref());
        // A run that resumes may have samples in hand.
        let mut goes_on = carry.map_or(Ok(true), |carry| self.work_off(carry, false))?;
        if goes_on {
            work_through(&batches, done, place, |share| {
                goes_on = match (share, carry) {
                    (Ok(share), None) => self.step(share, None),
                    (Ok((batch, _)), Some(carry)) => {
                        let rng =
                            self.rng("exploring").derive(self.status.progress.unfinished.batches);
                        batch
                            .map(|batch| self.status.queue.push(&batch, carry.0, rng))
                            .transpose()?;
                        self.status.progress.unfinished.batches += 1;
                        self.work_off(carry, false)
                    }
                    (Err(_), _) if is_stopped() => Ok(false),
                    // The model is sound, so the steps so far are kept for when the data is mended.
                    (Err(error), _) => self.tell(|plugin, run| plugin.finish(run)).and(Err(error)),
                }?;
                Ok(goes_on)
            })?;
        }
        goes_on = goes_on && carry.map_or(Ok(true), |carry| self.work_off(carry, true))?;
        self.status.read_losses()?;
        Ok(goes_on)
    }

    /// Takes steps on the samples in hand, until more are needed or, if `no_more` are to come, none is left. It tells whether it got there.
    fn work_off(&mut self, (carry, like): (Carry, &Batch), no_more: bool) -> Result<bool> {
        loop {
            let Some(turn) = self.status.queue.turn(carry, like, no_more, self.rng("pool"))? else {
                return Ok(true);
            };
            if !self.step((Some(turn.batch.clone()), turn.batch.len()), Some(&turn))? {
                return Ok(false);
            }
        }
    }

    /// Random numbers for one `purpose` at this step.
    fn rng(&self, purpose: &str) -> Rng {
        Rng::new(self.trainer.seed).derive(purpose).derive(self.trainer.steps_taken)
    }

    fn must_stop(&mut self) -> bool {
        self.status.is_stopped = crate::ranks::any(
            self.trainer.ranks,
            self.status.is_stopped || self.caller.has_stopped(),
        );
        self.status.is_stopped
    }

    /// Whether the step was taken.
    fn step(&mut self, (batch, whole): Share, turn: Option<&Turn>) -> Result<bool> {
        if !self.status.is_stopped {
            self.tell(|plugin, run| plugin.before_step(run))?;
        }
        if self.must_stop() {
            return Ok(false);
        }
        let share = batch.as_ref().map_or(0, |batch| batch.len()) as f32 / whole as f32;
        let own = batch.as_ref().map(|batch| self.trainer.gradients(self.model, batch));
        let mut own = match own.transpose() {
            Err(_) if is_stopped() => return Ok(false),
            // The user's own code has failed before any update, so the steps so far are kept.
            Err(error) if matches!(error.kind(), ErrorKind::Other { .. }) => {
                return self.tell(|plugin, run| plugin.finish(run)).and(Err(error));
            }
            own => own?,
        };
        let carried = own.as_mut().and_then(|(measured, _)| measured.carried.take());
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
        let finished = match (turn, carried) {
            (None, _) => whole,
            (Some(turn), Some((state, halted))) => {
                self.status.queue.finish(turn, &state, &halted)?
            }
            (Some(_), None) => {
                let problem =
                    "with `carry`, the objective must give a state by `Measured::carrying`";
                return Err(Error::name("carry", problem));
            }
        };
        self.trainer.update(self.model, &gradients, weight.0 as f32)?;
        if self.status.ends_accumulation(finished) {
            self.trainer.optimiser.flush(self.model)?;
        }
        self.trainer.add_to_average(self.model)?;
        self.status.progress.unfinished.batches += usize::from(turn.is_none());
        self.status.progress.step = self.trainer.steps_taken;
        self.status.progress.loss_scale = self.trainer.loss_scale;
        let is_due = loss.device().is_cpu() || self.status.read_at.elapsed() >= READ_INTERVAL;
        self.status.unread.push((measured, finished));
        if is_due {
            self.status.read_losses()?;
        }
        self.tell(|plugin, run| plugin.after_step(run)).map(|()| true)
    }

    /// Whether the epoch was validated to its end.
    fn finish_epoch(&mut self, validation: Option<&Dataset>) -> Result<bool> {
        let Trainer { aim, batch, ranks, steps_taken, .. } = &*self.trainer;
        let evaluator = Evaluator::with_aim(aim.clone()).batch(*batch);
        let averaged = self.trainer.average.as_ref().map(|own| own.of(self.model));
        let model = averaged.as_deref().unwrap_or(self.model);
        let evaluate = |data| evaluator.evaluate_across(*ranks, model, data);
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
