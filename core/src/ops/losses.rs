//! Losses. Their `reduction` is `mean`, `sum` or `none`.

use super::{
    Kind, add,
    axes::{among, checked, shaped},
    div, eq, gather, log_softmax, masked_fill, mean, mul, neg, square, squeeze, sub, sum,
    unsqueeze,
};
use crate::{Error, Result, Tensor, dims, fused};

fn reduce(
    losses: Tensor,
    reduction: &str,
    mean: impl FnOnce(Tensor) -> Result<Tensor>,
) -> Result<Tensor> {
    match among("reduction", reduction, &["mean", "sum", "none"])? {
        "mean" => mean(losses),
        "sum" => sum(losses, None, false),
        _ => Ok(losses),
    }
}

operations! { "Losses";
    /// The squared difference from the `target`.
    fn mse_loss(input: Tensor, target: Tensor, reduction: String = "mean") -> Tensor {
        let difference =
            sub(super::cast(&input, Kind::Numbers)?, target.to_again(&input.device()))?;
        if difference.len() > input.len().max(target.len()) {
            let expected = format!(
                "a target of shape {:?}, and not one that pairs each value with many",
                dims(&input)
            );
            return Err(Error::shape(expected, dims(&target)));
        }
        reduce(square(difference)?, &reduction, |all| mean(all, None, false))
    }

    /// `-log(softmax(input))` at the `target` class, for logits as `[batch, classes, ...]`. A
    /// target of that shape holds probabilities. `weight` has a factor for each class. A GPU waits,
    /// unless the classes are on the CPU.
    fn cross_entropy(
        input: Tensor, target: Tensor, weight: Option<Tensor> = None, ignore_index: i64 = -100,
        reduction: String = "mean", label_smoothing: f64 = 0.0,
    ) -> Tensor {
        let (axis, smoothing) = (usize::from(input.rank() > 1), label_smoothing);
        let (classes, mut places) = (input.shape()[axis], input.shape().to_vec());
        places.remove(axis);
        if input.is_single() || dims(&target) != dims(&input) && dims(&target) != places {
            return Err(Error::shape(
                format!("a target of {places:?} for logits {:?}", dims(&input)),
                dims(&target),
            ));
        }
        if let Some(wrong) = weight.as_ref().filter(|weight| dims(weight) != [classes]) {
            return Err(Error::shape(
                format!("a weight for each of {classes} classes"),
                dims(wrong),
            ));
        }
        if !(0.0..=1.0).contains(&smoothing) {
            return Err(Error::invalid(format!(
                "`label_smoothing` must be from 0 to 1, not {smoothing}"
            )));
        }
        let weight = weight.map(|own| own.to_again(&input.device()));
        let weighted = || {
            let along = [vec![classes], vec![1; input.rank() - axis - 1]].concat();
            weight.iter().try_fold(neg(log_softmax(&input, axis)?)?, |all, own| {
                mul(all, own.reshape(&along)?)
            })
        };
        if dims(&target) == dims(&input) {
            let shares = add(
                mul(target.to_again(&input.device()), 1.0 - smoothing)?,
                smoothing / classes as f64,
            )?;
            return reduce(sum(mul(weighted()?, shares)?, axis, false)?, &reduction, |all| {
                mean(all, None, false)
            });
        }

        let target = target.to_host()?.marked_like(&target);
        let is_ignored = eq(&target, ignore_index)?;
        let (target, ignored) = (
            masked_fill(super::cast(target, Kind::Numbers)?, &is_ignored, 0)?,
            is_ignored.sum().item()?,
        );
        let labels = checked(&target, classes, false)?;
        if input.rank() == 2
            && !input.is_empty()
            && weight.is_none()
            && (ignored, smoothing, &*reduction) == (0.0, 0.0, "mean")
        {
            return shaped(&fused::cross_entropy(&input, &labels)?, &[], Kind::Numbers);
        }
        let all = weighted()?;
        let mut losses = squeeze(gather(&all, axis, unsqueeze(&target, axis)?)?, axis)?;
        if smoothing > 0.0 {
            losses = add(mul(losses, 1.0 - smoothing)?, mul(mean(all, axis, false)?, smoothing)?)?;
        }
        reduce(masked_fill(losses, &is_ignored, 0)?, &reduction, |losses| {
            let count = match &weight {
                Some(weight) => masked_fill(super::index(weight, &target)?, &is_ignored, 0)?,
                None => super::cast(super::logical_not(&is_ignored)?, Kind::Numbers)?,
            };
            div(sum(losses, None, false)?, sum(count, None, false)?)
        })
    }
}
