//! The state of the built-in cells.

use feedbacknets_core::{
    Device, Error, Result, State, Tensor,
    fused::{self, Gates},
};

/// The name of what the gates read besides their two products.
pub(super) fn memory_name(gates: Gates) -> &'static str {
    if gates == Gates::Lstm { "cell" } else { "hidden" }
}

pub(super) fn zeros(names: &[&str], shape: &[usize], device: &Device) -> Result<State> {
    let zeros =
        Tensor::full_on([&[1], &shape[1..]].concat(), 0.0, device).repeat_sample(shape[0])?;
    Ok(names.iter().map(|&name| (name, zeros.clone())).collect())
}

/// An entry of the state, which must have this `shape`: broadcasting would hide a changed batch size.
pub(super) fn entry<'a>(state: &'a State, name: &str, shape: &[usize]) -> Result<&'a Tensor> {
    let entry = state.require(name)?;
    if entry.shape() != shape {
        let expected = format!(
            "the state {name:?} to be {shape:?} (after a change of batch size, start from a new state)"
        );
        return Err(Error::shape(expected, entry.shape()));
    }
    Ok(entry)
}

/// The next state and the output, from what the input and the hidden state give to the gates.
pub(super) fn gated_step(
    gates: Gates,
    state: &State,
    drive: &Tensor,
    recurrent: &Tensor,
) -> Result<(State, Tensor)> {
    let memory = entry(state, memory_name(gates), state.require("hidden")?.shape())?;
    let [hidden, memory] = fused::gated_step(gates, drive, recurrent, memory)?;
    Ok((State::from([(memory_name(gates), memory), ("hidden", hidden.clone())]), hidden))
}

/// `Cell::advance` and its planned form from a method `step_with`, and the facts of a built-in cell.
macro_rules! stepping {
    () => {
        fn cell_facts(&self) -> feedbacknets_core::Facts {
            use feedbacknets_core::{Axes, Fact};
            [Fact::Takes(Axes::Channels), Fact::Gives(Axes::Channels)].into()
        }

        fn advance(
            &self,
            state: &State,
            x: &Tensor,
            context: &mut Context,
        ) -> Result<(State, Tensor)> {
            self.step_with(state, x, &mut Reuse::default(), context)
        }

        fn advance_planned(
            &self,
            state: &State,
            x: &Tensor,
            reuse: &mut Reuse,
            _: bool,
            context: &mut Context,
        ) -> Result<(State, Option<Tensor>)> {
            feedbacknets_core::fusing_step(|| self.step_with(state, x, reuse, context))
                .map(|(state, y)| (state, Some(y)))
        }
    };
}
pub(super) use stepping;
