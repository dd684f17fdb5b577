//! Consecutive steps that have one program, and wait to be taken together.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::{
    Obstacle, Program, Source,
    split::{Role, Split},
    trace::{Leaf, suspended},
};
use crate::{Result, Tensor};

/// A stretch ends at so many steps or multiply-adds, since nothing can stop it once it runs.
const MAX_STEPS: usize = 4096;
const MAX_WORK: usize = 1 << 33;

pub(crate) struct Stretch {
    /// The state before its first step.
    start: Vec<Tensor>,
    steps: Mutex<Option<Steps>>,
    results: OnceLock<Vec<Tensor>>,
}

#[derive(Clone)]
struct Steps {
    program: Arc<Program>,
    split: Arc<Split>,
    count: usize,
    /// Each leaf at each step, or just once if it does not change. The first two steps decide that.
    leaves: Vec<Vec<Leaf>>,
}

impl Stretch {
    pub(super) fn new(start: Vec<Tensor>) -> Arc<Self> {
        Arc::new(Self { start, steps: Mutex::default(), results: OnceLock::new() })
    }

    pub(super) fn len(&self) -> usize {
        self.steps().as_ref().map_or(0, |steps| steps.count)
    }

    /// Whether it has been taken, and so can have no more steps.
    pub(super) fn is_over(&self) -> bool {
        self.results.get().is_some()
    }

    /// Adds a step if it goes with those before. A first one may be refused for good.
    pub(super) fn push(&self, program: &Arc<Program>, leaves: &[Leaf]) -> Result<bool, Obstacle> {
        let mut steps = self.steps();
        let Some(steps) = &mut *steps else {
            let split = Split::new(program, self.start.len(), &vec![false; leaves.len()])?.into();
            let leaves = leaves.iter().map(|leaf| vec![leaf.clone()]).collect();
            *steps = Some(Steps { program: program.clone(), split, count: 1, leaves });
            return Ok(true);
        };
        let is_full = steps.count >= MAX_STEPS || steps.count * steps.split.work >= MAX_WORK;
        if is_full || !(Arc::ptr_eq(program, &steps.program) || *program == steps.program) {
            return Ok(false);
        }
        let each = steps.leaves.iter().zip(leaves);
        let varies = Vec::from_iter(
            each.map(|(earlier, own)| earlier.len() > 1 || !earlier[0].is_same(own)),
        );
        if steps.leaves.iter().zip(&varies).any(|(earlier, &varies)| varies && earlier.len() == 1) {
            match (steps.count == 1).then(|| Split::new(program, self.start.len(), &varies)) {
                Some(Ok(split)) => steps.split = split.into(),
                _ => return Ok(false),
            }
        }
        let each = steps.leaves.iter_mut().zip(leaves).zip(varies);
        each.filter(|(_, varies)| *varies)
            .for_each(|((earlier, own), _)| earlier.push(own.clone()));
        steps.count += 1;
        Ok(true)
    }

    /// The state after the last step, and then each further result as `[samples, steps, ...]`.
    pub(super) fn results(&self) -> &[Tensor] {
        if let Some(results) = self.results.get() {
            return results;
        }
        let steps = self.steps().clone();
        let results =
            steps.map_or(Ok(self.start.clone()), |steps| suspended(|| steps.take(&self.start)));
        let results = self
            .results
            .get_or_init(|| results.expect("its shapes were checked when it was traced"));
        self.steps().iter_mut().for_each(|steps| steps.leaves.clear());
        results
    }

    fn steps(&self) -> MutexGuard<'_, Option<Steps>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Steps {
    fn take(&self, start: &[Tensor]) -> Result<Vec<Tensor>> {
        let Split { step, sources, varies, .. } = &*self.split;
        let (mut known, mut values) = (vec![None; varies.len()], vec![Vec::new(); sources.len()]);
        for at in 0..if step.roles.contains(&Role::Fed) { self.count } else { 1 } {
            let leaf = |number: usize| {
                &self.leaves[number - start.len()][at % self.leaves[number - start.len()].len()]
            };
            let input = |number: usize, shape: &[usize]| {
                Ok(start.get(number).cloned().unwrap_or_else(|| leaf(number).tensor(shape)))
            };
            for (((node, shape), role), values) in sources.iter().zip(&step.roles).zip(&mut values)
            {
                match (role, &self.program.nodes[*node].source) {
                    (Role::State | Role::Held | Role::Weight, _) if at > 0 => {}
                    (Role::Held, &Source::Input(number))
                        if let Leaf::Number(number) = leaf(number) =>
                    {
                        values.push(Tensor::scalar(*number));
                    }
                    _ => values
                        .push(self.program.evaluate(*node, &mut known, &input)?.reshape(shape)?),
                }
            }
            known
                .iter_mut()
                .zip(varies)
                .filter(|(_, varies)| **varies)
                .for_each(|(own, _)| *own = None);
        }
        let samples = start[0].shape()[0];
        let inputs = values.iter().zip(&step.roles).map(|(values, role)| match role {
            Role::Fed => match Tensor::stack(values, 1)? {
                all if all.shape()[0] == samples => Ok(all),
                all => all.broadcast_to([&[samples], &all.shape()[1..]].concat()),
            },
            _ => Ok(values[0].clone()),
        });
        step.replay(&inputs.collect::<Result<Vec<_>>>()?, self.count)
    }
}
