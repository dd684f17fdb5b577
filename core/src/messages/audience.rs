//! Who hears the notes of a call, and how they name a setting.

use std::sync::Arc;

use super::note::{Key, Note};
use crate::pass::ambient;

type Hear = dyn Fn(&Note) + Send + Sync;
type Spell = dyn Fn(&Key) -> Option<String> + Send + Sync;

/// Whoever made the call that is under way. By default notes go to `log`, and settings are named as in a file.
#[derive(Clone, Default)]
pub struct Audience {
    pub(super) hear: Option<Arc<Hear>>,
    pub(super) spell: Option<Arc<Spell>>,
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
        Self { hear: Some(Arc::new(hear)), ..self }
    }

    /// This audience with `spell` naming each setting that it has a name of its own for.
    #[must_use]
    pub fn spelling(self, spell: impl Fn(&Key) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { spell: Some(Arc::new(spell)), ..self }
    }
}
