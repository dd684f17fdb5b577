//! Without MPI a process is always alone, and what it has is the whole.

use feedbacknets_core::{Error, Result};

use super::Ranks;

pub(crate) trait Number {}
impl Number for f32 {}
impl Number for f64 {}

pub(super) fn join() -> Result<Ranks> {
    Err(Error::invalid(
        "this is one of several ranks, but it was built without MPI; build with `--features mpi`",
    ))
}

pub(super) fn leave() {}

pub(super) fn sum<T: Number>(_: &mut [T]) {}

pub(super) fn broadcast(_: &mut [u8]) {}
