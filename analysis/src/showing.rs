//! One pass of a model over tensors that another language holds.

use feedbacknets_core::{check_padding, is_differentiated, key, watching};
use feedbacknets_data::Course;
use feedbacknets_train::adapt;

use crate::{
    Cell, Context, Error, ErrorKind, Model, Parameters, Result, State, Task, Tensor, Timing,
    Unroll, record,
};

/// What a batch stands for in time.
#[derive(Clone, Copy, PartialEq)]
pub enum Shown {
    /// Whatever it did in training.
    AsTrained,
    /// `[samples, timesteps, ...]`
    Film,
    /// One input for so many steps.
    Held(usize),
    /// One input for one step, after which the state is wanted.
    Step,
}

/// How a model is run.
pub struct Showing {
    /// What the batch stands for.
    pub shown: Shown,
    /// The activations to give beside the output.
    pub layers: Vec<String>,
    /// Where the steps start. What it lacks is as at the very start.
    pub state: State,
    /// The true length of each sample, if they are padded.
    pub lengths: Option<Vec<usize>>,
    /// Whether the model's standardising is still to be done, and to be undone for the output.
    pub in_own_units: bool,
}

/// The results of a [`Showing`].
pub struct Seen {
    /// The output and then the activations, each as `[samples, timesteps, ...]`.
    pub outputs: Vec<Tensor>,
    /// The state after a [`Shown::Step`].
    pub state: State,
}

impl Showing {
    /// Runs `model`, which is for `task`.
    pub fn run(
        &self,
        task: &Task,
        model: &Model,
        inputs: &Tensor,
        context: &mut Context,
    ) -> Result<Seen> {
        if inputs.rank() < 2 || inputs.is_empty() {
            return Err(Error::shape("a batch of one or more samples", inputs.shape()));
        }
        let (schema, mut timing) = (adapt::known(task).schema, task.timing().for_testing());
        let scaled = if self.in_own_units { standardised(task, inputs)? } else { None };
        let mut inputs = scaled.unwrap_or_else(|| inputs.clone());
        if self.shown == Shown::AsTrained {
            (timing, inputs) = self.remaining(model, timing, inputs)?;
        }
        // An equilibrium has no state, and the network inside it has.
        let model = &match self.shown {
            Shown::AsTrained => model.clone(),
            _ => model.unsettled(),
        };
        let unroll = match self.shown {
            Shown::AsTrained => timing.unroll(model, &inputs)?,
            Shown::Film => Unroll::frames(&inputs.to(&model.device().unwrap_or_default()))?
                .without_final_state(),
            Shown::Held(steps) => Unroll::repeat(&inputs, steps).without_final_state(),
            Shown::Step => Unroll::repeat(&inputs, 1),
        };
        let unroll = self.lengths.iter().fold(unroll, |unroll, lengths| unroll.lengths(lengths));
        if !is_differentiated(&inputs) && !context.is_training() {
            check_padding(model, &unroll)?;
        }
        let unroll = self.started(model, unroll)?;
        context.set_timestep(self.state.timestep());
        let (trace, seen) = watching(context, &self.layers, |context| model.run(&unroll, context));
        let (state, outputs) = trace?.into_parts();
        let mut outputs = Tensor::stack(&outputs, 1)?;
        if let Some(scaling) = schema.output_scaling().filter(|_| self.in_own_units) {
            let moments =
                scaling.for_frame(&outputs.shape()[2..]).spread_over(&outputs.shape()[1..])?;
            let [mean, deviation] = moments.map(|moment| moment.to(&outputs.device()));
            outputs = outputs.try_mul(&deviation)?.try_add(&mean)?;
        }
        let seen = self
            .layers
            .iter()
            .map(|name| Tensor::stack(seen.seen_at_each(name, unroll.steps())?, 1));
        let outputs = [Ok(outputs)].into_iter().chain(seen).collect::<Result<_>>();
        let outputs = outputs.map_err(|error| match error.kind() {
            // Recording says which names there are.
            ErrorKind::Name { .. } => record(model, &unroll, &self.layers).err().unwrap_or(error),
            _ => error,
        })?;
        Ok(Seen { outputs, state: state.at_timestep(self.state.timestep() + unroll.steps()) })
    }

    /// What is left of a `timing` that shows the `inputs` only at first, once the state's steps are over.
    fn remaining(&self, model: &Model, timing: Timing, inputs: Tensor) -> Result<(Timing, Tensor)> {
        if !self.state.is_empty() && model.is_recurrent() != model.unsettled().is_recurrent() {
            let steps = key("time.timesteps");
            return Err(Error::invalid(format!(
                "an equilibrium starts from no state; give {steps} for plain steps"
            )));
        }
        let mut course = Course::of(timing);
        for shown in course.blank_after.iter_mut().chain(&mut course.rollout_after) {
            *shown = shown.saturating_sub(self.state.timestep());
        }
        match (course.blank_after, course.rollout_after) {
            (Some(0), None) => {
                Ok((Course { blank_after: Some(1), ..course }.on(timing), inputs.zeros_like()))
            }
            (_, Some(0)) => {
                Err(Error::invalid("the rollout has begun before this state; go on with `step`"))
            }
            _ => Ok((course.on(timing), inputs)),
        }
    }

    /// `unroll` from the state, which must be one that `model` has for such a batch.
    fn started(&self, model: &Model, unroll: Unroll) -> Result<Unroll> {
        let Some(first) = unroll.input_at(0).filter(|_| !self.state.is_empty()) else {
            return Ok(unroll);
        };
        let mut whole = model.initial_state(&first)?;
        for (name, given) in self.state.iter() {
            let own = whole
                .get(name)
                .ok_or_else(|| Error::unknown("part of the state", name, whole.names()))?;
            if given.shape() != own.shape() {
                return Err(Error::shape(
                    format!("{:?} for {name:?} in the state", own.shape()),
                    given.shape(),
                ));
            }
            whole.insert(name, given.clone());
        }
        Ok(unroll.from_state(whole))
    }
}

/// `inputs` as the model for `task` takes them, if it was trained on standardised ones.
pub fn standardised(task: &Task, inputs: &Tensor) -> Result<Option<Tensor>> {
    let Some(scaling) = &adapt::known(task).schema.input_scaling else { return Ok(None) };
    let mut frame = task.timing().frame_shape(task.input_shape())?;
    // A signal or a picture may have another size than in training.
    if let Some(own) = inputs.shape().get(inputs.rank().saturating_sub(frame.len())..)
        && own.len() == frame.len()
        && own[0] == frame[0]
    {
        frame = own.to_vec();
    }
    let [mean, deviation] =
        scaling.for_frame(&frame).spread_over(&frame)?.map(|own| own.to(&inputs.device()));
    inputs.try_sub(&mean)?.try_div(&deviation).map(Some)
}
