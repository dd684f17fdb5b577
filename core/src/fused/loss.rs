//! Losses that are one node of the graph.

use super::cpu::unary;
use crate::{Error, Result, Tensor, cpu::Values, tensor::Layout};

/// The mean of `-log(softmax(logits)[label])` over the rows of `logits`.
pub fn cross_entropy(logits: &Tensor, labels: &[usize]) -> Result<Tensor> {
    let needed = labels.iter().max().map_or(1, |last| last.saturating_add(1));
    let (samples, classes) = match *logits.shape() {
        [rows @ (1..), columns] if rows == labels.len() && columns >= needed => (rows, columns),
        _ => {
            return Err(Error::shape(
                format!("logits for {} samples and at least {needed} classes", labels.len()),
                logits.shape(),
            ));
        }
    };
    // Up to there, an `f32` holds each class exactly.
    #[cfg(feature = "cube")]
    if super::gpu::suits(logits) && classes <= 1 << 24 {
        let labels = Tensor::from(Vec::from_iter(labels.iter().map(|&label| label as f32)));
        return Ok(super::gpu::cross_entropy(logits, &labels.to_again(&logits.device())));
    }
    if !logits.suits_kernels() {
        return Ok(logits.log_softmax(1)?.pick(labels)?.sum() / -(samples as f32));
    }

    let (mut slopes, mut total) = (logits.to_vec()?, 0.0);
    for (row, &label) in slopes.chunks_mut(classes).zip(labels) {
        let largest = row.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        let behind = largest - row[label];
        row.iter_mut().for_each(|logit| *logit = (*logit - largest).exp());
        let sum: f32 = row.iter().sum();
        total += f64::from(behind + sum.ln());
        row.iter_mut().for_each(|share| *share /= sum);
        row[label] -= 1.0;
    }
    let loss = Values::new(vec![(total / samples as f64) as f32], [1]);
    Ok(unary(logits, (loss, Layout::Plain), move |gradient| {
        let factor = gradient[0] / samples as f32;
        slopes.iter_mut().for_each(|slope| *slope *= factor);
        Values::new(slopes, [samples, classes])
    }))
}
