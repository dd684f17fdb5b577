//! A loss in which each sample or target has a weight of its own.

use feedbacknets_core::{Error, Result, Tensor};
use feedbacknets_data::{Batch, targets_at};

/// For the usual loss with this `name`: that of each row or value, of which it is the mean.
pub(super) fn unreduced(name: &str, output: &Tensor, batch: &Batch) -> Option<Result<Tensor>> {
    let of_values = |loss: fn(&Tensor, Tensor) -> Tensor| {
        let targets = batch.targets(output.shape()[output.rank() - 1])?;
        Ok(loss(output, super::matching(output, &targets)?))
    };
    Some(match name {
        "cross_entropy" if !batch.labels().is_empty() => output
            .log_softmax(1)
            .and_then(|logarithms| (-logarithms.pick(batch.labels())?).reshape([batch.len(), 1])),
        "binary_cross_entropy" => of_values(|logits, targets| logits.softplus() - logits * targets),
        "mse" => of_values(|output, targets| (output - targets).square()),
        "mae" => of_values(|output, targets| (output - targets).abs()),
        _ => return None,
    })
}

/// The mean of the losses of `each` row or value by their `weights`.
pub(super) fn mean(each: &Tensor, weights: &Tensor) -> Result<Tensor> {
    let total = weights.sum().item()? * (each.len() / weights.len()) as f32;
    let sum = each.try_mul(&weights.to(&each.device()))?.sum();
    Ok(if total > 0.0 { sum / total } else { sum })
}

/// The rows that share each of the `weights`, as that weight, their outputs and their targets.
///
/// So any loss can be weighted, though it gives only a mean.
pub(super) fn groups(
    output: &Tensor,
    batch: &Batch,
    weights: &Tensor,
) -> Result<Vec<(f32, Tensor, Batch)>> {
    let (values, width) = (weights.to_vec()?, weights.shape()[1]);
    if values.chunks(width).any(|row| row.iter().any(|own| *own != row[0])) {
        let problem =
            "a weight for each number of a target needs `mse`, `mae` or `binary_cross_entropy`";
        return Err(Error::name("weights", problem));
    }
    let (weight, mut rows) = (|row: usize| values[row * width], Vec::from_iter(0..batch.len()));
    rows.sort_by(|&one, &other| weight(one).total_cmp(&weight(other)));
    let groups = rows.chunk_by(|&one, &other| weight(one) == weight(other));
    groups
        .map(|own| Ok((weight(own[0]), output.select(0, own)?, targets_at(batch, own)?)))
        .collect()
}
