//! Taking a batch through a model for the usual objective.

use feedbacknets_core::{
    Cell, Context, Error, Result, State, Tensor, Unroll, fused, run_in_parts, with_final_state,
};
use feedbacknets_data::{Batch, Course, TargetKind, Timing};

use super::{
    Answer, Measured, Supervised,
    scoring::{answers, scaled, score},
    term::Pass,
};
use crate::{Loss, LossAt};

/// The metrics beside those of the terms.
const OUTPUT: &str = "output";
const COPY: &str = "copy_last_frame";

/// A longer test is scored piece by piece, so that its memory does not grow with its steps.
const STEPS_AT_ONCE: usize = 32;

/// Takes the answer of each step in a test, as soon as there is one.
pub(crate) type Listener<'a> = dyn FnMut(Answer) -> Result<()> + 'a;

impl Supervised {
    /// [`Objective::loss`](super::Objective::loss), whose answers go to a `listener`.
    pub(super) fn measure(
        &self,
        model: &dyn Cell,
        batch: &Batch,
        context: &mut Context,
        listener: &mut Listener,
    ) -> Result<Measured> {
        self.timing.check()?;
        if batch.has_targets_for_frames() && !self.timing.is_frames() {
            return Err(Error::invalid(
                "targets for each frame need a step for each; see `Timing::frames`",
            ));
        }
        if !context.is_training() {
            return self.pass(self.timing.for_testing(), model, batch, context, listener);
        }
        let mut rng = context.shared_rng();
        let timing = self.timing.drawn(rng.clone())?;
        let Some(share) = Course::of(timing).progressive else {
            return self.pass(timing, model, batch, context, listener);
        };
        let most = timing.step_count(&[])?.max(1);
        let skipped = rng.below(most);
        let taken = 1 + rng.below(most - skipped);
        let mut later = self.clone();
        for at in later.steps_of_losses().filter(|at| **at == LossAt::Every && model.is_recurrent())
        {
            *at = LossAt::From(skipped + 1);
        }
        let drawn = timing.with_steps(skipped + taken)?.gradient_steps(taken);
        if share == 1.0 {
            return later.pass(drawn, model, batch, context, listener);
        }
        // Each pass counts its steps from zero, and sees only its own activations.
        let mut own = context.rehearsal();
        let progress = own.with_own_time(|own| later.pass(drawn, model, batch, own, listener))?;
        let whole = self.pass(timing, model, batch, context, listener)?;
        let loss =
            scaled(progress.loss, share as f32).try_add(&(&whole.loss * (1.0 - share) as f32))?;
        Ok(Measured { loss, ..whole })
    }

    fn pass(
        &self,
        timing: Timing,
        model: &dyn Cell,
        on_host: &Batch,
        context: &mut Context,
        listener: &mut Listener,
    ) -> Result<Measured> {
        let (is_training, loss) = (context.is_training(), self.loss_for(on_host.kind()));
        let has_own = loss.is_own || self.terms.iter().any(|term| term.has_own_loss());
        let moved = model.device().filter(|_| has_own).map(|device| on_host.to(&device));
        let batch = moved.as_ref().unwrap_or(on_host);
        let (has_frames, has_targets) =
            (batch.has_targets_for_frames(), batch.kind() != TargetKind::Unlabelled);
        let mut unroll = self.unroll(timing, model, batch)?;
        let is_long = unroll.steps() > STEPS_AT_ONCE && !timing.is_frames();
        if is_long && !is_training && has_targets && self.terms.is_empty() {
            return self.in_parts(model, &unroll, [batch, on_host], context, listener);
        }
        if is_training
            && self.loss_at == LossAt::Last
            && !has_frames
            && !self.terms.iter().any(|term| term.needs_outputs())
        {
            unroll = unroll.last_only();
        }
        self.terms.iter().flat_map(|term| term.watched()).for_each(|name| context.watch(name));
        let is_carried = Course::of(timing).carry.is_some();
        let (state, outputs) = match is_carried {
            true => carried(model, &unroll, batch, context)?,
            false => model.run(&unroll, context)?.into_parts(),
        };

        let read = &if is_training { outputs.clone() } else { on_the_host(&outputs)? };
        // A user's loss may hold tensors of its own on the model's device.
        let scored = if loss.is_own { &outputs } else { read };
        let (device, mut parts) = (&scored[0].device(), Vec::new());
        let mut measured = Measured::new(Tensor::full_on([1], 0.0, device), batch.len());
        if has_targets {
            let (mean, weight) = score(scored, batch, &loss, &self.loss_at)?;
            measured.weight = weight;
            parts.push((OUTPUT, mean, self.output_weight));
        }
        if has_targets && !is_training {
            answers(read, (0, read.len()), on_host, &self.loss_at, listener)?;
            let copy = has_frames.then(|| self.of_copying(&unroll, batch, &loss)).transpose()?;
            parts.extend(copy.flatten().map(|copy| (COPY, copy, 0.0)));
        }
        let pass = &Pass { batch, unroll: &unroll, outputs: &outputs, context };
        for term in &self.terms {
            let name = term.name();
            if name == COPY || parts.iter().any(|(taken, ..)| *taken == name) {
                return Err(Error::name(
                    name,
                    format!("two parts of the loss are called {name:?}; give the term a `name`"),
                ));
            }
            let (value, weight) = term.value(pass).map_err(|error| {
                Error::name(name, format!("the term on {name:?}: {error}")).caused_by(error)
            })?;
            parts.push((name, value.to(device), term.weight));
            measured.apart.insert(name.to_owned(), (weight, term.weight));
        }
        if is_carried {
            measured = measured.carrying(state, self.halted(pass)?);
        }

        let mut counted = parts
            .iter()
            .filter(|(.., weight)| *weight != 0.0)
            .map(|(_, value, weight)| scaled(value.clone(), *weight));
        let first = counted.next().unwrap_or(measured.loss);
        measured.loss = counted.try_fold(first, |total, part| total.try_add(&part))?;
        // The penalty is a part of each sample's loss, and so is weighed with it.
        if is_training && measured.weight.0 > 0.0 {
            measured.loss = loss.penalised(measured.loss, model)?;
        }
        parts.retain(|(name, ..)| *name != OUTPUT || !self.terms.is_empty());
        Ok(parts
            .into_iter()
            .fold(measured, |measured, (name, value, _)| measured.with(name, value)))
    }

    /// The test of a held input without terms, of which only a few steps are kept at a time.
    fn in_parts(
        &self,
        model: &dyn Cell,
        unroll: &Unroll,
        [batch, on_host]: [&Batch; 2],
        context: &mut Context,
        listener: &mut Listener,
    ) -> Result<Measured> {
        unroll.check()?;
        let (loss, shares) = (self.loss_for(batch.kind()), self.loss_at.shares(unroll.steps())?);
        let (mut total, mut measured) = (0.0, Measured::new(Tensor::scalar(0.0), batch.len()));
        run_in_parts(model, (unroll, STEPS_AT_ONCE), context, |first, outputs| {
            let (read, own) = (on_the_host(outputs)?, &shares[first..][..outputs.len()]);
            let share = own.iter().sum::<f32>();
            if share > 0.0 {
                let scored = if loss.is_own { outputs } else { &read };
                let (mean, weight) = score(scored, batch, &loss, &LossAt::Weighted(own.to_vec()))?;
                (total, measured.weight) = (total + f64::from(share * mean.item()?), weight);
            }
            answers(&read, (first, unroll.steps()), on_host, &self.loss_at, listener)
        })?;
        Ok(Measured { loss: Tensor::scalar(total as f32 * self.output_weight), ..measured })
    }

    /// For each sample, whether a halting head lets it go after the last step of a `pass`. Without such a head there are none.
    fn halted(&self, pass: &Pass) -> Result<Vec<bool>> {
        let Some(head) = self.terms.iter().find_map(|term| term.halting_head()) else {
            return Ok(Vec::new());
        };
        let steps = pass.unroll.steps();
        let logits = pass.context.seen_at_each(head, steps)?[steps - 1].to_vec()?;
        Ok(logits.into_iter().map(|own| own > 0.0).collect())
    }

    /// The loss of taking the last frame that was seen for the next, where there is one at each step that counts.
    fn of_copying(&self, unroll: &Unroll, batch: &Batch, loss: &Loss) -> Result<Option<Tensor>> {
        let behind = match batch.kind() {
            TargetKind::NextFrame => 0,
            TargetKind::Reconstruction if self.loss_at.shares(unroll.steps())?[0] == 0.0 => 1,
            _ => return Ok(None),
        };
        let mut copies = Vec::<Tensor>::new();
        for step in 0..unroll.steps() {
            copies.extend(
                unroll.input_at(step.saturating_sub(behind)).or_else(|| copies.last().cloned()),
            );
        }
        Ok(Some(score(&copies, batch, loss, &self.loss_at)?.0))
    }
}

/// The final state and the outputs of `unroll`, in which each sample of `batch` goes on from where it was.
fn carried(
    model: &dyn Cell,
    unroll: &Unroll,
    batch: &Batch,
    context: &mut Context,
) -> Result<(State, Vec<Tensor>)> {
    unroll.check()?;
    context.without_time("samples that are carried have none in common", |context| {
        let first = unroll.input_at(0).expect("the unroll was checked");
        let unroll =
            with_final_state(unroll.clone().from_state(batch.start(model, &first, context)?));
        Ok(model.run(&unroll, context)?.into_parts())
    })
}

/// A test reads the outputs anyway, so they go to the host at once, and together.
fn on_the_host(outputs: &[Tensor]) -> Result<Vec<Tensor>> {
    match outputs[0].device().is_cpu() && outputs[0].rank() > 2 {
        true => Ok(outputs.to_vec()),
        false => fused::unstack(&Tensor::stack(outputs, 1)?.to_host()?),
    }
}
