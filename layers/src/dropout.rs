//! Dropout.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Parameters, Result, Settings, Tensor,
};

/// Sets values to zero at random while training, and scales the others up.
///
/// Shapes: Any shape to the same
///
/// The mask follows from the seed, the step, the timestep and the layer's place. So it is the same
/// on every device and after a resume, and new at each timestep.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let x = Tensor::ones([1, 100]);
/// let dropped = Dropout::new(0.5).forward(&x, &mut Context::training(0, 0))?.to_vec()?;
/// assert!(dropped.contains(&0.0) && dropped.contains(&2.0));
/// assert_eq!(Dropout::new(0.5).call(&x)?.to_vec()?, x.to_vec()?);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Parameters, Settings)]
#[settings(Dropout(probability))]
pub struct Dropout {
    /// The chance that a value is dropped. The others are divided by one minus this.
    pub(crate) probability: f32,
    /// Drops all of a channel at once.
    whole_channels: bool,
}
register!(Dropout);

impl Dropout {
    /// Drops values with this `probability`.
    pub fn new(probability: f32) -> Self {
        Self { probability, whole_channels: false }
    }

    /// Drops whole channels of a sample, as PyTorch's `Dropout2d` does.
    #[must_use]
    pub fn whole_channels(self) -> Self {
        Self { whole_channels: true, ..self }
    }

    /// What an input of this `shape` is multiplied by, if by anything.
    pub(crate) fn mask(
        &self,
        shape: &[usize],
        device: &Device,
        context: &mut Context,
    ) -> Result<Option<Tensor>> {
        let mut shape = shape.to_vec();
        if self.whole_channels {
            shape.iter_mut().skip(2).for_each(|side| *side = 1);
        }
        (context.is_training() && self.probability != 0.0)
            .then(|| {
                context.rng().mask(&shape, self.probability, 1.0 / (1.0 - self.probability), device)
            })
            .transpose()
    }
}

impl Layer for Dropout {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        self.mask(x.shape(), &x.device(), context)?
            .map_or_else(|| Ok(x.clone()), |mask| x.try_mul(&mask))
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        if !(0.0..=1.0).contains(&self.probability) {
            return Err(Error::invalid(format!(
                "the probability must be from 0 to 1, not {}",
                self.probability
            )));
        }
        Ok(input.to_vec())
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn facts(&self) -> Facts {
        [Fact::Keeps].into()
    }
}
