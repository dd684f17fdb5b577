//! Attention.

use feedbacknets_core::{
    AUTO, Axes, Context, Description, Device, Error, Fact, Facts, Init, Layer, Param, Parameters,
    Result, Settings, Tensor, Walk, WalkMut,
    fused::{self, Affine, Heads},
};

use crate::{Dropout, positions::rotated};

/// `softmax(q k' / sqrt(d)) v` in several heads, on `[batch, length, features]`.
///
/// As a layer it attends from a sequence to itself; [`attend`](Self::attend) takes two. The
/// parameters have the names and layouts of PyTorch's `MultiheadAttention`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let attention = MultiHeadAttention::new(8, 2);
/// let (asking, memory) = (Tensor::ones([3, 5, 8]), Tensor::ones([3, 7, 8]));
/// assert_eq!(attention.call(&asking)?.shape(), [3, 5, 8]);
/// let (_, weights) = attention.attend(&asking, &memory, &memory, None, &mut Context::testing())?;
/// assert_eq!(weights.shape(), [3, 2, 5, 7]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct MultiHeadAttention {
    heads: usize,
    causal: bool,
    rotary: bool,
    dropout: Dropout,
    /// The weight for the queries, keys and values in turn, and that for the output.
    weights: [Param; 2],
    biases: [Option<Param>; 2],
}

/// Lets each place of a sequence attend to the others.
///
/// Shapes: `[N, L, features]` to the same
#[derive(Settings)]
#[settings(MultiHeadAttention(features, heads))]
struct AttentionSettings {
    /// The features of each place.
    #[setting(default = AUTO)]
    features: usize,
    /// The heads that the features are divided among.
    heads: usize,
    /// Lets each place attend only to itself and those before it.
    causal: bool,
    /// The chance that an attention weight is dropped while training.
    #[setting(default = 0.0)]
    dropout: f32,
    /// Whether the projections have biases.
    #[setting(default = true)]
    bias: bool,
    /// Turns queries and keys by their places, so that attention goes by distance, at any length.
    rotary: bool,
}

register!(
    MultiHeadAttention = |AttentionSettings { features, heads, causal, dropout, bias, rotary }| {
        let layer = MultiHeadAttention {
            causal,
            rotary,
            ..MultiHeadAttention::new(features, heads).dropout(dropout)
        };
        Ok(if bias { layer } else { layer.no_bias() })
    }
);

impl MultiHeadAttention {
    /// For `features` that are divided among the `heads`.
    pub fn new(features: usize, heads: usize) -> Self {
        let outputs = [features.saturating_mul(3), features];
        Self {
            heads,
            causal: false,
            rotary: false,
            dropout: Dropout::new(0.0),
            weights: outputs.map(|outputs| Param::new([outputs, features], Init::GlorotUniform)),
            biases: outputs.map(|outputs| Some(Param::new([outputs], Init::Constant(0.0)))),
        }
    }

    /// Lets each position attend only to itself and those before it.
    #[must_use]
    pub fn causal(self) -> Self {
        Self { causal: true, ..self }
    }

    /// With rotary positions (Su et al. 2021), which need no weights and serve any length. Each head needs an even number of features.
    #[must_use]
    pub fn rotary(self) -> Self {
        Self { rotary: true, ..self }
    }

    /// Drops attention weights with this probability in train mode.
    #[must_use]
    pub fn dropout(self, probability: f32) -> Self {
        Self { dropout: Dropout::new(probability), ..self }
    }

    /// Without biases.
    #[must_use]
    pub fn no_bias(self) -> Self {
        Self { biases: [None, None], ..self }
    }

    /// The output, and the attention weights as `[batch, heads, queries, keys]`.
    ///
    /// A `mask` broadcasts to that shape, with one where a query may attend and zero where not.
    pub fn attend(
        &self,
        query: &Tensor,
        key: &Tensor,
        value: &Tensor,
        mask: Option<&Tensor>,
        context: &mut Context,
    ) -> Result<(Tensor, Tensor)> {
        [query, key, value]
            .iter()
            .try_for_each(|x| self.output_shape(x.shape(), &x.device()).map(drop))?;
        if key.shape() != value.shape() || key.shape()[0] != query.shape()[0] {
            let expected = format!(
                "values of the keys' shape {:?}, with the queries' batch of {}",
                key.shape(),
                query.shape()[0]
            );
            return Err(Error::shape(expected, value.shape()));
        }
        let features = self.features();
        let project = |x: &Tensor, part: usize| {
            let own =
                |param: &Param| param.value().slice(0, part * features..(part + 1) * features);
            let bias = self.biases[0].as_ref().map(own).transpose()?;
            fused::dense(
                x,
                Affine { weight: &own(&self.weights[0])?, bias: bias.as_ref(), relu: false },
            )
        };
        let weights = self.heads().weights(
            &self.placed(project(query, 0)?, 1)?,
            &self.placed(project(key, 1)?, 1)?,
            mask,
        )?;
        let weights = context.apply("dropout", &self.dropout, &weights)?;
        Ok((self.project(1, &self.heads().mix(&weights, &project(value, 2)?)?)?, weights))
    }

    /// With any rotary positions in the first so many `parts` of `x`, each of which has all heads.
    fn placed(&self, x: Tensor, parts: usize) -> Result<Tensor> {
        if self.rotary {
            rotated(&x, parts * self.heads, self.features() / self.heads)
        } else {
            Ok(x)
        }
    }

    fn heads(&self) -> Heads {
        Heads { count: self.heads, causal: self.causal }
    }

    /// Applies the weight and bias at `index`.
    fn project(&self, index: usize, x: &Tensor) -> Result<Tensor> {
        let bias = self.biases[index].as_ref().map(Param::value);
        fused::dense(x, Affine { weight: self.weights[index].value(), bias, relu: false })
    }

    fn features(&self) -> usize {
        self.weights[1].shape()[0]
    }
}

impl Layer for MultiHeadAttention {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let shape = self.output_shape(x.shape(), &x.device())?;
        // What looks only back never sees the padding.
        let keys = context.padding_mask(x, 1)?.filter(|_| !self.causal);
        let keys = keys.map(|real| real.reshape([shape[0], 1, 1, shape[1]])).transpose()?;
        // Only the long way has a mask, and weights to show to a watcher.
        if keys.is_some() || !context.watched_among(["dropout"].into_iter()).is_empty() {
            return Ok(self.attend(x, x, x, keys.as_ref(), context)?.0);
        }
        let weights = [shape[0], self.heads, shape[1], shape[1]];
        let mask = context
            .within("dropout", |context| self.dropout.mask(&weights, &x.device(), context))?;
        let all = self.placed(self.project(0, x)?, 2)?;
        self.project(1, &self.heads().self_attention(&all, mask.as_ref())?)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let &[(1..), (1..), features @ (1..)] = input else {
            return Err(Error::shape("sequences as [batch, length, features]", input));
        };
        for ((weight, bias), outputs) in
            self.weights.iter().zip(&self.biases).zip([features.saturating_mul(3), features])
        {
            weight.check_sized(features, &[outputs, features])?;
            bias.iter().try_for_each(|bias| bias.check_sized(features, &[outputs]))?;
        }
        Error::check_width(input, 2, self.features(), "features")?;
        if !features.is_multiple_of(self.heads) {
            return Err(Error::invalid(format!(
                "{features} features cannot be divided among {} heads",
                self.heads
            )));
        }
        if self.rotary && !(features / self.heads).is_multiple_of(2) {
            let depth = features / self.heads;
            return Err(Error::invalid(format!(
                "rotary positions turn pairs of features, and each head has {depth}"
            )));
        }
        self.dropout.output_shape(input, device)
    }

    fn describe(&self) -> Description {
        let Self { heads, causal, rotary, .. } = *self;
        let (dropout, bias) = (self.dropout.probability, self.biases[0].is_some());
        AttentionSettings { features: self.features(), heads, causal, dropout, bias, rotary }
            .description()
    }

    fn is_pure(&self) -> bool {
        self.dropout.probability == 0.0
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Takes(Axes::Features), Fact::Gives(Axes::Features)])
            .with((!self.is_pure()).then_some(Fact::HoldsPairs))
            .aside("dropout", [Fact::Gives(Axes::Channels)].into())
    }
}

const PREFIXES: [&str; 2] = ["in_proj_", "out_proj."];

impl Parameters for MultiHeadAttention {
    fn visit(&self, walk: &mut Walk) {
        for (index, prefix) in PREFIXES.iter().enumerate() {
            walk.field(format_args!("{prefix}weight"), &self.weights[index]);
            walk.field(format_args!("{prefix}bias"), &self.biases[index]);
        }
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        for (index, prefix) in PREFIXES.iter().enumerate() {
            walk.field(format_args!("{prefix}weight"), &mut self.weights[index]);
            walk.field(format_args!("{prefix}bias"), &mut self.biases[index]);
        }
    }
}
