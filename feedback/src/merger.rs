//! Where feedback from the step before joins the forward signal.

use feedbacknets_core::{
    Context, Description, Device, Error, Layer, Result, Reuse, State, Tensor, functions::identity,
    parameters, print_as,
};
use feedbacknets_layers::{IntoMerge, Merge, registry::restore_op};

use crate::{
    model::build_layer,
    splitter::{self, misfit},
};

/// Far above real use; the state holds one tensor for each step of a delay.
const MAX_DELAY: usize = 10_000;

/// `x = op(x, feedback(previous[name]))`
///
/// It reads what the splitter `name` stored at the **previous** step, even if that splitter stands
/// before it. Its parameters are under `feedback` and `op`.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
/// let echo = feedback_chain![Merger::new("out", identity, add).delay(2), Splitter::new("out")]?;
/// let ys = echo.unroll(&Tensor::ones([1, 1]), 5)?;
/// assert_eq!(Tensor::concat(&ys, 1)?.to_vec()?, [1.0, 1.0, 2.0, 2.0, 3.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Merger {
    pub(crate) sources: Vec<Source>,
    pub(crate) delay: usize,
    pub(crate) feedback: Box<dyn Layer>,
    pub(crate) op: Box<dyn Merge>,
}
parameters!(Merger { feedback, op });
print_as!(Merger, describe);

#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    /// One, unless the link was lesioned or scaled.
    pub scale: f32,
}

impl Merger {
    /// Joins `feedback` of the splitter `name` with the forward signal by `op`, such as [`add`](feedbacknets_layers::add).
    pub fn new<M>(name: impl Into<String>, feedback: impl Layer, op: impl IntoMerge<M>) -> Self {
        Self { feedback: <dyn Layer>::boxed(feedback), ..Self::reading([name], op) }
    }

    /// Hands the states of several splitters to `op` as they are. See [`Merge`] for an example.
    pub fn reading<M>(
        names: impl IntoIterator<Item = impl Into<String>>,
        op: impl IntoMerge<M>,
    ) -> Self {
        let sources =
            names.into_iter().map(|name| Source { name: name.into(), scale: 1.0 }).collect();
        Self { sources, delay: 1, feedback: Box::new(identity), op: op.into_merge() }
    }

    /// Reads what was stored `steps` steps ago, where the default is one.
    #[must_use]
    pub fn delay(self, steps: usize) -> Self {
        Self { delay: steps, ..self }
    }

    /// The splitters that it reads.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.sources.iter().map(|source| source.name.as_str())
    }

    /// The layer that the feedback passes through.
    pub fn feedback(&self) -> &dyn Layer {
        &*self.feedback
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.sources.is_empty() {
            return Err(Error::invalid("it reads no splitter; name at least one"));
        }
        if !(1..=MAX_DELAY).contains(&self.delay) {
            return Err(Error::invalid(format!(
                "the delay must be from 1 to {MAX_DELAY} steps, not {}",
                self.delay
            )));
        }
        Ok(())
    }

    pub(crate) fn is_pure(&self) -> bool {
        self.feedback.is_pure() && self.op.is_pure()
    }

    pub(crate) fn apply(
        &self,
        x: &Tensor,
        state: &State,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Tensor> {
        let signals = self.signals(x, state, reuse, context)?;
        context.within("op", |context| self.op.merge(x, &signals, context))
    }

    pub(crate) fn adds(&self) -> bool {
        self.op.built_in_name() == Some("add")
    }

    /// What a merger that [adds](Self::adds) would add to `x`.
    pub(crate) fn terms(
        &self,
        x: &Tensor,
        state: &State,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Vec<Tensor>> {
        let signals = self.signals(x, state, reuse, context)?;
        let shapes: Vec<_> = signals.iter().map(|signal| signal.shape().to_vec()).collect();
        self.op
            .merged_shape(x.shape(), &shapes, &x.device())
            .map_err(|error| error.within("op"))?;
        Ok(signals)
    }

    /// The feedback from each splitter.
    fn signals(
        &self,
        x: &Tensor,
        state: &State,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Vec<Tensor>> {
        let mut signals = Vec::with_capacity(self.sources.len());
        for Source { name, scale } in &self.sources {
            let previous = splitter::read(state, name, self.delay)?;
            if x.rank() > 1 && previous.rank() > 1 && previous.shape()[0] != x.shape()[0] {
                return Err(misfit(
                    name,
                    previous.shape(),
                    &[&x.shape()[..1], &previous.shape()[1..]].concat(),
                ));
            }
            let signal = reuse.apply("feedback", &*self.feedback, previous, context)?;
            let neutral = self.op.neutral();
            signals.push(match *scale {
                1.0 => signal,
                // Not a product, which would let a NaN through a lesion.
                0.0 => Tensor::full_on(signal.shape(), neutral, &signal.device()),
                scale => signal * scale + neutral * (1.0 - scale),
            });
        }
        Ok(signals)
    }

    /// `states` has the shape of each splitter that it reads.
    pub(crate) fn output_shape(
        &self,
        x: &[usize],
        states: &[&[usize]],
        device: &Device,
    ) -> Result<Vec<usize>> {
        let through_feedback = |state: &&[usize]| self.feedback.shape_as("feedback", state, device);
        let signals = states.iter().map(through_feedback).collect::<Result<Vec<_>>>()?;
        self.op.merged_shape(x, &signals, device).map_err(|error| error.within("op"))
    }

    pub(crate) fn describe(&self) -> Description {
        let (merger, names) = (Description::new("Merger"), self.names().collect::<Vec<_>>());
        let merger = if let [name] = names[..] {
            merger.with("name", name)
        } else {
            merger.with("names", &names)
        };
        let merger = if self.feedback.is(identity) {
            merger
        } else {
            merger.with_part("feedback", self.feedback.describe())
        };
        let scales = self.sources.iter().map(|source| source.scale).collect();
        merger.with_part("op", self.op.describe()).with_unless("delay", self.delay, 1).with_unless(
            "scales",
            scales,
            vec![1.0; names.len()],
        )
    }

    pub(crate) fn restore(description: &Description) -> Result<Self> {
        description.allow(&["name", "names", "feedback", "op", "delay", "scales"])?;
        let names: Vec<String> = if description.has("names") {
            description.get("names")?
        } else {
            vec![description.get("name")?]
        };
        let scales = description.get_or("scales", vec![1.0; names.len()])?;
        if scales.len() != names.len() {
            return Err(Error::invalid("a merger needs one scale for each splitter that it reads"));
        }
        Ok(Self {
            sources: names
                .into_iter()
                .zip(scales)
                .map(|(name, scale)| Source { name, scale })
                .collect(),
            delay: description.get_or("delay", 1)?,
            feedback: if description.has("feedback") {
                build_layer(&description.part("feedback")?)
                    .map_err(|error| error.within("feedback"))?
            } else {
                Box::new(identity)
            },
            op: restore_op(description, build_layer)?,
        })
    }
}
