//! Jacobians and exact second derivatives.
//!
//! Burn differentiates only once. So the derivative along a direction is carried forward beside
//! each value, in ordinary operations, and Burn differentiates that.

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
/// `at` may be a model. A parameter that `direction` does not name counts as zero there. An
/// operation without a rule, such as max pooling or one of Burn's, is an error.
#[doc(alias = "hvp")]
pub fn hessian_vector_product<X: Differentiable, R: IntoTensor>(
    at: &X,
    direction: &X::Gradient,
    f: impl FnOnce(&X) -> R,
) -> Result<X::Gradient> {
    gradient(at, |at| {
        let (mut with_tangents, mut position, mut misfit) = (at.clone(), 0, None);
        with_tangents.replace(&mut |name, x| {
            position += 1;
            match X::part(direction, position - 1, name) {
                Some(along) if along.shape() == x.shape() => {
                    return x.with_tangent(along.detach().to(&x.device()));
                }
                Some(along) => {
                    misfit = Some(Error::shape(
                        format!("a direction of shape {:?}", x.shape()),
                        along.shape(),
                    ))
                }
                None => {}
            }
            x.clone()
        });
        misfit.map_or(Ok(()), Err)?;
        Ok(f(&with_tangents).into_tensor()?.tangent_or_zeros())
    })
}

/// How each result of `f` changes as the tensors `at` move along `directions`. It can be differentiated.
pub fn jacobian_vector_products(
    at: &[Tensor],
    directions: &[Tensor],
    f: impl FnOnce(Vec<Tensor>) -> Result<Vec<Tensor>>,
) -> Result<Vec<Tensor>> {
    let at = at.iter().zip(directions).map(|(x, along)| x.with_tangent(along.to(&x.device())));
    Ok(f(at.collect())?.iter().map(Tensor::tangent_or_zeros).collect())
}

/// Stacks what `row` gives, which also tells how many rows there are.
fn matrix(at: &Tensor, row: impl Fn(usize) -> Result<(Tensor, usize)>) -> Result<Tensor> {
    if at.is_empty() {
        return Err(Error::shape("at least one value", at.shape()));
    }
    let rewind = Context::rewinder();
    let (mut rows, mut count) = (Vec::new(), 1);
    while rows.len() < count {
        // Every row is of the same function, even if that draws random numbers.
        rewind();
        let values;
        (values, count) = row(rows.len())?;
        if count.saturating_mul(at.len()) > MAX_ENTRIES {
            return Err(Error::invalid(format!(
                "a matrix of {count} by {} is over the limit of {MAX_ENTRIES} entries; use `pullback` or `hessian_vector_product`",
                at.len()
            )));
        }
        rows.push(values.reshape([1, at.len()])?);
    }
    Tensor::concat(&rows, 0)
}
