//! A loss on any activation.

use std::ops::Range;

use feedbacknets_core::{Build, Context, Description, Error, Result, Tensor, Unroll, print_as};
use feedbacknets_data::{Batch, TargetKind, all_right};

use super::scoring::{in_a_row, pooled, rightness, score};
use crate::{
    Loss, LossAt,
    loss::{Takes, Weight},
};

/// Names with a meaning of their own, even if an activation is called so too.
const OUTPUT: &str = "output";
const INPUT: &str = "input";
const TARGET: &str = "target";
const ZERO: &str = "zero";
const IS_RIGHT: &str = "is right";

/// A further part of a [`Supervised`](crate::Supervised) objective: a loss on a named activation, with a weight and its steps.
///
/// Its value without the weight is reported as a metric.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_train::*};
/// let energy = Term::on("l1").loss("mae".parse()?).weight(0.01);
/// let prediction_error = Term::on("guess").against("v1").at(LossAt::From(2));
/// let deep_supervision = Term::on("side_logits").against("target").weight(0.3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Term {
    on: String,
    against: String,
    loss: Option<Loss>,
    pub(super) weight: f32,
    pub(super) at: LossAt,
    name: Option<String>,
}
print_as!(Term, describe);

/// What a model has done with a batch.
pub(super) struct Pass<'a> {
    pub batch: &'a Batch,
    pub unroll: &'a Unroll,
    pub outputs: &'a [Tensor],
    pub context: &'a Context,
}

impl Term {
    /// The mean square of an activation at every step, with a weight of one.
    ///
    /// Its name is a splitter's, a position in the model's summary, or `output`.
    pub fn on(activation: &str) -> Self {
        let (on, against) = (activation.to_owned(), ZERO.to_owned());
        Self { on, against, loss: None, weight: 1.0, at: LossAt::Every, name: None }
    }

    /// Compares it with the `target` of the data, the step's `input` or another activation, in place of `zero`.
    ///
    /// Against `is right`, it is a halting head: one logit that learns whether all of a sample's answer is right.
    #[must_use]
    pub fn against(self, other: &str) -> Self {
        Self { against: other.to_owned(), ..self }
    }

    /// Sets the loss, in place of `mse` or, against the target, the [usual](Loss::usual) one.
    #[must_use]
    pub fn loss(self, loss: Loss) -> Self {
        Self { loss: Some(loss), ..self }
    }

    /// Sets what it counts for in the whole loss. With zero it is only reported.
    #[must_use]
    pub fn weight(self, weight: f32) -> Self {
        Self { weight, ..self }
    }

    /// Sets the timesteps that it is taken at.
    #[must_use]
    pub fn at(self, at: LossAt) -> Self {
        Self { at, ..self }
    }

    /// Reports it under this `name`, in place of the activation's.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_ref().unwrap_or(&self.on)
    }

    pub(super) fn needs_outputs(&self) -> bool {
        self.on == OUTPUT || [OUTPUT, IS_RIGHT].contains(&&*self.against)
    }

    /// The activations that it needs to see.
    pub(super) fn watched(&self) -> impl Iterator<Item = &str> {
        let against =
            Some(&*self.against).filter(|name| ![INPUT, TARGET, ZERO, IS_RIGHT].contains(name));
        against.into_iter().chain([&*self.on]).filter(|name| *name != OUTPUT)
    }

    /// The activation that a built-in loss compares with the data's targets, if it does.
    pub(super) fn classifier(&self) -> Option<&str> {
        (self.against == TARGET && !self.has_own_loss()).then_some(&self.on)
    }

    pub(super) fn halting_head(&self) -> Option<&str> {
        (self.against == IS_RIGHT).then_some(&self.on)
    }

    pub(super) fn has_own_loss(&self) -> bool {
        self.loss.as_ref().is_some_and(|loss| loss.is_own)
    }

    /// The value of the term without its weight, and what that counts for among other batches.
    pub(super) fn value(&self, pass: &Pass) -> Result<(Tensor, Weight)> {
        if !self.weight.is_finite() || self.loss.as_ref().is_some_and(Loss::has_penalties) {
            return Err(Error::invalid(
                "its weight must be finite, and its loss cannot have `l1` or `l2`",
            ));
        }
        let seen = |name: &str| match name {
            OUTPUT => Ok(pass.outputs),
            _ => pass.context.seen_at_each(name, pass.unroll.steps()),
        };
        let own = seen(&self.on)?;
        let loss = |kind| self.loss.clone().unwrap_or_else(|| Loss::usual(kind));
        if self.against == TARGET {
            return score(own, pass.batch, &loss(pass.batch.kind()), &self.at);
        }
        if self.against == IS_RIGHT {
            let loss = loss(TargetKind::MultiLabel);
            let mean = self.at.over_steps(own.len(), |step| {
                let (logits, right) = (&own[step], is_right(pass, step)?);
                if logits.len() != right.len() {
                    return Err(Error::shape("one logit for each sample", logits.shape()));
                }
                let logits = logits.reshape(right.shape())?;
                loss.of(&logits, &Batch::with_targets(logits.clone(), right)?)
            })?;
            return Ok((mean, Weight(pass.batch.len() as f64)));
        }
        let loss = loss(TargetKind::Regression);
        if loss.takes == Takes::ClassLogits {
            return Err(Error::invalid(
                "its loss is for classes, and so needs `against = \"target\"`",
            ));
        }
        let input = |step| {
            pass.unroll.input_at(step).ok_or_else(|| Error::invalid("a rollout has no `input`"))
        };
        let over = |steps: Range<usize>| {
            let joined =
                |all: &[Tensor]| if let [one] = all { Ok(one.clone()) } else { in_a_row(all) };
            let own = joined(&own[steps.clone()])?;
            let other = match &*self.against {
                ZERO => own.zeros_like(),
                INPUT => joined(&steps.map(input).collect::<Result<Vec<_>>>()?)?,
                name => joined(&seen(name)?[steps])?,
            };
            loss.of(&own, &Batch::with_targets(own.clone(), other)?)
        };
        let mean = match pooled(own, &loss, &self.at)?.map(over) {
            Some(Ok(mean)) => mean,
            _ => self.at.over_steps(own.len(), |step| over(step..step + 1))?,
        };
        Ok((mean, Weight(pass.batch.len() as f64)))
    }

    pub(super) fn describe(&self) -> Description {
        let term = Description::new("Term").with("on", &self.on).with_unless(
            "against",
            &*self.against,
            ZERO,
        );
        let term = self.loss.iter().fold(term, |term, loss| term.with_part("loss", loss.stored()));
        term.with("weight", self.weight)
            .with_unless("at", &self.at, &LossAt::Every)
            .with("name", &self.name)
    }
}

/// As `[samples, 1]`: one for each sample whose answer at a `step` is all right, and else zero.
fn is_right(Pass { batch, outputs, .. }: &Pass, step: usize) -> Result<Tensor> {
    if !matches!(batch.kind(), TargetKind::Classification | TargetKind::MultiLabel) {
        let problem = format!("only classes can be right, and this data is for {}", batch.kind());
        return Err(Error::invalid(problem));
    }
    let each = match batch.rows(&outputs[step].detach(), step)? {
        Some((rows, targets)) => all_right(&targets, &rightness(&rows.to_vec()?, &targets)?),
        None => vec![None; batch.len()],
    };
    Tensor::new(
        Vec::from_iter(each.iter().map(|own| f32::from(*own != Some(false)))),
        [batch.len(), 1],
    )
}

impl Build for Term {
    fn build(description: &Description) -> Result<Self> {
        description.allow(&["on", "against", "loss", "weight", "at", "name"])?;
        let loss = description.has("loss").then(|| Loss::build(&description.part("loss")?));
        Ok(Self {
            on: description.get("on")?,
            against: description.get_or("against", ZERO.to_owned())?,
            loss: loss.transpose()?,
            weight: description.get_or("weight", 1.0)?,
            at: description.get_or("at", LossAt::Every)?,
            name: description.get_or("name", None)?,
        })
    }
}
