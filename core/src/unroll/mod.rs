//! Laying out the steps of a cell, and the one loop that takes them.

pub(crate) mod padding;
mod phases;
mod recompute;

use std::ops::Range;

use padding::Padding;

use crate::{
    Cell, Context, Error, Result, State, Tensor, check_stopped, fused,
    pass::{
        ambient,
        tape::{Tape, is_in_inner_gradient},
    },
    program::stepper::Stepper,
};

/// Takes the step with some number from a state and an input, and gives the next state and any output.
type Advance<'a> =
    dyn FnMut(&State, &Tensor, usize, &mut Context) -> Result<(State, Option<Tensor>)> + 'a;

/// The steps for [`Cell::run`] to take: their inputs, where to start and what to keep.
///
/// ```
/// # use feedbacknets_core::{*, functions::relu};
/// let flash = Unroll::repeat(&Tensor::ones([1, 4]), 2).then_blank(3);
/// let trace = relu.run(&flash, &mut Context::testing())?;
/// assert_eq!(trace.outputs().len(), 5);
/// assert_eq!(trace.outputs()[4].sum().item()?, 0.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Unroll {
    /// Each input, with the steps that it is held for.
    inputs: Vec<(Tensor, Range<usize>)>,
    /// The steps after the inputs, each of which gets the output of the one before.
    fed_back: usize,
    /// Whether each step has a frame of its own.
    is_film: bool,
    padding: Option<Padding>,
    state: State,
    truncation: Option<usize>,
    gradient_steps: Option<usize>,
    last_only: bool,
    final_state: bool,
    recompute: bool,
    replay: bool,
}

/// What [`Cell::run`] returns.
#[derive(Clone, Debug)]
pub struct Trace {
    outputs: Vec<Tensor>,
    state: State,
}

impl Unroll {
    /// The most steps in one unroll.
    pub const MAX_STEPS: usize = 1_000_000;

    /// The same input at each of `steps` steps.
    pub fn repeat(x: &Tensor, steps: usize) -> Self {
        Self::sequence([]).then(x, steps)
    }

    /// One step for each input.
    pub fn sequence(inputs: impl IntoIterator<Item = Tensor>) -> Self {
        let inputs =
            Vec::from_iter(inputs.into_iter().zip(0..).map(|(x, step)| (x, step..step + 1)));
        Self {
            is_film: !inputs.is_empty(),
            padding: None,
            inputs,
            fed_back: 0,
            state: State::new(),
            truncation: None,
            gradient_steps: None,
            last_only: false,
            final_state: true,
            recompute: false,
            replay: true,
        }
    }

    /// One step for each frame of `[batch, frames, ...]`.
    pub fn frames(video: &Tensor) -> Result<Self> {
        if video.rank() < 3 || video.is_empty() {
            return Err(Error::shape("frames as [batch, frames, features...]", video.shape()));
        }
        fused::unstack(video).map(Self::sequence)
    }

    /// Adds `steps` steps with the input `x`.
    #[must_use]
    pub fn then(mut self, x: &Tensor, steps: usize) -> Self {
        let start = self.shown();
        self.inputs.push((x.clone(), start..start.saturating_add(steps)));
        self
    }

    /// Adds `steps` steps with an input of zeros.
    #[must_use]
    pub fn then_blank(self, steps: usize) -> Self {
        match self.inputs.last().map(|(x, _)| x.zeros_like()) {
            Some(blank) if steps > 0 => self.then(&blank, steps),
            _ => self,
        }
    }

    /// A rollout: after all inputs come `steps` more steps, each of which gets the output of the one before.
    #[must_use]
    pub fn roll_out(self, steps: usize) -> Self {
        Self { fed_back: steps, ..self }
    }

    /// Says that the samples are padded at their ends, and gives the true length of each.
    ///
    /// For [frames](Unroll::frames) those count steps, and a sample that has ended keeps its last output.
    /// For an input that is held they count the positions of a sequence or signal, and layers find them in [`Context::lengths`].
    #[must_use]
    pub fn lengths(self, lengths: &[usize]) -> Self {
        let padding = if self.is_film { Padding::Steps } else { Padding::Positions };
        Self { padding: Some(padding(lengths.into())), ..self }
    }

    /// Only the last `steps` steps have a gradient. Those before keep nothing for a backward pass.
    #[must_use]
    pub fn gradient_steps(self, steps: usize) -> Self {
        Self { gradient_steps: Some(steps), ..self }
    }

    /// Starts from `state`, unless it is empty, and not from the cell's initial state.
    #[must_use]
    pub fn from_state(self, state: State) -> Self {
        Self { state, ..self }
    }

    /// Truncated backpropagation: no gradient crosses from one run of `steps` steps to the one before.
    #[must_use]
    pub fn truncate_every(self, steps: usize) -> Self {
        Self { truncation: Some(steps), ..self }
    }

    /// Makes the memory of a gradient grow with the square root of the steps, for one more forward pass.
    ///
    /// The results are the same. Every layer runs twice, and random ones draw the same both times.
    #[must_use]
    pub fn recompute(self, recompute: bool) -> Self {
        Self { recompute, ..self }
    }

    /// Whether a step may be worked out once and replayed, which is the default.
    ///
    /// With `false` every operation runs by itself, also in the unrolls inside this one. The results differ only by rounding.
    #[must_use]
    pub fn replay(self, replay: bool) -> Self {
        Self { replay, ..self }
    }

    /// Keeps only the output of the last step, which spares the work and memory of the others.
    #[must_use]
    pub fn last_only(self) -> Self {
        Self { last_only: true, ..self }
    }

    /// Leaves [`Trace::state`] empty, which spares the work that only it needs.
    #[must_use]
    pub fn without_final_state(self) -> Self {
        Self { final_state: false, ..self }
    }

    /// The number of steps.
    pub fn steps(&self) -> usize {
        self.shown().saturating_add(self.fed_back)
    }

    /// The number of steps that have an input of their own.
    fn shown(&self) -> usize {
        self.inputs.last().map_or(0, |(_, held)| held.end)
    }

    /// Whether the output of `step` is kept.
    pub fn keeps_output(&self, step: usize) -> bool {
        !self.last_only
            || self.steps().checked_sub(1) == Some(step)
            || matches!(self.padding, Some(Padding::Steps(_)))
    }

    /// Whether the state after the last step is kept.
    pub fn keeps_final_state(&self) -> bool {
        self.final_state
    }

    /// The state to start from, if one was given.
    pub fn given_state(&self) -> Option<&State> {
        (!self.state.is_empty()).then_some(&self.state)
    }

    /// Takes the steps with `advance`, which gets the number of each and need not make an output
    /// that is not kept. This is for implementing [`Cell::run`].
    #[doc(hidden)]
    pub fn drive<C: Cell + ?Sized>(
        &self,
        cell: &C,
        context: &mut Context,
        mut advance: impl FnMut(&State, &Tensor, usize, &mut Context) -> Result<(State, Option<Tensor>)>,
    ) -> Result<Trace> {
        self.check()?;
        let mut is_off = !self.replay || ambient::with(|ambient| ambient.is_replay_off);
        let replay = !is_off;
        let mut take =
            |unroll: &Self, context: &mut Context| unroll.take(cell, replay, context, &mut advance);
        ambient::lend(
            |ambient| &mut ambient.is_replay_off,
            &mut is_off,
            |_| match &self.padding {
                Some(own) => padding::run((self, own), cell, context, take),
                None => take(self, context),
            },
        )
    }

    fn take<C: Cell + ?Sized>(
        &self,
        cell: &C,
        replay: bool,
        context: &mut Context,
        advance: &mut Advance,
    ) -> Result<Trace> {
        let (first, steps) = (&self.inputs[0].0, self.steps());
        if self.fed_back > 0 || self.gradient_steps.is_some_and(|last| last < steps) {
            return phases::run(self, cell, context);
        }
        let device = cell.device().unwrap_or_else(|| first.device());
        let first = (first, first.to(&device));
        let state = match self.given_state() {
            Some(state) => state.to(&device),
            None => cell.first_state(&first.1, context)?,
        };
        // An inner gradient keeps all its operations anyway.
        if self.recompute && Tape::current().is_some() && !is_in_inner_gradient() {
            let inputs =
                self.inputs.iter().map(|(x, held)| (x.to(&device), held.clone())).collect();
            return recompute::run(&Self { inputs, replay, ..self.clone() }, cell, state, context);
        }
        let (mut outputs, start, tally) = (Vec::new(), context.timestep(), context.tally.clone());
        let in_a_row = replay.then_some(steps.min(self.next_cut(0)));
        let mut stepper = Stepper::new(state, in_a_row, || cell.has_pure_steps(), context);
        for (x, held) in &self.inputs {
            let x = if x.is_clone_of(first.0) { first.1.clone() } else { x.to(&device) };
            for step in held.clone() {
                check_stopped()?;
                if step > 0 && self.truncation.is_some_and(|every| step % every == 0) {
                    stepper.detach();
                }
                let mut take = || {
                    stepper.step(&x, self.keeps_output(step), context, &mut |state, x, context| {
                        advance(state, x, step, context)
                    })
                };
                outputs.extend(match &tally {
                    Some(tally) => tally.step(take),
                    None => take(),
                }?);
                context.set_timestep(start + step + 1);
            }
        }
        let state = stepper.into_state();
        Ok(Trace { outputs, state: if self.final_state { state } else { State::new() } })
    }

    /// The input of `step`, unless that is part of a rollout.
    pub fn input_at(&self, step: usize) -> Option<Tensor> {
        self.inputs_of(&(step..step.saturating_add(1))).pop().map(|(x, _)| x)
    }

    /// The inputs of some `steps`, which are counted from the first of them.
    fn inputs_of(&self, steps: &Range<usize>) -> Vec<(Tensor, Range<usize>)> {
        let from = self.inputs.partition_point(|(_, held)| held.end <= steps.start);
        let within = |step: usize| step.clamp(steps.start, steps.end) - steps.start;
        let inputs = self.inputs[from..].iter().take_while(|(_, held)| held.start < steps.end);
        let inputs = inputs.filter(|(_, held)| !held.is_empty());
        inputs.map(|(x, held)| (x.clone(), within(held.start)..within(held.end))).collect()
    }

    /// The first step after `step` that no gradient leaves.
    fn next_cut(&self, step: usize) -> usize {
        self.truncation.map_or(usize::MAX, |every| (step / every + 1).saturating_mul(every))
    }

    /// Checks the number of steps and the truncation, as running it would.
    pub fn check(&self) -> Result<()> {
        if !(1..=Self::MAX_STEPS).contains(&self.steps()) {
            let (most, steps) = (Self::MAX_STEPS, self.steps());
            return Err(Error::invalid(format!(
                "the number of timesteps must be from 1 to {most}, not {steps}"
            )));
        }
        if [self.truncation, self.gradient_steps].contains(&Some(0)) {
            return Err(Error::invalid("backpropagation cannot be truncated to 0 steps"));
        }
        if self.fed_back == self.steps() {
            return Err(Error::invalid("a rollout needs at least 1 step with an input before it"));
        }
        Ok(())
    }
}

/// Some `steps` of `unroll`, which go on from the trace of those `before` them. Only the last output is kept.
pub fn part_of(unroll: &Unroll, steps: Range<usize>, before: Option<Trace>) -> Unroll {
    let (state, output) =
        before.map_or((unroll.state.clone(), None), |mut trace| (trace.state, trace.outputs.pop()));
    let mut inputs = unroll.inputs_of(&steps);
    if inputs.is_empty() {
        inputs.extend(output.map(|y| (y, 0..1)));
    }
    let padding = unroll.padding.clone().filter(|own| matches!(own, Padding::Positions(_)));
    let part = Unroll { inputs, state, padding, replay: unroll.replay, ..Unroll::sequence([]) };
    Unroll { fed_back: steps.len() - part.shown(), last_only: true, ..part }
}

/// Runs an `unroll` of a held input so many `steps` at a time, so that memory need not grow with them.
///
/// `take` gets the number of the first of those, and their outputs.
pub fn run_in_parts(
    cell: &dyn Cell,
    (unroll, steps): (&Unroll, usize),
    context: &mut Context,
    mut take: impl FnMut(usize, &[Tensor]) -> Result<()>,
) -> Result<()> {
    let mut before = None;
    for first in (0..unroll.steps()).step_by(steps) {
        let part = part_of(unroll, first..unroll.steps().min(first + steps), before);
        let trace = cell.run(&Unroll { last_only: false, ..part }, context)?;
        take(first, &trace.outputs)?;
        before = Some(trace);
    }
    Ok(())
}

/// `unroll` with what `change` makes of the input of each step, whose number it gets.
pub fn with_input_at_each_step(
    unroll: Unroll,
    change: impl Fn(usize, &Tensor) -> Result<Tensor>,
) -> Result<Unroll> {
    if unroll.fed_back > 0 {
        return Err(Error::invalid("the steps of a rollout have no input of their own"));
    }
    let each = unroll.inputs.iter().flat_map(|(x, held)| held.clone().map(move |step| (step, x)));
    let inputs =
        each.map(|(step, x)| Ok((change(step, x)?, step..step + 1))).collect::<Result<_>>()?;
    Ok(Unroll { inputs, ..unroll })
}

/// `unroll` with its final state.
pub fn with_final_state(unroll: Unroll) -> Unroll {
    Unroll { final_state: true, ..unroll }
}

impl Trace {
    /// The output of each step, or of the last alone after [`Unroll::last_only`].
    pub fn outputs(&self) -> &[Tensor] {
        &self.outputs
    }

    /// The state after the last step.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The outputs.
    pub fn into_outputs(self) -> Vec<Tensor> {
        self.outputs
    }

    /// The state and the outputs.
    pub fn into_parts(self) -> (State, Vec<Tensor>) {
        (self.state, self.outputs)
    }
}
