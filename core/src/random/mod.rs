//! Seeded randomness that is the same on every device.

#[cfg(feature = "cube")]
mod on_gpu;

use std::{f32::consts::TAU, ops::Range};

use rand_chacha::{
    ChaCha8Rng,
    rand_core::{Rng as _, SeedableRng},
};

use crate::{Device, Result, Tensor};

/// A stream of random numbers, for which a seed means the same on every device.
///
/// Streams are derived from a seed and labels, not from each other's position. So nothing has to
/// be saved to draw the same numbers after a restart.
///
/// ```
/// # use feedbacknets_core::*;
/// let noise = |step: u64| Rng::new(7).derive("noise").derive(step).normal([2, 3]).to_vec();
/// assert_eq!(noise(1)?, noise(1)?);
/// assert_ne!(noise(1)?, noise(2)?);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Rng {
    key: u64,
    /// Made at the first draw: most streams only serve to derive others.
    generator: Option<Box<ChaCha8Rng>>,
}

impl Rng {
    /// The stream of `seed`.
    pub fn new(seed: u64) -> Self {
        Self { key: seed, generator: None }
    }

    /// An independent stream for `label`, whatever was drawn from this one.
    #[must_use]
    pub fn derive(&self, label: impl std::fmt::Display) -> Self {
        Self::new(
            label.to_string().bytes().fold(mix(self.key), |key, byte| mix(key ^ u64::from(byte))),
        )
    }

    /// 64 random bits.
    pub fn bits(&mut self) -> u64 {
        self.generator().next_u64()
    }

    /// A number drawn evenly from `range`.
    pub fn between(&mut self, range: Range<f32>) -> f32 {
        let unit = (self.bits() >> 40) as f32 / (1 << 24) as f32;
        range.start + unit * (range.end - range.start)
    }

    /// A whole number drawn evenly from `0..count`, or zero if that is empty.
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|last| items.swap(last, self.below(last + 1)));
    }

    /// A tensor of numbers drawn evenly from `range`.
    pub fn uniform(&mut self, shape: impl AsRef<[usize]>, range: Range<f32>) -> Tensor {
        self.fill(shape.as_ref(), 1, |own| own.between(range.clone()))
    }

    /// A tensor of normal numbers with mean zero and variance one.
    pub fn normal(&mut self, shape: impl AsRef<[usize]>) -> Tensor {
        self.fill(shape.as_ref(), 2, Self::gaussian)
    }

    /// [`Rng::normal`] on `device`. A GPU draws the same numbers itself, up to rounding, so nothing is uploaded.
    pub fn normal_on(&mut self, shape: impl AsRef<[usize]>, device: &Device) -> Result<Tensor> {
        let count = shape.as_ref().iter().product::<usize>();
        let Some(units) = self.units_on_gpu(2 * count, device) else {
            return Ok(self.normal(shape).to(device));
        };
        let units = units.reshape([count, 2])?;
        let radius = ((1.0 - units.slice(1, 0..1)?).log() * -2.0).sqrt();
        (radius * (units.slice(1, 1..2)? * TAU).cos()).reshape(shape)
    }

    /// So many numbers from 0 to below 1 on `device`.
    pub(crate) fn units_on(&mut self, count: usize, device: &Device) -> Tensor {
        self.units_on_gpu(count, device)
            .unwrap_or_else(|| self.uniform([count], 0.0..1.0).to(device))
    }

    /// A normal number with mean zero and variance one.
    pub fn gaussian(&mut self) -> f32 {
        (-2.0 * (1.0 - self.between(0.0..1.0)).ln()).sqrt() * self.between(0.0..TAU).cos()
    }

    /// A dropout mask on `device`: zero with this `probability`, and `otherwise` elsewhere.
    ///
    /// It draws what [`Rng::uniform`] would, and on a GPU without an upload.
    ///
    /// ```
    /// # use feedbacknets_core::*;
    /// let mask = Rng::new(0).mask(&[100], 0.5, 2.0, &Device::cpu())?.to_vec()?;
    /// assert!(mask.contains(&0.0) && mask.contains(&2.0));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn mask(
        mut self,
        shape: &[usize],
        probability: f32,
        otherwise: f32,
        device: &Device,
    ) -> Result<Tensor> {
        if let Some(units) = self.units_on_gpu(shape.iter().product(), device) {
            let is_kept = units.to_burn::<1>()?.greater_equal_elem(probability);
            // With a probability of one, `otherwise` is infinite.
            let mask =
                units.zeros_like().to_burn::<1>()?.mask_fill(is_kept, otherwise.min(f32::MAX));
            return Tensor::from(mask).reshape(shape);
        }
        let both = [0.0, otherwise];
        Ok(self
            .fill(shape, 1, |own| both[usize::from(own.between(0.0..1.0) >= probability)])
            .to(device))
    }

    /// A tensor of what `draw` gives in turn, on all threads. Each value takes so many `draws` of 64 bits.
    fn fill(
        &mut self,
        shape: &[usize],
        draws: usize,
        draw: impl Fn(&mut Self) -> f32 + Sync,
    ) -> Tensor {
        let (start, len) = (self.generator().get_word_pos(), shape.iter().product());
        // A draw takes two of the generator's words.
        let position = |value: usize| start + (2 * draws * value) as u128;
        let values = feedbacknets_kernels::build_rows(len, 1, 64 * draws, |first, values| {
            let mut own = self.clone();
            own.generator().set_word_pos(position(first));
            values.fill_with(|| draw(&mut own));
        });
        self.generator().set_word_pos(position(len));
        Tensor::from_values(values, shape)
    }

    /// The next `count` draws from 0 to 1, if `device` is a GPU.
    #[cfg(feature = "cube")]
    fn units_on_gpu(&mut self, count: usize, device: &Device) -> Option<Tensor> {
        let generator = Some(self.generator()).filter(|_| device.is_gpu() && count > 0)?;
        let (first, seed) = (generator.get_word_pos() / 2, generator.get_seed());
        let end = u32::try_from(first + count as u128).ok()?;
        generator.set_word_pos(2 * u128::from(end));
        let key = std::array::from_fn(|word| u32::from_le_bytes(seed.as_chunks().0[word]));
        Some(Tensor::plain(on_gpu::units(key, first as u32, count, &device.0)))
    }

    #[cfg(not(feature = "cube"))]
    fn units_on_gpu(&mut self, _: usize, _: &Device) -> Option<Tensor> {
        None
    }

    fn generator(&mut self) -> &mut ChaCha8Rng {
        self.generator.get_or_insert_with(|| Box::new(ChaCha8Rng::seed_from_u64(self.key)))
    }

    pub(crate) fn key(&self) -> u64 {
        self.key
    }
}

/// The step of SplitMix64. Written out because a seed must mean the same in every release.
fn mix(key: u64) -> u64 {
    let key = key.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let key = (key ^ (key >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let key = (key ^ (key >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    key ^ (key >> 31)
}
