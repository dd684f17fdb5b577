//! Going through a data set in batches.

use std::{sync::mpsc, thread};

use feedbacknets_core::{Error, Result, Rng};

use crate::{Augmentation, Batch, Dataset};

/// One pass over a [`Dataset`] in batches, of which the last may be shorter.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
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
pub type Share = (Option<Batch>, usize);

impl Dataset {
    /// Batches of `size` samples in order. The last may be shorter.
    pub fn batches(&self, size: usize) -> Result<Loader<'_>> {
        Loader::new(self, size)
    }
}

impl<'a> Loader<'a> {
    fn new(dataset: &'a Dataset, size: usize) -> Result<Self> {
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
            return self.dataset.drawn_batch(positions, None, &self.rng);
        }
        self.augmentation.check(self.dataset.sample_shape())?;
        self.dataset.drawn_batch(positions, Some(&self.augmentation), &self.rng)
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

/// Calls `work` with the share that `rank` of `ranks` has of each batch after the first `skipped`,
/// until that returns `false`. Where it pays, the next is made meanwhile.
pub fn work_through(
    loader: &Loader<'_>,
    skipped: usize,
    (rank, ranks): (usize, usize),
    mut work: impl FnMut(Result<Share>) -> Result<bool>,
) -> Result<()> {
    let mut shares = loader.order.chunks(loader.size).skip(skipped).map(|whole| {
        let own = &whole[whole.len() * rank / ranks..whole.len() * (rank + 1) / ranks];
        Ok(((!own.is_empty()).then(|| loader.read(own)).transpose()?, whole.len()))
    });
    let mut consume = |shares: &mut dyn Iterator<Item = Result<Share>>| {
        shares.map(&mut work).find(|goes_on| !matches!(goes_on, Ok(true))).transpose().map(drop)
    };
    if !loader.dataset.is_slow_to_read() && loader.augmentation == Augmentation::new() {
        return consume(&mut shares);
    }
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(0);
        // Dropping the receiver ends this thread too.
        scope.spawn(move || shares.try_for_each(|share| sender.send(share).ok()));
        consume(&mut receiver.into_iter())
    })
}
