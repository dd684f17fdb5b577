//! Passes that are taken only to learn something about a model.

use super::{Context, ambient, running::offer};
use crate::program::trace::suspended;

/// Runs `work` in test mode, so that it draws nothing from the run, is not traced, and adds no multiply-adds.
pub fn on_trial<R>(work: impl FnOnce() -> R) -> R {
    let work = |_: &mut u64| suspended(|| offer(&mut Context::testing(), false, |_| work()));
    ambient::lend(|ambient| &mut ambient.multiply_adds, &mut 0, work)
}

/// Runs `work` so that a layer which can tell where a value first was not finite gives that as its error.
pub fn checking_values<R>(work: impl FnOnce() -> R) -> R {
    ambient::lend(|ambient| &mut ambient.is_checking_values, &mut true, |_| work())
}

/// Whether this is inside [`checking_values`].
pub fn is_checking_values() -> bool {
    ambient::with(|ambient| ambient.is_checking_values)
}
