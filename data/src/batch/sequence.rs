//! Stimuli that follow each other, each held for some steps.

use std::sync::Arc;

use feedbacknets_core::{Error, Result, Tensor, Unroll};

use super::{Batch, INPUTS};

/// What is shown for a while.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    /// A sample's stimulus of this number, from zero.
    Stimulus(usize),
    /// An input with this value everywhere.
    Filled(f32),
}

/// The phases of a trial, each with its number of steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Sequence(pub Arc<[(Phase, usize)]>);

impl Sequence {
    /// The steps of all phases.
    pub fn steps(&self) -> usize {
        self.0.iter().fold(0, |all, (_, steps)| all.saturating_add(*steps))
    }

    /// Up to so many `steps` of it, for a batch that has these `stimuli`.
    pub fn unroll(&self, stimuli: &[Tensor], steps: usize) -> Result<Unroll> {
        let first = stimuli.first().ok_or_else(|| Error::invalid("a sequence needs a stimulus"))?;
        if let Some(other) = stimuli.iter().find(|own| own.shape() != first.shape()) {
            let expected = format!("each stimulus of a sequence to be {:?}", first.shape());
            return Err(Error::shape(expected, other.shape()));
        }
        self.0.iter().try_fold(Unroll::sequence([]), |unroll, &(phase, held)| {
            let x = match phase {
                Phase::Filled(value) => {
                    Some(Tensor::full_on(first.shape(), value, &first.device()))
                }
                Phase::Stimulus(number) => stimuli.get(number).cloned(),
            };
            let x = x.ok_or_else(|| Error::invalid("a sequence lacks one of its stimuli"))?;
            let held = held.min(steps - unroll.steps());
            Ok(unroll.then(&x, held))
        })
    }
}

/// What a batch calls the stimulus with this `number`.
pub(crate) fn stimulus_name(number: usize) -> String {
    if number == 0 { INPUTS.into() } else { format!("{INPUTS}.{number}") }
}

impl Batch {
    /// Up to so many `steps` of its sequence, if it has one.
    pub(crate) fn in_sequence(&self, steps: usize) -> Option<Result<Unroll>> {
        let sequence = self.sequence.as_ref()?;
        let stimuli = (0..).map_while(|number| self.tensors.get(&stimulus_name(number)).cloned());
        Some(sequence.unroll(&Vec::from_iter(stimuli), steps))
    }

    /// With a `sequence` that shows its inputs and these `later` stimuli.
    pub(crate) fn with_sequence(self, sequence: &Sequence, later: Vec<Tensor>) -> Result<Self> {
        let own = Self { sequence: Some(sequence.clone()), ..self };
        (1..).zip(later).try_fold(own, |own, (number, x)| own.with(&stimulus_name(number), x))
    }
}
