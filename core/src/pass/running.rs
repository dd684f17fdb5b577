//! How `call`, `step` and `unroll` inside a `forward` or an `advance` find its context.
//!
//! The context itself is borrowed by the running layer. So a stand-in stays with the thread. It
//! shares the clock, and what it gathers goes to the context when the layer returns.

use super::{ambient, tape::Tape};
use crate::{Context, note::doubt};

pub(crate) struct Running {
    stand_in: Context,
    /// Whether this is a cell's `advance`, whose timestep an inner `step` shares.
    is_step: bool,
}

/// Runs `work`, which may be a user's, so that the calls inside it go on in `context`.
pub(crate) fn offer<T>(
    context: &mut Context,
    is_step: bool,
    work: impl FnOnce(&mut Context) -> T,
) -> T {
    let mut running = Some(Running { stand_in: context.stand_in(), is_step });
    let result = ambient::lend(|ambient| &mut ambient.running, &mut running, |_| work(context));
    running.into_iter().for_each(|running| context.take_from(running.stand_in));
    result
}

/// Reads or draws from the running layer's context, if a layer is running.
pub(crate) fn with<R>(access: impl FnOnce(&mut Context) -> R) -> Option<R> {
    ambient::with(|ambient| Some(access(&mut ambient.running.as_mut()?.stand_in)))
}

/// Whether the innermost thing that runs is a cell's `advance`.
pub(crate) fn is_step() -> bool {
    ambient::with(|ambient| ambient.running.as_ref().is_some_and(|running| running.is_step))
}

/// Runs `work` in the running layer's context, or else in [`Context::automatic`], which `is_training` puts into train mode.
pub fn in_running_context<T>(is_training: bool, work: impl FnOnce(&mut Context) -> T) -> T {
    ambient::lend(
        |ambient| &mut ambient.running,
        &mut None,
        |running| match running {
            Some(running) => offer(&mut running.stand_in, false, work),
            None => offer(&mut Context::automatic().training_if(is_training), false, work),
        },
    )
}

/// [`in_running_context`] for `steps` that count from zero, and leave the running layer's timestep alone.
pub fn on_own_clock<T>(is_training: bool, steps: impl FnOnce(&mut Context) -> T) -> T {
    let is_inside = with(|_| ()).is_some();
    in_running_context(is_training, |context| {
        if is_inside { context.with_own_time(steps) } else { steps(context) }
    })
}

/// Runs `work` so that the calls inside it go on in `context`, as they do inside a layer.
pub fn in_context<T>(context: &mut Context, work: impl FnOnce(&mut Context) -> T) -> T {
    offer(context, false, work)
}

/// [`on_own_clock`] in the mode that is given.
pub fn in_mode<T>(is_training: bool, steps: impl FnOnce(&mut Context) -> T) -> T {
    let is_outermost = with(|_| ()).is_none();
    on_own_clock(false, |context| {
        let before = context.set_training(is_training);
        let result = offer(context, false, steps);
        context.set_training(before);
        if is_outermost && context.has_penalty() && Tape::current().is_some() {
            doubt("a layer's penalty is added only to the loss of an objective").tell_once();
        }
        result
    })
}

/// The context for evaluating the `batch` with this number.
pub fn evaluating(batch: usize) -> Context {
    Context::testing_at(batch as u64)
}
