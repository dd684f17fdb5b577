//! Random changes to training samples.

use feedbacknets_core::{Error, Result, Rng};
use serde::{Deserialize, Serialize};

/// Random changes to each training sample, made in the order of these methods.
///
/// The last two axes of a sample are its height and width. All its channels and frames change alike,
/// and targets for its pixels move with them.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let augmentation = Augmentation::new().crop(2).flip().occlude(8).noise(0.05);
/// let data = Digits::new(0).dataset(10)?;
/// assert_eq!(data.batches(4)?.augmented(&augmentation).len(), 3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Augmentation {
    crop: usize,
    flip: bool,
    occlude: usize,
    noise: f64,
}

impl Augmentation {
    /// No change.
    pub fn new() -> Self {
        Self::default()
    }

    /// Pads each side with this many zeros, and cuts the old size out at a random place.
    #[must_use]
    pub fn crop(self, pixels: usize) -> Self {
        Self { crop: pixels, ..self }
    }

    /// Swaps left and right in half of the samples.
    #[must_use]
    pub fn flip(self) -> Self {
        Self { flip: true, ..self }
    }

    /// Zeroes a square of this side at a random place.
    #[must_use]
    pub fn occlude(self, pixels: usize) -> Self {
        Self { occlude: pixels, ..self }
    }

    /// Adds normal noise of this standard deviation.
    #[must_use]
    pub fn noise(self, deviation: f64) -> Self {
        Self { noise: deviation, ..self }
    }

    /// Checks that it can change samples of this `shape`.
    pub fn check(&self, shape: &[usize]) -> Result<()> {
        if !(0.0..f64::from(f32::MAX)).contains(&self.noise) {
            return Err(Error::name(
                "noise",
                format!("the noise must be finite and at least 0, not {}", self.noise),
            ));
        }
        let reach = self.crop.max(self.occlude).max(self.flip.into());
        match *shape {
            _ if reach == 0 => Ok(()),
            [.., height, width] if reach < height.min(width) => Ok(()),
            _ => Err(Error::shape(
                format!("images with sides above {reach} to crop, flip or occlude"),
                shape,
            )),
        }
    }

    /// Changes one sample, whose `shape` has been checked.
    pub(crate) fn apply(&self, sample: &mut [f32], shape: &[usize], mut rng: Rng) {
        if let [.., height, width] = *shape {
            self.rearrange(sample, [height, width], &mut rng, None);
        }
        if self.noise > 0.0 {
            sample.iter_mut().for_each(|value| *value += self.noise as f32 * rng.gaussian());
        }
    }

    /// Whether pixels change their places.
    pub(crate) fn moves(&self) -> bool {
        self.crop > 0 || self.flip
    }

    /// Moves `targets` as the same `rng` moves the pixels of an image with these `sides`. What comes from outside is `fill`.
    pub(crate) fn follow(&self, targets: &mut [f32], sides: [usize; 2], mut rng: Rng, fill: f32) {
        self.rearrange(targets, sides, &mut rng, Some(fill));
    }

    /// Only targets have a `fill`, and they are not occluded.
    fn rearrange(
        &self,
        sample: &mut [f32],
        [height, width]: [usize; 2],
        rng: &mut Rng,
        fill: Option<f32>,
    ) {
        let [down, right] = [(); 2].map(|()| rng.below(2 * self.crop + 1));
        let is_flipped = rng.below(2) == 1 && self.flip;
        let [rows, columns] = [height, width].map(|side| {
            let first = rng.below(side - self.occlude + 1);
            first..first + self.occlude
        });
        let source =
            |padded: usize, side: usize| padded.checked_sub(self.crop).filter(|&at| at < side);
        for plane in sample.chunks_mut(height * width) {
            let old = plane.to_vec();
            for (index, value) in plane.iter_mut().enumerate() {
                let (row, column) = (index / width, index % width);
                let mirrored = if is_flipped { width - 1 - column } else { column };
                *value = match (source(row + down, height), source(mirrored + right, width)) {
                    _ if fill.is_none() && rows.contains(&row) && columns.contains(&column) => 0.0,
                    (Some(row), Some(column)) => old[row * width + column],
                    _ => fill.unwrap_or(0.0),
                };
            }
        }
    }
}
