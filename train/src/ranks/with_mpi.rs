//! Messages between ranks, over MPI.

use std::{
    mem::ManuallyDrop,
    sync::{Mutex, PoisonError},
};

use feedbacknets_core::{Error, Result};
use mpi::{
    Threading,
    collective::SystemOperation,
    environment::{self, Universe},
    topology::SimpleCommunicator,
    traits::*,
};

use super::{Ranks, watch};

pub(crate) trait Number: Equivalence + Copy {}
impl Number for f32 {}
impl Number for f64 {}

/// This rank while it is joined, and MPI if it was started here. A static is never dropped, as must be
/// after an error: ending MPI waits for every other rank, which may be waiting for this one.
static JOINED: Mutex<Option<(Ranks, Option<Universe>)>> = Mutex::new(None);

pub(super) fn join() -> Result<Ranks> {
    let mut joined = JOINED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((ranks, _)) = *joined {
        return Ok(ranks);
    }
    if environment::is_finalized() {
        return Err(Error::invalid(
            "MPI can be started only once; do all the work in one `with_ranks`",
        ));
    }
    // The calls come one at a time, from whichever thread runs the training loop.
    // There is no universe if the program has started MPI itself, as mpi4py does.
    let universe = mpi::initialize_with_threading(Threading::Serialized).map(|started| started.0);
    let universe = ManuallyDrop::new(universe);
    if environment::threading_support() < Threading::Serialized {
        return Err(Error::invalid(
            "this MPI library takes calls only from the main thread; use one with thread support",
        ));
    }
    let world = SimpleCommunicator::world();
    watch::start(world.rank() as usize)?;
    let local = world.split_shared(0).rank() as usize;
    let ranks = Ranks { rank: world.rank() as usize, count: world.size() as usize, local };
    *joined = Some((ranks, ManuallyDrop::into_inner(universe)));
    Ok(ranks)
}

pub(super) fn leave() {
    drop(JOINED.lock().unwrap_or_else(PoisonError::into_inner).take());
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
