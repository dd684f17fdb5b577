//! Messages between ranks, over MPI.

use std::mem::ManuallyDrop;

use feedbacknets_core::{Error, Result};
use mpi::{Threading, collective::SystemOperation, topology::SimpleCommunicator, traits::*};

use super::{Ranks, watch};

pub(crate) trait Number: Equivalence + Copy {}
impl Number for f32 {}
impl Number for f64 {}

pub(super) fn join<T>(work: impl FnOnce(Ranks) -> Result<T>) -> Result<T> {
    // The calls come one at a time, from whichever thread runs the training loop.
    let (universe, threading) =
        mpi::initialize_with_threading(Threading::Serialized).ok_or_else(|| {
            Error::invalid("MPI can be started only once; do all the work in one `with_ranks`")
        })?;
    // Dropping it waits for every other rank, which after an error may be waiting for this one.
    let universe = ManuallyDrop::new(universe);
    if threading < Threading::Serialized {
        return Err(Error::invalid(
            "this MPI library takes calls only from the main thread; use one with thread support",
        ));
    }
    let world = universe.world();
    watch::start(world.rank() as usize)?;
    let local = world.split_shared(0).rank() as usize;
    let result = work(Ranks { rank: world.rank() as usize, count: world.size() as usize, local })?;
    drop(ManuallyDrop::into_inner(universe));
    Ok(result)
}

pub(super) fn sum<T: Number>(values: &mut [T]) {
    let own = values.to_vec();
    watch::exchange(|| {
        SimpleCommunicator::world().all_reduce_into(&own[..], values, SystemOperation::sum())
    });
}

pub(super) fn broadcast(bytes: &mut [u8]) {
    watch::exchange(|| SimpleCommunicator::world().process_at_rank(0).broadcast_into(bytes));
}
