//! Every kernel, on every instruction set of this machine, against its definition as plain loops.

mod attention;
mod conv;
mod dense;
mod elementwise;
mod functions;
mod lrn;
mod norm;
mod pool;
mod recurrent;
mod reshaping;

use feedbacknets_kernels::{Packings, Weight};
use proptest::{prelude::*, test_runner::RngSeed};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Small multiples of a quarter: their sums are exact in any order, and ties are common.
fn values(len: usize, seed: u64) -> Vec<f32> {
    let mut state = seed;
    let next = || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((state >> 33) % 17) as f32 / 4.0 - 2.0
    };
    std::iter::repeat_with(next).take(len).collect()
}

#[track_caller]
fn assert_same(got: &[f32], expected: &[f32], what: &str) {
    assert_eq!(got.len(), expected.len(), "{what}");
    for (index, (got, expected)) in got.iter().zip(expected).enumerate() {
        assert!(
            got == expected || (got.is_nan() && expected.is_nan()),
            "{what}[{index}]: {got}, not {expected}"
        );
    }
}

/// Within 2e-5 of the largest value. A NaN may spread to a few neighbours, but must not vanish.
#[track_caller]
fn assert_near(got: &[f32], expected: &[f32], what: &str) {
    assert_eq!(got.len(), expected.len(), "{what}");
    let allowed = 2e-5 * expected.iter().fold(0.0_f32, |largest, value| largest.max(value.abs()));
    let nans = |values: &[f32]| values.iter().filter(|value| value.is_nan()).count();
    assert!(nans(got) <= 16 * nans(expected), "{what}: {} NaNs, not {}", nans(got), nans(expected));
    for (index, (got, expected)) in got.iter().zip(expected).enumerate() {
        assert!(
            got.is_nan() || (got - expected).abs() <= allowed,
            "{what}[{index}]: {got}, not {expected}"
        );
    }
}

/// Calls `test` with a weight of these `values` that has not been packed yet.
fn with_weight<R>(values: &[f32], test: impl FnOnce(Weight) -> R) -> R {
    test(Weight { values, packings: &Packings::default() })
}

/// The place of a `pixel`, which is numbered through a batch, within an image of these `sides`.
fn coordinates(pixel: usize, [depth, height, width]: [usize; 3]) -> [usize; 3] {
    [pixel / (height * width) % depth, pixel / width % height, pixel % width]
}

fn on_threads(count: usize, test: impl FnOnce() + Send) {
    rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(test);
}

fn wide(values: &[f32]) -> Vec<f64> {
    values.iter().copied().map(f64::from).collect()
}

fn narrow(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

/// Compares some values of a `gradient` with central differences of `function` at `at`.
#[track_caller]
fn assert_gradient(gradient: &[f32], at: &[f32], function: impl Fn(&[f64]) -> f64, what: &str) {
    const STEP: f64 = 1e-6;
    assert_eq!(gradient.len(), at.len(), "{what}");
    assert!(gradient.iter().all(|value| value.is_finite()), "{what}");
    let largest = gradient.iter().fold(0.01_f32, |largest, value| largest.max(value.abs()));
    for index in (0..12).map(|probe| (probe * 7919 + at.len() - 1) % at.len()) {
        let [above, below] = [STEP, -STEP].map(|step| {
            let mut moved = wide(at);
            moved[index] += step;
            function(&moved)
        });
        let (got, expected) = (gradient[index], ((above - below) / (2.0 * STEP)) as f32);
        assert!((got - expected).abs() <= 1e-4 * largest, "{what}[{index}]: {got}, not {expected}");
    }
}

fn dot(a: &[f64], b: &[f32]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, &b)| a * f64::from(b)).sum()
}
