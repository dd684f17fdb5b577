//! The GRU for images.

use feedbacknets_core::{
    Cell, Context, Description, Device, Parameters, Result, Reuse, Settings, State, Tensor,
    functions::identity,
};

use super::{
    conv_lstm::{Sizes, gate_shape},
    state::{entry, stepping, zeros},
};
use crate::Conv;

/// The convolutional GRU of Ballas et al. (2016), on `[batch, channels, ...]`.
///
/// ```text
/// a, b, c = input(x)          d, e = hidden(h)
/// reset = sigmoid(a + d)      update = sigmoid(b + e)
/// h = (1 - update) * h + update * tanh(c + candidate(reset * h))
/// ```
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let ys = ConvGRUCell::new([3, 3], 1, 4).unroll(&Tensor::ones([2, 1, 6, 6]), 3)?;
/// assert_eq!(ys[2].shape(), [2, 4, 6, 6]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters)]
pub struct ConvGRUCell {
    input: Conv,
    hidden: Conv,
    candidate: Conv,
}

/// Is one step of a GRU whose products are convolutions.
///
/// Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`
#[derive(Settings)]
#[settings(ConvGRUCell(kernel, inputs, outputs))]
pub(super) struct ConvGRUSettings(Sizes);

register!(cells: ConvGRUCell = ConvGRUSettings);

impl ConvGRUSettings {
    pub fn build(self) -> Result<ConvGRUCell> {
        Ok(ConvGRUCell::new(self.0.kernel.0, self.0.inputs, self.0.outputs))
    }
}

impl ConvGRUCell {
    /// From `inputs` channels to a state of `outputs`, with a `kernel` of one to three axes.
    pub fn new(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize) -> Self {
        let conv = |inputs, gates| {
            Conv::new(&kernel, inputs, outputs.saturating_mul(gates), identity).same_padding()
        };
        Self {
            input: conv(inputs, 3),
            hidden: conv(outputs, 2).no_bias(),
            candidate: conv(outputs, 1).no_bias(),
        }
    }

    fn step_with(
        &self,
        state: &State,
        x: &Tensor,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let hidden = entry(state, "hidden", &self.step_shape(x.shape(), &x.device())?)?;
        let width = hidden.shape()[1];
        let drive = reuse.at(0).apply("input", &self.input, x, context)?;
        let recurrent = reuse.at(1).apply("hidden", &self.hidden, hidden, context)?;
        let gates = (drive.slice(1, 0..2 * width)? + recurrent).sigmoid();
        let (reset, update) = (gates.slice(1, 0..width)?, gates.slice(1, width..2 * width)?);
        let recalled = context.apply("candidate", &self.candidate, &(reset * hidden))?;
        let candidate = (drive.slice(1, 2 * width..3 * width)? + recalled).tanh();
        let next = hidden + update * (candidate - hidden);
        Ok((State::from([("hidden", next.clone())]), next))
    }
}

impl Cell for ConvGRUCell {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        zeros(&["hidden"], &self.step_shape(input, device)?, device)
    }

    stepping!();

    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        gate_shape(&self.input, 3, input, device)
    }

    fn architecture(&self) -> Description {
        ConvGRUSettings(Sizes::of(&self.input, 3)).description()
    }
}
