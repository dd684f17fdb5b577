//! The loop of every solver, and when it ends.

use std::mem::replace;

use feedbacknets_core::{Error, Precision, Result, State, Tensor, note::doubt, product_rounding};

use super::{
    Settling,
    accelerate::{Accelerator, samples},
};

/// A GPU has to be waited for to see whether it has settled, so it is asked only after so many steps.
const STEPS_UNSEEN: usize = 4;

/// A change within so many roundings of a product, that has stopped falling, is as small as it gets.
const ROUNDINGS: f32 = 4.0;

pub(super) struct Solution {
    pub point: State,
    pub steps: usize,
    /// The largest residual of a sample.
    pub change: f32,
}

/// For each sample, the iterate that has changed least, and by how much.
struct Best {
    point: State,
    changes: Vec<f32>,
}

impl Settling {
    /// Looks for a state that `step` does not change. An error calls it `what`.
    pub(super) fn solve(
        self,
        what: &str,
        mut state: State,
        mut step: impl FnMut(&State) -> Result<State>,
    ) -> Result<Solution> {
        let (mut peaks, mut best) = (State::new(), None::<Best>);
        let mut accelerator = Accelerator::new(self.solver);
        let mut last_change = f32::INFINITY;
        for steps in 1.. {
            // In 16 bits, rounding alone would keep the state moving.
            let next = Precision::F32.during(|| step(&state))?.detach();
            let is_on_gpu = next.iter().any(|(_, tensor)| tensor.device().is_gpu());
            let is_first_best = self.keep_best && steps == 1;
            if is_on_gpu && !is_first_best && steps % STEPS_UNSEEN != 0 && steps < self.max_steps {
                state = accelerator.propose(&state, next)?;
                continue;
            }
            let changes = changes(&state, &next, &mut peaks, self.tolerance)?;
            let change = largest(&changes);
            if change <= self.tolerance {
                return Ok(Solution { point: next, steps, change });
            }
            let rounding =
                next.iter().next().map_or(0.0, |(_, own)| product_rounding(&own.device()));
            if change <= ROUNDINGS * rounding && change >= replace(&mut last_change, change) {
                let text = format!(
                    "this card rounds its products, so an equilibrium settles only to {:.0e}",
                    ROUNDINGS * rounding
                );
                doubt(text).about("time.tolerance").tell_once();
                return Ok(Solution { point: next, steps, change });
            }
            if self.keep_best {
                let own = Best { point: next.clone(), changes };
                best = Some(
                    best.map_or(Ok(None), |best| best.improved_by(&own).map(Some))?.unwrap_or(own),
                );
            }
            if change.is_finite() && steps < self.max_steps {
                state = accelerator.propose(&state, next)?;
                continue;
            }
            return match best.map(|best| (largest(&best.changes), best.point)) {
                Some((change, point)) if change.is_finite() => {
                    Ok(Solution { point, steps, change })
                }
                _ => Err(self.unsettled(what, steps, change)),
            };
        }
        unreachable!("the steps have no end")
    }

    fn unsettled(self, what: &str, steps: usize, change: f32) -> Error {
        let how = match change.is_finite() {
            true => format!(
                "it still changed by {change:.1e}, and the tolerance is {:.1e}; allow more steps or a larger tolerance, try another `solver` or `keep_best`, or",
                self.tolerance
            ),
            false => "it is no longer finite;".to_owned(),
        };
        Error::diverged(format!(
            "the {what} did not settle in {steps} steps: {how} weaken the feedback"
        ))
    }
}

impl Best {
    fn improved_by(self, other: &Self) -> Result<Self> {
        let samples = self.changes.len();
        let is_better = |sample: usize| other.changes[sample] < self.changes[sample];
        if (0..samples).all(is_better) {
            return Ok(Self { point: other.point.clone(), changes: other.changes.clone() });
        }
        if !(0..samples).any(is_better) {
            return Ok(self);
        }
        let rows = Vec::from_iter(
            (0..samples).map(|sample| sample + samples * usize::from(is_better(sample))),
        );
        let mixed = self.point.iter().map(|(name, own)| {
            Ok((
                name,
                Tensor::concat(&[own.clone(), other.point.require(name)?.clone()], 0)?
                    .select(0, &rows)?,
            ))
        });
        let changes = [&self.changes[..], &other.changes].concat();
        Ok(Self {
            point: mixed.collect::<Result<_>>()?,
            changes: rows.iter().map(|&row| changes[row]).collect(),
        })
    }
}

/// NaN counts as the largest.
fn largest(changes: &[f32]) -> f32 {
    changes.iter().map(|change| change.abs()).max_by(f32::total_cmp).unwrap_or(0.0)
}

/// Each sample's change relative to its own size, so that a large one cannot hide a small one that still moves.
///
/// A state that decays to zero always changes by the same share. So a size counts as at least
/// `floor` of the largest that it has been, which `peaks` remembers.
fn changes(before: &State, after: &State, peaks: &mut State, floor: f32) -> Result<Vec<f32>> {
    let mut changes = Vec::new();
    for (name, after) in after.iter() {
        let rows = if after.rank() > 1 { after.shape()[0] } else { 1 };
        let largest = |x: &Tensor| x.abs().reshape([rows, after.len() / rows])?.max_along(1);
        let larger = |a: &Tensor, b: Tensor| Tensor::concat(&[a.clone(), b], 1)?.max_along(1);
        let (difference, size) = (after.try_sub(before.require(name)?)?, largest(after)?);
        let peak = larger(&size, peaks.remove(name).unwrap_or_else(|| size.clone()))?;
        // A maximum need not pass a NaN on; a sum does.
        let spoilt = difference.sum() * 0.0;
        changes.push(largest(&difference)? / (larger(&size, &peak * floor)? + 1e-30) + spoilt);
        peaks.insert(name, peak);
    }
    let all =
        if changes.is_empty() { Vec::new() } else { Tensor::concat(&changes, 0)?.to_vec()? };
    let samples = samples(after);
    let of_sample = |sample| Vec::from_iter(all.iter().copied().skip(sample).step_by(samples));
    Ok((0..samples).map(|sample| largest(&of_sample(sample))).collect())
}

pub(super) fn tensors(state: &State) -> Vec<Tensor> {
    state.iter().map(|(_, tensor)| tensor.clone()).collect()
}

pub(super) fn named_like(state: &State, tensors: impl IntoIterator<Item = Tensor>) -> State {
    state.names().zip(tensors).collect()
}
