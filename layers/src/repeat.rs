//! One block, several times in a row.

use feedbacknets_core::{
    Context, Description, Device, Error, Fact, Facts, Layer, Result, Tensor, parameters, print_as,
};

use crate::{Builder, Chain};

/// Far above real use, and within what a machine can build and run.
const MAX_LAYERS: usize = 100_000;

/// `layer(layer(...layer(x)))`, with the same weights in each pass. Its parameters are under `layer`.
///
/// Inside, the timestep is the number of the pass, so a [`PerStep`](crate::PerStep) gives each its own norm.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// assert_eq!(Repeat::new(3, |x: &Tensor| x * 2.0).call(&Tensor::scalar(1.0))?.item()?, 8.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Repeat {
    times: usize,
    layer: Box<dyn Layer>,
}
parameters!(Repeat { layer });
print_as!(Repeat, describe);

impl Repeat {
    /// Applies `layer` so many `times`. For blocks with weights of their own, collect them into a [`Chain`].
    pub fn new(times: usize, layer: impl Layer) -> Self {
        Self { times, layer: <dyn Layer>::boxed(layer) }
    }

    /// With `shared = false` it is a chain of copies.
    pub(crate) fn restore(description: &Description, build: Builder) -> Result<Box<dyn Layer>> {
        description.allow(&["times", "layer", "shared"])?;
        if !description.get_or("shared", true)? {
            return Ok(Box::new(copies(description, "times", build)?));
        }
        let layer = build(&description.part("layer")?).map_err(|error| error.within("layer"))?;
        Ok(Box::new(Self { times: count(description, "times", &*layer)?, layer }))
    }
}

/// As many of the `layer` of `description` as its setting `key` says, each with its own weights.
pub(crate) fn copies(description: &Description, key: &str, build: Builder) -> Result<Chain> {
    let layer = description.part("layer")?;
    let copy = || build(&layer).map_err(|error| error.within("layer"));
    let first = copy()?;
    let others = (1..count(description, key, &*first)?).map(|_| copy());
    [Ok(first)].into_iter().chain(others).collect()
}

fn count(description: &Description, key: &str, layer: &dyn Layer) -> Result<usize> {
    match description.get(key)? {
        count @ 1.. if layer.facts().layer_count().saturating_mul(count) <= MAX_LAYERS => Ok(count),
        _ => {
            let problem =
                format!("`{key}` must be at least 1, and make at most {MAX_LAYERS} layers in all");
            Err(Error::name(key, problem))
        }
    }
}

impl Layer for Repeat {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        context.with_own_time(|context| {
            (0..self.times).try_fold(x.clone(), |x, pass| {
                context.set_timestep(pass);
                context.apply("layer", &*self.layer, &x)
            })
        })
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        if self.layer.facts().on_clock().iter().any(|fact| matches!(fact, Fact::StartsAt(_))) {
            return Err(Error::invalid(
                "an Onset in it would count passes and not timesteps; put the Repeat into the Onset",
            ));
        }
        (0..self.times)
            .try_fold(input.to_vec(), |shape, _| self.layer.shape_as("layer", &shape, device))
    }

    fn describe(&self) -> Description {
        Description::new("Repeat")
            .with("times", self.times)
            .with_part("layer", self.layer.describe())
    }

    fn is_pure(&self) -> bool {
        self.layer.is_pure()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::OwnClock, Fact::Repeats(self.times)])
            .then("layer", self.layer.facts())
    }
}
