//! Who hears the notes of a call, how they name a setting, and whether they still want the result.

use std::collections::BTreeSet;
use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use super::note::{Key, Note};
use crate::{Error, Result, pass::ambient};

type Hear = dyn Fn(&Note) + Send + Sync;
pub(super) type Told = Mutex<BTreeSet<String>>;
type Spell = dyn Fn(&Key) -> Option<String> + Send + Sync;

/// Whoever made the call that is under way. By default notes go to `log`, and settings are named as in a file.
#[derive(Clone, Default)]
pub struct Audience {
    pub(super) hear: Option<Arc<Hear>>,
    pub(super) spell: Option<Arc<Spell>>,
    pub(super) stop: Option<Arc<AtomicBool>>,
    /// What is not to be told again. Notes that go to `log` have one such list for the process.
    pub(super) told: Option<Arc<Told>>,
}

impl Audience {
    /// The audience of the call that this thread works for.
    pub fn current() -> Self {
        ambient::with(|ambient| ambient.audience.clone())
    }

    /// Runs `work` for this audience.
    pub fn during<R>(mut self, work: impl FnOnce() -> R) -> R {
        ambient::lend(|ambient| &mut ambient.audience, &mut self, |_| work())
    }

    /// This audience with `hear` getting each note.
    #[must_use]
    pub fn hearing(self, hear: impl Fn(&Note) + Send + Sync + 'static) -> Self {
        Self { hear: Some(Arc::new(hear)), told: Some(Arc::default()), ..self }
    }

    /// This audience, which wants the call to end once `stop` is set, as after Ctrl-C.
    #[must_use]
    pub fn stopping(self, stop: Option<Arc<AtomicBool>>) -> Self {
        Self { stop, ..self }
    }

    /// Whether it wants the call to end.
    pub fn has_stopped(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed))
    }

    /// This audience with `spell` naming each setting that it has a name of its own for.
    #[must_use]
    pub fn spelling(self, spell: impl Fn(&Key) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { spell: Some(Arc::new(spell)), ..self }
    }
}

/// Whether the audience wants the call that is under way to end.
pub fn is_stopped() -> bool {
    ambient::with(|own| own.audience.has_stopped())
}

/// An error if the call [is stopped](is_stopped). Any loop that may take a second asks this.
pub fn check_stopped() -> Result<()> {
    if is_stopped() { Err(Error::invalid("it was stopped")) } else { Ok(()) }
}
