//! What users have added to a list of built-in kinds.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use super::description::CUSTOM;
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
        if kind == CUSTOM || built_in.into_iter().any(|taken| taken == kind) {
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

/// The error for a `description` that is none of the `known` kinds of a registry.
pub fn unbuildable<S: AsRef<str>>(
    description: &Description,
    known: impl IntoIterator<Item = S>,
) -> Error {
    let title = description.title();
    if description.kind() != CUSTOM {
        return Error::unknown("type", title, known);
    }
    let problem = format!(
        "{title:?} is not built in, so a file cannot rebuild it; register it under the name that it describes itself with, or build the model in code and load the weights into it"
    );
    Error::name(title, problem)
}

/// Refuses what was built from `description` if a checkpoint could not rebuild it from its `own`.
pub fn check_kept(description: &Description, own: &Description) -> Result<()> {
    let (kind, own) = (description.kind(), own.kind());
    if own == kind {
        return Ok(());
    }
    let problem = format!(
        "{kind} describes itself as {own:?}; implement `describe`, or for a cell `architecture`, with the name that it is registered under"
    );
    Err(Error::name(kind, problem))
}
