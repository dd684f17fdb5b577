//! Losses, under Flux's names. Each takes the model's output first, and averages over the batch.

mod choice;
mod classes;
mod formula;
mod over_time;
mod values;
mod weight;
mod weighted;

pub(crate) use choice::Takes;
pub use choice::{Loss, register_loss};
pub use classes::{
    CrossEntropy, binary_focal_loss, binarycrossentropy, cross_entropy, crossentropy, focal_loss,
    hinge_loss, kldivergence, logitbinarycrossentropy, logitcrossentropy,
};
use feedbacknets_core::{Error, Result, Tensor};
pub use over_time::LossAt;
pub use values::{huber_loss, l1_penalty, l2_penalty, mae, mse};
pub(crate) use weight::Weight;

/// `target` on the device of `output`. Broadcasting `[N]` against `[N, 1]` would give a wrong loss in silence.
fn matching(output: &Tensor, target: &Tensor) -> Result<Tensor> {
    if output.shape() != target.shape() || output.is_empty() {
        return Err(Error::shape(
            format!("one or more targets of the output's shape {:?}", output.shape()),
            target.shape(),
        ));
    }
    Ok(target.to_again(&output.device()))
}
