//! Who hears the notes of a call, and how they name a setting.

use std::{cell::RefCell, sync::Arc};

use super::note::{Key, Note};

type Hear = dyn Fn(&Note) + Send + Sync;
type Spell = dyn Fn(&Key) -> Option<String> + Send + Sync;

thread_local! {
    static CURRENT: RefCell<Audience> = RefCell::default();
}

/// Whoever made the call that is under way. By default notes go to `log`, and settings are named as in a file.
#[derive(Clone, Default)]
pub struct Audience {
    pub(super) hear: Option<Arc<Hear>>,
    pub(super) spell: Option<Arc<Spell>>,
}

impl Audience {
    /// The audience of the call that this thread works for.
    pub fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    /// Runs `work` for this audience.
    pub fn during<R>(self, work: impl FnOnce() -> R) -> R {
        struct Restore(Audience);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.clone());
            }
        }
        let _at_the_end = Restore(CURRENT.replace(self));
        work()
    }

    /// With `hear` getting each note.
    #[must_use]
    pub fn hearing(self, hear: impl Fn(&Note) + Send + Sync + 'static) -> Self {
        Self { hear: Some(Arc::new(hear)), ..self }
    }

    /// With `spell` naming each setting that it has a name of its own for.
    #[must_use]
    pub fn spelling(self, spell: impl Fn(&Key) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { spell: Some(Arc::new(spell)), ..self }
    }
}
