//! One step on small arrays, with as little around it as can be. A closed loop takes thousands.

use feedbacknets::{
    State, Trained,
    binding::{self, Showing, Shown},
};
use pyo3::{prelude::*, types::PyDict};

use crate::{arrays::Numbers, calls::here};

/// Up to so many values of input, handing the step to another thread would take longer than it does.
const FEW: usize = 1 << 12;

/// The output, and each part of the next state.
pub type Stepped = (Numbers, Vec<(String, Numbers)>);

/// A step in test mode, unless something is no array of floats, or `x` needs preparing or refusing.
pub fn step(
    trained: &Trained,
    x: &Bound<PyAny>,
    state: &Bound<PyDict>,
    timestep: usize,
) -> PyResult<Option<Stepped>> {
    let (py, task) = (x.py(), trained.task());
    let frame = task.timing().frame_shape(task.input_shape()).unwrap_or_default();
    let is_ready = |x: &Numbers| {
        x.shape().get(1..) == Some(&frame)
            && (1..=FEW).contains(&x.values().len())
            && x.values().iter().all(|own| own.is_finite())
    };
    let Some(x) = Numbers::of_floats(x).filter(|x| frame.len() == 1 && is_ready(x)) else {
        return Ok(None);
    };
    let part = |(name, own): (Bound<PyAny>, _)| {
        Some((name.extract::<String>().ok()?, Numbers::of_floats(&own)?.into_tensor().ok()?))
    };
    let Some(state) = state.iter().map(part).collect::<Option<State>>() else { return Ok(None) };

    let showing = Showing {
        shown: Shown::Step,
        layers: Vec::new(),
        state: state.at_timestep(timestep),
        lengths: None,
        in_own_units: true,
    };
    here(py, || {
        let x = x.into_tensor()?;
        let seen =
            binding::in_mode(false, |context| showing.run(task, trained.model(), &x, context))?;
        let parts = seen.state.into_iter().map(|(name, own)| Ok((name, Numbers::of(&own)?)));
        Ok(Some((
            Numbers::of(&seen.outputs[0])?.without_axis(1),
            parts.collect::<feedbacknets::Result<_>>()?,
        )))
    })
}
