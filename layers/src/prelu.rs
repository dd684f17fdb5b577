//! The rectifier whose slope is trained.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Init, Layer, Param, Parameters, Result, Settings,
    Switch, Tensor,
};

/// `x` above zero, and `weight * x` elsewhere, with one slope or one for each channel of `[batch, channels, ...]`.
///
/// As in PyTorch, the slopes start at 0.25.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// assert_eq!(PReLU::new(2).call(&Tensor::from([[-4.0, 4.0]]))?.to_vec()?, [-1.0, 4.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters)]
pub struct PReLU {
    weight: Param,
}

/// Multiplies negative values by a trained slope, which starts at 0.25.
///
/// Shapes: `[N, channels, ...]` to the same
#[derive(Settings)]
#[settings(PReLU(channels))]
struct PReLUSettings {
    /// Gives each channel a slope of its own, where otherwise all share one. A number states the channels.
    channels: Switch<usize>,
}

register!(PReLU = |PReLUSettings { channels }| Ok(PReLU::new(channels.value(AUTO).unwrap_or(1))));

impl PReLU {
    /// With a slope for each of the `channels`, which may be [`AUTO`]. With 1, all values share one.
    pub fn new(channels: usize) -> Self {
        Self { weight: Param::new([channels], Init::Constant(0.25)) }
    }
}

impl Layer for PReLU {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let mut shape = vec![1; self.output_shape(x.shape(), &x.device())?.len()];
        shape.iter_mut().skip(1).take(1).for_each(|side| *side = self.weight.shape()[0]);
        let above = x.relu();
        (x - &above).try_mul(&self.weight.value().reshape(shape)?)?.try_add(&above)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let channels = input.get(1).copied().unwrap_or(1);
        self.weight.check_sized(channels, &[channels])?;
        match self.weight.shape()[0] {
            1 => Ok(input.to_vec()),
            slopes => Error::check_width(input, 1, slopes, "channels").map(|()| input.to_vec()),
        }
    }

    fn describe(&self) -> Description {
        let channels = match self.weight.shape()[0] {
            AUTO => Switch::On,
            1 => Switch::Off,
            slopes => Switch::To(slopes),
        };
        PReLUSettings { channels }.description()
    }

    pure!(Keeps, Suits(Channels));
}
