//! Prints the most GFLOP/s that all cores reach, on multiply-adds that touch no memory.

use std::{hint::black_box, time::Instant};

use pulp::{Arch, Simd, WithSimd};

/// Enough independent sums to fill the pipelines, and few enough for sixteen registers.
const SUMS: usize = 12;
const ROUNDS: usize = 2_000_000;

struct Spin;

impl WithSimd for Spin {
    /// The operations that were done.
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let half = simd.splat_f32s(black_box(0.5));
        let mut sums = black_box([half; SUMS]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f32s(*sum, half, half);
            }
        }
        black_box(sums);
        2 * ROUNDS * SUMS * S::F32_LANES
    }
}

fn main() {
    let rate = |_| {
        let start = Instant::now();
        let operations: usize = rayon::broadcast(|_| Arch::new().dispatch(Spin)).iter().sum();
        operations as f64 / start.elapsed().as_secs_f64() / 1e9
    };
    println!("{{\"gflops\": {:.1}}}", (0..200).map(rate).fold(0.0, f64::max));
}
