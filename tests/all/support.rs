//! What the tests share. `pattern`, `patterned` and `digest` repeat those of `fixtures/make.py`.

use std::{fmt::Debug, path::PathBuf};

use feedbacknets::prelude::*;
use proptest::{prelude::ProptestConfig, test_runner::RngSeed};

/// Makes each listed `fn(&Device) -> Result<()>` a test on each device of this build.
macro_rules! on_every_device {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use feedbacknets::{Device, Result};

            #[test]
            fn cpu() -> Result<()> {
                super::$test(&Device::cpu())
            }

            #[cfg(feature = "ndarray")]
            #[test]
            fn ndarray() -> Result<()> {
                super::$test(&Device::ndarray()?)
            }

            #[cfg(any(feature = "wgpu", feature = "gpu"))]
            #[test]
            fn gpu() -> Result<()> {
                super::$test(&Device::gpu()?)
            }
        }
    )*};
}

const BUCKETS: usize = 53;

pub fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", name].iter().collect()
}

pub fn example(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "examples", name].iter().collect()
}

/// The first `samples` of `data` as one batch.
pub fn first_batch(data: &Dataset, samples: usize) -> Result<Batch> {
    data.batches(samples)?.next().unwrap()
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

pub fn pattern(name: &str, shape: &[usize]) -> Tensor {
    let (low, high) = name.bytes().fold((1, 0), |(low, high), byte| {
        let low = (low + u32::from(byte)) % 65_521;
        (low, (high + low) % 65_521)
    });
    let stir = |bits: u32| {
        let bits = bits.wrapping_mul(0x9e37_79b1);
        bits ^ (bits >> 15)
    };
    let value = |index: usize| {
        (stir(stir((high << 16 | low).wrapping_add(index as u32))) >> 16) as f32 / 32_768.0 - 1.0
    };
    Tensor::new((0..shape.iter().product()).map(value).collect::<Vec<_>>(), shape).unwrap()
}

pub fn patterned<M: Parameters>(mut model: M) -> M {
    model.update(&mut |name, param| {
        let size: usize = param.shape()[1..].iter().product();
        let scale = if size == 1 { 0.125 } else { 0.5_f32.powi((size.ilog2() as i32 + 1) / 2 - 1) };
        param.with_value(pattern(name, param.shape()) * scale)
    });
    model
}

pub fn digest(tensor: &Tensor) -> Tensor {
    let values = tensor.to_vec().unwrap();
    if values.len() <= 2 * BUCKETS {
        return values.into();
    }
    let mut sums = [0.0; BUCKETS];
    for (index, (value, sign)) in
        values.iter().zip(pattern("signs", &[values.len()]).to_vec().unwrap()).enumerate()
    {
        sums[index % BUCKETS] += if sign == 0.0 { 0.0 } else { f64::from(value * sign.signum()) };
    }
    sums.map(|sum| sum as f32).into()
}

/// The largest difference must be within `tolerance` of the largest expected value.
#[track_caller]
pub fn assert_close(got: &Tensor, expected: &Tensor, tolerance: f32, what: &str) {
    assert_eq!(got.shape(), expected.shape(), "{what}");
    let (got, expected) = (got.to_vec().unwrap(), expected.to_vec().unwrap());
    let allowed =
        tolerance * expected.iter().fold(0.0_f32, |largest, value| largest.max(value.abs()));
    for (index, (got, expected)) in got.iter().zip(&expected).enumerate() {
        assert!(
            (got - expected).abs() <= allowed,
            "{what}[{index}] is {got}, not {expected} ± {allowed}"
        );
    }
}

#[track_caller]
pub fn assert_all_close(got: &TensorMap, expected: &TensorMap, tolerance: f32, what: &str) {
    assert_eq!(Vec::from_iter(got.names()), Vec::from_iter(expected.names()), "{what}");
    got.iter().for_each(|(name, got)| {
        assert_close(got, &expected[name], tolerance, &format!("{what} {name}"))
    });
}

/// The result must be an error whose message has all of `words`.
#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T>, words: &[&str]) -> Error {
    let error = result.expect_err("this should be refused");
    words
        .iter()
        .for_each(|word| assert!(error.to_string().contains(word), "no {word:?} in: {error}"));
    error
}

/// Tensors under the names `0`, `1` and so on.
pub fn numbered(tensors: &[Tensor]) -> TensorMap {
    tensors.iter().enumerate().map(|(index, tensor)| (index.to_string(), tensor.clone())).collect()
}

/// The values of all `tensors` in a row.
pub fn values(tensors: &[Tensor]) -> Vec<f32> {
    tensors.iter().flat_map(|tensor| tensor.to_vec().unwrap()).collect()
}

/// A small network with feedback, from 3 features to 2.
pub fn small_net() -> FeedbackChain {
    let net = feedback_chain![
        Dense::new(3, 4, tanh),
        Merger::new("out", Dense::new(2, 4, tanh), add),
        Dense::new(4, 2, identity),
        Splitter::new("out"),
    ];
    patterned(net.unwrap())
}

/// The samples in a file, as a classifier of this input `shape` gets them.
pub fn read_samples(path: impl Into<Source>, shape: &[usize]) -> Result<Tensor> {
    Task::new(shape, 0..2, 1).read_samples(path)
}

/// What `work` gives, and the warnings that it tells, one to a line.
pub fn warned<T>(work: impl FnOnce() -> T) -> (T, String) {
    let (sender, notes) = std::sync::mpsc::channel();
    let result = with_notes(move |note| drop(sender.send(note.clone())), work);
    (result, notes.try_iter().filter(Note::is_warning).map(|note| format!("{note}\n")).collect())
}
