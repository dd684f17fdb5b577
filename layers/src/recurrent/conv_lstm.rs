//! The LSTM for images.

use feedbacknets_core::{
    AUTO, Cell, Context, Description, Device, Layer, Parameters, Result, Reuse, State, Tensor,
    functions::identity, ops::Gates, print_as,
};

use super::state::{entry, gated_step, stepping, zeros};
use crate::{Builder, Conv, sizes::read_window};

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
print_as!(ConvLSTMCell, architecture);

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

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        let (kernel, inputs, outputs) = read_sizes(description)?;
        Ok(Self::new(kernel, inputs, outputs))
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
        describe_sizes("ConvLSTMCell", &self.input, 4)
    }
}

/// The kernel, the inputs and the outputs of a convolutional cell.
pub(super) fn read_sizes(description: &Description) -> Result<(Vec<usize>, usize, usize)> {
    description.allow(&["kernel", "inputs", "outputs"])?;
    let kernel = read_window(description, "kernel")?;
    Ok((kernel, description.get_or("inputs", AUTO)?, description.get("outputs")?))
}

/// Those, for a cell whose `drive` feeds so many `gates`.
pub(super) fn describe_sizes(kind: &str, drive: &Conv, gates: usize) -> Description {
    let shape = drive.weight().shape();
    Description::new(kind)
        .with("kernel", &shape[2..])
        .with_unless("inputs", shape[1], AUTO)
        .with("outputs", shape[0] / gates)
}

/// The shape of one of those gates.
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
