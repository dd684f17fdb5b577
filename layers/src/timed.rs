//! Layers that go by the timestep.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Result, Tensor, ops::Following,
    parameters, print_as,
};

use crate::{Builder, Chain, repeat::copies};

/// A layer for each timestep, such as a norm with its own scale and shift. Later steps use the last.
///
/// The parameters of step `t` are under `t`, from zero.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let norm = PerStep::new((0..8).map(|_| BatchNorm::new(96)));
/// assert_eq!(norm.weights()["7.bias"].shape(), [96]);
/// ```
#[derive(Clone)]
pub struct PerStep {
    /// A chain only for its names, numbering and description.
    layers: Chain,
}
parameters!(PerStep => layers);
print_as!(PerStep, describe);

impl PerStep {
    /// From `layers` that all give the same shape. Clones of one layer would share their weights.
    pub fn new(layers: impl IntoIterator<Item = impl Layer>) -> Self {
        Self { layers: layers.into_iter().collect() }
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        if description.has("layers") {
            return Ok(Self { layers: Chain::restore(description, build)? });
        }
        description.allow(&["steps", "layer", "layers"])?;
        Ok(Self { layers: copies(description, "steps", build)? })
    }
}

fn no_layers() -> Error {
    Error::invalid("it has no layers; give one for each step")
}

impl Layer for PerStep {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        let last = self.layers.len().checked_sub(1).ok_or_else(no_layers)?;
        let step = context.counted_timestep()?.min(last);
        context.apply_fused(&self.layers.names()[step], &self.layers[step], x, following)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let shapes =
            self.layers.children()?.map(|(name, layer)| layer.shape_as(name, input, device));
        let mut shapes = shapes.collect::<Result<Vec<_>>>()?;
        shapes.dedup();
        match &shapes[..] {
            [first, other, ..] => Err(Error::shape(format!("every step to give {first:?}"), other)),
            _ => shapes.pop().ok_or_else(no_layers),
        }
    }

    fn describe(&self) -> Description {
        let mut all = Vec::from_iter(self.layers.describe_each());
        match all.pop() {
            Some(layer) if !layer.has("label") && all.iter().all(|other| *other == layer) => {
                Description::new("PerStep")
                    .with("steps", self.layers.len())
                    .with_part("layer", layer)
            }
            _ => self.layers.describe().with_kind("PerStep"),
        }
    }

    fn facts(&self) -> Facts {
        self.layers.facts_by(Facts::beside).with(Fact::Varies(self.layers.len()))
    }
}

/// Zeros for the first steps, and `layer(x)` after them: the drive of an area that the signal has yet to reach.
///
/// Until then the layer does not run, so its bias adds nothing and its statistics see nothing.
/// The parameters have the names that they have in the layer.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let late = Onset::new(2, sigmoid).unroll(&Tensor::zeros([1, 1]), 3)?;
/// assert_eq!(Tensor::concat(&late, 1)?.to_vec()?, [0.0, 0.0, 0.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Onset {
    after: usize,
    layer: Box<dyn Layer>,
}
parameters!(Onset => layer);
print_as!(Onset, describe);

impl Onset {
    /// Runs `layer` only `after` so many steps.
    pub fn new(after: usize, layer: impl Layer) -> Self {
        Self { after, layer: <dyn Layer>::boxed(layer) }
    }

    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Self> {
        description.allow(&["after", "layer"])?;
        Ok(Self { after: description.get("after")?, layer: build(&description.part("layer")?)? })
    }
}

impl Layer for Onset {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        if context.counted_timestep()? >= self.after {
            return self.layer.forward(x, context);
        }
        let device = x.device();
        Ok(Tensor::full_on(self.output_shape(x.shape(), &device)?, 0.0, &device))
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.layer.output_shape(input, device)
    }

    fn describe(&self) -> Description {
        Description::new("Onset")
            .with("after", self.after)
            .with_part("layer", self.layer.describe())
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::StartsAt(self.after)]).then("", self.layer.facts())
    }
}
