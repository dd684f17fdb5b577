//! A script that `mpirun` has started several times.

use std::sync::atomic::{AtomicBool, Ordering};

use feedbacknets::{
    Error, Ranks, Result,
    binding::{note::doubt, ranks},
};
use pyo3::prelude::*;

use crate::calls::here;

/// Set during a run, and for good once one has failed here. The other ranks may then be at any exchange of that run.
static IS_ASTRAY: AtomicBool = AtomicBool::new(false);

/// This process among those of its job. MPI wants to be started and ended by one thread, which is Python's.
pub fn join(py: Python) -> PyResult<Ranks> {
    // Joining may warn that this trains alone, which is said once.
    static IS_ALONE: AtomicBool = AtomicBool::new(false);
    if IS_ALONE.load(Ordering::Relaxed) {
        return Ok(Ranks::default());
    }
    let joined = here(py, || match ranks::launched() {
        Some(count) if !cfg!(feature = "mpi") => {
            doubt(format!("this is one of {count} ranks, but it was built without the feature `mpi`, so each trains alone")).tell();
            Ok(Ranks::default())
        }
        _ => ranks::join(),
    })?;
    IS_ALONE.store(joined.count() == 1, Ordering::Relaxed);
    Ok(joined)
}

/// Does `work` in which the `ranks` exchange messages.
pub fn together<T>(ranks: Ranks, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if ranks.count() > 1 && IS_ASTRAY.swap(true, Ordering::Relaxed) {
        return Err(Error::invalid(
            "a run has failed on this rank, or is not over, and the others may still be in it; start the job again",
        ));
    }
    work().inspect(|_| IS_ASTRAY.store(false, Ordering::Relaxed))
}

#[pyfunction]
pub fn rank(py: Python) -> PyResult<usize> {
    join(py).map(Ranks::rank)
}

/// For the end of a script that has not failed. After a failure, the launcher is left to end the other ranks.
#[pyfunction]
pub fn leave_ranks(py: Python) {
    if !IS_ASTRAY.load(Ordering::Relaxed) {
        py.detach(ranks::leave);
    }
}
