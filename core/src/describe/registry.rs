//! What users have added to a list of built-in kinds.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use crate::{Description, Error, Result};

type Builder<T> = Arc<dyn Fn(&Description) -> Result<T> + Send + Sync>;

/// Ways to build a `T`, by the kind of its description.
pub struct Registry<T>(RwLock<BTreeMap<String, Builder<T>>>);

impl<T> Registry<T> {
    /// With no kinds.
    pub const fn empty() -> Self {
        Self(RwLock::new(BTreeMap::new()))
    }

    /// Adds or replaces `kind`, unless it is `built_in`.
    pub fn add<'a>(
        &self,
        kind: &str,
        built_in: impl IntoIterator<Item = &'a str>,
        build: impl Fn(&Description) -> Result<T> + Send + Sync + 'static,
    ) -> Result<()> {
        if kind == "custom" || built_in.into_iter().any(|taken| taken == kind) {
            return Err(Error::name(kind, format!("{kind:?} is built in; choose another name")));
        }
        let mut builders = self.0.write().unwrap_or_else(PoisonError::into_inner);
        builders.insert(kind.to_owned(), Arc::new(build));
        Ok(())
    }

    /// What `description` describes, if its kind was added.
    pub fn build(&self, description: &Description) -> Option<Result<T>> {
        // Outside the lock, since it may build others.
        let build =
            self.0.read().unwrap_or_else(PoisonError::into_inner).get(description.kind()).cloned();
        Some(build?(description))
    }

    /// The kinds that were added.
    pub fn kinds(&self) -> Vec<String> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).keys().cloned().collect()
    }
}
