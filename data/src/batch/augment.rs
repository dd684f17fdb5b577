//! Random changes to training samples.

use feedbacknets_core::{Cell, Error, Note, Result, Rng, note::doubt};
use serde::{Deserialize, Serialize};

use crate::schema::preprocessing::Window;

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
    resized_crop: Option<f64>,
    jitter: Option<f64>,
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

    /// Fills the sample with a random part of the picture, which has at least this `share` of its area
    /// and sides of 3:4 to 4:3. ImageNet is usually trained with 0.08.
    #[must_use]
    pub fn resized_crop(self, share: f64) -> Self {
        Self { resized_crop: Some(share), ..self }
    }

    /// Multiplies brightness, contrast and saturation, in a random order, each by `1 - strength` to `1 + strength`.
    #[must_use]
    pub fn jitter(self, strength: f64) -> Self {
        Self { jitter: Some(strength), ..self }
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
        for (key, share) in [("resized_crop", self.resized_crop), ("jitter", self.jitter)] {
            if let Some(wrong) = share.filter(|share| !(*share > 0.0 && *share <= 1.0)) {
                return Err(Error::name(
                    key,
                    format!("`{key}` must be above 0 and at most 1, not {wrong}"),
                ));
            }
            if share.is_some() && !matches!(shape, [1 | 3, _, _] | [_, 1 | 3, _, _]) {
                return Err(Error::shape(
                    format!("images as [1 or 3, height, width], or a film of those, for `{key}`"),
                    shape,
                ));
            }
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

    pub(crate) fn zooms(&self) -> bool {
        self.resized_crop.is_some()
    }

    pub(crate) fn recolours(&self) -> bool {
        self.jitter.is_some()
    }

    /// The part to take of a picture with these `sides`, drawn as by torchvision's `RandomResizedCrop`.
    pub(crate) fn window(&self, sides: [usize; 2], rng: &Rng) -> Option<Window> {
        let (least, mut rng, widest) =
            (self.resized_crop? as f32, rng.derive("window"), 4.0_f32 / 3.0);
        let [height, width] = sides.map(|side| side as f32);
        let mut draws = (0..10).map(|_| {
            let (area, ratio) =
                (height * width * rng.between(least..1.0), widest.powf(rng.between(-1.0..1.0)));
            [area / ratio, area * ratio].map(|square| square.sqrt().round() as usize)
        });
        let fits = |size: &[usize; 2]| (0..2).all(|axis| (1..=sides[axis]).contains(&size[axis]));
        Some(match draws.find(fits) {
            Some(size) => [0, 1]
                .map(|axis| [rng.below(sides[axis] - size[axis] + 1) as f64, size[axis] as f64]),
            None => [0, 1].map(|axis| {
                let length = sides[axis].min((sides[1 - axis] as f32 * widest).round() as usize);
                [((sides[axis] - length) / 2) as f64, length as f64]
            }),
        })
    }

    /// Jitters the colours of a sample with so many `channels` and values from 0 to 1.
    pub(crate) fn recolour(&self, sample: &mut [f32], channels: usize, rng: &Rng) {
        let Some(strength) = self.jitter.map(|strength| strength as f32) else { return };
        let (mut rng, mut changes, pixels) = (
            rng.derive("colours"),
            ["brightness", "contrast", "saturation"],
            sample.len() / channels,
        );
        rng.shuffle(&mut changes);
        let weights: &[f32] = if channels == 3 { &[0.299, 0.587, 0.114] } else { &[1.0] };
        for change in changes {
            // Each is a blend with another picture: black, one grey, or the picture in grey.
            let mut other = vec![0.0; pixels];
            for (plane, weight) in
                sample.chunks(pixels).zip(weights).filter(|_| change != "brightness")
            {
                other.iter_mut().zip(plane).for_each(|(grey, value)| *grey += weight * value);
            }
            if change == "contrast" {
                let mean = other.iter().copied().map(f64::from).sum::<f64>() / pixels as f64;
                other.fill(mean as f32);
            }
            let factor = rng.between(1.0 - strength..1.0 + strength);
            for plane in sample.chunks_mut(pixels) {
                plane.iter_mut().zip(&other).for_each(|(value, other)| {
                    *value = (other + factor * (*value - other)).clamp(0.0, 1.0)
                });
            }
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
        if self.crop == 0 && self.occlude == 0 {
            return sample.chunks_mut(width).filter(|_| is_flipped).for_each(<[f32]>::reverse);
        }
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

/// What a resumed run must find unchanged in `augmentation`. Keys that are not set are left out, since older runs lack them.
pub fn identity_of(augmentation: &Augmentation) -> String {
    let Augmentation { resized_crop, jitter, .. } = augmentation;
    let all = serde_json::to_string(augmentation).unwrap_or_default();
    let unset = [("resized_crop", resized_crop), ("jitter", jitter)]
        .into_iter()
        .filter(|(_, value)| value.is_none());
    unset.fold(all, |all, (key, _)| all.replace(&format!("\"{key}\":null,"), ""))
}

/// A warning, if `augmentation` moves the pixels of what `model` takes for a sequence or a signal. It sees a `frame` at each step.
pub fn doubt_about_axes(
    augmentation: &Augmentation,
    frame: &[usize],
    model: &dyn Cell,
) -> Option<Note> {
    let Augmentation { crop, flip, occlude, .. } = *augmentation;
    let (key, _) = [("crop", crop > 0), ("flip", flip), ("occlude", occlude > 0)]
        .into_iter()
        .find(|(_, is_set)| *is_set)?;
    let is_flat =
        frame.len() < 2 || frame.len() == 2 && model.cell_facts().places().is_input_taken();
    let text = format!(
        "`{key}` takes the last two axes of a sample for a picture, and here they are time, channels or features"
    );
    is_flat.then(|| doubt(text).about(&format!("augment.{key}")))
}
