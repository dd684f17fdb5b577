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
const RIDGE_IN_F32: f32 = 1e-5;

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
        self.history.push_back(changes);
        let shares = match image.device().is_cpu() {
            true => self.shares_on_host(residual)?,
            false => self.shares_on_device(residual)?,
        };
        let mut changes = self.history.iter().enumerate();
        changes.try_fold(image, |mix, (step, [change, _])| {
            Ok(mix - change * shares.slice(1, step..step + 1)?)
        })
    }

    /// Anderson's share of each step as `[samples, steps]`, in `f64` and from the products that earlier steps have left.
    fn shares_on_host(&mut self, residual: &Tensor) -> Result<Tensor> {
        let (samples, steps) = (residual.shape()[0], self.history.len());
        let pairs = [&self.history[steps - 1][1], residual]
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
        Tensor::new(Vec::from_iter(shares), [samples, steps])
    }

    /// Anderson's share of each step by an elimination in tensors, so that a GPU need not wait for the host.
    fn shares_on_device(&self, residual: &Tensor) -> Result<Tensor> {
        let (samples, steps) = (residual.shape()[0], self.history.len());
        let changes = self.history.iter().map(|[_, change]| change.clone());
        let all = Tensor::stack(&Vec::from_iter(changes.chain([residual.clone()])), 1)?;
        let on_diagonal = (0..steps * (steps + 1)).map(|at| f32::from(at % (steps + 2) == 0));
        let diagonal =
            Tensor::new(Vec::from_iter(on_diagonal), [steps, steps + 1])?.to_again(&all.device());
        // Not a product of matrices, which a GPU's matrix units may round to ten bits.
        let rows = (0..steps).map(|step| {
            (&all * all.slice(1, step..step + 1)?).sum_along(2)?.reshape([samples, 1, steps + 1])
        });
        let products = Tensor::concat(&rows.collect::<Result<Vec<_>>>()?, 1)?;
        let mut equations = (&products * RIDGE_IN_F32 + 1e-30) * &diagonal + products;
        for pivot in 0..steps {
            let (row, column) =
                (equations.slice(1, pivot..pivot + 1)?, equations.slice(2, pivot..pivot + 1)?);
            let unit = &row / row.slice(2, pivot..pivot + 1)?;
            let is_pivot = diagonal.slice(1, pivot..pivot + 1)?;
            equations = (equations - &column * &unit) * (1.0 - &is_pivot) + is_pivot * unit;
        }
        equations.slice(2, steps..steps + 1)?.reshape([samples, steps])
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
        let lengths = dot(&moved, &expected)?;
        let scales = lengths.sign() * (lengths.abs() - 1e-30).relu().sign()
            / lengths.abs().clamp(1e-30, f32::MAX);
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
