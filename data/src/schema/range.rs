//! The numbers that inputs lie between, by which 0 to 255 is told from 0 to 1.

use serde::{Deserialize, Serialize};

use crate::formats::Values;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Range {
    low: f32,
    high: f32,
    /// Whether they were whole numbers in the file.
    whole: bool,
    /// Whether they are pixels, which were brought to between 0 and 1.
    pixels: bool,
}

impl Range {
    pub const PICTURES: Self = Self { low: 0.0, high: 1.0, whole: true, pixels: true };

    /// That of a model which takes tokens: all the whole numbers that an `f32` has.
    pub const TOKENS: Self = Self { low: 0.0, high: 16_777_216.0, whole: true, pixels: false };

    /// Missing values do not count.
    pub(crate) fn of(values: &Values) -> Option<Self> {
        match values {
            Values::Bytes(bytes) => {
                let high = f32::from(bytes.iter().copied().max()?) / 255.0;
                Some(Self { high, ..Self::PICTURES })
            }
            Values::Floats(floats) => {
                let empty = Self { low: f32::MAX, high: f32::MIN, whole: true, pixels: false };
                let all =
                    floats.iter().filter(|value| !value.is_nan()).fold(empty, |all, &value| {
                        let whole = all.whole & (value == value as i32 as f32);
                        Self { low: all.low.min(value), high: all.high.max(value), whole, ..all }
                    });
                Some(all).filter(|all| all.low <= all.high)
            }
        }
    }

    /// The range of both together.
    pub(crate) fn with(self, other: Self) -> Self {
        let (low, high) = (self.low.min(other.low), self.high.max(other.high));
        Self { low, high, whole: self.whole && other.whole, ..self }
    }

    pub(crate) fn is_of_pixels(self) -> bool {
        self.pixels
    }

    pub(crate) fn is_from_zero_to_one(self) -> bool {
        self.low >= 0.0 && self.high <= 1.0
    }

    pub(crate) fn is_of_undivided_pixels(self) -> bool {
        self.whole && !self.pixels && self.low >= 0.0 && (128.0..=255.0).contains(&self.high)
    }

    /// The factor that brings `given` inputs to this range of training, and any doubt that remains.
    pub fn adapt(self, given: Self) -> (f32, Option<String>) {
        if self == Self::TOKENS {
            return (if given.pixels { 255.0 } else { 1.0 }, None);
        }
        let fits_a_byte = |range: Self| !range.pixels && range.low >= 0.0 && range.high <= 255.0;
        let is_undivided = |range: Self| fits_a_byte(range) && range.high > 127.0;
        if self.pixels && fits_a_byte(given) && given.whole && given.high > self.high * 4.0 {
            return (1.0 / 255.0, None);
        }
        let has_same_counts = self.whole && given.high * 255.0 <= 2.0 * self.high;
        if given.pixels && (is_undivided(self) || fits_a_byte(self) && has_same_counts) {
            return (255.0, None);
        }
        let size = |range: Self| range.low.abs().max(range.high.abs());
        let is_unit = |range: Self| range.low > -0.1 && range.high < 1.1;
        let is_doubtful = match (self.pixels, given.pixels) {
            (true, true) => given.high > 100.0 * self.high,
            (true, false) => !is_unit(given),
            (false, true) => !is_unit(self),
            (false, false) => {
                size(given) > 20.0 * size(self).max(1.0)
                    || self.low >= 0.0 && self.high > 127.0 && is_unit(given) && !given.whole
            }
        };
        let doubt = format!(
            "these inputs range from {} to {}, but those of training from {} to {}",
            given.low, given.high, self.low, self.high
        );
        (1.0, is_doubtful.then_some(doubt))
    }
}
