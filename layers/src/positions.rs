//! Telling the places of a sequence apart.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Init, Layer, Param, Result, Settings, Tensor,
    parameters,
};

/// Adds a trained vector to each place of a sequence, which may have any length up to a largest.
///
/// For longer sequences than those of training, take [`MultiHeadAttention::rotary`](crate::MultiHeadAttention::rotary).
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let positions = Positions::new(100, 8);
/// assert_eq!(positions.call(&Tensor::zeros([2, 5, 8]))?.shape(), [2, 5, 8]);
/// assert!(positions.call(&Tensor::zeros([2, 101, 8])).is_err());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Positions {
    weight: Param,
}
parameters!(Positions { weight });

/// Adds a trained vector to each place of a sequence.
///
/// Shapes: `[N, L, features]` to the same, for any `L` up to `longest`
#[derive(Settings)]
#[settings(Positions(longest, features))]
struct PositionsSettings {
    /// The most places that a sequence may have.
    longest: usize,
    /// The features of each place.
    #[setting(default = AUTO)]
    features: usize,
}

register!(
    Positions = |PositionsSettings { longest, features }| Ok(Positions::new(longest, features))
);

impl Positions {
    /// The weight is `[longest, features]`, and starts standard normal, as that of an `Embedding` does.
    pub fn new(longest: usize, features: usize) -> Self {
        Self { weight: Param::new([longest, features], Init::Normal) }
    }
}

impl Layer for Positions {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let length = self.output_shape(x.shape(), &x.device())?[1];
        x.try_add(&self.weight.value().slice(0, 0..length)?)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let longest = self.weight.shape()[0];
        match *input {
            [_, length, features] if (1..=longest).contains(&length) => {
                self.weight.check_sized(features, &[longest, features])?;
                Error::check_width(input, 2, self.weight.shape()[1], "features")?;
                Ok(input.to_vec())
            }
            _ => Err(Error::shape(
                format!("sequences as [batch, length, features] with a length up to {longest}"),
                input,
            )),
        }
    }

    fn describe(&self) -> Description {
        let shape = self.weight.shape();
        PositionsSettings { longest: shape[0], features: shape[1] }.description()
    }

    pure!(Takes(Features), Gives(Features));
}

/// `x` with each pair of features in its first so many `heads` turned by an angle that grows with the place.
///
/// Features `i` and `i + depth / 2` of a head are a pair, as in Llama. Any further features stay as they are.
pub(crate) fn rotated(x: &Tensor, heads: usize, depth: usize) -> Result<Tensor> {
    const SLOWEST: f64 = 10_000.0;
    let (length, features, half) = (x.shape()[1], x.shape()[2], depth / 2);
    let speeds = Vec::from_iter((0..half).map(|pair| SLOWEST.powf(-(pair as f64) / half as f64)));
    let (mut cosines, mut sines) = (vec![1.0; length * features], vec![0.0; length * features]);
    for place in 0..length {
        for (pair, speed) in speeds.iter().enumerate() {
            let (sine, cosine) = (place as f64 * speed).sin_cos();
            for first in (0..heads).map(|head| place * features + head * depth + pair) {
                (cosines[first], cosines[first + half]) = (cosine as f32, cosine as f32);
                (sines[first], sines[first + half]) = (-sine as f32, sine as f32);
            }
        }
    }
    let table =
        |values| Ok::<_, Error>(Tensor::new(values, [length, features])?.to_again(&x.device()));
    let halves = x.reshape([x.len() / depth, 2, half])?;
    let partners = halves.select(1, &[1, 0])?.reshape(x.shape())?;
    x.try_mul(&table(cosines)?)?.try_add(&partners.try_mul(&table(sines)?)?)
}
