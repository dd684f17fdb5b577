//! The fully connected layer.

use feedbacknets_core::{
    AUTO, Axes, Context, Description, Device, Fact, Facts, Layer, Result, Settings, Tensor,
    fused::{self, Following},
};

use crate::weighted::{WeightSettings, Weighted, weighted_layer};

/// `activation(x * weight' + bias)` along the last axis. The weight is `[outputs, inputs]`.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let mut dense = Dense::new(2, 1, relu);
/// dense.load_weights(&Weights::from([
///     ("weight", Tensor::from([[1.0, -1.0]])),
///     ("bias", Tensor::from([0.5])),
/// ]))?;
/// assert_eq!(dense.call(&Tensor::from([[3.0, 1.0], [1.0, 3.0]]))?.to_vec()?, [2.5, 0.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Dense {
    weighted: Weighted,
}
weighted_layer!(Dense);

/// Gives `activation(W x + b)` along the last axis.
///
/// Shapes: `[N, ..., inputs]` to `[N, ..., outputs]`
#[derive(Settings)]
#[settings(Dense(inputs, outputs, activation))]
struct DenseSettings {
    /// The features of the input.
    #[setting(default = AUTO)]
    inputs: usize,
    /// The features of the output.
    outputs: usize,
    #[setting(flatten)]
    weights: WeightSettings,
}

register!(
    Dense = |DenseSettings { inputs, outputs, weights }| {
        Ok(Dense { weighted: weights.build(&[outputs, inputs], outputs) })
    }
);

impl Dense {
    /// A layer from `inputs` to `outputs` features. For no activation, pass `identity`.
    ///
    /// Here and in the other layers, `inputs` may be [`AUTO`].
    pub fn new(inputs: usize, outputs: usize, activation: impl Layer) -> Self {
        Self { weighted: Weighted::new(&[outputs, inputs], outputs, activation) }
    }

    fn check_sized(&self, input: &[usize]) -> Result<()> {
        let features = input.last().copied().unwrap_or(AUTO);
        self.weight().check_sized(features, &[self.weight().shape()[0], features])
    }
}

impl Layer for Dense {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        self.check_sized(x.shape())?;
        self.weighted.forward(following, context, |affine| fused::dense(x, affine))
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.check_sized(input)?;
        self.weighted.output_shape(&fused::dense_shape(input, self.weight().shape())?, device)
    }

    fn describe(&self) -> Description {
        let (shape, weights) = (self.weight().shape(), self.weighted.settings());
        DenseSettings { inputs: shape[1], outputs: shape[0], weights }.description()
    }

    fn is_pure(&self) -> bool {
        self.weighted.activation.is_pure()
    }

    fn facts(&self) -> Facts {
        self.weighted.facts([Fact::Keeps, Fact::Suits(Axes::Features)])
    }
}
