//! A weight that remembers how kernels have packed it, so that each timestep need not do that again.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Isa, panels::Panels};

/// Floats beyond which a packed weight is not kept, since a model that fills the memory has no room for a copy.
const MAX_KEPT: usize = 1 << 24;

/// What a weight was packed for, the instruction set, and the sizes that the packing depends on.
type Key = (&'static str, &'static str, Vec<usize>);

/// The packed forms of one weight, whose values must not change while this lives.
#[derive(Default)]
pub struct Packings(Mutex<Vec<(Key, Arc<Panels>)>>);

impl Packings {
    /// Frees them all.
    pub fn clear(&self) {
        self.lock().clear();
    }

    /// The floats that they take.
    pub fn floats(&self) -> usize {
        self.lock().iter().map(|(_, panels)| panels.len()).sum()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<(Key, Arc<Panels>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The values of a weight, in PyTorch's layout, and where its packed forms are kept.
#[derive(Clone, Copy)]
pub struct Weight<'a> {
    /// The values.
    pub values: &'a [f32],
    /// The packed forms that have been made of this weight.
    pub packings: &'a Packings,
}

impl Weight<'_> {
    pub(crate) fn packed(
        self,
        isa: Isa,
        purpose: &'static str,
        sizes: &[usize],
        pack: impl FnOnce() -> Panels,
    ) -> Arc<Panels> {
        let key = (purpose, isa.name(), sizes.to_vec());
        if let Some((_, panels)) = self.packings.lock().iter().find(|(known, _)| *known == key) {
            return panels.clone();
        }
        // Without the lock: while it waits for others, this thread may run any of rayon's jobs.
        let panels = Arc::new(pack());
        if panels.len() <= MAX_KEPT {
            self.packings.lock().push((key, panels.clone()));
        }
        panels
    }
}
