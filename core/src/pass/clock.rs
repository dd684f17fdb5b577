//! The timestep, and the random streams that it has handed out.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Time {
    pub seed: u64,
    pub timestep: usize,
    /// What keeps the timestep from counting, if anything does.
    pub timeless: Option<&'static str>,
    /// How many streams each path has had at this timestep, so that a repeated call draws afresh.
    pub draws: BTreeMap<String, usize>,
}

/// A [`Time`] that a context shares with its stand-ins. A clone goes its own way.
#[derive(Debug)]
pub(crate) struct Clock(Arc<Mutex<Time>>);

impl Clock {
    pub fn new(time: Time) -> Self {
        Self(Arc::new(Mutex::new(time)))
    }

    pub fn time(&self) -> MutexGuard<'_, Time> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn shared(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Clone for Clock {
    fn clone(&self) -> Self {
        Self::new(self.time().clone())
    }
}
