//! Samples that stay in their file, and are read when their batch is due.

use crc32fast::Hasher;
use feedbacknets_core::{Error, Result};

use crate::{
    formats::{OnDisk, Parsed, Values},
    schema::range::Range,
};

pub(crate) struct Streamed {
    array: OnDisk,
    /// The order of the axes, as the model takes them.
    order: Option<&'static [usize]>,
    /// The range and the checksum are the same as for the samples in memory.
    pub checksum: Hasher,
    pub range: Option<Range>,
}

impl Streamed {
    /// Goes through all samples once. `check` gets each run of them, with the position of its first.
    pub fn new(
        array: OnDisk,
        order: Option<&'static [usize]>,
        mut check: impl FnMut(&Values, usize) -> Parsed<()>,
    ) -> Parsed<Self> {
        let mut all = Self { array, order, checksum: Hasher::new(), range: None };
        for piece in Vec::from_iter(all.array.pieces()) {
            let values = all.values(piece.clone())?;
            check(&values, piece.start)?;
            values.hash(&mut all.checksum);
            all.range = all.range.into_iter().chain(Range::of(&values)).reduce(Range::with);
        }
        Ok(all)
    }

    pub fn sample(&self, position: usize) -> Result<Values> {
        self.values(position..position + 1)
            .map_err(|problem| Error::file(&self.array.path, problem))
    }

    fn values(&self, samples: std::ops::Range<usize>) -> Parsed<Values> {
        Ok(self
            .order
            .into_iter()
            .fold(self.array.read(samples)?, |array, order| array.permuted(order))
            .values)
    }
}
