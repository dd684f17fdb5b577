//! Layers that go by the timestep.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Result, Settings, Tensor,
    fused::Following, parameters,
};

use crate::{list::List, repeat::Blueprint};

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
    layers: List,
}
parameters!(PerStep => layers);

/// Uses another of its `layers` at each timestep, and the last from then on. `steps` makes so many copies of one `layer`.
///
/// Shapes: Those of its layers
#[derive(Settings)]
#[settings(PerStep(layers))]
struct StepSettings {
    /// How many copies of `layer` there are.
    steps: Option<usize>,
    /// What each of the `steps` gets a copy of.
    layer: Option<Blueprint>,
    /// A layer for each step, in place of `steps` and `layer`.
    layers: Option<List>,
}

register!(
    PerStep = |StepSettings { steps, layer, layers }| match (steps, layer, layers) {
        (Some(steps), Some(layer), None) => Ok(PerStep { layers: layer.copies(steps, "steps")? }),
        (None, None, Some(layers)) => Ok(PerStep { layers }),
        _ => Err(Error::name("steps", "PerStep needs either `layers`, or `steps` and a `layer`")),
    },
    Onset
);

impl PerStep {
    /// From `layers` that all give the same shape. Clones of one layer would share their weights.
    pub fn new(layers: impl IntoIterator<Item = impl Layer>) -> Self {
        Self { layers: layers.into_iter().collect() }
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
        let List { names, layers, .. } = &self.layers;
        let last = layers.len().checked_sub(1).ok_or_else(no_layers)?;
        let step = context.counted_timestep()?.min(last);
        context.apply_fused(&names[step], &*layers[step], x, following)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let mut shapes = self.layers.shapes_side_by_side(input, device)?;
        shapes.dedup();
        match &shapes[..] {
            [first, other, ..] => Err(Error::shape(format!("every step to give {first:?}"), other)),
            _ => shapes.pop().ok_or_else(no_layers),
        }
    }

    fn describe(&self) -> Description {
        let mut all = Vec::from_iter(self.layers.describe_each());
        let steps = Some(all.len());
        let settings = match all.pop() {
            Some(layer) if !layer.has("label") && all.iter().all(|other| *other == layer) => {
                StepSettings { steps, layer: Some(Blueprint::of(layer)), layers: None }
            }
            _ => StepSettings { steps: None, layer: None, layers: Some(self.layers.clone()) },
        };
        settings.description()
    }

    fn facts(&self) -> Facts {
        self.layers.facts(Facts::beside).with(Fact::Varies(self.layers.names.len()))
    }
}

/// Gives zeros for `after` timesteps, and then applies the layer.
///
/// Shapes: Those of the layer
///
/// It is the drive of an area that the signal has yet to reach.
/// Until then the layer does not run, so its bias adds nothing and its statistics see nothing.
/// The parameters have the names that they have in the layer.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let late = Onset::new(2, sigmoid).unroll(&Tensor::zeros([1, 1]), 3)?;
/// assert_eq!(Tensor::concat(&late, 1)?.to_vec()?, [0.0, 0.0, 0.5]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(Onset(after, layer))]
pub struct Onset {
    /// The timesteps that give zeros.
    after: usize,
    /// What the later timesteps apply.
    layer: Box<dyn Layer>,
}
parameters!(Onset => layer);

impl Onset {
    /// Runs `layer` only `after` so many steps.
    pub fn new(after: usize, layer: impl Layer) -> Self {
        Self { after, layer: <dyn Layer>::boxed(layer) }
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
        self.description()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::StartsAt(self.after)]).then("", self.layer.facts())
    }
}
