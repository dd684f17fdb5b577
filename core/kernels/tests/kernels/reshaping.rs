use feedbacknets_kernels::{Isa, Repeat, Resample, transpose};
use proptest::prelude::*;

use crate::{assert_same, seeded, values};

fn any_taps(from: usize) -> impl Strategy<Value = Vec<Vec<(usize, f32)>>> {
    let tap = (0..from, (-4..5_i8).prop_map(|quarters| f32::from(quarters) / 4.0));
    prop::collection::vec(prop::collection::vec(tap, 0..4), 1..20)
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn transposes_match_the_definition(count in 1..4_usize, rows in 1..200_usize, columns in 1..400_usize) {
        let x = Vec::from_iter((0..count * rows * columns).map(|index| index as f32));
        let source = |index: usize| index - index % (rows * columns) + index % rows * columns + index / rows % columns;
        assert_same(&transpose(&x, rows, columns), &Vec::from_iter((0..x.len()).map(|index| x[source(index)])), "transpose");
    }

    #[test]
    fn repeats_and_their_sums_match_the_definition(
        outer in 1..5_usize,
        (times, inner) in prop_oneof![(1..40_usize, 1..40_usize), (1..40_000_usize, 1..4_usize), (1..300_usize, 100..2500_usize)],
    ) {
        let (repeat, short, long) = (Repeat { times, inner }, values(outer * inner, 1), values(outer * times * inner, 2));
        let place = |index: usize| index / (times * inner) * inner + index % inner;
        assert_same(&repeat.spread(&short), &Vec::from_iter((0..long.len()).map(|index| short[place(index)])), "spread");
        let mut sums = vec![0.0; short.len()];
        long.iter().enumerate().for_each(|(index, value)| sums[place(index)] += value);
        Isa::available().into_iter().for_each(|isa| assert_same(&repeat.sum(isa, &long), &sums, isa.name()));
    }

    #[test]
    fn resampling_matches_the_definition(
        (image, taps) in [1..12_usize, 1..12].prop_flat_map(|image| (Just(image), image.map(any_taps))),
        batch in 1..4_usize,
        channels in 1..70_usize,
    ) {
        let ([height, width], resample) = (taps.each_ref().map(Vec::len), Resample { image, channels, taps: taps.clone() });
        let (x, dy) = (values(batch * image[0] * image[1] * channels, 1), values(batch * height * width * channels, 2));
        let (mut y, mut dx) = (vec![0.0; dy.len()], vec![0.0; x.len()]);
        for (to, pixel) in (0..y.len()).map(|to| (to, to / channels)) {
            for (row, down) in &taps[0][pixel / width % height] {
                for (column, across) in &taps[1][pixel % width] {
                    let from = ((pixel / (height * width) * image[0] + row) * image[1] + column) * channels + to % channels;
                    y[to] += down * across * x[from];
                    dx[from] += down * across * dy[to];
                }
            }
        }
        for isa in Isa::available() {
            assert_same(&resample.apply(isa, &x), &y, isa.name());
            assert_same(&resample.transposed().apply(isa, &dy), &dx, isa.name());
        }
    }
}
