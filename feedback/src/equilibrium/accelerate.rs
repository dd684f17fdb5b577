//! Better guesses at a fixed point than the last step's result.
//!
//! Both methods treat each sample on its own, with its whole state as one row.

use std::collections::VecDeque;

use feedbacknets_core::{Result, State, Tensor};

use super::Solver;

/// The steps that Anderson's method mixes.
const WINDOW: usize = 5;
/// The corrections that Broyden's method keeps before it starts anew.
const CORRECTIONS: usize = 24;
/// Keeps the mix small where the last steps have all gone the same way.
const RIDGE: f64 = 1e-6;

pub(super) struct Accelerator {
    solver: Solver,
    /// The last guess, its image, and their difference.
    last: Option<[Tensor; 3]>,
    /// Anderson: how the image and the residual changed in each step. Broyden: the two factors of each correction.
    history: VecDeque<[Tensor; 2]>,
    /// Anderson: each sample's products of a change of the residual with those before it and itself.
    products: VecDeque<VecDeque<Vec<f32>>>,
}

impl Accelerator {
    pub fn new(solver: Solver) -> Self {
        Self { solver, last: None, history: VecDeque::new(), products: VecDeque::new() }
    }

    /// The next state to try, now that one step has taken `state` to `next`.
    pub fn propose(&mut self, state: &State, next: State) -> Result<State> {
        if self.solver == Solver::Plain {
            return Ok(next);
        }
        let (guess, image) = (rows(state)?, rows(&next)?);
        let residual = image.try_sub(&guess)?;
        let Some([old_guess, old_image, old_residual]) =
            self.last.replace([guess.clone(), image.clone(), residual.clone()])
        else {
            return Ok(next);
        };
        let change = &residual - old_residual;
        let better = match self.solver {
            Solver::Anderson => self.anderson([&image - old_image, change], image, &residual)?,
            _ => self.broyden(&guess - old_guess, &change, &residual)? + guess,
        };
        let mut first = 0;
        let parts = next.iter().map(|(name, like)| {
            let width = like.len() / better.shape()[0];
            first += width;
            Ok((name, better.slice(1, first - width..first)?.reshape(like.shape())?))
        });
        parts.collect()
    }

    /// `image` less the mix of its changes whose changes of the residual come nearest to `residual`.
    fn anderson(
        &mut self,
        changes: [Tensor; 2],
        image: Tensor,
        residual: &Tensor,
    ) -> Result<Tensor> {
        if self.history.len() == WINDOW {
            self.history.pop_front();
            self.products.pop_front();
            self.products.iter_mut().for_each(|row| drop(row.pop_front()));
        }
        self.history.push_back(changes.clone());
        let (samples, steps) = (image.shape()[0], self.history.len());
        let pairs = [&changes[1], residual]
            .into_iter()
            .flat_map(|with| self.history.iter().map(move |[_, change]| dot(change, with)));
        let all = Tensor::concat(&pairs.collect::<Result<Vec<_>>>()?, 0)?.to_vec()?;
        let (own, wanted) = all.split_at(steps * samples);
        self.products.push_back(own.chunks(samples).map(<[f32]>::to_vec).collect());

        let shares = (0..samples).flat_map(|sample| {
            let product =
                |row: usize, column: usize| self.products[row.max(column)][row.min(column)][sample];
            least_squares(steps, product, |row| wanted[row * samples + sample])
        });
        let shares = Tensor::new(Vec::from_iter(shares), [samples, steps])?.to(&image.device());
        let mut changes = self.history.iter().enumerate();
        changes.try_fold(image, |mix, (step, [change, _])| {
            Ok(mix - change * shares.slice(1, step..step + 1)?)
        })
    }

    /// The step that cancels `residual`, once the inverse Jacobian has learnt that `moved` brought `change`.
    ///
    /// That inverse is minus one, plus `u v'` for each correction.
    fn broyden(&mut self, moved: Tensor, change: &Tensor, residual: &Tensor) -> Result<Tensor> {
        if self.history.len() == CORRECTIONS {
            self.history.clear();
        }
        let (expected, direction) = (self.inverse(change, false)?, self.inverse(&moved, true)?);
        // A sample that has arrived moves no more, and learns nothing.
        let scales = dot(&moved, &expected)?.to_vec()?.into_iter().map(f32::recip);
        let scales =
            Vec::from_iter(scales.map(|scale| if scale.abs() < 1e30 { scale } else { 0.0 }));
        let scales = Tensor::new(scales, [moved.shape()[0], 1])?.to(&moved.device());
        self.history.push_back([(moved - expected) * scales, direction]);
        Ok(-self.inverse(residual, false)?)
    }

    fn inverse(&self, x: &Tensor, is_transposed: bool) -> Result<Tensor> {
        self.history.iter().try_fold(-x, |sum, [u, v]| {
            let (u, v) = if is_transposed { (v, u) } else { (u, v) };
            Ok(sum + u * dot(v, x)?)
        })
    }
}

/// The samples that `state` is of. Without a batch axis in each tensor, all of it is one.
pub(super) fn samples(state: &State) -> usize {
    let mut sizes =
        state.iter().map(|(_, tensor)| if tensor.rank() > 1 { tensor.shape()[0] } else { 1 });
    sizes.next().filter(|&first| sizes.all(|size| size == first)).unwrap_or(1)
}

fn rows(state: &State) -> Result<Tensor> {
    let samples = samples(state);
    let parts = state.iter().map(|(_, tensor)| tensor.reshape([samples, tensor.len() / samples]));
    Tensor::concat(&parts.collect::<Result<Vec<_>>>()?, 1)
}

/// `[samples, 1]`
fn dot(a: &Tensor, b: &Tensor) -> Result<Tensor> {
    (a * b).sum_along(1)
}

/// Solves normal equations by elimination. Their matrix is positive, so that needs no pivots.
fn least_squares(
    size: usize,
    product: impl Fn(usize, usize) -> f32,
    wanted: impl Fn(usize) -> f32,
) -> Vec<f32> {
    let equation = |row: usize| {
        let mut entries = Vec::from_iter((0..size).map(|column| f64::from(product(row, column))));
        entries[row] = entries[row] * (1.0 + RIDGE) + f64::MIN_POSITIVE;
        [entries, vec![wanted(row).into()]].concat()
    };
    let mut equations = Vec::from_iter((0..size).map(equation));
    for pivot in 0..size {
        let own = equations[pivot].clone();
        for (_, other) in equations.iter_mut().enumerate().filter(|(row, _)| *row != pivot) {
            let factor = other[pivot] / own[pivot];
            other.iter_mut().zip(&own).for_each(|(entry, own)| *entry -= factor * own);
        }
    }
    let shares =
        Vec::from_iter((0..size).map(|row| (equations[row][size] / equations[row][row]) as f32));
    if shares.iter().all(|share| share.is_finite()) { shares } else { vec![0.0; size] }
}
