//! All that stays with a thread, because it is needed where no [`Context`](crate::Context) is at hand.
//!
//! One of rayon's threads runs other jobs while it waits, and those must see nothing of this. So
//! whatever may wait, a kernel or an operation of Burn's, runs inside `waiting`, and each depth of
//! that has a value of its own.

use std::{cell::RefCell, mem::swap, sync::Arc};

use feedbacknets_kernels::{at_wait_depth, wait_depth, waiting};

use super::{running::Running, tape::Tape, unseeded::Unseeded};
use crate::{
    Audience, Precision, Traffic,
    cpu::census::Census,
    program::{Replayed, trace::Tracing},
};

thread_local! {
    static BY_WAIT_DEPTH: RefCell<Vec<Ambient>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub(crate) struct Ambient {
    /// The calls of `gradient` that are under way, innermost last.
    pub tapes: Vec<Arc<Tape>>,
    /// The innermost `forward` or `advance` that is under way.
    pub running: Option<Running>,
    /// While a closure runs as a part of a model, whether it has read a trainable parameter.
    pub closure_has_read: Option<bool>,
    pub audience: Audience,
    pub unseeded: Unseeded,
    pub precision: Precision,
    /// The multiply-adds of all products so far.
    pub multiply_adds: u64,
    pub traffic: Traffic,
    pub census: Option<Census>,
    pub tracing: Option<Tracing>,
    /// Set inside an unroll that is not to be replayed.
    pub is_replay_off: bool,
    pub replayed: Option<Replayed>,
    pub is_checking_values: bool,
    /// Whether the wait at this depth is a backward pass.
    is_going_back: bool,
}

/// Reads or changes the present value. `access` must not compute with tensors.
pub(crate) fn with<R>(access: impl FnOnce(&mut Ambient) -> R) -> R {
    let depth = wait_depth();
    BY_WAIT_DEPTH.with_borrow_mut(|all| {
        if all.len() <= depth {
            all.resize_with(depth + 1, Ambient::default);
        }
        access(&mut all[depth])
    })
}

/// Swaps a `part` of the present value with `value` while `work` runs, which gets what was there.
pub(crate) fn lend<T, R>(
    part: impl Fn(&mut Ambient) -> &mut T,
    value: &mut T,
    work: impl FnOnce(&mut T) -> R,
) -> R {
    struct Swapped<'a, T, P: Fn(&mut Ambient) -> &mut T>(P, &'a mut T);

    impl<T, P: Fn(&mut Ambient) -> &mut T> Drop for Swapped<'_, T, P> {
        fn drop(&mut self) {
            with(|ambient| swap(self.0(ambient), self.1));
        }
    }

    with(|ambient| swap(part(ambient), value));
    let until_the_end = Swapped(part, value);
    work(until_the_end.1)
}

/// Runs `work` on a thread of `pool`, which has the caller's value meanwhile.
pub(crate) fn carry<R: Send>(pool: &rayon::ThreadPool, work: impl FnOnce() -> R + Send) -> R {
    // The seed goes by the thread that first asks for it.
    with(|ambient| ambient.unseeded.seed());
    lend(
        |all| all,
        &mut Ambient::default(),
        |own| waiting(|| pool.install(|| lend(|all| all, own, |_| work()))),
    )
}

/// Runs Burn's backward pass, any of whose operations may wait.
pub(crate) fn go_back<R>(pass: impl FnOnce() -> R) -> R {
    waiting(|| lend(|ambient| &mut ambient.is_going_back, &mut true, |_| pass()))
}

/// Runs a backward rule of ours with the value of whoever called [`go_back`].
pub(crate) fn in_rule<R>(rule: impl FnOnce() -> R) -> R {
    at_wait_depth(wait_depth() - usize::from(with(|ambient| ambient.is_going_back)), rule)
}
