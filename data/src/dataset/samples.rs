//! Samples that a user's code reads or makes.

use feedbacknets_core::{Result, TensorMap};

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
