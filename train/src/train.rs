//! Training in one line.

use feedbacknets_core::{Error, IntoTensor, Parameters, Result, with_gradient};

use crate::Optimiser;

/// Takes one step of the `optimiser` for each item of `data`, and returns the mean loss.
///
/// A loss that is not finite is an error, and its step is not taken. For epochs, validation,
/// checkpoints and callbacks, see [`Trainer`](crate::Trainer). [`with_seed`](feedbacknets_core::with_seed) fixes the dropout.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let mut slope = vec![Param::from(Tensor::scalar(0.0))];
/// let data = std::iter::repeat_n((Tensor::from([1.0, 2.0]), Tensor::from([3.0, 6.0])), 50);
/// let mut optimiser = Optimiser::new(Descent::default());
/// train(|slope, (x, y)| mse(&(slope[0].value() * x), &y), &mut slope, data, &mut optimiser)?;
/// assert!((slope[0].value().item()? - 3.0).abs() < 1e-4);
/// # Ok::<(), Error>(())
/// ```
pub fn train<M: Parameters + Clone, Item, R: IntoTensor>(
    mut loss: impl FnMut(&M, Item) -> R,
    model: &mut M,
    data: impl IntoIterator<Item = Item>,
    optimiser: &mut Optimiser,
) -> Result<f32> {
    let (mut total, mut items) = (0.0, 0_u64);
    for item in data {
        let (value, gradients) = with_gradient(model, |model| loss(model, item))?;
        let value = value.item()?;
        items += 1;
        if !value.is_finite() {
            return Err(Error::diverged(format!(
                "the loss is {value} at item {items}; try a lower learning rate"
            )));
        }
        optimiser.step(model, &gradients)?;
        total += f64::from(value);
    }
    if items == 0 {
        return Err(feedbacknets_core::Error::invalid("there is no data to train on"));
    }
    Ok((total / items as f64) as f32)
}
