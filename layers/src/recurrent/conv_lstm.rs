//! The LSTM for images.

use feedbacknets_core::{
    AUTO, Cell, Context, Description, Device, Layer, Parameters, Result, Reuse, Settings, State,
    Tensor, functions::identity, fused::Gates,
};

use super::state::{entry, gated_step, stepping, zeros};
use crate::{Conv, sizes::Sides};

/// An [`LSTMCell`](crate::LSTMCell) whose products are convolutions that keep the size of the image.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let ys = ConvLSTMCell::new([3, 3], 1, 4).unroll(&Tensor::ones([2, 1, 6, 6]), 3)?;
/// assert_eq!(ys[2].shape(), [2, 4, 6, 6]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters)]
pub struct ConvLSTMCell {
    input: Conv,
    hidden: Conv,
}

/// Is one step of an LSTM whose products are convolutions.
///
/// Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`
#[derive(Settings)]
#[settings(ConvLSTMCell(kernel, inputs, outputs))]
pub(super) struct ConvLSTMSettings(Sizes);

register!(cells: ConvLSTMCell = ConvLSTMSettings);

impl ConvLSTMSettings {
    pub fn build(self) -> Result<ConvLSTMCell> {
        Ok(ConvLSTMCell::new(self.0.kernel.0, self.0.inputs, self.0.outputs))
    }
}

impl ConvLSTMCell {
    /// From `inputs` channels to a state of `outputs`, with a `kernel` of one to three axes.
    pub fn new(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize) -> Self {
        let gates =
            |inputs| Conv::new(&kernel, inputs, outputs.saturating_mul(4), identity).same_padding();
        Self { input: gates(inputs), hidden: gates(outputs).no_bias() }
    }

    fn step_with(
        &self,
        state: &State,
        x: &Tensor,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let hidden = entry(state, "hidden", &self.step_shape(x.shape(), &x.device())?)?;
        let drive = reuse.at(0).apply("input", &self.input, x, context)?;
        let recurrent = reuse.at(1).apply("hidden", &self.hidden, hidden, context)?;
        gated_step(Gates::Lstm, state, &drive, &recurrent)
    }
}

impl Cell for ConvLSTMCell {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        zeros(&["hidden", "cell"], &self.step_shape(input, device)?, device)
    }

    stepping!();

    fn step_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        gate_shape(&self.input, 4, input, device)
    }

    fn architecture(&self) -> Description {
        ConvLSTMSettings(Sizes::of(&self.input, 4)).description()
    }
}

/// The settings of a convolutional cell.
#[derive(Settings)]
pub(super) struct Sizes {
    /// The size of the kernels along each of one to three axes.
    pub kernel: Sides,
    /// The channels of the input.
    #[setting(default = AUTO)]
    pub inputs: usize,
    /// The channels of the state, which is the output.
    pub outputs: usize,
}

impl Sizes {
    /// The sizes of a cell whose `drive` feeds so many `gates`.
    pub fn of(drive: &Conv, gates: usize) -> Self {
        let shape = drive.weight().shape();
        Self { kernel: Sides(shape[2..].to_vec()), inputs: shape[1], outputs: shape[0] / gates }
    }
}

/// The shape of each of so many `gates` that `drive` feeds.
pub(super) fn gate_shape(
    drive: &Conv,
    gates: usize,
    input: &[usize],
    device: &Device,
) -> Result<Vec<usize>> {
    let mut shape = drive.output_shape(input, device)?;
    shape[1] /= gates;
    Ok(shape)
}
