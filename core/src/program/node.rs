//! The steps of a stretch as one node of Burn's graph.

use std::sync::Arc;

use feedbacknets_kernels::{
    Isa,
    replay::{Given, Replay},
};

use super::{
    Replayed,
    lower::Lowered,
    split::{Role, Step},
    trace::suspended,
};
use crate::{
    Result, Tensor,
    cpu::{Values, census},
    custom_gradients, pull_back_all,
    tensor::Layout,
};

impl Step {
    /// The state after so many `steps`, and then each further result as `[samples, steps, ...]`.
    ///
    /// What is fed has an axis of time too, and what is held may be one row or one number.
    pub fn replay(&self, inputs: &[Tensor], steps: usize) -> Result<Vec<Tensor>> {
        let wanted = Vec::from_iter(inputs.iter().map(Tensor::is_differentiated));
        let Some(lowered) = Lowered::of(self, &wanted) else { return self.unrolled(inputs, steps) };
        let mut replay = Replay::new(&lowered.plan, inputs[0].shape()[0], steps);
        let [carried, held, fed] =
            [Role::State, Role::Held, Role::Fed].map(|role| values(self.with_role(inputs, role)));
        let weights = Vec::from_iter(self.with_role(inputs, Role::Weight).cloned());
        let found = lend([&carried, &held, &fed], &weights, |given| {
            replay.forward(Isa::best(), &lowered.plan, given)
        });
        Replayed::note(|all| (all.steps, all.stages) = (all.steps + steps, lowered.plan.counts()));
        let results = found.carried.into_iter().chain(found.emitted).enumerate();
        let results = Vec::from_iter(
            results.map(|(at, own)| Tensor::from_values(own, &self.result_shape(at, steps))),
        );
        if !wanted.contains(&true) {
            return Ok(results);
        }
        census::note_floats(replay.floats());
        let tracked = Vec::from_iter(inputs.iter().filter(|own| own.is_differentiated()).cloned());
        let way_back = WayBack {
            lowered,
            inputs: inputs.iter().map(Tensor::detach).collect(),
            weights,
            wanted,
            steps,
        };
        custom_gradients(&tracked, &results, move |given| {
            suspended(|| way_back.take(replay, &given))
        })
    }

    /// [`Step::replay`] by plain operations.
    fn unrolled(&self, inputs: &[Tensor], steps: usize) -> Result<Vec<Tensor>> {
        let mut each = self.unrolled_apart(inputs, steps)?;
        let films = each.split_off(self.parts_of_state);
        let films = films.chunks(steps).map(|film| Tensor::stack(film, 1));
        each.into_iter().map(Ok).chain(films).collect()
    }

    /// The state after the last step, and then each step's value of each further result.
    fn unrolled_apart(&self, inputs: &[Tensor], steps: usize) -> Result<Vec<Tensor>> {
        let frames = inputs.iter().zip(&self.roles).map(|(own, role)| match role {
            Role::Fed => super::film::unstack(own),
            _ => Ok(vec![own.clone()]),
        });
        let (mut inputs, mut films) =
            (frames.collect::<Result<Vec<_>>>()?, vec![Vec::new(); self.program.results.len()]);
        for step in 0..steps {
            let input = |number: usize, shape: &[usize]| {
                inputs[number][step % inputs[number].len()].broadcast_to(shape)
            };
            let known = &mut vec![None; self.program.nodes.len()];
            for (&result, film) in self.program.results.iter().zip(&mut films) {
                film.push(self.program.evaluate(result, known, &input)?);
            }
            inputs
                .iter_mut()
                .zip(&mut films)
                .take(self.parts_of_state)
                .for_each(|(state, next)| *state = std::mem::take(next));
        }
        Ok(inputs.into_iter().take(self.parts_of_state).chain(films).flatten().collect())
    }

    pub(super) fn with_role<'a>(
        &self,
        inputs: &'a [Tensor],
        wanted: Role,
    ) -> impl Iterator<Item = &'a Tensor> {
        inputs.iter().zip(&self.roles).filter(move |(_, role)| **role == wanted).map(|(own, _)| own)
    }

    fn result_shape(&self, result: usize, steps: usize) -> Vec<usize> {
        let mut shape = self.program.nodes[self.program.results[result]].shape.clone();
        if result >= self.parts_of_state {
            shape.insert(1, steps);
        }
        shape
    }
}

fn values<'a>(tensors: impl IntoIterator<Item = &'a Tensor>) -> Vec<Values> {
    tensors.into_iter().map(|own| own.values(Layout::Plain)).collect()
}

/// Gives the kernels what is carried, held and fed, and the `weights`.
fn lend<R>(lists: [&[Values]; 3], weights: &[Tensor], pass: impl FnOnce(Given) -> R) -> R {
    let [carried, held, fed] = &lists.map(|list| Vec::from_iter(list.iter().map(|own| &**own)));
    let weights = Vec::from_iter(weights.iter().map(Tensor::uses).zip(values(weights)));
    let weights = &Vec::from_iter(weights.iter().map(|(uses, values)| uses.weight(values)));
    pass(Given { carried, held, fed, weights })
}

struct WayBack {
    lowered: Arc<Lowered>,
    inputs: Vec<Tensor>,
    /// The weights themselves, which have their packed forms.
    weights: Vec<Tensor>,
    wanted: Vec<bool>,
    steps: usize,
}

impl WayBack {
    /// The gradients that are wanted, from those that are `given` for the results.
    fn take(&self, replay: Replay, given: &[Option<Tensor>]) -> Result<Vec<Tensor>> {
        let Lowered { step, plan, targets: [emitted, summed, outers], .. } = &*self.lowered;
        let all = given.iter().enumerate().map(|(at, own)| {
            own.clone().unwrap_or_else(|| Tensor::zeros(step.result_shape(at, self.steps)))
        });
        let all = values(&Vec::from_iter(all));
        let (carried, fed) = all.split_at(step.parts_of_state);
        let found = lend([carried, &[], fed], &self.weights, |given| {
            replay.backward(Isa::best(), plan, given)
        });

        let mut gradients = vec![None::<Values>; self.inputs.len()];
        let whole = (0..).zip(found.carried).chain(emitted.iter().copied().zip(found.emitted));
        let whole = whole.chain(outers.iter().copied().zip(found.outers));
        let sums = summed.iter().zip(found.summed).map(|(&at, sums)| {
            let shape = self.inputs[at].shape();
            (
                at,
                Values::new(sums, [&[self.inputs[0].shape()[0]], &shape[1..]].concat())
                    .summed_to(shape),
            )
        });
        for (at, part) in whole
            .map(|(at, own)| (at, Values::new(own, self.inputs[at].shape().to_vec())))
            .chain(sums)
        {
            gradients[at] = Some(gradients[at].take().into_iter().fold(part, Values::plus));
        }
        let wanted = gradients
            .into_iter()
            .zip(&self.inputs)
            .zip(&self.wanted)
            .filter(|(_, is_wanted)| **is_wanted);
        let (gradients, inputs): (Vec<_>, Vec<_>) = wanted.map(|(pair, _)| pair).unzip();
        if gradients
            .iter()
            .flatten()
            .any(|own| own.iter().fold(false, |has, value| has | value.is_nan()))
        {
            return self.take_plainly(given);
        }
        let each = gradients.into_iter().zip(inputs);
        Ok(each
            .map(|(own, input)| {
                own.map_or_else(|| input.zeros_like(), |own| Tensor::plain(own.into_raw()))
            })
            .collect())
    }

    /// The kernels go back through values that the loss does not depend on too, where zero times an infinite slope is NaN. This does not.
    fn take_plainly(&self, given: &[Option<Tensor>]) -> Result<Vec<Tensor>> {
        let step = &self.lowered.step;
        let (state, films) = given.split_at(step.parts_of_state);
        let mut each = state.to_vec();
        for film in films {
            let frames = film.as_ref().map(super::film::unstack).transpose()?;
            each.extend(
                frames.map_or(vec![None; self.steps], |all| all.into_iter().map(Some).collect()),
            );
        }
        each.iter_mut().for_each(|own| {
            drop(own.take_if(|own| own.values(Layout::Plain).iter().all(|&value| value == 0.0)))
        });
        let tracked = self.inputs.iter().zip(&self.wanted).filter(|(_, is_wanted)| **is_wanted);
        pull_back_all(&Vec::from_iter(tracked.map(|(own, _)| own.clone())), &each, |leaves| {
            let mut leaves = leaves.iter();
            let inputs = self.inputs.iter().zip(&self.wanted);
            let inputs = inputs.map(|(own, &is_wanted)| {
                is_wanted.then(|| leaves.next()).flatten().unwrap_or(own).clone()
            });
            step.unrolled_apart(&Vec::from_iter(inputs), self.steps)
        })
    }
}
