//! Vectors for tokens.

use feedbacknets_core::{
    Context, Description, Device, Error, Init, Layer, Param, Result, Settings, Tensor, parameters,
};

use crate::weighted::{drawn_by, init_unless};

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

/// Looks up a trained row for each whole number from 0 to below `tokens`.
///
/// Shapes: `[N, ...]` to `[N, ..., features]`
#[derive(Settings)]
#[settings(Embedding(tokens, features))]
struct EmbeddingSettings {
    /// How many different tokens there are.
    tokens: usize,
    /// The length of each token's row.
    features: usize,
    /// How the rows are drawn, if not by `normal`.
    weight_init: Option<Init>,
}

register!(
    Embedding = |EmbeddingSettings { tokens, features, weight_init }| {
        Ok(Embedding { weight: drawn_by(Embedding::new(tokens, features).weight, weight_init) })
    }
);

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

    /// The vectors of all tokens, as `[tokens, features]`.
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
}

impl Layer for Embedding {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        // Checking the tokens would make a step wait for the GPU. There a wrong one spoils the loss.
        if context.is_training() && !x.device().is_cpu() || feedbacknets_core::listing::is_listed(x)
        {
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
        let (shape, weight_init) = (self.weight.shape(), init_unless(&self.weight, Init::Normal));
        EmbeddingSettings { tokens: shape[0], features: shape[1], weight_init }.description()
    }

    pure!(TakesTokens, Gives(Features));
}
