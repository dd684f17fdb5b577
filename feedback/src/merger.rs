//! Where feedback from the step before joins the forward signal.

use feedbacknets_core::{
    Cell, Context, Description, Device, Error, Fact, Facts, Init, Layer, Result, Reuse, Settings,
    State, Tensor, functions::identity, parameters, passed_on, print_as,
};
use feedbacknets_layers::{Fit, FitSettings, IntoMerge, Joining, Merge, add};

use crate::{
    splitter::{self, misfit},
    stepped::Stepped,
};

/// Far above real use; the state holds one tensor for each step of a delay.
const MAX_DELAY: usize = 10_000;

/// `x = op(x, feedback(previous[name]))`
///
/// It reads what the splitter `name` stored at the **previous** step, even if that splitter stands
/// before it. Its parameters are under `feedback`, `fit` and `op`.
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
    pub(crate) fit: Option<Fit>,
    pub(crate) op: Box<dyn Merge>,
}
parameters!(Merger { feedback, fit, op });
print_as!(Merger, describe);

/// Gives `op(x, feedback(what splitter name has stored))`.
///
/// Shapes: The signal's shape to the output of `op`
#[derive(Settings)]
#[settings(Merger(name, feedback, op))]
pub(crate) struct MergerSettings {
    /// The splitter that it reads.
    name: Option<String>,
    /// Several splitters to read, in place of a `name`.
    names: Option<Vec<String>>,
    /// The layer or cell that the feedback passes through.
    #[setting(default = Box::new(identity))]
    feedback: Box<dyn Cell>,
    #[setting(flatten)]
    fit: FitSettings,
    /// What joins the signal with the feedback.
    #[setting(default = add.into_merge(), always)]
    op: Box<dyn Merge>,
    /// How many steps old the feedback is. With zero it reads within the step.
    #[setting(default = 1)]
    delay: usize,
    /// The factor of the feedback from each splitter, which a lesion sets to zero.
    scales: Option<Vec<f32>>,
}

impl MergerSettings {
    pub fn build(self) -> Result<Merger> {
        let Self { name, names, feedback, fit, op, delay, scales } = self;
        let names = names.or(name.map(|name| vec![name]));
        let names = names.ok_or_else(|| Error::name("name", "Merger needs the setting `name`"))?;
        let scales = scales.unwrap_or_else(|| vec![1.0; names.len()]);
        if scales.len() != names.len() {
            return Err(Error::invalid("a merger needs one scale for each splitter that it reads"));
        }
        let sources = names.into_iter().zip(scales).map(|(name, scale)| Source { name, scale });
        Ok(Merger {
            sources: sources.collect(),
            delay,
            feedback: Stepped::wrap(feedback),
            fit: fit.build()?,
            op,
        })
    }
}

/// What a merger reads and writes in a step.
pub(crate) struct States<'a> {
    /// The state of the network before the step.
    pub before: &'a State,
    /// That state with what has been stored in it so far.
    pub next: &'a mut State,
    /// The name of the merger, under which its own part stands.
    pub name: &'a str,
}

impl States<'_> {
    /// Takes a `step` from the state of the merger's `part`, and stores the next one.
    fn advance(
        &mut self,
        part: &str,
        step: impl FnOnce(&State) -> Result<(State, Tensor)>,
    ) -> Result<Tensor> {
        let scope = format!("{}.{part}", self.name);
        let (state, y) = step(&self.before.scope(&scope))?;
        self.next.insert_scope(&scope, state);
        Ok(y)
    }
}

#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    /// One, unless the link was lesioned or scaled.
    pub scale: f32,
}

impl Merger {
    /// Joins `feedback` of the splitter `name` with the forward signal by `op`, such as [`add`].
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
        Self { sources, delay: 1, feedback: Box::new(identity), fit: None, op: op.into_merge() }
    }

    /// Passes the feedback through a `cell`, which takes a step each time, in place of a layer.
    #[must_use]
    pub fn through(self, cell: impl Cell) -> Self {
        Self { feedback: Stepped::wrap(Box::new(cell)), ..self }
    }

    /// Reads what was stored `steps` steps ago, where the default is one.
    ///
    /// With zero it reads within the step, and waits until the splitter has stored.
    #[must_use]
    pub fn delay(self, steps: usize) -> Self {
        Self { delay: steps, ..self }
    }

    /// Resamples the feedback to the size of the forward signal, and projects it to that signal's channels.
    ///
    /// `init` draws the projection, `fit.weight`, which gets its shape from [`autosize`](feedbacknets_core::autosize).
    ///
    /// ```
    /// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
    /// let link = Merger::new("top", identity, gain).fit(Init::Constant(0.0));
    /// let net = feedback_chain![link, Conv::new([3, 3], 3, 16, relu).stride(2), Splitter::new("top")]?;
    /// assert_eq!(autosize(net, [1, 3, 32, 32])?.weights()["0.fit.weight"].shape(), [3, 16]);
    /// # Ok::<(), Error>(())
    /// ```
    #[must_use]
    pub fn fit(self, init: Init) -> Self {
        Self { fit: Some(Fit::new(init)), ..self }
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
        if self.replaces() && self.fit.is_some() {
            return Err(Error::invalid("it replaces the signal, so there is nothing to `fit` to"));
        }
        if self.sources.len() > 1 && (self.replaces() || self.fit.is_some()) {
            return Err(Error::invalid(
                "`fit` and `replace` take one splitter; give each its own merger",
            ));
        }
        if self.sources.len() > 1 && self.cell().is_some() {
            return Err(Error::invalid(
                "feedback with a state takes one splitter; give each its own merger",
            ));
        }
        if self.delay > MAX_DELAY {
            return Err(Error::invalid(format!(
                "the delay must be from 0 to {MAX_DELAY} steps, not {}",
                self.delay
            )));
        }
        Ok(())
    }

    fn cell(&self) -> Option<&dyn Cell> {
        self.feedback.downcast_ref::<Stepped>().map(|stepped| &*stepped.0)
    }

    /// The state of its feedback and its `op` before the first step. The shapes are as for [`Merger::output_shape`].
    pub(crate) fn start(&self, x: &[usize], states: &[&[usize]], device: &Device) -> Result<State> {
        let mut state = State::new();
        if let Some(cell) = self.cell() {
            state.insert_scope(
                "feedback",
                cell.start(states[0], device).map_err(|error| error.within("feedback"))?,
            );
        }
        if Joining::of(&*self.op) == Joining::Unknown {
            let own = self.op.merge_start(x, &self.signal_shapes(x, states, device)?, device);
            state.insert_scope("op", own.map_err(|error| error.within("op"))?);
        }
        Ok(state)
    }

    pub(crate) fn is_pure(&self) -> bool {
        self.feedback.is_pure() && self.op.is_pure()
    }

    /// The facts of a `net` with this merger as its next element, called `name`.
    pub(crate) fn add_facts(&self, net: Facts, name: &str) -> Facts {
        let source = self.names().next().map(|source| Fact::Reads(source.to_owned()));
        let read = Facts::default().with(source);
        if self.replaces() {
            return net.then(name, read.then("feedback", self.feedback.facts()));
        }
        net.aside(
            format!("{name}.feedback").trim_start_matches('.'),
            read.then("", self.feedback.facts()),
        )
        .then(
            name,
            Facts::from([Fact::Keeps])
                .then("fit", [Fact::Keeps].into())
                .then("op", self.op.facts()),
        )
    }

    /// The shape of the result for a forward signal of the shape `x`, if that of the feedback has no part in it.
    pub(crate) fn shape_from(&self, x: &[usize], device: &Device) -> Option<Vec<usize>> {
        let is_fixed = Joining::of(&*self.op).is_fixed();
        is_fixed.then(|| self.op.merged_shape(x, &[x.to_vec()], device).ok()).flatten()
    }

    /// The merged signal. Only a merger that [replaces](Self::replaces) the signal has no `x`.
    pub(crate) fn apply(
        &self,
        x: Option<&Tensor>,
        mut states: States,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Tensor> {
        let mut signals = self.signals(x, &mut states, reuse, context)?;
        match x {
            Some(x) => context.within("op", |context| {
                states.advance("op", |state| self.op.merge_step(state, x, &signals, context))
            }),
            None => Ok(signals.remove(0)),
        }
    }

    pub(crate) fn replaces(&self) -> bool {
        Joining::of(&*self.op) == Joining::Replacement
    }

    /// Whether the width of the result may depend on that of feedback from an earlier step.
    pub(crate) fn may_widen(&self) -> bool {
        self.delay > 0 && !Joining::of(&*self.op).is_fixed() && !self.replaces()
    }

    pub(crate) fn adds(&self) -> bool {
        Joining::of(&*self.op) == Joining::Sum
    }

    /// What a merger that [adds](Self::adds) would add to `x`.
    pub(crate) fn terms(
        &self,
        x: &Tensor,
        mut states: States,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Vec<Tensor>> {
        let signals = self.signals(Some(x), &mut states, reuse, context)?;
        let shapes: Vec<_> = signals.iter().map(|signal| signal.shape().to_vec()).collect();
        self.op
            .merged_shape(x.shape(), &shapes, &x.device())
            .map_err(|error| error.within("op"))?;
        Ok(signals)
    }

    /// The feedback from each splitter.
    fn signals(
        &self,
        x: Option<&Tensor>,
        states: &mut States,
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<Vec<Tensor>> {
        let mut signals = Vec::with_capacity(self.sources.len());
        for Source { name, scale } in &self.sources {
            let previous = match self.delay {
                0 => splitter::read(states.next, name, 1)?,
                delay => splitter::read(states.before, name, delay)?,
            }
            .clone();
            if let Some(x) = x
                && self.delay > 0
                && x.rank() > 1
                && previous.rank() > 1
                && previous.shape()[0] != x.shape()[0]
            {
                return Err(misfit(
                    name,
                    previous.shape(),
                    &[&x.shape()[..1], &previous.shape()[1..]].concat(),
                ));
            }
            let mut signal = match self.cell() {
                None => reuse.apply("feedback", &*self.feedback, &previous, context)?,
                Some(cell) => states.advance("feedback", |state| {
                    let (state, y) = context.within("feedback", |context| {
                        cell.advance_planned(state, &previous, reuse, true, context)
                    })?;
                    Ok((state, passed_on(context, "feedback", y.expect("the output was wanted"))?))
                })?,
            };
            if let Some((fit, x)) = self.fit.as_ref().zip(x) {
                signal = context.within("fit", |_| fit.apply(&signal, x.shape()))?;
                signal = passed_on(context, "fit", signal)?;
            }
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

    /// The shape of its result, where `states` has the shape of each splitter that it reads.
    pub(crate) fn output_shape(
        &self,
        x: &[usize],
        states: &[&[usize]],
        device: &Device,
    ) -> Result<Vec<usize>> {
        let signals = self.signal_shapes(x, states, device)?;
        self.op.merged_shape(x, &signals, device).map_err(|error| error.within("op"))
    }

    fn signal_shapes(
        &self,
        x: &[usize],
        states: &[&[usize]],
        device: &Device,
    ) -> Result<Vec<Vec<usize>>> {
        let through_feedback = |state: &&[usize]| {
            let signal = self.feedback.shape_as("feedback", state, device)?;
            let Some(fit) = &self.fit else { return Ok(signal) };
            fit.check(&signal, x).map(|()| x.to_vec()).map_err(|error| error.within("fit"))
        };
        states.iter().map(through_feedback).collect()
    }

    pub(crate) fn describe(&self) -> Description {
        let mut names = Vec::from_iter(self.names().map(str::to_owned));
        let name = if names.len() == 1 { names.pop() } else { None };
        let scales = Vec::from_iter(self.sources.iter().map(|source| source.scale));
        let settings = MergerSettings {
            names: name.is_none().then_some(names),
            name,
            feedback: Box::new(self.feedback.clone()),
            fit: FitSettings::of(self.fit.as_ref()),
            op: self.op.clone(),
            delay: self.delay,
            scales: scales.iter().any(|&scale| scale != 1.0).then_some(scales),
        };
        settings.description()
    }
}
