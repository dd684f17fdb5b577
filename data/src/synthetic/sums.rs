//! The built-in task of prefix sums.

use feedbacknets_core::{Result, Rng, Tensor, TensorMap};

use crate::batch::{INPUTS, TARGETS};

/// A signal of so many random `bits` as -1 and 1. The target at each is the parity of the ones up to there.
pub(crate) fn sample(bits: usize, rng: &mut Rng) -> Result<TensorMap> {
    let bits = Vec::from_iter((0..bits).map(|_| rng.below(2)));
    let signal = Vec::from_iter(bits.iter().map(|&bit| 2.0 * bit as f32 - 1.0));
    let parities = bits.iter().scan(0, |parity, bit| {
        *parity ^= bit;
        Some(*parity as f32)
    });
    Ok(TensorMap::from([
        (INPUTS, Tensor::new(signal, [1, bits.len()])?),
        (TARGETS, Tensor::new(Vec::from_iter(parities), [bits.len()])?),
    ]))
}
