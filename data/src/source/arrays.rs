//! Arrays that a program has in memory, as a source of data.

use std::{collections::BTreeMap, fmt, sync::Arc};

use feedbacknets_core::{Error, Result};

use crate::{
    Samples, Sequence, TargetKind,
    formats::{Array, Held, Values, csv::Frame},
};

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
pub struct Arrays {
    pub(crate) arrays: BTreeMap<String, Arc<Array>>,
    pub(crate) tables: BTreeMap<String, Arc<Frame>>,
    /// The contents of picture files.
    pub(crate) pictures: Option<Arc<[Vec<u8>]>>,
    /// Samples that a program makes, by the name of their part.
    pub(crate) made: BTreeMap<String, Made>,
    /// The axis of a sample along which the program has padded the inputs.
    padded_axis: Option<usize>,
    /// If the inputs are the first stimuli of a sequence: that, and the same arrays with each later one in their place.
    pub(crate) sequence: Option<(Sequence, Vec<Arrays>)>,
}

/// `arrays` whose inputs are the first stimuli of a `sequence`. Each of the `later` has another in their place.
pub fn lend_sequence(arrays: Arrays, sequence: Sequence, later: Vec<Arrays>) -> Arrays {
    Arrays { sequence: Some((sequence, later)), ..arrays }
}

/// The steps of the sequence that `arrays` have, if they have one.
pub fn lent_steps(arrays: &Arrays) -> Option<usize> {
    arrays.sequence.as_ref().map(|(sequence, _)| sequence.steps())
}

/// `arrays` whose inputs were padded along this `axis` of a sample.
pub fn lend_padding(arrays: Arrays, axis: usize) -> Arrays {
    Arrays { padded_axis: Some(axis), ..arrays }
}

/// What [`lend_padding`] was told.
pub fn lent_padding(arrays: &Arrays) -> Option<usize> {
    arrays.padded_axis
}

/// Samples that a program makes when their batch is due.
#[derive(Clone)]
pub struct Made {
    /// They themselves.
    pub samples: Arc<dyn Samples>,
    /// What their targets are, unless the source says otherwise.
    pub kind: TargetKind,
    /// How many classes there are, if that is what they are.
    pub classes: usize,
}

/// `arrays` with the samples of a `part`.
pub fn lend_samples(mut arrays: Arrays, part: &str, made: Made) -> Arrays {
    arrays.made.insert(part.to_owned(), made);
    arrays
}

/// `arrays` with a table, which stands for the inputs of this `name` and for any targets that it has.
pub fn lend_table(mut arrays: Arrays, name: &str, table: Frame) -> Arrays {
    arrays.tables.insert(name.to_owned(), table.into());
    arrays
}

/// Samples to show to a model, each the content of a picture's file.
pub fn lend_pictures(files: Vec<Vec<u8>>) -> Arrays {
    Arrays { pictures: Some(files.into()), ..Arrays::new() }
}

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
        self.arrays.insert(name.to_owned(), array.into());
        Ok(self)
    }

    pub(crate) fn held(&self, name: &str) -> Held {
        Held::InMemory(self.arrays[name].clone())
    }
}

/// Equal if they share their values.
impl PartialEq for Arrays {
    fn eq(&self, other: &Self) -> bool {
        let address = |made: &Made| Arc::as_ptr(&made.samples).addr();
        self.tables == other.tables
            && self.sequence == other.sequence
            && self.pictures == other.pictures
            && self.made.values().map(address).eq(other.made.values().map(address))
            && self.arrays.keys().eq(other.arrays.keys())
            && self
                .arrays
                .values()
                .zip(other.arrays.values())
                .all(|(own, other)| Arc::ptr_eq(own, other))
    }
}

impl fmt::Debug for Arrays {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.arrays.iter().map(|(name, array)| (name, &array.shape))).finish()
    }
}
