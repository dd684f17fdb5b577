use feedbacknets_kernels::{Activation, ChannelNorm, Isa, Moments, RowNorm};
use proptest::prelude::*;

use crate::{assert_gradient, assert_near, dot, narrow, seeded, values, wide};

const EPSILON: f32 = 0.01;

/// Each value with the mean and variance of its `group`.
fn standardised(
    x: &[f64],
    groups: usize,
    group: impl Fn(usize) -> usize,
) -> (Vec<f64>, [Vec<f64>; 2]) {
    let mean_of = |term: &dyn Fn(usize) -> f64| {
        let mut sums = vec![0.0; groups];
        (0..x.len()).for_each(|at| sums[group(at)] += term(at) * groups as f64 / x.len() as f64);
        sums
    };
    let mean = mean_of(&|at| x[at]);
    let variance = mean_of(&|at| (x[at] - mean[group(at)]).powi(2));
    let each =
        |at: usize| (x[at] - mean[group(at)]) / (variance[group(at)] + f64::from(EPSILON)).sqrt();
    ((0..x.len()).map(each).collect(), [mean, variance])
}

fn affine(x: &[f64], weight: &[f64], bias: &[f64]) -> Vec<f64> {
    x.iter()
        .zip(weight.iter().zip(bias).cycle())
        .map(|(x, (weight, bias))| x * weight + bias)
        .collect()
}

/// Off the grid of the inputs, so that no ReLU stands at its kink.
fn uneven(len: usize, seed: u64) -> Vec<f32> {
    values(len, seed).iter().map(|value| value + 0.1234).collect()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn channel_norms_match_the_definition(
        (sets, pixels) in prop_oneof![4 => (1..4_usize, 2..40_usize), 1 => (1..3_usize, 1500..3000_usize)],
        groups in 1..9_usize,
        size in 1..7_usize,
        relu: bool,
        has_residual: bool,
        is_smooth: bool,
    ) {
        let activation = (is_smooth && !relu && !has_residual).then_some(Activation::Swish);
        let (channels, len) = (groups * size, sets * pixels * groups * size);
        let norm = ChannelNorm { pixels, channels, groups, epsilon: EPSILON, activation };
        let (x, dy, weight, bias) = (values(len, 1), values(len, 2), uneven(channels, 3), uneven(channels, 4));
        let residual = if has_residual { values(len, 5) } else { vec![0.0; len] };
        let group = |at: usize| at / (pixels * channels) * groups + at % channels / size;
        let definition = |x: &[f64], weight: &[f64], bias: &[f64]| {
            let sums = affine(&standardised(x, sets * groups, group).0, weight, bias).into_iter().zip(wide(&residual));
            Vec::from_iter(sums.map(|(y, residual)| if relu { (y + residual).max(0.0) } else if activation.is_some() { y / (1.0 + (-y).exp()) } else { y + residual }))
        };
        let ([mean, variance], [at, w, b]) = (standardised(&wide(&x), sets * groups, group).1, [&x, &weight, &bias].map(|all| wide(all)));
        let mut first = None;
        for isa in Isa::available() {
            let moments = norm.moments(isa, &x);
            assert_near(&[&moments.mean[..], &moments.variance].concat(), &narrow(&[&mean[..], &variance].concat()), "moments");
            let y = norm.forward(isa, &x, &moments, [&weight, &bias], has_residual.then_some(&residual), relu);
            assert_near(&y, &narrow(&definition(&at, &w, &b)), isa.name());
            let inner = if relu && has_residual { Activation::Relu.input_gradient(isa, &y, &dy) } else { dy.clone() };
            let gradients = norm.backward(isa, &x, &moments, [&weight, &bias], &inner, relu && !has_residual);
            let expected = first.get_or_insert_with(|| {
                assert_gradient(&gradients[0], &x, |x| dot(&definition(x, &w, &b), &dy), "input");
                assert_gradient(&gradients[1], &weight, |w| dot(&definition(&at, w, &b), &dy), "weight");
                assert_gradient(&gradients[2], &bias, |b| dot(&definition(&at, &w, b), &dy), "bias");
                gradients.concat()
            });
            assert_near(&gradients.concat(), expected, isa.name());
        }
    }

    #[test]
    fn row_norms_match_the_definition(rows in prop_oneof![4 => 1..9_usize, 1 => 300..500_usize], width in 2..150_usize) {
        let (x, dy, weight, bias) = (values(rows * width, 1), values(rows * width, 2), uneven(width, 3), uneven(width, 4));
        let definition = |x: &[f64], weight: &[f64], bias: &[f64]| affine(&standardised(x, rows, |at| at / width).0, weight, bias);
        let (norm, [at, w, b]) = (RowNorm { weight: &weight, epsilon: EPSILON }, [&x, &weight, &bias].map(|all| wide(all)));
        for isa in Isa::available() {
            assert_near(&norm.forward(isa, &x, &bias), &narrow(&definition(&at, &w, &b)), isa.name());
            let [dx, of_weight, of_bias] = norm.backward(isa, &x, &dy);
            assert_gradient(&dx, &x, |x| dot(&definition(x, &w, &b), &dy), "input");
            assert_gradient(&of_weight, &weight, |w| dot(&definition(&at, w, &b), &dy), "weight");
            assert_gradient(&of_bias, &bias, |b| dot(&definition(&at, &w, b), &dy), "bias");
        }
    }
}

#[test]
fn fixed_moments_pass_no_gradient() {
    let norm = ChannelNorm { pixels: 2, channels: 1, groups: 1, epsilon: 0.0, activation: None };
    let moments = Moments { mean: vec![1.0], variance: vec![4.0], are_fixed: true };
    for isa in Isa::available() {
        assert_eq!(
            norm.forward(isa, &[3.0, 9.0], &moments, [&[3.0], &[1.0]], None, false),
            [4.0, 13.0]
        );
        let gradients =
            norm.backward(isa, &[3.0, 9.0], &moments, [&[3.0], &[1.0]], &[2.0, 4.0], false);
        assert_eq!(gradients, [vec![3.0, 6.0], vec![18.0], vec![6.0]]);
    }
}

#[test]
fn a_large_mean_does_not_hide_a_small_variance() {
    let x = Vec::from_iter((0..200_000).map(|index| 1e6 + (index / 4 % 2) as f32));
    for isa in Isa::available() {
        let moments =
            ChannelNorm { pixels: 50_000, channels: 4, groups: 2, epsilon: 0.0, activation: None }
                .moments(isa, &x);
        assert_near(&moments.variance, &[0.25; 2], isa.name());
        let y =
            RowNorm { weight: &[1.0; 1000], epsilon: 0.0 }.forward(isa, &x[..1000], &[0.0; 1000]);
        assert_near(&y[..8], &[-1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0], isa.name());
    }
}
