//! Which call of `gradient` a tensor belongs to.
//!
//! Burn frees a graph in its backward pass and panics if it is reached again. So every tracked
//! tensor remembers its tape, and becomes a plain constant once that tape is closed.

use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use super::ambient;
use crate::{
    Error, Result, Tensor,
    primitive::journal::Journal,
    program::{Obstacle, trace::obstruct},
};

#[derive(Default)]
pub(crate) struct Tape {
    /// The first error at a place that cannot return one, such as a backward rule.
    failure: Mutex<Option<Error>>,
    /// The running statistics, by the identity of what the model holds.
    statistics: Mutex<HashMap<usize, Statistic>>,
    /// The nodes of the graph that a hand-written backward has given a gradient.
    reached: Mutex<HashSet<u64>>,
    /// What the gradients that are under way inside this one share.
    journal: Mutex<Weak<Journal>>,
    is_going_back: AtomicBool,
    is_replay: bool,
}

/// A running statistic of the model that is being differentiated.
pub(crate) struct Statistic {
    pub name: String,
    /// What the model holds.
    pub held: Tensor,
    pub revised: Option<Tensor>,
}

impl Tape {
    /// The innermost open tape of this thread.
    pub fn current() -> Option<Weak<Self>> {
        ambient::with(|ambient| ambient.tapes.last().map(Arc::downgrade))
    }

    /// The innermost open tape, unless its backward pass has begun.
    pub fn going_forward() -> Option<Arc<Self>> {
        Self::current()?.upgrade().filter(|tape| !tape.is_going_back.load(Ordering::Relaxed))
    }

    /// Notes that the backward pass of the innermost open tape begins.
    pub fn turn() {
        Self::going_forward().inspect(|tape| tape.is_going_back.store(true, Ordering::Relaxed));
    }

    /// The journal for a gradient inside this one. It lasts while any of those holds it.
    pub fn journal(&self) -> Arc<Journal> {
        obstruct(Obstacle::Gradient);
        let mut own = self.journal.lock().unwrap_or_else(PoisonError::into_inner);
        own.upgrade().unwrap_or_else(|| {
            let new = Arc::default();
            *own = Arc::downgrade(&new);
            new
        })
    }

    /// The journal of the gradients that are under way inside another, if there are any.
    pub fn inner_journal() -> Option<Arc<Journal>> {
        Self::going_forward()?.journal.lock().unwrap_or_else(PoisonError::into_inner).upgrade()
    }

    pub fn statistics(&self) -> MutexGuard<'_, HashMap<usize, Statistic>> {
        self.statistics.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn check(&self) -> Result<()> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    /// Makes the innermost call of `gradient` return `error`.
    pub fn fail(error: Error) {
        if let Some(tape) = Self::current().and_then(|tape| tape.upgrade()) {
            tape.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        }
    }

    /// Gives the innermost call of `gradient` a new value for the statistic that its model holds as `held`.
    pub fn revise(held: &Tensor, change: impl FnOnce(&Tensor) -> Result<Tensor>) -> Result<()> {
        let Some(tape) = Self::current().and_then(|tape| tape.upgrade()) else { return Ok(()) };
        let mut statistics = tape.statistics();
        if let Some(entry) = statistics.get_mut(&held.identity()) {
            let revised = change(entry.revised.as_ref().unwrap_or(&entry.held))?.detach();
            if revised.shape() != held.shape() {
                return Err(Error::shape(
                    format!("{:?} for {}", held.shape(), entry.name),
                    revised.shape(),
                ));
            }
            entry.revised = Some(revised);
        }
        Ok(())
    }

    /// Notes that a `node` gets a gradient, and tells whether that was noted before.
    pub fn reaches_again(node: u64) -> bool {
        let tape = Self::current().and_then(|tape| tape.upgrade());
        tape.is_some_and(|tape| {
            !tape.reached.lock().unwrap_or_else(PoisonError::into_inner).insert(node)
        })
    }

    /// Whether operations on a tensor of `tape` are to be recorded. For a backward rule, all is constant.
    pub fn is_recording(tape: &Weak<Self>) -> bool {
        let Some(tape) = tape.upgrade() else { return false };
        let is_going_back = tape.is_going_back.load(Ordering::Relaxed);
        let other = ambient::with(|ambient| {
            ambient.tapes.last().filter(|own| !Arc::ptr_eq(own, &tape)).map(|own| own.is_replay)
        });
        if other.is_some_and(|is_replay| is_replay || !is_going_back) {
            Self::fail(Error::invalid(
                "a gradient in a backward rule cannot use what is being differentiated; `detach` that",
            ));
        }
        other.is_none() && !is_going_back
    }

    /// A tape for a part of the forward pass that is taken again. What that captures would lose its gradient.
    pub fn for_replay() -> Self {
        Self { is_replay: true, ..Self::default() }
    }
}

/// Whether a gradient is being taken inside another, so that its backward pass may be differentiated.
pub fn is_in_inner_gradient() -> bool {
    Tape::inner_journal().is_some()
}

/// Keeps a tape open on this thread.
pub(crate) struct Recording(Arc<Tape>);

impl Recording {
    pub fn resume(tape: Arc<Tape>) -> Self {
        obstruct(Obstacle::Gradient);
        ambient::with(|ambient| ambient.tapes.push(tape.clone()));
        Self(tape)
    }
}

impl std::ops::Deref for Recording {
    type Target = Tape;

    fn deref(&self) -> &Tape {
        &self.0
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        ambient::with(|ambient| ambient.tapes.pop());
    }
}
