//! Jacobians and exact second derivatives.

use super::{Differentiable, gradient};
use crate::{Context, Error, IntoTensor, Result, Tensor};

/// The limit on a matrix of derivatives: far above real use, at a pass for each row; beyond it, products with vectors are the way.
const MAX_ENTRIES: usize = 1 << 28;

/// The derivative of each value of `f` by each value of `at`, as `[outputs, inputs]`.
///
/// It takes one forward and one backward pass for each output.
///
/// ```
/// # use feedbacknets_core::*;
/// let slopes = jacobian(&Tensor::from([1.0, 2.0]), |x| x * x.sum())?;
/// assert_eq!(slopes.to_vec()?, [4.0, 1.0, 2.0, 5.0]);
/// # Ok::<(), Error>(())
/// ```
pub fn jacobian<R: IntoTensor>(at: &Tensor, f: impl Fn(&Tensor) -> R) -> Result<Tensor> {
    matrix(at, |row| {
        let mut outputs = 0;
        let slopes = gradient(at, |x| {
            let y = f(x).into_tensor()?;
            outputs = y.len();
            y.reshape([outputs])?.slice(0, row..row + 1)
        })?;
        Ok((slopes, outputs))
    })
}

/// The exact second derivatives of the single number that `f` returns, as `[inputs, inputs]`.
///
/// It takes one [`hessian_vector_product`] for each input.
///
/// ```
/// # use feedbacknets_core::*;
/// let curvature = hessian(&Tensor::scalar(2.0), |x| 3.0 * x.square() + 2.0 * x + 1.0)?;
/// assert_eq!(curvature.item()?, 6.0);
/// # Ok::<(), Error>(())
/// ```
pub fn hessian<R: IntoTensor>(at: &Tensor, f: impl Fn(&Tensor) -> R) -> Result<Tensor> {
    matrix(at, |row| {
        let unit = Tensor::from_values(
            (0..at.len()).map(|index| f32::from(index == row)).collect(),
            at.shape(),
        );
        Ok((hessian_vector_product(at, &unit, &f)?, at.len()))
    })
}

/// The Hessian of the single number that `f` returns, times `direction`, for a few gradients' time.
///
/// `at` may be a model. A parameter that `direction` does not name counts as zero there.
#[doc(alias = "hvp")]
pub fn hessian_vector_product<X: Differentiable, R: IntoTensor>(
    at: &X,
    direction: &X::Gradient,
    f: impl FnOnce(&X) -> R,
) -> Result<X::Gradient> {
    gradient(at, |at| {
        let (slopes, mut position, mut pairs) = (gradient(at, f)?, 0, Vec::new());
        at.clone().replace(&mut |name, x| {
            let [slope, along] = [&slopes, direction].map(|all| X::part(all, position, name));
            pairs.extend(slope.cloned().zip(along.map(Tensor::detach)));
            position += 1;
            x.clone()
        });
        inner_product(pairs)
    })
}

/// The sum of the products of each tensor with its direction.
fn inner_product(pairs: impl IntoIterator<Item = (Tensor, Tensor)>) -> Result<Tensor> {
    let products = pairs.into_iter().map(|(x, along)| match along.shape() == x.shape() {
        true => Ok((along.to(&x.device()) * x).sum()),
        false => Err(Error::shape(format!("a direction of shape {:?}", x.shape()), along.shape())),
    });
    products.reduce(|a, b| a?.try_add(&b?)).unwrap_or_else(|| Ok(Tensor::scalar(0.0)))
}

/// How each result of `f`, which has the shapes of `at`, changes as those move along `directions`. It can be differentiated.
///
/// What is carried back through `f` is linear in the sensitivities, and this is its gradient by them.
pub fn jacobian_vector_products(
    at: &[Tensor],
    directions: &[Tensor],
    f: impl FnOnce(Vec<Tensor>) -> Result<Vec<Tensor>>,
) -> Result<Vec<Tensor>> {
    gradient(&Vec::from_iter(at.iter().map(Tensor::zeros_like)), |any| {
        let back = gradient(&at.to_vec(), |at| {
            inner_product(f(at.clone())?.into_iter().zip(any.iter().cloned()))
        })?;
        inner_product(back.into_iter().zip(directions.iter().cloned()))
    })
}

/// Stacks what `row` gives, which also tells how many rows there are.
fn matrix(at: &Tensor, row: impl Fn(usize) -> Result<(Tensor, usize)>) -> Result<Tensor> {
    if at.is_empty() {
        return Err(Error::shape("at least one value", at.shape()));
    }
    let (mut rows, mut count) = (Vec::new(), 1);
    with_same_draws(|| {
        let values;
        (values, count) = row(rows.len())?;
        if count.saturating_mul(at.len()) > MAX_ENTRIES {
            return Err(Error::invalid(format!(
                "a matrix of {count} by {} is over the limit of {MAX_ENTRIES} entries; use `pullback` or `hessian_vector_product`",
                at.len()
            )));
        }
        rows.push(values.reshape([1, at.len()])?);
        Ok(rows.len() < count)
    })?;
    Tensor::concat(&rows, 0)
}

/// Runs `pass` until it gives false. It draws the same random numbers each time, and so is the same function.
pub fn with_same_draws<E>(mut pass: impl FnMut() -> Result<bool, E>) -> Result<(), E> {
    let rewind = Context::rewinder();
    while pass()? {
        rewind();
    }
    Ok(())
}
