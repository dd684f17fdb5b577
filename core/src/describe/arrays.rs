//! A tensor as a setting: a number, or lists in lists.

use serde::{Deserialize, Serialize};

use crate::{Builder, Description, Error, Result, Setting, Tensor, dims, ops::Kind};

/// An `f32` holds each whole number below this.
const MAX_PLACE: u64 = 1 << 24;

#[derive(Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a number, or lists of numbers")]
enum Nested {
    Truth(bool),
    Place(i64),
    Number(f32),
    List(Vec<Nested>),
}

impl Nested {
    /// Adds its values, if it has this `shape`, and gives the kind that holds them all.
    fn flatten(&self, shape: &[usize], values: &mut Vec<f32>) -> Option<Kind> {
        let (value, kind) = match (self, shape) {
            (Self::List(items), [len, inner @ ..]) if items.len() == *len => {
                return items.iter().try_fold(Kind::Truths, |kind, own| {
                    Some(kind.max(own.flatten(inner, values)?))
                });
            }
            (Self::Truth(own), []) => (f32::from(*own), Kind::Truths),
            (Self::Place(own), []) => (
                *own as f32,
                if own.unsigned_abs() < MAX_PLACE { Kind::Places } else { Kind::Numbers },
            ),
            (Self::Number(own), []) if own.is_finite() => (*own, Kind::Numbers),
            _ => return None,
        };
        values.push(value);
        Some(kind)
    }

    fn of(values: &[f32], shape: &[usize], kind: Kind) -> Self {
        match (shape, kind) {
            ([len, inner @ ..], _) => Self::List(
                values
                    .chunks((values.len() / len.max(&1)).max(1))
                    .map(|own| Self::of(own, inner, kind))
                    .collect(),
            ),
            ([], Kind::Truths) => Self::Truth(values[0] != 0.0),
            ([], Kind::Places) => Self::Place(values[0] as i64),
            ([], _) => Self::Number(values[0]),
        }
    }
}

/// It is on the CPU, and holds truths or places if all its values are written so.
impl Setting for Tensor {
    fn read_setting(description: &Description, key: &str, _: Builder) -> Result<Self> {
        let (nested, mut values): (Nested, _) = (description.get(key)?, Vec::new());
        let lists = std::iter::successors(Some(&nested), |own| {
            if let Nested::List(items) = own { items.first() } else { None }
        });
        let shape = Vec::from_iter(lists.filter_map(|own| {
            if let Nested::List(items) = own { Some(items.len()) } else { None }
        }));
        let kind = nested.flatten(&shape, &mut values).filter(|_| !values.is_empty());
        let problem = || {
            Error::name(
                key,
                format!(
                    "`{key}` must have finite numbers, in lists of one length that are not empty"
                ),
            )
        };
        let kind = kind.ok_or_else(problem)?;
        Ok(Tensor::from_values(values, &shape).marked(kind, shape.is_empty()))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        let values = self.to_vec().into_iter();
        values.fold(description, |all, values| {
            all.with(key, Nested::of(&values, dims(self), self.kind()))
        })
    }

    fn type_hint() -> String {
        "ArrayLike".into()
    }
}
