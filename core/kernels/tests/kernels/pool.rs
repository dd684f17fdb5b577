use feedbacknets_kernels::{Isa, MaxPool, Window};
use proptest::prelude::*;

use crate::{assert_same, coordinates, seeded, values};

/// The index of the input that each output takes.
fn winners(pool: &MaxPool, window: Window, x: &[f32]) -> Vec<usize> {
    let Window { size, stride, padding, dilation } = window;
    let sides = window.positions(pool.image).unwrap();
    let [old, new, taps] = [pool.image, sides, size].map(|own| own.iter().product::<usize>());
    let winner = |output: usize| {
        let (pixel, channel) = (output / pool.channels, output % pool.channels);
        let read = |tap: usize| {
            let (position, place) = (coordinates(pixel, sides), coordinates(tap, size));
            (0..3).try_fold(pixel / new, |read, axis| {
                let at = (position[axis] * stride[axis] + place[axis] * dilation[axis])
                    .checked_sub(padding[axis])?;
                (at < pool.image[axis]).then_some(read * pool.image[axis] + at)
            })
        };
        (0..taps)
            .filter_map(read)
            .map(|pixel| pixel * pool.channels + channel)
            .reduce(|best, next| if x[next] > x[best] || x[next].is_nan() { next } else { best })
            .unwrap()
    };
    (0..x.len() / old * new).map(winner).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn max_pooling_matches_the_definition(
        batch in 1..12_usize,
        image in [1..5_usize, 1..14, 1..14],
        channels in 1..36_usize,
        size in [1..4_usize, 1..5, 1..5],
        stride in [1..4_usize, 1..4, 1..4],
        dilation in [1..3_usize, 1..3, 1..3],
        padded: bool,
        seed in 0..1000_u64,
    ) {
        let (padding, dilation) = if padded { (size.map(|size| size / 2), [1; 3]) } else { ([0; 3], dilation) };
        let window = Window { size, stride, padding, dilation };
        let image = [0, 1, 2].map(|axis| image[axis].max(window.extent()[axis]));
        let pool = MaxPool::sliding(image, channels, window);
        let mut x = values(batch * image.iter().product::<usize>() * channels, seed);
        x.iter_mut().step_by(97).for_each(|value| *value = f32::NAN);
        x.iter_mut().skip(1).step_by(5).for_each(|value| *value = f32::NEG_INFINITY);
        let expected = winners(&pool, window, &x);
        let dy = values(expected.len(), seed + 1);
        let mut dx = vec![0.0; x.len()];
        expected.iter().zip(&dy).for_each(|(&winner, gradient)| dx[winner] += gradient);

        for isa in Isa::available() {
            let (y, found) = pool.forward(isa, &x);
            assert_same(&y, &expected.iter().map(|&winner| x[winner]).collect::<Vec<_>>(), isa.name());
            assert_same(&pool.input_gradient(&found, &dy), &dx, isa.name());
        }
    }
}
