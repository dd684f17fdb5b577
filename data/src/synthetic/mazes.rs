//! The built-in task of solving a maze.

use std::iter::successors;

use feedbacknets_core::{Result, Rng, Tensor, TensorMap};

use crate::batch::{INPUTS, TARGETS};

/// A picture with an odd `side`: black walls, white corridors, a red start and a green goal.
///
/// The corridors form a tree, so just one way leads to the goal. The target is 1 along it.
pub(crate) fn sample(side: usize, rng: &mut Rng) -> Result<TensorMap> {
    let (cells, pixels) = (side / 2, side * side);
    let pixel_of = |cell: usize| (cell / cells * 2 + 1) * side + cell % cells * 2 + 1;
    let [root, start, further] = [0, 0, 1].map(|fewer| rng.below(cells * cells - fewer));
    let [start, goal] = [start, (start + 1 + further) % (cells * cells)].map(pixel_of);
    let before = dug(side, pixel_of(root), rng);

    let open = before.iter().map(|before| f32::from(before.is_some()));
    let mut picture = Vec::from_iter(open).repeat(3);
    for (pixel, colour) in [(start, 0), (goal, 1)] {
        (0..3).for_each(|own| picture[own * pixels + pixel] = f32::from(own == colour));
    }
    // The ways from both ends to the root have in common all after the pixel where they meet.
    let [mut one, mut other] = [start, goal].map(|end| {
        Vec::from_iter(successors(Some(end), |&at| before[at].filter(|&next| next != at)))
    });
    let mut meeting = start;
    while let Some(shared) = one.pop_if(|own| other.last() == Some(own)) {
        (meeting, _) = (shared, other.pop());
    }
    let mut targets = vec![0.0; pixels];
    one.into_iter().chain(other).chain([meeting]).for_each(|pixel| targets[pixel] = 1.0);
    Ok(TensorMap::from([
        (INPUTS, Tensor::new(picture, [3, side, side])?),
        (TARGETS, Tensor::new(targets, [side, side])?),
    ]))
}

/// For each open pixel, the one from which a random depth-first walk came there. The `root` has itself.
fn dug(side: usize, root: usize, rng: &mut Rng) -> Vec<Option<usize>> {
    let (mut before, mut trail) = (vec![None; side * side], vec![root]);
    before[root] = Some(root);
    while let Some(&at) = trail.last() {
        let (row, column) = (at / side, at % side);
        let around = [
            (row > 1).then(|| at - 2 * side),
            (row + 2 < side).then(|| at + 2 * side),
            (column > 1).then(|| at - 2),
            (column + 2 < side).then(|| at + 2),
        ];
        let new = Vec::from_iter(around.into_iter().flatten().filter(|&own| before[own].is_none()));
        if new.is_empty() {
            trail.pop();
            continue;
        }
        let next = new[rng.below(new.len())];
        let wall = at.midpoint(next);
        (before[wall], before[next]) = (Some(at), Some(wall));
        trail.push(next);
    }
    before
}
