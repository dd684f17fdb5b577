use feedbacknets_kernels::{Dense, Epilogue, Isa, Packings, Weight};
use proptest::prelude::*;

use crate::{assert_same, seeded, values};

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn products_match_the_definition(
        rows in prop_oneof![1..5_usize, 1..80_usize, 250..600_usize],
        (inputs, outputs) in prop_oneof![(1..150_usize, 1..150_usize), (380..900_usize, 1..40_usize)],
        inputs_first: bool,
        relu: bool,
    ) {
        let dense = Dense { inputs, outputs, inputs_first };
        let (x, w, bias) = (values(rows * inputs, 1), values(inputs * outputs, 2), values(outputs, 3));
        let (dy, mut poisoned) = (values(rows * outputs, 4), x.clone());
        poisoned[0] = if rows > 1 { f32::NAN } else { x[0] };
        let (mut y, mut dx, mut dw) = (bias.repeat(rows), vec![0.0; x.len()], vec![0.0; w.len()]);
        for (row, input) in (0..rows).flat_map(|row| (0..inputs).map(move |input| (row, input))) {
            for output in 0..outputs {
                let weight = if inputs_first { input * outputs + output } else { output * inputs + input };
                let (from, to) = (row * inputs + input, row * outputs + output);
                y[to] += poisoned[from] * w[weight];
                dx[from] += dy[to] * w[weight];
                dw[weight] += 2.0 * x[from] * dy[to];
            }
        }
        y.iter_mut().filter(|sum| relu && **sum < 0.0).for_each(|sum| *sum = 0.0);
        let w = Weight { values: &w, packings: &Packings::default() };
        for isa in Isa::available() {
            assert_same(&dense.forward(isa, &poisoned, w, Epilogue { bias: Some(&bias), relu }), &y, isa.name());
            assert_same(&dense.transposed().forward(isa, &dy, w, Epilogue::default()), &dx, isa.name());
            assert_same(&dense.weight_gradient(isa, &[[&x[..], &dy]; 2]), &dw, isa.name());
        }
    }
}

#[test]
fn a_weight_is_packed_once() {
    let (dense, packings) =
        (Dense { inputs: 8, outputs: 8, inputs_first: false }, Packings::default());
    let sum_with = |value: f32| {
        let weight = Weight { values: &[value; 64], packings: &packings };
        dense.forward(Isa::best(), &[1.0; 160], weight, Epilogue::default())[0]
    };
    // Breaking the rule that the values stay the same shows which ones were read.
    assert_eq!([sum_with(1.0), sum_with(2.0)], [8.0, 8.0]);
    packings.clear();
    assert_eq!(sum_with(2.0), 16.0);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn products_of_pairs_match_the_definition(pairs in 1..5_usize, sizes in [1..90_usize, 1..70, 1..70], turned: [bool; 2]) {
        let [rows, depth, columns] = sizes;
        let (a, b) = (values(pairs * rows * depth, 1), values(pairs * depth * columns, 2));
        let entry = |at: usize| {
            let (pair, row, column) = (at / (rows * columns), at / columns % rows, at % columns);
            let left = |k: usize| a[pair * rows * depth + if turned[0] { k * rows + row } else { row * depth + k }];
            let right = |k: usize| b[pair * depth * columns + if turned[1] { column * depth + k } else { k * columns + column }];
            (0..depth).map(|k| left(k) * right(k)).sum::<f32>()
        };
        let expected = Vec::from_iter((0..pairs * rows * columns).map(entry));
        for isa in Isa::available() {
            assert_same(&feedbacknets_kernels::Matmul { sizes, turned }.apply(isa, &a, &b), &expected, isa.name());
        }
    }
}
