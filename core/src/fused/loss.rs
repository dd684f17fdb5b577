//! Losses that are one node of the graph.

use feedbacknets_kernels::{Activation, Isa, Softmax};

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

    let (isa, softmax) = (Isa::best(), Softmax { width: classes, is_log: true });
    let logs = softmax.forward(isa, &logits.values(Layout::Plain));
    let places =
        Vec::from_iter(labels.iter().enumerate().map(|(row, label)| row * classes + label));
    let total: f64 = places.iter().map(|&at| 0.0 - f64::from(logs[at])).sum();
    let loss = Values::new(vec![(total / samples as f64) as f32], [1]);
    Ok(unary(logits, (loss, Layout::Plain), move |gradient| {
        let mut slopes = Activation::Exp.forward(isa, &logs);
        places.iter().for_each(|&at| slopes[at] = logs[at].exp_m1());
        Values::new(
            Activation::Times(gradient[0] / samples as f32).forward(isa, &slopes),
            [samples, classes],
        )
    }))
}
