//! Replacing an activation at chosen timesteps.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Result, Settings, Tensor, parameters,
};

/// Replaces the activation called `at`, or else its own input, by what `layer` makes of it.
///
/// Shapes: Any shape to the same
///
/// With `at` it stands directly in a feedback network, at any position, and reaches whatever can be recorded there.
/// The parameters have the names that they have in the layer.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let gap = Intervention::new(|x: &Tensor| x.zeros_like()).steps([1]);
/// assert_eq!(Tensor::concat(&gap.unroll(&Tensor::ones([1, 1]), 3)?, 1)?.to_vec()?, [1.0, 0.0, 1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(Intervention(layer))]
pub struct Intervention {
    /// It gets the activation. What it gives must broadcast to that.
    pub(crate) layer: Box<dyn Layer>,
    /// The name of the activation.
    pub(crate) at: Option<String>,
    /// The timesteps at which it acts, from zero. By default it acts at all.
    pub(crate) steps: Option<Vec<usize>>,
    /// The number of samples in a batch, if the layer holds values for each.
    pub(crate) samples: Option<usize>,
}
parameters!(Intervention => layer);
register!(Intervention);

impl Intervention {
    /// Applies `layer` at every timestep.
    pub fn new(layer: impl Layer) -> Self {
        Self { layer: <dyn Layer>::boxed(layer), at: None, steps: None, samples: None }
    }

    /// Acts on the activation with this `name`, as [`Context::watch`] knows it.
    #[must_use]
    pub fn at(self, name: impl Into<String>) -> Self {
        Self { at: Some(name.into()), ..self }
    }

    /// Acts only at these timesteps, which count from zero.
    #[must_use]
    pub fn steps(self, steps: impl IntoIterator<Item = usize>) -> Self {
        Self { steps: Some(steps.into_iter().collect()), ..self }
    }

    pub(crate) fn is_due(&self, context: &Context) -> Result<bool> {
        let Some(steps) = &self.steps else { return Ok(true) };
        Ok(steps.contains(&context.counted_timestep()?))
    }

    pub(crate) fn replaced(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        if let Some(samples) = self.samples.filter(|own| *own != x.shape()[0]) {
            let expected =
                format!("just the {samples} samples that the intervention has values for");
            return Err(Error::shape(expected, x.shape()));
        }
        let y = self.layer.forward(x, context)?.to(&x.device());
        if y.shape() == x.shape() { Ok(y) } else { y.broadcast_to(x.shape()) }
    }
}

impl Layer for Intervention {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        if self.at.is_some() {
            return Err(Error::name(
                "at",
                "with `at`, it must stand directly in a feedback network",
            ));
        }
        if self.is_due(context)? { self.replaced(x, context) } else { Ok(x.clone()) }
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(input.to_vec())
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn facts(&self) -> Facts {
        let last = self.steps.iter().flatten().max().map(|step| Fact::ActsAt(*step));
        Facts::from([Fact::Keeps]).with(last).with(self.samples.map(Fact::NeedsSamples))
    }
}
