//! One block, several times in a row.

use feedbacknets_core::{
    Builder, Context, Description, Device, Error, Fact, Facts, Layer, Result, Setting, Settings,
    Tensor, built_layer, parameters,
};

use crate::{Chain, list::List, registry};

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

/// Applies one layer so many `times` in a row. With `shared = false`, each pass has weights of its own.
///
/// Shapes: The layer's input to the output of its last pass
#[derive(Settings)]
#[settings(Repeat(times, layer))]
struct RepeatSettings {
    /// The number of passes.
    times: usize,
    /// What each pass applies.
    layer: Blueprint,
    /// Whether all passes have the same weights. If not, it is a `Chain` of copies.
    #[setting(default = true)]
    shared: bool,
}

register!(
    Repeat = |RepeatSettings { times, layer, shared }| -> Result<Box<dyn Layer>> {
        Ok(match shared {
            true => Box::new(Repeat { times, layer: layer.first_of(times, "times")? }),
            false => Box::new(Chain { layers: layer.copies(times, "times")? }),
        })
    }
);

impl Repeat {
    /// Applies `layer` so many `times`. For blocks with weights of their own, collect them into a [`Chain`].
    pub fn new(times: usize, layer: impl Layer) -> Self {
        Self { times, layer: <dyn Layer>::boxed(layer) }
    }
}

/// A layer that can be built many times, each with its own weights.
pub(crate) struct Blueprint(Description, Builder);

impl Blueprint {
    pub(crate) fn of(layer: Description) -> Self {
        Self(layer, registry::build)
    }

    fn build(&self) -> Result<Box<dyn Layer>> {
        built_layer(&self.0, self.1).map_err(|error| error.within("layer"))
    }

    /// One layer, if so many of them, which the setting `key` asks for, are within the limit.
    fn first_of(&self, count: usize, key: &str) -> Result<Box<dyn Layer>> {
        let layer = self.build()?;
        if (1..=MAX_LAYERS).contains(&layer.facts().layer_count().saturating_mul(count)) {
            return Ok(layer);
        }
        let problem =
            format!("`{key}` must be at least 1, and make at most {MAX_LAYERS} layers in all");
        Err(Error::name(key, problem))
    }

    /// So many layers, which the setting `key` asks for.
    pub(crate) fn copies(&self, count: usize, key: &str) -> Result<List> {
        [self.first_of(count, key)].into_iter().chain((1..count).map(|_| self.build())).collect()
    }
}

impl Setting for Blueprint {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        Ok(Self(description.part(key)?, build))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_part(key, self.0.clone())
    }

    fn type_hint() -> String {
        Box::<dyn Layer>::type_hint()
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
        let mut shape = input.to_vec();
        for _ in 0..self.times {
            let next = self.layer.shape_as("layer", &shape, device)?;
            if std::mem::replace(&mut shape, next) == shape {
                break;
            }
        }
        Ok(shape)
    }

    fn describe(&self) -> Description {
        let layer = Blueprint::of(self.layer.describe());
        RepeatSettings { times: self.times, layer, shared: true }.description()
    }

    fn is_pure(&self) -> bool {
        self.layer.is_pure()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::OwnClock, Fact::Repeats(self.times)])
            .then("layer", self.layer.facts())
    }
}
