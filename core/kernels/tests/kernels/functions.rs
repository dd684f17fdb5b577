//! The series of the vectors against the standard library in `f64`.

use feedbacknets_kernels::{Activation, Arithmetic, Isa};

/// Numbers of every size and both signs, with the special ones and the halves.
fn arguments(ratio: f32) -> Vec<f32> {
    let sizes = std::iter::successors(Some(1e-40), |size: &f32| {
        Some(size * ratio).filter(|size| size.is_finite())
    });
    let special =
        [0.0, f32::MIN_POSITIVE, f32::MAX, f32::INFINITY, f32::NAN, 1.0 + 1e-6, 1.0 - 1e-6];
    sizes
        .chain(special)
        .chain((0..20).map(|halves| halves as f32 / 2.0))
        .flat_map(|x| [x, -x])
        .collect()
}

/// Within this share of the `expected` number, or as near as the normal numbers of `f32` go.
fn is_near(found: f32, expected: f64, share: f64) -> bool {
    found == expected as f32
        || (found.is_nan() && expected.is_nan())
        || (f64::from(found) - expected).abs() <= share * expected.abs() + 2e-38
}

#[test]
fn functions_of_one_value_match_over_the_whole_range() {
    type Definition = fn(f64) -> f64;
    let definitions: &[(Activation, Definition, Definition)] = &[
        (Activation::Exp, f64::exp, f64::exp),
        (Activation::Expm1, f64::exp_m1, f64::exp),
        (Activation::Log, f64::ln, f64::recip),
        (Activation::Log1p, f64::ln_1p, |x| 1.0 / (1.0 + x)),
        (Activation::Sin, f64::sin, f64::cos),
        (Activation::Cos, f64::cos, |x| -x.sin()),
        (Activation::Sqrt, f64::sqrt, |x| 0.5 / x.sqrt()),
        (Activation::Square, |x| x * x, |x| 2.0 * x),
        (Activation::Power(3.0), |x| x.powi(3), |x| 3.0 * x * x),
        (Activation::Power(1.5), |x| x.powf(1.5), |x| 1.5 * x.powf(0.5)),
        (Activation::Power(-1.0), f64::recip, |x| -1.0 / x / x),
        (Activation::Floor, f64::floor, |_| 0.0),
        (Activation::Ceil, f64::ceil, |_| 0.0),
        (Activation::Round, f64::round_ties_even, |_| 0.0),
        (Activation::Inside(-1.0, 2.0), |x| x.clamp(-1.0, 2.0), |x| (-1.0 < x && x < 2.0).into()),
        (
            Activation::Clamp(-1.0, 2.0),
            |x| x.clamp(-1.0, 2.0),
            |x| (x.is_nan() || (-1.0..=2.0).contains(&x)).into(),
        ),
    ];
    let x = arguments(1.003);
    for (&(function, value, slope), isa) in
        definitions.iter().flat_map(|own| Isa::available().into_iter().map(move |isa| (own, isa)))
    {
        // Without a fused multiply-add, the exponent of a power is rounded.
        let is_rough = matches!(function, Activation::Power(_)) && isa.name() == "portable";
        let (y, share) = (function.forward(isa, &x), if is_rough { 1e-5 } else { 4e-7 });
        let slopes = function.input_gradient(
            isa,
            function.kept().of(&x, &y).unwrap_or(&x),
            &vec![1.0; x.len()],
        );
        for ((&x, y), found) in x.iter().zip(y).zip(slopes) {
            let is_right =
                is_near(y, value(x.into()), share) && is_near(found, slope(x.into()), share);
            assert!(
                is_right,
                "{function:?}({x:e}) on {} is {y:e} with slope {found:e}",
                isa.name()
            );
        }
    }
}

#[test]
fn functions_of_two_values_match_over_the_whole_range() {
    type Definition = fn(f64, f64) -> f64;
    let definitions: [(Arithmetic, Definition); 8] = [
        (Arithmetic::Remainder, |a, b| {
            if a % b != 0.0 && (a % b < 0.0) != (b < 0.0) { a % b + b } else { a % b }
        }),
        (Arithmetic::Power, f64::powf),
        (Arithmetic::Atan2, f64::atan2),
        (Arithmetic::Divide, |a, b| a / b),
        (Arithmetic::Maximum, |a, b| if a.is_nan() || b.is_nan() { f64::NAN } else { a.max(b) }),
        (Arithmetic::Equal, |a, b| (a == b).into()),
        (Arithmetic::Less, |a, b| (a < b).into()),
        (Arithmetic::AtMost, |a, b| (a <= b).into()),
    ];
    let all = arguments(1.7);
    let (a, b): (Vec<_>, Vec<_>) =
        all.iter().flat_map(|&a| all.iter().map(move |&b| (a, b))).unzip();
    for (function, definition) in definitions {
        for isa in Isa::available() {
            let share = if isa.name() == "portable" { 1e-5 } else { 1e-6 };
            for ((&a, &b), y) in a.iter().zip(&b).zip(function.apply(isa, &a[..], &b[..])) {
                assert!(
                    is_near(y, definition(a.into(), b.into()), share),
                    "{function:?}({a:e}, {b:e}) on {} is {y:e}",
                    isa.name()
                );
            }
        }
    }
}
