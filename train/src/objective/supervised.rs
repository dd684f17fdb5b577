//! The objective that unrolls a model and compares its output with targets.

use feedbacknets_core::{
    Build, Cell, Context, Description, Error, Result, Unroll, note::doubt, part_of, print_as,
};
use feedbacknets_data::{Batch, Course, TargetKind, Timing};
use serde::Deserialize;
use serde_json::json;

use super::{Measured, Objective, Term};
use crate::{Loss, LossAt};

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
    pub(super) output_weight: f32,
    pub(super) terms: Vec<Term>,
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

    /// The steps in which `model` sees a `batch`.
    pub(super) fn unroll(&self, timing: Timing, model: &dyn Cell, batch: &Batch) -> Result<Unroll> {
        match batch.kind() {
            // Nothing follows the last frame.
            TargetKind::NextFrame if timing.is_frames() => {
                let shown = batch.inputs().slice(1, 0..batch.inputs().shape()[1] - 1)?;
                timing.unroll_batch(model, &batch.clone().with("inputs", shown)?)
            }
            TargetKind::Reconstruction if Course::of(timing).rollout_after.is_some() => {
                Err(Error::name(
                    "rollout_after",
                    "a rollout needs an output that stands for the next input; take the task `next-frame`",
                ))
            }
            _ => timing.unroll_batch(model, batch),
        }
    }

    pub(crate) fn steps_of_losses(&mut self) -> impl Iterator<Item = &mut LossAt> {
        self.terms.iter_mut().map(|term| &mut term.at).chain([&mut self.loss_at])
    }

    /// Refuses weights that leave nothing to learn, or that do not fit a number of `steps`.
    pub(super) fn check(&self, steps: usize, kind: TargetKind) -> Result<()> {
        let all = || self.terms.iter().map(|term| &term.at).chain([&self.loss_at]);
        all().try_for_each(|at| at.shares(steps).map(drop))?;
        let Course { progressive, test_steps, carry, .. } = Course::of(self.timing);
        let tested = self.timing.for_testing().step_count(&[]).ok().filter(|_| steps > 1);
        let varies = [
            ("progressive", progressive.map(|_| 1)),
            ("test_steps", test_steps.and(tested)),
            ("carry", carry.and(tested)),
        ];
        for (key, steps) in varies.into_iter().filter_map(|(key, own)| Some((key, own?))) {
            if let Some(at) = all().find(|at| at.shares(steps).is_err()) {
                let problem =
                    format!("with `{key}` the steps vary, so a loss cannot be at \"{at}\"");
                return Err(Error::name(key, problem));
            }
        }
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
}

impl Objective for Supervised {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        let mut answers = Vec::new();
        let measured = self.measure(model, batch, context, &mut |answer| {
            answers.push(answer);
            Ok(())
        })?;
        Ok(Measured { answers, ..measured })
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
