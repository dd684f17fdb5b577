//! An unroll whose steps are not all alike, as a row of plain ones: those without a gradient, those
//! with one, and those of a rollout.

use super::{Trace, Unroll};
use crate::{Cell, Context, Error, Result, Tensor, constant};

pub(super) fn run<C: Cell + ?Sized>(
    unroll: &Unroll,
    cell: &C,
    context: &mut Context,
) -> Result<Trace> {
    let (steps, input) = (unroll.steps(), unroll.inputs[0].0.shape());
    let (shown, untracked) =
        (unroll.shown(), steps.saturating_sub(unroll.gradient_steps.unwrap_or(steps)));
    let without_gradient = constant(cell);
    let (mut state, mut outputs, mut start) = (unroll.state.clone(), Vec::<Tensor>::new(), 0);
    while start < steps {
        let ends = [untracked, unroll.next_cut(start), shown.max(start + 1)];
        let end = ends.into_iter().filter(|&end| end > start).min().unwrap_or(steps);
        let is_cut = start > 0 && unroll.next_cut(start - 1) == start;
        let inputs = match outputs.last().filter(|_| start >= shown) {
            Some(y) if y.shape() != input => {
                let expected = format!("an output of the input's shape {input:?} to feed back");
                return Err(Error::shape(expected, y.shape()));
            }
            Some(y) => vec![(if is_cut { y.detach() } else { y.clone() }, 0..1)],
            None => unroll.inputs_of(&(start..end)),
        };
        let mut phase = Unroll {
            inputs,
            state: if is_cut || start < untracked { state.detach() } else { state },
            last_only: unroll.last_only,
            final_state: unroll.final_state || end < steps,
            recompute: unroll.recompute && start >= untracked,
            ..Unroll::sequence([])
        };
        let trace = if start < untracked {
            phase.inputs.iter_mut().for_each(|(x, _)| *x = x.detach());
            without_gradient.run(&phase, context)?
        } else {
            cell.run(&phase, context)?
        };
        if unroll.last_only {
            outputs.clear();
        }
        outputs.extend(trace.outputs);
        (state, start) = (trace.state, end);
    }
    Ok(Trace { outputs, state })
}
