use std::f64::consts::{FRAC_PI_2, SQRT_2};

use feedbacknets_kernels::{
    Activation, AdamStep, Arithmetic, Isa, Softmax, accumulate, channel_sums, subtract_from, sum,
};
use proptest::prelude::*;

use crate::{assert_gradient, assert_near, assert_same, dot, narrow, seeded, values, wide};

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn bias_and_relu_gradients_match_the_definition(pixels in 1..1500_usize, channels in 1..300_usize) {
        let (y, dy) = (values(pixels * channels, 1), values(pixels * channels, 2));
        let sums: Vec<f32> = (0..channels).map(|channel| dy[channel..].iter().step_by(channels).sum()).collect();
        let masked: Vec<_> = y.iter().zip(&dy).map(|(&y, &dy)| if y > 0.0 { dy } else { 0.0 }).collect();
        for isa in Isa::available() {
            assert_same(&channel_sums(isa, &dy, channels), &sums, isa.name());
            assert_same(&Activation::Relu.input_gradient(isa, &y, &dy), &masked, isa.name());
        }
    }

    #[test]
    fn sums_match_the_definition(batch in 1..9_usize, sample in prop_oneof![Just(1), 1..9000_usize], repeated: [bool; 3], relu: bool) {
        let terms = [0, 1, 2].map(|term| values(if repeated[term] { sample } else { batch * sample }, term as u64));
        let total = |index: usize| terms.iter().map(|term| term[index % term.len()]).sum::<f32>();
        let expected: Vec<_> = (0..batch * sample).map(total).map(|total| if relu { total.max(0.0) } else { total }).collect();
        for isa in Isa::available() {
            assert_same(&sum(isa, &terms.each_ref().map(Vec::as_slice), batch * sample, sample, relu), &expected, isa.name());
        }
    }

    #[test]
    fn arithmetic_matches_the_definition(len in prop_oneof![1..40_usize, 1..120_000_usize]) {
        let (a, b) = (values(len, 1), values(len, 2));
        let each = |op: fn(f32, f32) -> f32| Vec::from_iter(a.iter().zip(&b).map(|(&a, &b)| op(a, b)));
        for isa in Isa::available() {
            assert_same(&Arithmetic::Add.apply(isa, &a[..], &b[..]), &each(|a, b| a + b), "add");
            assert_same(&Arithmetic::Subtract.apply(isa, &a[..], &b[..]), &each(|a, b| a - b), "subtract");
            assert_same(&Arithmetic::Multiply.apply(isa, &a[..], &b[..]), &each(|a, b| a * b), "multiply");
            assert_same(&Arithmetic::Gain.apply(isa, &a[..], &b[..]), &each(|a, b| a + a * b), "gain");
            assert_same(&Activation::Times(-3.0).forward(isa, &a), &each(|a, _| -3.0 * a), "scale");
            let mut sums = a.clone();
            accumulate(isa, &mut sums, &b);
            assert_same(&sums, &each(|a, b| a + b), "accumulate");
        }
    }

    #[test]
    fn softmax_matches_the_definition(rows in 1..300_usize, width in 1..70_usize, is_log: bool, size in prop_oneof![Just(1.0_f32), Just(100.0)]) {
        let (x, dy) = (Vec::from_iter(values(rows * width, 1).iter().map(|x| x * size)), values(rows * width, 2));
        let definition = |x: &[f64]| {
            let of_row = |row: &[f64]| {
                let total: f64 = row.iter().map(|x| x.exp()).sum();
                Vec::from_iter(row.iter().map(|x| if is_log { x - total.ln() } else { x.exp() / total }))
            };
            Vec::from_iter(x.chunks(width).flat_map(of_row))
        };
        for isa in Isa::available() {
            let softmax = Softmax { width, is_log };
            let y = softmax.forward(isa, &x);
            assert_near(&y, &narrow(&definition(&wide(&x))), isa.name());
            if size == 1.0 {
                assert_gradient(&softmax.input_gradient(isa, &y, &dy), &x, |x| dot(&definition(x), &dy), isa.name());
            }
        }
    }

    #[test]
    fn adam_matches_its_formula(len in 1..40_000_usize) {
        let (gradient, old_mean) = (values(len, 1), values(len, 2));
        let old_square: Vec<_> = values(len, 3).iter().map(|value| value * value).collect();
        for isa in Isa::available() {
            let (mut mean, mut square) = (old_mean.clone(), old_square.clone());
            let change = AdamStep { rate: 0.5, uptake: [0.25, 0.125], epsilon: 0.01 }.apply(isa, &gradient, &mut mean, &mut square);
            let mut updated = change.clone();
            subtract_from(isa, &old_mean, &mut updated);
            for i in 0..len {
                assert_eq!(updated[i], old_mean[i] - change[i]);
                assert_eq!(mean[i], 0.75 * old_mean[i] + 0.25 * gradient[i]);
                assert_eq!(square[i], 0.875 * old_square[i] + 0.125 * gradient[i] * gradient[i]);
                assert_eq!(change[i], 0.5 * mean[i] / (square[i].sqrt() + 0.01));
            }
        }
    }
}

#[test]
fn activations_match_their_definitions_over_the_whole_range() {
    let magnitudes = (-3000..700).map(|step| 1.01_f32.powi(step)).chain([
        0.0,
        f32::MAX,
        f32::INFINITY,
        f32::NAN,
    ]);
    let x: Vec<_> = magnitudes.flat_map(|x| [x, -x]).collect();
    type Definition = fn(f64) -> [f64; 2];
    let definitions: [(Activation, Definition); 3] = [
        (Activation::Relu, |x| [x.max(0.0), f64::from(x > 0.0)]),
        (Activation::Tanh, |x| [x.tanh(), x.cosh().powi(-2)]),
        (Activation::Sigmoid, |x| [1.0 / (1.0 + (-x).exp()), (2.0 * (x / 2.0).cosh()).powi(-2)]),
    ];
    for (activation, definition) in definitions {
        for isa in Isa::available() {
            let y = activation.forward(isa, &x);
            let slopes = activation.input_gradient(isa, &y, &vec![1.0; x.len()]);
            for ((&x, y), slope) in x.iter().zip(y).zip(slopes) {
                let ([value, expected_slope], y) = (definition(x.into()), f64::from(y));
                let is_close = y == value || (y - value).abs() <= 4e-7 * value.abs() + 1e-37;
                let is_right = if x.is_nan() {
                    y.is_nan()
                } else {
                    is_close && (f64::from(slope) - expected_slope).abs() < 4e-7
                };
                assert!(
                    is_right,
                    "{activation:?}({x}) on {} is {y} with slope {slope}",
                    isa.name()
                );
            }
        }
    }
}

#[test]
fn the_other_activations_match_their_definitions() {
    // Simpson's rule on the density.
    fn normal(x: f64) -> f64 {
        let (density, step) = (
            |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt(),
            x.clamp(-9.0, 9.0) / 400.0,
        );
        let weight =
            |index: i32| if index % 400 == 0 { 1.0 } else { f64::from(2 + 2 * (index % 2)) };
        0.5 + (0..=400).map(|index| weight(index) * density(f64::from(index) * step)).sum::<f64>()
            * step
            / 3.0
    }
    let x = Vec::from_iter(
        (-700..700).map(|step| step as f32 / 64.0 + 0.001).chain([-1e4, -100.0, 100.0, 1e4]),
    );
    type Definition = fn(f64) -> f64;
    let definitions: [(Activation, Definition); 8] = [
        (Activation::LeakyRelu(0.25), |x| if x > 0.0 { x } else { x / 4.0 }),
        (Activation::Elu, |x| if x > 0.0 { x } else { x.exp_m1() }),
        (Activation::Swish, |x| x / (1.0 + (-x).exp())),
        (Activation::Gelu, |x| x * normal(x)),
        (Activation::GeluByTanh, |x| {
            x * (1.0 + ((x + 0.044715 * x.powi(3)) / FRAC_PI_2.sqrt()).tanh()) / 2.0
        }),
        (Activation::Mish, |x| x * x.exp().ln_1p().tanh()),
        (Activation::HardSwish, |x| x * (x + 3.0).clamp(0.0, 6.0) / 6.0),
        (Activation::Erf, |x| 2.0 * normal(x * SQRT_2) - 1.0),
    ];
    for (activation, definition) in definitions {
        for isa in Isa::available() {
            let y = activation.forward(isa, &x);
            let slopes = activation.input_gradient(
                isa,
                activation.kept().of(&x, &y).unwrap_or(&x),
                &vec![1.0; x.len()],
            );
            for ((x, y), slope) in wide(&x).into_iter().zip(wide(&y)).zip(wide(&slopes)) {
                let expected = (definition(x + 1e-5) - definition(x - 1e-5)) / 2e-5;
                let is_right =
                    (y - definition(x)).abs() <= 4e-7 * x.abs() && (slope - expected).abs() < 2e-6;
                assert!(
                    is_right,
                    "{activation:?}({x}) on {} is {y} with slope {slope}",
                    isa.name()
                );
            }
            assert!(activation.forward(isa, &[f32::NAN])[0].is_nan());
        }
    }
}
