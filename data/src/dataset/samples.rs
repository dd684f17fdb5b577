//! Samples that a user's code reads or makes.

use std::sync::Arc;

use feedbacknets_core::{Result, TensorMap, ops};

/// Your own data, for [`Dataset::from_samples`](crate::Dataset::from_samples).
///
/// A sample is asked for when its batch is due, on several threads, so the whole need not fit in memory.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// struct Sums;
///
/// impl Samples for Sums {
///     fn count(&self) -> usize {
///         1000
///     }
///
///     fn sample(&self, index: usize) -> Result<TensorMap> {
///         let terms = Rng::new(0).derive(index).normal([4]);
///         Ok(TensorMap::from([("targets", terms.sum()), ("inputs", terms)]))
///     }
/// }
///
/// let data = Dataset::from_samples(Sums, Labelling::of(TargetKind::Regression))?;
/// assert_eq!(data.batches(8)?.next().unwrap()?["targets"].shape(), [8, 1]);
/// # Ok::<(), Error>(())
/// ```
pub trait Samples: Send + Sync + 'static {
    /// The number of samples.
    fn count(&self) -> usize;

    /// The tensors of one sample, without a batch axis: `inputs`, any `targets`, and whatever your objective needs.
    ///
    /// All samples must have the same names and shapes. For a run to resume exactly, an `index` must always give the same.
    fn sample(&self, index: usize) -> Result<TensorMap>;

    /// The samples at `indices` along a first axis, for data that is made a batch at a time. By default it is not.
    ///
    /// `seed` follows from the run's seed, the epoch and the indices, so that data may be drawn afresh and still resume exactly.
    fn batch(&self, indices: &[usize], seed: u64) -> Option<Result<TensorMap>> {
        let _ = (indices, seed);
        None
    }
}

/// Tensors in memory, each with the samples along its first axis.
impl Samples for TensorMap {
    fn count(&self) -> usize {
        self.iter().map(|(_, all)| all.shape()[0]).max().unwrap_or(0)
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let one = self.iter().map(|(name, all)| {
            let shape = if all.rank() > 1 { &all.shape()[1..] } else { &[1] };
            Ok((name, all.slice(0, index..index + 1)?.reshape(shape)?))
        });
        one.collect()
    }
}

impl Samples for Arc<dyn Samples> {
    fn count(&self) -> usize {
        (**self).count()
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        (**self).sample(index)
    }

    fn batch(&self, indices: &[usize], seed: u64) -> Option<Result<TensorMap>> {
        (**self).batch(indices, seed)
    }
}

/// Tensors with the samples along their first axis, whose rows keep their kinds and may have no axes.
pub(crate) struct Rows(pub TensorMap);

impl Samples for Rows {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        self.0.iter().map(|(name, all)| Ok((name, ops::index(all, index)?))).collect()
    }
}
