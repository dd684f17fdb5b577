//! Backpropagation through time that keeps only every so many states.
//!
//! The steps are cut into about `sqrt(T)` stretches. Each runs without a graph, and again with one
//! when the backward pass reaches it, so that only one stretch's graph exists at a time.

use std::{ops::Range, sync::Arc};

use super::{Trace, Unroll};
use crate::{
    Cell, Context, Error, Result, State, Tensor, constant, custom_gradients, pull_back_all,
};

/// `state` and the inputs of `unroll` are on the device of `cell`.
pub(super) fn run<C: Cell + ?Sized>(
    unroll: &Unroll,
    cell: &C,
    mut state: State,
    context: &mut Context,
) -> Result<Trace> {
    let steps = unroll.steps();
    let length = (steps as f64).sqrt().ceil() as usize;
    let weights: Vec<_> =
        cell.parameters().iter().map(|(_, param)| param.value().clone()).collect();
    let cell: Arc<C> = constant(cell).into();

    let (mut outputs, mut start) = (Vec::new(), 0);
    while start < steps {
        let cut = unroll.next_cut(start);
        let end = (start + length).min(cut).min(steps);
        let (stretch, tensors) =
            Stretch::new(unroll, start..end, cell.clone(), &weights, &state, context);
        let (next, kept) = stretch.run_and_forget(tensors, context)?;
        outputs.extend(kept.into_iter().filter(|_| unroll.keeps_output(end - 1)));
        (state, start) = (if end == cut && end < steps { next.detach() } else { next }, end);
    }
    Ok(Trace { outputs, state: if unroll.final_state { state } else { State::new() } })
}

/// Some steps as a function of a list of tensors: the weights, then the state, then the inputs.
struct Stretch<C: ?Sized> {
    cell: Arc<C>,
    state_names: Vec<String>,
    /// The steps that each input is held for.
    holds: Vec<Range<usize>>,
    last_only: bool,
    replay: bool,
    /// The context as it was at the first step, so that random layers draw the same again.
    context: Context,
}

impl<C: Cell + ?Sized> Stretch<C> {
    fn new(
        unroll: &Unroll,
        steps: Range<usize>,
        cell: Arc<C>,
        weights: &[Tensor],
        state: &State,
        context: &Context,
    ) -> (Self, Vec<Tensor>) {
        let mut tensors =
            Vec::from_iter(weights.iter().chain(state.iter().map(|(_, tensor)| tensor)).cloned());
        let (inputs, holds): (Vec<_>, _) = unroll.inputs_of(&steps).into_iter().unzip();
        tensors.extend(inputs);
        let state_names = state.names().map(str::to_owned).collect();
        (
            Self {
                cell,
                state_names,
                holds,
                last_only: unroll.last_only,
                replay: unroll.replay,
                context: context.clone(),
            },
            tensors,
        )
    }

    fn run(&self, tensors: &[Tensor], context: &mut Context) -> Result<Trace> {
        let (mut cell, mut tensors) = (dyn_clone::clone_box(&*self.cell), tensors.iter().cloned());
        cell.update(&mut |_, param| {
            param.with_value(tensors.next().expect("there is a tensor for each parameter"))
        });
        let state = self.state_names.iter().zip(&mut tensors).collect();
        let inputs = tensors.zip(self.holds.iter().cloned()).collect();
        cell.run(
            &Unroll {
                inputs,
                state,
                last_only: self.last_only,
                replay: self.replay,
                ..Unroll::sequence([])
            },
            context,
        )
    }

    /// The next state and the outputs. Their backward, and that of what is watched, runs these steps again.
    fn run_and_forget(
        self,
        tensors: Vec<Tensor>,
        context: &mut Context,
    ) -> Result<(State, Vec<Tensor>)> {
        let constants: Vec<_> = tensors.iter().map(Tensor::detach).collect();
        let (trace, seen) = context.newly_seen(|context| self.run(&constants, context));
        let trace = trace?;
        let names: Vec<_> = trace.state.names().map(str::to_owned).collect();
        let results = flatten(trace, &seen);
        if results.iter().any(Tensor::is_differentiated) {
            return Err(Error::invalid(
                "recomputation cannot reach a differentiated tensor that a closure has captured; make it a parameter of a layer, or do not recompute",
            ));
        }
        let (positions, tracked): (Vec<_>, Vec<_>) = tensors
            .into_iter()
            .enumerate()
            .filter(|(_, tensor)| tensor.is_differentiated())
            .unzip();

        let mut results = custom_gradients(&tracked, &results, move |sensitivities| {
            let at: Vec<_> =
                positions.iter().map(|&position| constants[position].clone()).collect();
            pull_back_all(&at, &sensitivities, |leaves| {
                let mut tensors = constants.clone();
                positions
                    .iter()
                    .zip(leaves)
                    .for_each(|(&position, leaf)| tensors[position] = leaf.clone());
                let mut context = self.context.clone();
                let (trace, seen) = context.newly_seen(|context| self.run(&tensors, context));
                Ok(flatten(trace?, &seen))
            })
        })?;
        let linked = results.split_off(results.len() - seen.len());
        seen.into_iter().zip(linked).for_each(|(seen, linked)| *seen = linked);
        let outputs = results.split_off(names.len());
        Ok((names.into_iter().zip(results).collect(), outputs))
    }
}

fn flatten(trace: Trace, seen: &[&mut Tensor]) -> Vec<Tensor> {
    let state = trace.state.into_iter().map(|(_, tensor)| tensor);
    state.chain(trace.outputs).chain(seen.iter().map(|seen| Tensor::clone(seen))).collect()
}
