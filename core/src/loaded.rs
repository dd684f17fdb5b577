//! How a set of weights differs from a model.

use std::{collections::HashSet, fmt};

use crate::{Parameters, Weights, parameters::every_use, text::listed};

/// What [`Parameters::load_matching`] left out.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Loaded {
    /// The model's parameters that the weights lack.
    pub missing: Vec<String>,
    /// The weights that the model has no parameter for.
    pub unused: Vec<String>,
    /// The parameters whose weights have another shape.
    pub misshapen: Vec<String>,
}

impl Loaded {
    pub(crate) fn compare(model: &(impl Parameters + ?Sized), weights: &Weights) -> Self {
        let known: HashSet<_> = every_use(model).into_iter().map(|(name, _)| name).collect();
        let unused = weights.names().filter(|name| !known.contains(*name)).map(str::to_owned);
        let mut loaded = Self { unused: unused.collect(), ..Self::default() };
        for (name, param) in model.parameters() {
            match weights.get(&name) {
                None => loaded.missing.push(name),
                Some(value) if value.shape() != param.shape() => loaded.misshapen.push(name),
                Some(_) => {}
            }
        }
        loaded
    }
}

impl fmt::Display for Loaded {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "missing: {}; unused: {}", listed(&self.missing), listed(&self.unused))?;
        if self.misshapen.is_empty() {
            Ok(())
        } else {
            write!(f, "; of another shape: {}", listed(&self.misshapen))
        }
    }
}
