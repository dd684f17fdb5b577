//! Going through a data set in batches.

use std::{sync::mpsc, thread};

use feedbacknets_core::{Error, Result, Rng, Tensor};

use super::{Augmentation, Dataset, TargetKind};
use crate::onehot::one_hot_rows;

/// Some samples with their labels or other targets.
#[derive(Clone, Debug)]
pub struct Batch {
    inputs: Tensor,
    labels: Vec<usize>,
    targets: Option<Tensor>,
    pub(crate) kind: TargetKind,
}

impl Batch {
    /// One label for each sample along the first axis of `inputs`.
    pub fn new(inputs: Tensor, labels: Vec<usize>) -> Result<Self> {
        check_samples(&inputs, labels.len())?;
        Ok(Self { inputs, labels, targets: None, kind: TargetKind::Classification })
    }

    /// One row of `targets` for each sample, taken as numbers to predict.
    pub fn with_targets(inputs: Tensor, targets: Tensor) -> Result<Self> {
        check_samples(&inputs, targets.shape()[0])?;
        Ok(Self {
            inputs,
            labels: Vec::new(),
            targets: Some(targets),
            kind: TargetKind::Regression,
        })
    }

    /// The samples, batch first.
    pub fn inputs(&self) -> &Tensor {
        &self.inputs
    }

    /// The class of each sample. It is empty where the targets are not single classes.
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// The targets for a model with this many `outputs`: those that were given, or the labels one-hot.
    pub fn targets(&self, outputs: usize) -> Result<Tensor> {
        if let Some(label) = self.labels.iter().find(|&&label| label >= outputs) {
            return Err(Error::invalid(format!(
                "the label {label} is beyond the model's {outputs} outputs"
            )));
        }
        self.targets.clone().map_or_else(|| one_hot_rows(&self.labels, outputs), Ok)
    }

    pub(crate) fn len(&self) -> usize {
        self.inputs.shape()[0]
    }
}

fn check_samples(inputs: &Tensor, samples: usize) -> Result<()> {
    if inputs.shape()[0] == samples {
        return Ok(());
    }
    Err(Error::shape(format!("{samples} samples, one for each target"), inputs.shape()))
}

/// One pass over a [`Dataset`] in batches, of which the last may be shorter.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_train::*};
/// let data = Digits::new(0).dataset(10)?;
/// let mut sizes = Vec::new();
/// for batch in data.batches(4)?.shuffled(7, 0) {
///     sizes.push(batch?.labels().len());
/// }
/// assert_eq!(sizes, [4, 4, 2]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Loader<'a> {
    dataset: &'a Dataset,
    order: Vec<usize>,
    size: usize,
    done: usize,
    rng: Rng,
    augmentation: Augmentation,
}

/// A rank's part of a batch, which is `None` if there are more ranks than samples, and the size of the whole.
pub(crate) type Share = (Option<Batch>, usize);

impl<'a> Loader<'a> {
    pub(super) fn new(dataset: &'a Dataset, size: usize) -> Result<Self> {
        if size == 0 {
            return Err(Error::invalid("the batch size must be at least 1"));
        }
        let order = (0..dataset.len()).collect();
        Ok(Self {
            dataset,
            order,
            size,
            done: 0,
            rng: Rng::new(0),
            augmentation: Augmentation::new(),
        })
    }

    /// In an order that depends only on `seed` and `epoch`.
    #[must_use]
    pub fn shuffled(mut self, seed: u64, epoch: usize) -> Self {
        self.rng = Rng::new(seed).derive("order").derive(epoch);
        self.rng.shuffle(&mut self.order);
        self
    }

    /// With each sample changed in a way that depends only on it, and on the seed and epoch of [`Loader::shuffled`].
    #[must_use]
    pub fn augmented(self, augmentation: &Augmentation) -> Self {
        Self { augmentation: augmentation.clone(), ..self }
    }

    fn read(&self, positions: &[usize]) -> Result<Batch> {
        if self.augmentation == Augmentation::new() {
            return self.dataset.batch(positions, None);
        }
        let shape = self.dataset.sample_shape();
        self.augmentation.check(shape)?;
        let change = |position: usize, sample: &mut [f32]| {
            self.augmentation.apply(sample, shape, self.rng.derive(position))
        };
        self.dataset.batch(positions, Some(&change))
    }

    /// Calls `work` with the share that `rank` of `ranks` has of each batch after the first `skipped`,
    /// until that returns `false`. Where it pays, the next is made meanwhile.
    pub(crate) fn work_through(
        &self,
        skipped: usize,
        (rank, ranks): (usize, usize),
        mut work: impl FnMut(Result<Share>) -> Result<bool>,
    ) -> Result<()> {
        let mut shares = self.order.chunks(self.size).skip(skipped).map(|whole| {
            let own = &whole[whole.len() * rank / ranks..whole.len() * (rank + 1) / ranks];
            Ok(((!own.is_empty()).then(|| self.read(own)).transpose()?, whole.len()))
        });
        let mut consume = |shares: &mut dyn Iterator<Item = Result<Share>>| {
            shares.map(&mut work).find(|goes_on| !matches!(goes_on, Ok(true))).transpose().map(drop)
        };
        if !self.dataset.is_slow_to_read() && self.augmentation == Augmentation::new() {
            return consume(&mut shares);
        }
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel(0);
            // Dropping the receiver ends this thread too.
            scope.spawn(move || shares.try_for_each(|share| sender.send(share).ok()));
            consume(&mut receiver.into_iter())
        })
    }
}

impl Iterator for Loader<'_> {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    /// Reads none of the batches that it skips.
    fn nth(&mut self, skipped: usize) -> Option<Self::Item> {
        let index = self.done.saturating_add(skipped);
        self.done = index.saturating_add(1);
        self.order.chunks(self.size).nth(index).map(|positions| self.read(positions))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.order.len().div_ceil(self.size).saturating_sub(self.done);
        (left, Some(left))
    }
}

impl ExactSizeIterator for Loader<'_> {}
