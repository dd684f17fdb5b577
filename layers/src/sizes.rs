//! Settings that have one value for each spatial axis.

use feedbacknets_core::{Error, Result, Setting, plain_setting};
use serde::{Deserialize, Serialize};

/// A size for each spatial axis, such as `[vertical, horizontal]`, or one number for all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PerAxis(Sizes);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a whole number, or a list with one for each axis")]
enum Sizes {
    All(usize),
    Each(Vec<usize>),
}

impl PerAxis {
    /// The `setting` along each of that many `axes`.
    pub(crate) fn along(&self, axes: usize, setting: &str) -> Result<Vec<usize>> {
        match &self.0 {
            Sizes::All(size) => Ok(vec![*size; axes]),
            Sizes::Each(sizes) if sizes.len() == axes => Ok(sizes.clone()),
            Sizes::Each(sizes) => Err(Error::name(
                setting,
                format!("the {setting} needs one number or {axes}, not {sizes:?}"),
            )),
        }
    }

    /// As descriptions have it: with a size for each of the `axes`, unless it is the `default` along all.
    pub(crate) fn in_full(&self, axes: usize, default: impl Into<Self>) -> Self {
        let default = default.into();
        match (self.along(axes, ""), default.along(axes, "")) {
            (Ok(sizes), Ok(usual)) if sizes == usual => default,
            (Ok(sizes), _) => Self(Sizes::Each(sizes)),
            _ => self.clone(),
        }
    }
}

impl Setting for PerAxis {
    plain_setting!("int | Sequence[int]");
}

/// The size of a kernel or window along each axis. In a file, a single number stands for a square.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Sizes")]
pub(crate) struct Sides(pub Vec<usize>);

impl From<Sizes> for Sides {
    fn from(sizes: Sizes) -> Self {
        match sizes {
            Sizes::All(side) => Self(vec![side; 2]),
            Sizes::Each(sides) => Self(sides),
        }
    }
}

impl Setting for Sides {
    plain_setting!("int | Sequence[int]");
}

impl From<usize> for PerAxis {
    fn from(size: usize) -> Self {
        Self(Sizes::All(size))
    }
}

impl<const N: usize> From<[usize; N]> for PerAxis {
    fn from(sizes: [usize; N]) -> Self {
        sizes[..].into()
    }
}

impl From<&[usize]> for PerAxis {
    fn from(sizes: &[usize]) -> Self {
        Self(Sizes::Each(sizes.to_vec()))
    }
}
