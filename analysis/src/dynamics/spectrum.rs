//! The Jacobian of a step at one state, and its eigenvalues.

use std::{fmt, sync::OnceLock};

use faer::{
    Col, Mat, MatMut, MatRef, Par, c64,
    dyn_stack::{MemBuffer, MemStack, StackReq},
    matrix_free::{
        LinOp,
        eigen::{PartialEigenParams, partial_eigen, partial_eigen_scratch},
    },
};
use feedbacknets_core::note::doubt;
use feedbacknets_data::memory;

use super::map::Map;
use crate::{Error, Result, Rng, Tensor, pullback};

/// The largest state that gets a Jacobian.
const MAX_SIDE: usize = 1024;
const ROWS_AT_ONCE: usize = 128;
const USUAL_LEADING: usize = 6;
/// The residual at which an eigenvalue counts as found. Products in `f32` allow little less.
const TOLERANCE: f64 = 1e-6;

type Eigenvalues = Vec<(f64, f64)>;

/// The Jacobian at the row `z` if that is small enough, and all eigenvalues or the `leading` ones.
pub(super) fn at(
    map: &Map,
    z: &Tensor,
    leading: Option<usize>,
) -> Result<(Option<Tensor>, Eigenvalues)> {
    let jacobian = (map.size() <= MAX_SIDE).then(|| jacobian(map, z)).transpose()?;
    let (mut all, count) = match &jacobian {
        Some(matrix) => (of_matrix(&finite(matrix)?, map.size())?, leading.unwrap_or(usize::MAX)),
        None => {
            let count = leading.unwrap_or(USUAL_LEADING);
            (from_products(map, z, count)?, count)
        }
    };
    all.sort_by(|one, other| other.norm().total_cmp(&one.norm()).then(other.im.total_cmp(&one.im)));
    Ok((jacobian, all.into_iter().take(count).map(|own| (own.re, own.im)).collect()))
}

/// Each row of `vectors` times the Jacobian at `z`.
fn times(map: &Map, z: &Tensor, vectors: &Tensor) -> Result<Tensor> {
    let copies = z.select(0, &vec![0; vectors.shape()[0]])?;
    Ok(pullback(&copies, vectors, |z| map.next(z))?.1)
}

fn jacobian(map: &Map, z: &Tensor) -> Result<Tensor> {
    let size = map.size();
    let rows = (0..size).step_by(ROWS_AT_ONCE).map(|first| {
        let rows = first..size.min(first + ROWS_AT_ONCE);
        let units = rows.clone().flat_map(|row| (0..size).map(move |own| f32::from(own == row)));
        times(map, z, &Tensor::new(Vec::from_iter(units), [rows.len(), size])?)
    });
    Tensor::concat(&rows.collect::<Result<Vec<_>>>()?, 0)
}

fn finite(derivatives: &Tensor) -> Result<Vec<f32>> {
    let values = Some(derivatives.to_vec()?).filter(|all| all.iter().all(|own| own.is_finite()));
    values.ok_or_else(|| {
        Error::diverged("a step has no finite derivative at one of the fixed points")
    })
}

fn of_matrix(values: &[f32], side: usize) -> Result<Vec<c64>> {
    let matrix = Mat::from_fn(side, side, |row, column| f64::from(values[row * side + column]));
    matrix
        .eigenvalues()
        .map_err(|_| Error::diverged("the eigenvalues of a Jacobian did not converge"))
}

/// By the method of Krylov and Schur.
fn from_products(map: &Map, z: &Tensor, count: usize) -> Result<Vec<c64>> {
    let (size, mut rng) = (map.size(), Rng::new(0));
    let jitter =
        rng.normal([size]).to_vec()?.into_iter().map(|own| 1e-10 * f64::from(own)).collect();
    let products = Products { map, z, jitter, failure: OnceLock::new() };
    let settings = PartialEigenParams { max_restarts: 200, ..Default::default() };
    // One more, so that the cut does not fall inside a complex pair.
    let room = partial_eigen_scratch(&products, count + 1, Par::Seq, settings);
    memory::check((room.size_bytes() + 16 * size * (count + 1)) as u64).map_err(|problem| {
        Error::invalid(format!("the eigenvalues of a state of {size} values: {problem}"))
    })?;
    let (mut vectors, mut values) = (Mat::zeros(size, count + 1), vec![c64::ZERO; count + 1]);
    let start = rng.normal([size]).to_vec()?;
    let start = Col::from_fn(size, |row| f64::from(start[row]));
    let mut room = MemBuffer::new(room);
    let stack = MemStack::new(&mut room);
    let found = partial_eigen(
        vectors.as_mut(),
        &mut values,
        &products,
        start.as_ref(),
        TOLERANCE,
        Par::Seq,
        stack,
        settings,
    );
    products.failure.into_inner().map_or(Ok(()), Err)?;
    values.truncate(found.n_converged_eigen);
    match values.len() {
        0 => return Err(Error::diverged("the leading eigenvalues did not converge")),
        found if found < count => {
            doubt(format!("only {found} of {count} eigenvalues have converged")).tell()
        }
        _ => {}
    }
    Ok(values)
}

/// The transposed Jacobian, which has the same eigenvalues.
struct Products<'a> {
    map: &'a Map,
    z: &'a Tensor,
    /// A diagonal far below the rounding of a product. faer's Arnoldi loop never ends on a product of zero.
    jitter: Vec<f64>,
    failure: OnceLock<Error>,
}

impl fmt::Debug for Products<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("the Jacobian of a step")
    }
}

impl LinOp<f64> for Products<'_> {
    fn apply_scratch(&self, _: usize, _: Par) -> StackReq {
        StackReq::EMPTY
    }

    fn nrows(&self) -> usize {
        self.jitter.len()
    }

    fn ncols(&self) -> usize {
        self.jitter.len()
    }

    fn apply(&self, mut out: MatMut<f64>, vectors: MatRef<f64>, _: Par, _: &mut MemStack) {
        for (column, vector) in vectors.col_iter().enumerate() {
            let product = || {
                let values = Vec::from_iter(vector.iter().map(|own| *own as f32));
                finite(&times(self.map, self.z, &Tensor::new(values, self.z.shape())?)?)
            };
            let product = self.failure.get().is_none().then(product);
            let product = product.and_then(|own| own.map_err(|error| self.failure.set(error)).ok());
            for (row, jitter) in self.jitter.iter().enumerate() {
                out[(row, column)] =
                    jitter * vector[row] + product.as_ref().map_or(0.0, |own| f64::from(own[row]));
            }
        }
    }

    fn conj_apply(&self, out: MatMut<f64>, vectors: MatRef<f64>, par: Par, stack: &mut MemStack) {
        self.apply(out, vectors, par, stack);
    }
}
