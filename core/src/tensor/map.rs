//! Tensors by name.

use std::{collections::BTreeMap, ops::Index};

use crate::{Device, Error, Result, Tensor};

/// Tensors by name, in the order of their names.
///
/// ```
/// # use feedbacknets_core::*;
/// let state = State::from([("fork", Tensor::zeros([1, 5]))]);
/// assert_eq!(state["fork"].shape(), [1, 5]);
/// assert!(state.get("frok").is_none());
/// ```
#[derive(Clone, Debug, Default)]
pub struct TensorMap(BTreeMap<String, Tensor>, Timestep);

type Timestep = usize;

/// What a recurrent cell remembers from one step to the next.
pub type State = TensorMap;

/// The values of a model's parameters, by their dotted paths.
pub type Weights = TensorMap;

impl TensorMap {
    /// No tensors.
    pub fn new() -> Self {
        Self::default()
    }

    /// The steps that have led to this state, if it is that of a `Recur`, and else zero. A checkpoint keeps it.
    pub fn timestep(&self) -> usize {
        self.1
    }

    /// This state, as that after so many `steps`.
    #[must_use]
    pub fn at_timestep(self, steps: usize) -> Self {
        Self(self.0, steps)
    }

    /// The tensor called `name`.
    pub fn get(&self, name: &str) -> Option<&Tensor> {
        self.0.get(name)
    }

    /// The tensor called `name`, or an error that lists the names.
    pub fn require(&self, name: &str) -> Result<&Tensor> {
        self.get(name).ok_or_else(|| Error::unknown("tensor", name, self.names()))
    }

    /// Adds or replaces a tensor.
    pub fn insert(&mut self, name: impl Into<String>, tensor: Tensor) {
        self.0.insert(name.into(), tensor);
    }

    /// Takes a tensor out.
    pub fn remove(&mut self, name: &str) -> Option<Tensor> {
        self.0.remove(name)
    }

    /// The number of tensors.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no tensors.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The names with their tensors.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.0.iter().map(|(name, tensor)| (name.as_str(), tensor))
    }

    /// The same names with `change` applied to each tensor.
    #[must_use]
    pub fn map(&self, mut change: impl FnMut(&Tensor) -> Tensor) -> Self {
        Self::from_iter(self.iter().map(|(name, tensor)| (name, change(tensor))))
            .at_timestep(self.1)
    }

    /// Every tensor on `device`.
    #[must_use]
    pub fn to(&self, device: &Device) -> Self {
        self.map(|tensor| tensor.to(device))
    }

    /// Every tensor as a constant.
    #[must_use]
    pub fn detach(&self) -> Self {
        self.map(Tensor::detach)
    }

    /// The tensors called `scope.something`, by the name `something`.
    #[must_use]
    pub fn scope(&self, scope: &str) -> Self {
        let prefix = format!("{scope}.");
        let inside = self
            .0
            .range(prefix.clone()..)
            .map_while(|(name, tensor)| Some((name.strip_prefix(&prefix)?, tensor.clone())));
        inside.collect()
    }

    /// These tensors with `to` in place of `from` in each name that starts with it, up to a dot or the end.
    ///
    /// Either may be empty: `renamed("module", "")` drops the prefix of PyTorch's `DataParallel`.
    pub fn renamed(&self, from: &str, to: &str) -> Result<Self> {
        let (from, to) = (from.trim_end_matches('.'), to.trim_end_matches('.'));
        let rename = |name: &str| {
            let rest = name
                .strip_prefix(from)
                .filter(|rest| from.is_empty() || rest.is_empty() || rest.starts_with('.'))?;
            Some(format!("{to}.{}", rest.trim_start_matches('.')).trim_matches('.').to_owned())
        };
        if !self.names().any(|name| rename(name).is_some()) {
            return Err(Error::unknown("name that starts with", from, self.names()));
        }
        let mut renamed = Self::new();
        for (name, tensor) in self.iter() {
            let name = rename(name).unwrap_or_else(|| name.to_owned());
            if renamed.0.insert(name.clone(), tensor.clone()).is_some() {
                return Err(Error::name(
                    &name,
                    format!("after renaming {from:?}, two tensors would be called {name:?}"),
                ));
            }
        }
        Ok(renamed)
    }

    /// Adds `tensors` with `scope.` before each name.
    pub fn insert_scope(&mut self, scope: &str, tensors: Self) {
        self.extend(tensors.into_iter().map(|(name, tensor)| (format!("{scope}.{name}"), tensor)));
    }
}

/// Panics if there is no such tensor.
impl Index<&str> for TensorMap {
    type Output = Tensor;

    #[track_caller]
    fn index(&self, name: &str) -> &Tensor {
        match self.require(name) {
            Ok(tensor) => tensor,
            Err(error) => panic!("{error}"),
        }
    }
}

impl<S: Into<String>> FromIterator<(S, Tensor)> for TensorMap {
    fn from_iter<I: IntoIterator<Item = (S, Tensor)>>(tensors: I) -> Self {
        let mut map = Self::new();
        map.extend(tensors);
        map
    }
}

impl<S: Into<String>> Extend<(S, Tensor)> for TensorMap {
    fn extend<I: IntoIterator<Item = (S, Tensor)>>(&mut self, tensors: I) {
        tensors.into_iter().for_each(|(name, tensor)| self.insert(name, tensor));
    }
}

impl<S: Into<String>, const N: usize> From<[(S, Tensor); N]> for TensorMap {
    fn from(tensors: [(S, Tensor); N]) -> Self {
        tensors.into_iter().collect()
    }
}

impl IntoIterator for TensorMap {
    type Item = (String, Tensor);
    type IntoIter = std::collections::btree_map::IntoIter<String, Tensor>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
