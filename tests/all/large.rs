//! Operations on tensors that are large enough for every kernel, against the plain layout and against Burn's other back ends.

use feedbacknets::{ops, prelude::*};

use crate::support::*;

on_every_device!(
    signals_pictures_and_volumes_give_the_same_in_either_layout,
    products_of_matrices_give_the_same_however_they_are_stored,
);

type Operation = fn(&Tensor, &Tensor) -> Result<Tensor>;

/// The value and both gradients of `operation`, after `prepare` has had its operands.
fn results(
    at: &[Tensor; 2],
    device: &Device,
    prepare: impl Fn(&Tensor) -> Result<Tensor>,
    operation: Operation,
) -> Result<TensorMap> {
    let mut found = TensorMap::new();
    let gradients = gradient(&at.each_ref().map(|own| own.to(device)), |[x, y]| {
        let value = operation(&prepare(x)?, y)?;
        found.insert("value", value.detach());
        Ok((&value * pattern("weights", value.shape()).to(device)).sum())
    })?;
    found.insert_scope("gradient", numbered(&gradients));
    Ok(found)
}

/// Whole numbers below `size`, in this `shape`.
fn places(shape: &[usize], size: usize) -> Result<Tensor> {
    let len: usize = shape.iter().product();
    Tensor::new(Vec::from_iter((0..len).map(|at| (at * 7919 % size) as f32)), shape)
}

fn sides(x: &Tensor, side: usize) -> Vec<usize> {
    vec![side; x.rank() - 2]
}

fn signals_pictures_and_volumes_give_the_same_in_either_layout(device: &Device) -> Result<()> {
    let operations: &[(&str, Operation)] = &[
        ("quotient", |x, y| Ok(x / (y.square() + 1.0) - y / (x.abs() + 1.0))),
        ("quotient by channels", |x, y| Ok(x / (y.slice(2, 0..1)?.slice(0, 0..1)?.abs() + 1.0))),
        ("power", |x, y| ops::pow(x.abs() + 0.5, y)),
        ("angle", |x, y| ops::atan2(x, y.abs() + 0.5)),
        ("choice", |x, y| ops::r#where(ops::lt(x, y)?, x.exp(), ops::maximum(y.sin(), 0.1)?)),
        ("hard gates", |x, y| {
            Ok(ops::hardswish(x * 4.1)? + ops::hardsigmoid(y * 4.1)? + ops::mish(x)?)
        }),
        ("softmax", |x, y| Ok(x.softmax(1)? + x.log_softmax(2)? + y.softmax(0)?)),
        ("means", |x, y| Ok(ops::mean(x, [-2, -1], true)? * ops::mean(x * y, None, false)?)),
        ("slices", |x, y| Tensor::concat(&[x.slice(1, 2..5)?, y.slice(1, 0..1)?, x.flip(2)?], 1)),
        ("rolled", |x, y| Ok(ops::roll(x, [1, 2], [0, -1])? * y)),
        ("stacked", |x, y| {
            Tensor::stack(&[x.clone(), y.clone()], 1)?.slice(1, 0..1)?.reshape(y.shape())
        }),
        ("flattened", |x, y| Ok(ops::flatten(x, 2, -1)?.transpose()?.reshape(y.shape())? * y)),
        ("selected", |x, y| {
            Ok(x.select(1, &[3, 0, 3])?.select(2, &[1, 1, 4, 0])? * y.select(0, &[1])?.mean())
        }),
        ("gathered", |x, y| Ok(ops::gather(x, 1, places(y.shape(), y.shape()[1])?)? * y)),
        ("scattered", |x, y| ops::scatter_add(y, -1, places(y.shape(), 7)?, x)),
        ("mean pool", |x, _| MeanPool::new(sides(x, 3)).stride(2).padding(1).call(x)),
        ("adaptive mean pool", |x, _| AdaptiveMeanPool::new(sides(x, 3)).call(x)),
        ("norm", |x, _| patterned(GroupNorm::new(6, 2)).to(&x.device()).call(x)),
    ];
    for shape in [&[3, 6, 1901][..], &[3, 6, 45, 43], &[3, 6, 11, 13, 14]] {
        let at = [pattern("x", shape), pattern("y", shape)];
        let channels_last = |x: &Tensor| MaxPool::new(sides(x, 1)).call(x);
        for &(name, operation) in operations {
            let found = results(&at, &Device::cpu(), channels_last, operation)?;
            let expected = results(&at, device, |x| Ok(x.clone()), operation)?;
            assert_all_close(&found, &expected, 1e-4, &format!("{name} of {shape:?}"));
        }
    }
    Ok(())
}

fn products_of_matrices_give_the_same_however_they_are_stored(device: &Device) -> Result<()> {
    let cases: [(&[usize], &[usize], Operation); 7] = [
        (&[5, 33, 21], &[21, 35], |a, b| a.matmul(b)),
        (&[300, 301], &[301, 1], |a, b| a.matmul(b)),
        (&[2, 3, 33, 21], &[2, 3, 21, 35], |a, b| a.matmul(b)),
        (&[5, 33, 21], &[5, 35, 21], |a, b| a.matmul(&b.transpose()?)),
        (&[2, 3, 40, 12], &[2, 3, 40, 12], |a, b| {
            ops::scaled_dot_product_attention(a, b, a * b, None, 0, false, None, false)
        }),
        (&[3, 40, 12], &[3, 40, 12], |a, b| {
            ops::scaled_dot_product_attention(a, b, a * b, None, 0, true, 0.7, false)
        }),
        (&[90, 70], &[70, 90], |a, b| a.matmul(b)?.matmul(a)),
    ];
    for (left, right, operation) in cases {
        let at = [pattern("a", left), pattern("b", right)];
        let turned =
            |x: &Tensor| (x.transpose()? * Tensor::ones(x.transpose()?.shape())).transpose();
        let found = results(&at, &Device::cpu(), turned, operation)?;
        let expected = results(&at, device, |x| Ok(x.clone()), operation)?;
        assert_all_close(&found, &expected, 1e-4, &format!("{left:?} and {right:?}"));
    }
    Ok(())
}

#[test]
fn large_whole_powers_of_whole_numbers_stay_exact() -> Result<()> {
    let bases = ops::cast(places(&[5000], 11)?, ops::Kind::Places)?;
    let expected = Vec::from_iter(bases.to_vec()?.iter().map(|&base| (base as u32).pow(7) as f32));
    assert_eq!(ops::pow(&bases, 7)?.to_vec()?, expected);
    assert_eq!(ops::pow(&bases, ops::full_like(&bases, 7, None, None)?)?.to_vec()?, expected);
    Ok(())
}

#[test]
fn large_draws_are_those_of_one_number_after_another() -> Result<()> {
    let (mut whole, mut singly) = (Rng::new(3), Rng::new(3));
    let found = [whole.normal([40_001]), whole.uniform([50_000], 1.0..3.0), whole.normal([3])];
    let mut expected = Vec::from_iter((0..40_001).map(|_| singly.gaussian()));
    expected.extend((0..50_000).map(|_| singly.between(1.0..3.0)));
    expected.extend((0..3).map(|_| singly.gaussian()));
    assert!(values(&found) == expected);
    Ok(())
}
