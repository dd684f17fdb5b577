//! Losses for regression, and penalties on parameters.

use feedbacknets_core::{Error, Parameters, Result, Tensor};

use super::matching;

/// The mean of `(output - target)^2`. As in every loss, the two must have one shape.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let (output, target) = (Tensor::from([1.0, 5.0]), Tensor::from([1.0, 1.0]));
/// assert_eq!(mse(&output, &target)?.item()?, 8.0);
/// assert_eq!(mae(&output, &target)?.item()?, 2.0);
/// assert_eq!(huber_loss(&output, &target, 1.0)?.item()?, 1.75);
/// # Ok::<(), Error>(())
/// ```
pub fn mse(output: &Tensor, target: &Tensor) -> Result<Tensor> {
    Ok((output - matching(output, target)?).square().mean())
}

/// The mean of `|output - target|`.
#[doc(alias = "l1_loss")]
pub fn mae(output: &Tensor, target: &Tensor) -> Result<Tensor> {
    Ok((output - matching(output, target)?).abs().mean())
}

/// The mean of `e^2 / 2` for errors `e` up to `delta`, and of `delta * (|e| - delta / 2)` beyond.
pub fn huber_loss(output: &Tensor, target: &Tensor, delta: f32) -> Result<Tensor> {
    if !(delta > 0.0 && delta.is_finite()) {
        return Err(Error::name("delta", format!("delta must be finite and above 0, not {delta}")));
    }
    let error = output - matching(output, target)?;
    let bounded = error.clamp(-delta, delta);
    Ok((&bounded * (error - &bounded / 2.0)).mean())
}

/// The sum of `|p|` over all trainable parameters.
pub fn l1_penalty(model: &(impl Parameters + ?Sized)) -> Result<Tensor> {
    penalty(model, Tensor::abs)
}

/// The sum of `p^2` over all trainable parameters.
pub fn l2_penalty(model: &(impl Parameters + ?Sized)) -> Result<Tensor> {
    penalty(model, Tensor::square)
}

fn penalty(model: &(impl Parameters + ?Sized), cost: fn(&Tensor) -> Tensor) -> Result<Tensor> {
    let zero = Tensor::full_on([1], 0.0, &model.device().unwrap_or_default());
    let mut trainable = model.parameters().into_iter().filter(|(_, param)| param.is_trainable());
    trainable.try_fold(zero, |total, (_, param)| total.try_add(&cost(param.value()).sum()))
}
