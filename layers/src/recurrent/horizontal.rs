//! The horizontal GRU.

use feedbacknets_core::{
    AUTO, Cell, Context, Description, Device, Error, Init, Param, Result, Reuse, Settings, State,
    Tensor, Unroll,
    functions::sigmoid,
    fused::{self, Affine, Convolution, Slide},
    parameters,
};

use super::state::{entry, stepping, zeros};
use crate::{Conv, sizes::Sides};

/// The horizontal GRU of Linsley et al. (2018): neighbours first inhibit a drive `x`, and then excite it.
///
/// ```text
/// c1 = W * (gain(h) h)      h1 = tanh(x - c1 (alpha h + mu))
/// c2 = W * h1               h2 = tanh(kappa h1 + beta c2 + omega h1 c2)
/// h = eta[t] (h (1 - mix(h1)) + h2 mix(h1))
/// ```
///
/// The gates `gain` and `mix` are 1x1 convolutions with a sigmoid, and the Greek letters have a value
/// for each channel. `W` is the mean of `weight` and its transpose in the channels, so it is symmetric.
/// The state and the output have the shape of `x`, which is `[batch, channels, height, width]`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let ys = HGRUCell::new([5, 5], 4).timesteps(3).unroll(&Tensor::ones([2, 4, 8, 8]), 3)?;
/// assert_eq!(ys[2].shape(), [2, 4, 8, 8]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct HGRUCell {
    weight: Param,
    gain: Conv,
    mix: Conv,
    alpha: Param,
    mu: Param,
    kappa: Param,
    beta: Param,
    omega: Param,
    eta: Option<Param>,
}
parameters!(HGRUCell { weight, gain, mix, alpha, mu, kappa, beta, omega, eta });

/// Is one step of the horizontal GRU of Linsley et al. (2018).
///
/// Shapes: `[N, channels, H, W]` to the same
#[derive(Settings)]
#[settings(HGRUCell(kernel, channels))]
struct HGRUSettings {
    /// The odd height and width of the horizontal connections.
    kernel: Sides,
    /// The channels of the input and of the state.
    channels: usize,
    /// The timesteps that each have a trained factor `eta`. Left out, there is none.
    timesteps: Option<usize>,
}

register!(cells: HGRUCell = HGRUSettings);

impl HGRUSettings {
    fn build(self) -> Result<HGRUCell> {
        let kernel = self.kernel.0.try_into();
        let kernel = kernel.map_err(|_| Error::name("kernel", "the kernel must have two sides"))?;
        Ok(self
            .timesteps
            .into_iter()
            .fold(HGRUCell::new(kernel, self.channels), HGRUCell::timesteps))
    }
}

impl HGRUCell {
    /// With horizontal connections over a `kernel` of odd sides, between so many `channels`, and without `eta`.
    pub fn new(kernel: [usize; 2], channels: usize) -> Self {
        let gate = || Conv::new([1, 1], channels, channels, sigmoid);
        let each = |start| Param::new([1, channels, 1, 1], Init::Constant(start));
        Self {
            weight: Param::new([channels, channels, kernel[0], kernel[1]], Init::GlorotUniform),
            gain: gate(),
            mix: gate(),
            alpha: each(0.1),
            mu: each(1.0),
            kappa: each(0.5),
            beta: each(1.0),
            omega: each(0.5),
            eta: None,
        }
    }

    /// With a trained factor `eta` for each of so many steps. Later steps use the last.
    #[must_use]
    pub fn timesteps(self, steps: usize) -> Self {
        Self { eta: Some(Param::new([steps], Init::Constant(1.0))), ..self }
    }

    fn horizontal(&self) -> Convolution {
        let (channels, kernel) = (self.weight.shape()[0], &self.weight.shape()[2..]);
        let slides = kernel.iter().map(|&side| Slide {
            stride: 1,
            padding: side / 2,
            ..Slide::tiling(side)
        });
        Convolution {
            inputs: channels,
            outputs: channels,
            slides: slides.collect(),
            groups: 1,
            transposed: None,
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
        let symmetric = |weight: &Tensor| Ok((weight + weight.permute([1, 0, 2, 3])?) * 0.5);
        let weight = &reuse.compute(self.weight.value(), true, symmetric)?;
        let spread =
            |x: &Tensor| self.horizontal().apply(x, Affine { weight, bias: None, relu: false });
        let [alpha, mu, kappa, beta, omega] =
            [&self.alpha, &self.mu, &self.kappa, &self.beta, &self.omega].map(Param::value);

        let inhibition = spread(&(context.apply("gain", &self.gain, hidden)? * hidden))?;
        let inhibited = (x - inhibition * (hidden * alpha + mu)).tanh();
        let excitation = spread(&inhibited)?;
        let candidate = (&inhibited * kappa + excitation * (&inhibited * omega + beta)).tanh();
        let mut next = hidden + context.apply("mix", &self.mix, &inhibited)? * (candidate - hidden);
        if let Some(eta) = &self.eta {
            let step = context.counted_timestep()?.min(eta.shape()[0] - 1);
            next = next * eta.value().slice(0, step..step + 1)?.reshape([1; 4])?;
        }
        Ok((State::from([("hidden", next.clone())]), next))
    }

    fn steps(&self) -> Option<usize> {
        self.eta.as_ref().map(|eta| eta.shape()[0])
    }
}

impl Cell for HGRUCell {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        zeros(&["hidden"], &self.step_shape(input, device)?, device)
    }

    stepping!();

    fn step_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let (channels, kernel) = (self.weight.shape()[0], &self.weight.shape()[2..]);
        let steps_fit = self.steps().is_none_or(|steps| (1..=Unroll::MAX_STEPS).contains(&steps));
        if channels == AUTO || kernel.iter().any(|side| side % 2 == 0) || !steps_fit {
            return Err(Error::invalid(format!(
                "it needs its channels stated, a kernel with odd sides, and 1 to {} timesteps",
                Unroll::MAX_STEPS
            )));
        }
        fused::spatial(input, 2)?;
        self.horizontal().output_shape(input)
    }

    fn architecture(&self) -> Description {
        let (kernel, channels) = (Sides(self.weight.shape()[2..].to_vec()), self.weight.shape()[0]);
        HGRUSettings { kernel, channels, timesteps: self.steps() }.description()
    }
}
