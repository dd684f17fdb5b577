use feedbacknets_kernels::{
    Isa, Places, Repeat, Repeated, Resample, as_places, choose, copy_view, join, transpose,
};
use proptest::prelude::*;

use crate::{assert_same, coordinates, seeded, values};

fn any_taps(from: usize) -> impl Strategy<Value = Vec<Vec<(usize, f32)>>> {
    let tap = (0..from, (-4..5_i8).prop_map(|quarters| f32::from(quarters) / 4.0));
    prop::collection::vec(prop::collection::vec(tap, 0..4), 1..14)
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
        let (other, repeated) = (values(long.len(), 3), Repeated { values: &short, repeat });
        let chosen = Vec::from_iter((0..long.len()).map(|at| if short[place(at)] == 0.0 { other[at] } else { long[at] }));
        for isa in Isa::available() {
            assert_same(&choose(isa, [repeated, long[..].into(), other[..].into()]), &chosen, "chosen");
        }
        let mut sums = vec![0.0; short.len()];
        long.iter().enumerate().for_each(|(index, value)| sums[place(index)] += value);
        Isa::available().into_iter().for_each(|isa| assert_same(&repeat.sum(isa, &long), &sums, isa.name()));
    }

    #[test]
    fn views_are_copied_in_order(
        sizes in [1..5_usize, 1..40, 1..30, 1..50],
        order in Just([0_usize, 1, 2, 3]).prop_shuffle(),
        spare in [0..2_usize, 0..2, 0..2, 0..2],
        flipped in 0..8_usize,
    ) {
        let (mut steps, mut len, mut start) = ([0; 4], 1, 0);
        for axis in order {
            steps[axis] = if axis == flipped { -(len as isize) } else { len as isize };
            start += if axis == flipped { (sizes[axis] - 1) * len } else { 0 };
            len *= sizes[axis] + spare[axis];
        }
        let source = |index: usize| {
            let place = |axis: usize| (index / sizes[axis + 1..].iter().product::<usize>() % sizes[axis]) as isize;
            (start as isize + (0..4).map(|axis| place(axis) * steps[axis]).sum::<isize>()) as f32
        };
        let x = Vec::from_iter((0..len).map(|index| index as f32));
        assert_same(&copy_view(&x, start, sizes.into_iter().zip(steps)), &Vec::from_iter((0..sizes.iter().product()).map(source)), "view");
    }

    #[test]
    fn parts_are_joined_row_by_row(rows in 1..40_usize, widths in [0..3000_usize, 0..3, 1..900]) {
        let parts = [values(rows * widths[0], 1), vec![0.0; rows * widths[1]], values(rows * widths[2], 2)];
        let row = |row: usize| [0, 1, 2].map(|at| &parts[at][row * widths[at]..][..widths[at]]).concat();
        let given = [0, 1, 2].map(|at| ((at != 1).then_some(&parts[at][..]), widths[at]));
        assert_same(&join(&given, rows), &Vec::from_iter((0..rows).flat_map(row)), "joined");
    }

    #[test]
    fn values_are_taken_from_and_put_at_places(
        outer in 1..30_usize,
        (size, count) in (1..60_usize, 1..90_usize),
        inner in prop_oneof![Just(1), 1..50_usize],
        is_each: bool,
        has_runs: bool,
    ) {
        let (x, dy) = (values(outer * size * inner, 1), values(outer * count * inner, 2));
        let places = Vec::from_iter((0..if is_each { dy.len() } else { count }).map(|at| ((if has_runs { at + 5 } else { at * at / 3 }) % size) as u32));
        let source = |at: usize| {
            let place = places[if is_each { at } else { at / inner % count }] as usize;
            (at / (count * inner) * size + place) * inner + at % inner
        };
        let (kernel, mut sums) = (Places { places: &places, size, count, inner }, vec![0.0; x.len()]);
        dy.iter().enumerate().for_each(|(at, term)| sums[source(at)] += term);
        assert_same(&kernel.take(&x), &Vec::from_iter((0..dy.len()).map(|at| x[source(at)])), "taken");
        assert_same(&kernel.put(&dy), &sums, "put");
    }

    #[test]
    fn scans_match_their_definitions(outer in 1..4_usize, times in 1..400_usize, inner in prop_oneof![Just(1), 1..150_usize]) {
        let mut x = Vec::from_iter(values(outer * times * inner, 1).iter().map(|own| (own * 8.0).round()));
        x.iter_mut().skip(200).step_by(997).for_each(|own| *own = f32::NAN);
        let line = |short: usize| Vec::from_iter((0..times).map(|at| x[(short / inner * times + at) * inner + short % inner]));
        let first = |line: Vec<f32>| {
            let top = line.iter().copied().fold(f32::MIN, f32::max);
            line.iter().position(|own| own.is_nan()).or(line.iter().position(|&own| own == top)).unwrap() as f32
        };
        let (places, mut sums) = (Vec::from_iter((0..outer * inner).map(line).map(first)), x.clone());
        (0..x.len()).filter(|at| at / inner % times > 0).for_each(|at| sums[at] += sums[at - inner]);
        for isa in Isa::available() {
            assert_same(&Repeat { times, inner }.first_largest(isa, &x), &places, isa.name());
            let found = Repeat { times, inner }.running_sums(isa, &x);
            assert!(found.iter().zip(&sums).all(|(a, b)| a == b || a.is_nan() && b.is_nan()));
        }
    }

    #[test]
    fn whole_numbers_become_places(places in prop::collection::vec(0..1_u32 << 24, 1..40)) {
        assert_eq!(as_places(&Vec::from_iter(places.iter().map(|&place| place as f32))), places);
    }

    #[test]
    fn resampling_matches_the_definition(
        (image, taps) in [1..4_usize, 1..12, 1..12].prop_flat_map(|image| (Just(image), image.map(any_taps))),
        batch in 1..4_usize,
        channels in 1..70_usize,
    ) {
        let (sides, resample) = (taps.each_ref().map(Vec::len), Resample { image, channels, taps: taps.clone() });
        let [old, new] = [image, sides].map(|own| own.iter().product::<usize>());
        let (x, dy) = (values(batch * old * channels, 1), values(batch * new * channels, 2));
        let (mut y, mut dx) = (vec![0.0; dy.len()], vec![0.0; x.len()]);
        for (to, pixel) in (0..y.len()).map(|to| (to, to / channels)) {
            let position = coordinates(pixel, sides);
            for (slice, deep) in &taps[0][position[0]] {
                for (row, down) in &taps[1][position[1]] {
                    for (column, across) in &taps[2][position[2]] {
                        let from = (pixel / new * old + (slice * image[1] + row) * image[2] + column) * channels + to % channels;
                        y[to] += deep * down * across * x[from];
                        dx[from] += deep * down * across * dy[to];
                    }
                }
            }
        }
        for isa in Isa::available() {
            assert_same(&resample.apply(isa, &x), &y, isa.name());
            assert_same(&resample.transposed().apply(isa, &dy), &dx, isa.name());
        }
    }
}
