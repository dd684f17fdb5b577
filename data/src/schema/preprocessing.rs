//! From a photograph to what a network was trained on: its size, its crop and its scaling.

use std::fmt;

use feedbacknets_core::{Error, Result, choices};
use serde::{Deserialize, Serialize};

/// Far above real use.
const MAX_RESIZE: usize = 1 << 14;

/// How a picture is resampled. Both are antialiased, as in Pillow. It prints and parses in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Interpolation {
    /// By a triangle.
    #[default]
    Bilinear,
    /// By the cubic of Catmull and Rom.
    Bicubic,
}

choices!(Interpolation, "interpolation": Bilinear = "bilinear", Bicubic = "bicubic");

/// What is done to each picture. Of bytes in the model's own size only the scaling is changed, and of floats nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Preprocessing {
    /// The length that the short side gets before the middle is cut out. Without one, the whole is squashed.
    pub resize: Option<usize>,
    /// Whether the long side gets that length too.
    pub squashes: bool,
    /// The length that it gets in place of that, for samples that are no squares.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub long_side: Option<usize>,
    /// Whether an odd margin leaves its extra pixel at the end, where torchvision rounds to even.
    pub rounds_down: bool,
    /// How it is resampled.
    pub interpolation: Interpolation,
    /// The mean for each channel, or one for all, on a scale of 0 to 1.
    pub mean: Vec<f32>,
    /// What is left is divided by this.
    pub std: Vec<f32>,
}

/// A part of a picture in its own pixels: where it starts and how long it is, down and then across.
pub(crate) type Window = [[f64; 2]; 2];

/// The shape of one picture in a `sample`, which may be a film.
pub(crate) fn frame_of(sample: &[usize]) -> &[usize] {
    &sample[usize::from(sample.len() == 4)..]
}

impl Preprocessing {
    /// The preprocessing of torchvision's models, for crops of this `side`.
    pub fn imagenet(side: usize) -> Self {
        Self {
            resize: Some(side.saturating_mul(8) / 7),
            mean: vec![0.485, 0.456, 0.406],
            std: vec![0.229, 0.224, 0.225],
            ..Self::default()
        }
    }

    /// Checks that it can make samples of this `shape`.
    pub fn check(&self, shape: &[usize]) -> Result<()> {
        let &[channels @ (1 | 3), height, width] = frame_of(shape) else {
            return Err(Error::shape(
                "samples as [1 or 3, height, width] to resize or normalise",
                shape,
            ));
        };
        let least = height.min(width);
        if let Some(wrong) = self.resize.filter(|side| !(least..=MAX_RESIZE).contains(side)) {
            let problem = format!(
                "`resize` must be from {least}, the side that is cut out, to {MAX_RESIZE}, not {wrong}"
            );
            return Err(Error::name("resize", problem));
        }
        for (key, values, least) in [("mean", &self.mean, f32::MIN), ("std", &self.std, 1e-6)] {
            if ![0, 1, channels].contains(&values.len())
                || values.iter().any(|value| !(least..f32::MAX).contains(value))
            {
                let sort = if key == "std" { "above 0" } else { "that is finite" };
                let problem = format!(
                    "`{key}` needs a number {sort} for each of {channels} channels, not {values:?}"
                );
                return Err(Error::name(key, problem));
            }
        }
        Ok(())
    }

    /// For samples of the shape `new` in place of `old`, with the same share of each picture.
    #[must_use]
    pub fn for_shape(&self, old: &[usize], new: &[usize]) -> Self {
        let side =
            |shape: &[usize]| frame_of(shape).iter().skip(1).copied().min().unwrap_or(1).max(1);
        let resize = self.resize.map(|length| length.saturating_mul(side(new)) / side(old));
        Self { resize, long_side: self.long_side.filter(|_| old == new), ..self.clone() }
    }

    /// What a sample with these `sides` shows of a picture with its `own`.
    pub(crate) fn window(&self, own: [usize; 2], sides: [usize; 2]) -> Window {
        let short = own[0].min(own[1]);
        let mut resized = match self.resize {
            None => sides,
            Some(length) if self.squashes => {
                let short = sides[0].min(sides[1]);
                let stated = |side| {
                    self.long_side
                        .filter(|&long| side > short && (side..=MAX_RESIZE).contains(&long))
                };
                sides.map(|side| stated(side).unwrap_or(side * length / short))
            }
            Some(length) => own.map(|side| side * length / short),
        };
        // A crop that is no square may be longer than the picture.
        for axis in 0..2 {
            if resized[axis] < sides[axis] {
                resized = resized.map(|side| (side * sides[axis]).div_ceil(resized[axis]));
            }
        }
        [0, 1].map(|axis| {
            let (margin, pixel) = (
                (resized[axis] - sides[axis]) as f64 / 2.0,
                own[axis] as f64 / resized[axis] as f64,
            );
            let first = if self.rounds_down { margin.floor() } else { margin.round_ties_even() };
            [first * pixel, sides[axis] as f64 * pixel]
        })
    }

    /// For one sample with so many `channels`.
    pub(crate) fn normalise(&self, sample: &mut [f32], channels: usize) {
        for (channel, plane) in sample.chunks_mut(sample.len() / channels).enumerate() {
            let own =
                |all: &[f32], usual| all.get(channel).or(all.first()).copied().unwrap_or(usual);
            let (mean, std) = (own(&self.mean, 0.0), own(&self.std, 1.0));
            plane.iter_mut().for_each(|value| *value = (*value - mean) / std);
        }
    }
}

impl fmt::Display for Preprocessing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.resize {
            None => write!(f, "resized whole")?,
            Some(length) if self.squashes => write!(f, "resized to {length}x{length} and cropped")?,
            Some(length) => write!(f, "resized to a short side of {length} and cropped")?,
        }
        write!(f, " ({})", self.interpolation)?;
        let mut given = [("mean", &self.mean), ("std", &self.std)]
            .into_iter()
            .filter(|(_, all)| !all.is_empty());
        given.try_for_each(|(key, values)| write!(f, ", {key} {values:?}"))
    }
}
