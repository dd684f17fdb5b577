//! The objective that unrolls a model and compares its output with targets.

use feedbacknets_core::{
    Build, Cell, Context, Description, Error, Result, Tensor, Unroll, fused, note::doubt, part_of,
    print_as,
};
use feedbacknets_data::{Batch, Course, TargetKind, Timing};
use serde::Deserialize;
use serde_json::json;

use super::{
    Measured, Objective, Term,
    scoring::{answers, scaled, score},
    term::Pass,
};
use crate::{Loss, LossAt};

/// The metrics beside those of the terms.
const OUTPUT: &str = "output";
const COPY: &str = "copy_last_frame";

/// The kind of the description of a [`Supervised`].
pub const SUPERVISED: &str = "Supervised";

/// The usual [`Objective`]: a loss of the output against the targets over the timesteps, and any further [`Term`]s.
///
/// The targets may be for each sample, pixel, frame or token, or the data's own next frame.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let frugal = Supervised::new().timesteps(6).loss_at(LossAt::Last).term(Term::on("l1").weight(0.1));
/// let trainer = Trainer::new(Adam::default()).objective(frugal);
/// ```
#[derive(Clone)]
pub struct Supervised {
    pub(crate) timing: Timing,
    pub(super) loss: Option<Loss>,
    pub(super) loss_at: LossAt,
    output_weight: f32,
    terms: Vec<Term>,
}
print_as!(Supervised, describe);

impl Default for Supervised {
    fn default() -> Self {
        Self {
            timing: Timing::steps(4),
            loss: None,
            loss_at: LossAt::Every,
            output_weight: 1.0,
            terms: Vec::new(),
        }
    }
}

impl Supervised {
    /// The [usual](Loss::usual) loss for the data, at each of 4 timesteps.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the steps that a recurrent model is unrolled for: a number, or any other [`Timing`].
    #[must_use]
    pub fn timesteps(self, timing: impl Into<Timing>) -> Self {
        Self { timing: timing.into(), ..self }
    }

    /// Sets the loss of the output.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss: Some(loss), ..self }
    }

    /// Sets the timesteps that the loss of the output is taken at.
    #[must_use]
    pub fn loss_at(self, loss_at: LossAt) -> Self {
        Self { loss_at, ..self }
    }

    /// Sets what the loss of the output counts for beside the terms. With zero it is only reported.
    #[must_use]
    pub fn output_weight(self, weight: f32) -> Self {
        Self { output_weight: weight, ..self }
    }

    /// With one more term.
    #[must_use]
    pub fn term(mut self, term: Term) -> Self {
        self.terms.push(term);
        self
    }

    pub(super) fn loss_for(&self, kind: TargetKind) -> Loss {
        self.loss.clone().unwrap_or_else(|| Loss::usual(kind))
    }

    /// The terms in words, which are none for the loss of the output alone.
    pub(super) fn extras(&self) -> String {
        let weight = (self.output_weight != 1.0).then(|| format!(" times {}", self.output_weight));
        weight.into_iter().chain(self.terms.iter().map(|term| format!(" + {term}"))).collect()
    }

    /// The steps in which `model` sees `inputs` of this `kind`.
    pub(super) fn unroll(
        &self,
        timing: Timing,
        model: &dyn Cell,
        inputs: &Tensor,
        kind: TargetKind,
    ) -> Result<Unroll> {
        match kind {
            // Nothing follows the last frame.
            TargetKind::NextFrame if timing.is_frames() => {
                timing.unroll(model, &inputs.slice(1, 0..inputs.shape()[1] - 1)?)
            }
            TargetKind::Reconstruction if Course::of(timing).rollout_after.is_some() => {
                Err(Error::name(
                    "rollout_after",
                    "a rollout needs an output that stands for the next input; take the task `next-frame`",
                ))
            }
            _ => timing.unroll(model, inputs),
        }
    }

    pub(crate) fn steps_of_losses(&mut self) -> impl Iterator<Item = &mut LossAt> {
        self.terms.iter_mut().map(|term| &mut term.at).chain([&mut self.loss_at])
    }

    /// Refuses weights that leave nothing to learn, or that do not fit a number of `steps`.
    pub(super) fn check(&self, steps: usize, kind: TargetKind) -> Result<()> {
        self.terms
            .iter()
            .map(|term| &term.at)
            .chain([&self.loss_at])
            .try_for_each(|at| at.shares(steps).map(drop))?;
        let has_output = kind != TargetKind::Unlabelled && self.output_weight != 0.0;
        if !has_output && self.terms.iter().all(|term| term.weight == 0.0) {
            return Err(Error::invalid(
                "there is nothing to learn; give targets, or a term with a weight",
            ));
        }
        let first =
            Course::of(self.timing).gradient_steps.map_or(0, |last| steps.saturating_sub(last));
        let counted = self.terms.iter().filter(|term| term.weight != 0.0).map(|term| &term.at);
        for at in counted.chain(has_output.then_some(&self.loss_at)) {
            if at.shares(steps)?[first..].iter().all(|share| *share == 0.0) {
                let problem = format!(
                    "a loss at \"{at}\" teaches nothing, since `gradient_steps` gives none of its steps a gradient"
                );
                return Err(Error::name("gradient_steps", problem));
            }
        }
        Ok(())
    }

    /// Warns of each term whose activation has other logits than the `wanted` shape of an output, for the sample in `unroll`.
    pub(super) fn check_logits(
        &self,
        model: &dyn Cell,
        unroll: &Unroll,
        wanted: &[usize],
    ) -> Result<()> {
        for on in self.terms.iter().filter_map(Term::classifier) {
            let mut context = Context::testing();
            context.watch(on);
            model.run(&part_of(unroll, 0..1, None), &mut context)?;
            let own = context.seen(on).and_then(<[_]>::first).map(|own| &own.shape()[1..]);
            if let Some(own) = own.filter(|own| *own != wanted) {
                doubt(format!("the term on {on:?} gets {own:?}, where a logit for each class would be {wanted:?}")).about("objective.terms").tell_once();
            }
        }
        Ok(())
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

impl Objective for Supervised {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        let (is_training, has_frames) = (context.is_training(), batch.has_targets_for_frames());
        if has_frames && !self.timing.is_frames() {
            return Err(Error::invalid(
                "targets for each frame need a step for each; see `Timing::frames`",
            ));
        }
        let timing = if is_training {
            self.timing.drawn(context.shared_rng())?
        } else {
            self.timing.for_testing()
        };
        let (loss, on_host) = (self.loss_for(batch.kind()), batch);
        let has_own = loss.is_own || self.terms.iter().any(Term::has_own_loss);
        let moved = model.device().filter(|_| has_own).map(|device| batch.to(&device));
        let batch = moved.as_ref().unwrap_or(batch);
        let mut unroll = self.unroll(timing, model, batch.inputs(), batch.kind())?;
        if is_training
            && self.loss_at == LossAt::Last
            && !has_frames
            && !self.terms.iter().any(Term::needs_outputs)
        {
            unroll = unroll.last_only();
        }
        self.terms.iter().flat_map(Term::watched).for_each(|name| context.watch(name));
        let outputs = &model.run(&unroll, context)?.into_outputs();

        // Testing reads the outputs anyway, so they go to the host at once, and together.
        let read = &match is_training {
            true => outputs.clone(),
            false => fused::unstack(&Tensor::stack(outputs, 1)?.to_host()?)?,
        };
        // A user's loss may hold tensors of its own on the model's device.
        let scored = if loss.is_own { outputs } else { read };
        let (device, mut parts) = (&scored[0].device(), Vec::new());
        let mut measured = Measured::new(Tensor::full_on([1], 0.0, device), batch.len());
        if batch.kind() != TargetKind::Unlabelled {
            let (mean, weight) = score(scored, batch, &loss, &self.loss_at)?;
            measured.weight = weight;
            parts.push((OUTPUT, mean, self.output_weight));
        }
        if batch.kind() != TargetKind::Unlabelled && !is_training {
            measured.answers = answers(read, on_host, &self.loss_at)?;
            let copy = has_frames.then(|| self.of_copying(&unroll, batch, &loss)).transpose()?;
            parts.extend(copy.flatten().map(|copy| (COPY, copy, 0.0)));
        }
        let pass = &Pass { batch, unroll: &unroll, outputs, context };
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

    fn describe(&self) -> Description {
        let (timing, usual) = (json!(self.timing), json!(Timing::frames()));
        let keys = timing.as_object().into_iter().flatten();
        let all = keys.fold(Description::new(SUPERVISED), |all, (key, value)| {
            all.with_unless(key, value, &usual[key])
        });
        let all = self.loss.iter().fold(all, |all, loss| all.with_part("loss", loss.stored()));
        all.with("loss_at", &self.loss_at)
            .with_unless("output_weight", self.output_weight, 1.0)
            .with_parts("terms", self.terms.iter().map(Term::describe))
    }

    fn timing(&self) -> Timing {
        self.timing
    }
}

impl Build for Supervised {
    fn build(description: &Description) -> Result<Self> {
        let of_timing = json!(Timing::frames());
        let keys = of_timing.as_object().into_iter().flat_map(|all| all.keys().map(String::as_str));
        description.allow(&Vec::from_iter(keys.chain([
            "loss",
            "loss_at",
            "output_weight",
            "terms",
        ])))?;
        let loss = description.has("loss").then(|| Loss::build(&description.part("loss")?));
        let terms = if description.has("terms") { description.parts("terms")? } else { Vec::new() };
        Ok(Self {
            timing: Timing::deserialize(json!(description)).map_err(Error::invalid)?,
            loss: loss.transpose()?,
            loss_at: description.get_or("loss_at", LossAt::Every)?,
            output_weight: description.get_or("output_weight", 1.0)?,
            terms: terms.iter().map(Term::build).collect::<Result<_>>()?,
        })
    }
}
