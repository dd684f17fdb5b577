//! How a set of weights differs from a model.

use std::fmt;

use crate::text::listed;

/// What [`Parameters::load_matching`](crate::Parameters::load_matching) left out.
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
