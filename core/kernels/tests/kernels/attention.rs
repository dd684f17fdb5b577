use feedbacknets_kernels::{Attention, Isa};
use proptest::prelude::*;

use crate::{assert_gradient, assert_near, dot, narrow, seeded, values, wide};

fn definition(attention: Attention, input: &[f64]) -> Vec<f64> {
    let Attention { length, heads, depth, causal, dropout } = attention;
    let mut output = Vec::new();
    for (row, head) in (0..input.len() / (3 * heads * depth))
        .flat_map(|row| (0..heads).map(move |head| (row, head)))
    {
        let (sample, query) = (row / length, row % length);
        let part = |position: usize, part: usize| {
            &input[(((sample * length + position) * 3 + part) * heads + head) * depth..][..depth]
        };
        let score = |key| {
            part(query, 0).iter().zip(part(key, 1)).map(|(a, b)| a * b).sum::<f64>()
                / (depth as f64).sqrt()
        };
        let weights = Vec::from_iter(
            (0..if causal { query + 1 } else { length }).map(|key| score(key).exp()),
        );
        let (total, mut sums) = (weights.iter().sum::<f64>(), vec![0.0; depth]);
        for (key, weight) in weights.iter().enumerate() {
            let factor = dropout
                .map_or(1.0, |all| all[((sample * heads + head) * length + query) * length + key]);
            sums.iter_mut()
                .zip(part(key, 2))
                .for_each(|(sum, value)| *sum += weight / total * f64::from(factor) * value);
        }
        output.extend(sums);
    }
    output
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn attention_matches_the_definition(
        (batch, length, heads) in prop_oneof![4 => (1..4_usize, 1..30_usize, 1..4_usize), 1 => (Just(1), 90..270_usize, 1..3_usize)],
        depth in 1..21_usize,
        causal: bool,
        has_dropout: bool,
    ) {
        let len = batch * length * heads * depth;
        let (x, dy, factors) = (values(3 * len, 1), values(len, 2), values(batch * heads * length * length, 3));
        let attention = Attention { length, heads, depth, causal, dropout: has_dropout.then_some(&factors) };
        let (expected, mut first) = (narrow(&definition(attention, &wide(&x))), None);
        for isa in Isa::available() {
            let [y, divisors] = attention.forward(isa, &x);
            assert_near(&y, &expected, isa.name());
            let dx = attention.input_gradient(isa, &x, [&y, &divisors], &dy);
            let expected = first.get_or_insert_with(|| {
                assert_gradient(&dx, &x, |x| dot(&definition(attention, x), &dy), "input");
                dx.clone()
            });
            assert_near(&dx, expected, isa.name());
        }
    }
}
