//! Arrays that a program has in memory, as a source of data.

use std::{collections::BTreeMap, fmt, sync::Arc};

use feedbacknets_core::{Error, Result};

use crate::formats::{Array, Held, Values};

/// Arrays by name, which are read as those of an `.npz` file are. Clones share the values.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let arrays = Arrays::new().pixels("x", vec![255; 160], [10, 4, 4])?;
/// let data = Data::load(Source::of_arrays(arrays.numbers("y", [0.0, 1.0].repeat(5), [10])?))?;
/// assert_eq!((data.train().len(), data.train().sample_shape()), (8, &[1, 4, 4][..]));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Arrays(pub(crate) BTreeMap<String, Arc<Array>>);

impl Arrays {
    /// No arrays.
    pub fn new() -> Self {
        Self::default()
    }

    /// With an array of numbers, whose last axis varies fastest.
    pub fn numbers(
        self,
        name: &str,
        values: Vec<f32>,
        shape: impl Into<Vec<usize>>,
    ) -> Result<Self> {
        self.with(name, values.len(), Array { shape: shape.into(), values: Values::Floats(values) })
    }

    /// With an array of bytes. As inputs they are divided by 255.
    pub fn pixels(self, name: &str, values: Vec<u8>, shape: impl Into<Vec<usize>>) -> Result<Self> {
        self.with(name, values.len(), Array { shape: shape.into(), values: Values::Bytes(values) })
    }

    fn with(mut self, name: &str, len: usize, array: Array) -> Result<Self> {
        if array.shape.iter().try_fold(1, |all: usize, &size| all.checked_mul(size)) != Some(len) {
            return Err(Error::shape(format!("a shape that holds {len} values"), &array.shape));
        }
        self.0.insert(name.to_owned(), array.into());
        Ok(self)
    }

    pub(crate) fn held(&self, name: &str) -> Held {
        Held::InMemory(self.0[name].clone())
    }
}

/// Equal if they share their values.
impl PartialEq for Arrays {
    fn eq(&self, other: &Self) -> bool {
        self.0.keys().eq(other.0.keys())
            && self.0.values().zip(other.0.values()).all(|(own, other)| Arc::ptr_eq(own, other))
    }
}

impl fmt::Debug for Arrays {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.0.iter().map(|(name, array)| (name, &array.shape))).finish()
    }
}
