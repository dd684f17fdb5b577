//! A cell made of two closures.

use std::any::type_name;

use feedbacknets_core::{
    Cell, Context, Description, Device, Parameters, Result, State, Tensor, Walk, WalkMut,
    as_closure,
};

/// A cell without parameters from two closures: the first state for an input's shape, and
/// `(state, x) -> (state, y)`. For one with parameters, implement [`Cell`].
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*};
/// let mut change = Recur::new(cell_fn(
///     |shape, device| Ok(State::from([("last", Tensor::full_on(shape, 0.0, device))])),
///     |state, x| Ok((State::from([("last", x.clone())]), x - &state["last"])),
/// ));
/// change.call(&Tensor::scalar(2.0))?;
/// assert_eq!(change.call(&Tensor::scalar(7.0))?.item()?, 5.0);
/// # Ok::<(), Error>(())
/// ```
pub fn cell_fn<S, A>(start: S, step: A) -> impl Cell + Clone
where
    S: Fn(&[usize], &Device) -> Result<State> + Clone + Send + Sync + 'static,
    A: Fn(&State, &Tensor) -> Result<(State, Tensor)> + Clone + Send + Sync + 'static,
{
    Closures { start, step }
}

#[derive(Clone)]
struct Closures<S, A> {
    start: S,
    step: A,
}

impl<S, A> Parameters for Closures<S, A> {
    fn visit(&self, _: &mut Walk) {}

    fn visit_mut(&mut self, _: &mut WalkMut) {}
}

impl<S, A> Cell for Closures<S, A>
where
    S: Fn(&[usize], &Device) -> Result<State> + Clone + Send + Sync + 'static,
    A: Fn(&State, &Tensor) -> Result<(State, Tensor)> + Clone + Send + Sync + 'static,
{
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        (self.start)(input, device)
    }

    fn advance(&self, state: &State, x: &Tensor, _: &mut Context) -> Result<(State, Tensor)> {
        as_closure(type_name::<A>(), || (self.step)(state, x))
    }

    fn architecture(&self) -> Description {
        Description::custom("{{closure}}")
    }
}
