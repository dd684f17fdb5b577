//! Vectors for tokens.

use feedbacknets_core::{
    Context, Description, Device, Error, Init, Layer, Param, Result, Tensor, parameters, print_as,
};

use crate::{
    Builder,
    weighted::{describe_init, restore_init},
};

/// A learned vector for each token: `[...]` of whole numbers from zero becomes `[..., features]`.
///
/// The tokens are read on the host to check them, so on a GPU [`Embedding::lookup`] is quicker.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let embedding = Embedding::new(100, 8);
/// assert_eq!(embedding.call(&Tensor::from([[3.0, 99.0, 3.0]]))?.shape(), [1, 3, 8]);
/// assert_eq!(embedding.lookup(&[3, 99])?.shape(), [2, 8]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Embedding {
    weight: Param,
}
parameters!(Embedding { weight });
print_as!(Embedding, describe);

impl Embedding {
    /// For this many `tokens`. The weight is `[tokens, features]`, and starts standard normal.
    pub fn new(tokens: usize, features: usize) -> Self {
        Self { weight: Param::new([tokens, features], Init::Normal) }
    }

    /// Draws the weight by `init`.
    #[must_use]
    pub fn weight_init(self, init: Init) -> Self {
        Self { weight: Param::new(self.weight.shape(), init) }
    }

    /// The weight.
    pub fn weight(&self) -> &Param {
        &self.weight
    }

    /// The vectors of `tokens`, as `[tokens, features]`.
    pub fn lookup(&self, tokens: &[usize]) -> Result<Tensor> {
        match tokens.iter().find(|&&token| token >= self.weight.shape()[0]) {
            Some(token) => Err(self.no_such(token)),
            None => self.weight.value().select(0, tokens),
        }
    }

    fn no_such(&self, token: impl std::fmt::Display) -> Error {
        Error::invalid(format!(
            "a token must be a whole number from 0 to below {}, not {token}",
            self.weight.shape()[0]
        ))
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["tokens", "features", "weight_init"])?;
        let mut layer = Self::new(description.get("tokens")?, description.get("features")?);
        restore_init(description, "weight_init", Some(&mut layer.weight)).map(|()| layer)
    }
}

impl Layer for Embedding {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        // Checking the tokens would make a step wait for the GPU. There a wrong one spoils the loss.
        if context.is_training() && !x.device().is_cpu() {
            return self.weight.value().rows_at(x)?.reshape(shape);
        }
        let token = |value: f32| {
            if value >= 0.0 && value.fract() == 0.0 {
                Ok(value as usize)
            } else {
                Err(self.no_such(value))
            }
        };
        self.lookup(&x.to_vec()?.into_iter().map(token).collect::<Result<Vec<_>>>()?)?
            .reshape(shape)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        if self.weight.shape().contains(&0) {
            return Err(Error::shape(
                "a weight of one or more tokens by one or more features",
                self.weight.shape(),
            ));
        }
        Ok([input, &self.weight.shape()[1..]].concat())
    }

    fn describe(&self) -> Description {
        let layer = Description::new("Embedding")
            .with("tokens", self.weight.shape()[0])
            .with("features", self.weight.shape()[1]);
        describe_init(layer, "weight_init", Some(&self.weight), Init::Normal)
    }

    pure!(Gives(Features));
}
