//! Trains a network with a penalty on the gradient by its input, which makes it less sensitive to small changes.

use feedbacknets::prelude::*;

/// Takes so many `steps` of descent, and gives the sum of the squared slopes before the last.
pub fn fit(
    net: &mut FeedbackChain,
    (x, labels): (&Tensor, &[usize]),
    price: f32,
    steps: usize,
) -> Result<f32> {
    let (mut optimiser, mut steepness) = (Optimiser::new(Descent::new(0.1)), Tensor::scalar(0.0));
    for _ in 0..steps {
        let gradients = gradient(net, |net| {
            let (loss, slopes) =
                with_gradient(x, |x| cross_entropy(&net.unroll(x, 3)?[2], labels))?;
            steepness = slopes.square().sum();
            Ok(loss + &steepness * price)
        })?;
        optimiser.step(net, &gradients)?;
    }
    steepness.item()
}

fn main() -> Result<()> {
    let x = Rng::new(0).normal([16, 3]);
    let labels = Vec::from_iter((0..16).map(|sample| sample % 2));
    for price in [0.0, 10.0] {
        let net = feedback_chain![
            Dense::new(3, 4, tanh),
            Merger::new("out", Dense::new(2, 4, tanh), add),
            Dense::new(4, 2, identity),
            Splitter::new("out"),
        ];
        let steepness = fit(&mut net?.init(0), (&x, &labels), price, 300)?;
        println!("at a price of {price}, the squared slopes add up to {steepness:.4}");
    }
    Ok(())
}
