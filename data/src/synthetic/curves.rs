//! The built-in task of tracing a curve.

use std::f32::consts::TAU;

use feedbacknets_core::{Result, Rng, Tensor, TensorMap};

use crate::{
    Samples,
    batch::{INPUTS, TARGETS},
};

/// The target of the background.
pub(crate) const IGNORED: f32 = -1.0;
/// The least distance between the curves along either axis, in pixels.
const GAP: usize = 3;
const BRIGHTNESS: f32 = 0.6;

/// Pictures of two winding curves that never touch, one of which has a bright spot.
///
/// The target is 1 on that curve and 0 on the other. Far from the spot the two look alike, so
/// only following a curve tells them apart.
pub(crate) struct Curves {
    pub seed: u64,
    pub size: usize,
    pub count: usize,
}

type Pixel = [usize; 2];

impl Curves {
    /// A curve that is as long as a side of the picture, unless it leaves that.
    fn curve(&self, rng: &mut Rng) -> Option<Vec<Pixel>> {
        let inside = 1.0..self.size as f32 - 1.0;
        let mut point = [(); 2].map(|()| rng.between(inside.clone()));
        let (mut heading, mut turn) = (rng.between(0.0..TAU), 0.0_f32);
        let steps = (0..2 * self.size).map(|_| {
            turn = (turn + rng.between(-0.06..0.06)).clamp(-0.15, 0.15);
            heading += turn;
            point = [point[0] + 0.5 * heading.sin(), point[1] + 0.5 * heading.cos()];
            point.iter().all(|at| inside.contains(at)).then(|| point.map(|at| at as usize))
        });
        steps.collect()
    }

    fn pair(&self, rng: &mut Rng) -> [Vec<Pixel>; 2] {
        let distance = |a: &Pixel, b: &Pixel| a[0].abs_diff(b[0]).max(a[1].abs_diff(b[1]));
        loop {
            let [Some(first), Some(second)] =
                [(); 2].map(|()| (0..100).find_map(|_| self.curve(rng)))
            else {
                continue;
            };
            // As near as they may be, or the distance from the spot would give the answer.
            if first.iter().flat_map(|a| second.iter().map(|b| distance(a, b))).min() == Some(GAP) {
                return [first, second];
            }
        }
    }
}

impl Samples for Curves {
    fn count(&self) -> usize {
        self.count
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let (rng, size) = (&mut Rng::new(self.seed).derive("curves").derive(index), self.size);
        let (mut picture, mut targets) = (vec![0.0; size * size], vec![IGNORED; size * size]);
        let pair = self.pair(rng);
        for (curve, class) in pair.iter().zip([0.0, 1.0]) {
            for [row, column] in curve {
                (picture[row * size + column], targets[row * size + column]) = (BRIGHTNESS, class);
            }
        }
        let [row, column] = pair[1][rng.below(pair[1].len())];
        (row - 1..=row + 1).for_each(|row| picture[row * size + column - 1..][..3].fill(1.0));
        Ok(TensorMap::from([
            (INPUTS, Tensor::new(picture, [1, size, size])?),
            (TARGETS, Tensor::new(targets, [size, size])?),
        ]))
    }
}
