//! One pass of a model over tensors that another language holds.

use feedbacknets_core::{check_padding, is_differentiated, key, watching};
use feedbacknets_data::{Course, Sequence};
use feedbacknets_experiment::doubt_steps;
use feedbacknets_feedback::gradients_in;
use feedbacknets_train::adapt;

use crate::{
    Cell, Context, Error, ErrorKind, Model, Parameters, Result, State, Task, Tensor, Timing,
    Unroll, record,
};

/// What a batch stands for in time.
#[derive(Clone, Default)]
pub enum Shown {
    /// Whatever it did in training.
    #[default]
    AsTrained,
    /// `[samples, timesteps, ...]`
    Film,
    /// One input for so many steps.
    Held(usize),
    /// One input for one step, after which the state is wanted.
    Step,
    /// The first stimuli of a sequence, which has these later ones.
    InSequence(Sequence, Vec<Tensor>),
}

/// How a model is run.
#[derive(Default)]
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
        let (model, unroll) = &self.laid_out(task, model, inputs, context)?;
        let (trace, seen) = watching(context, &self.layers, |context| model.run(unroll, context));
        let (state, outputs) = trace?.into_parts();
        let outputs = self.given_out(task, &outputs)?;
        let seen = self
            .layers
            .iter()
            .map(|name| Tensor::stack(seen.seen_at_each(name, unroll.steps())?, 1));
        let outputs = [Ok(outputs)].into_iter().chain(seen).collect::<Result<_>>();
        let outputs = outputs.map_err(|error| match error.kind() {
            // Recording says which names there are.
            ErrorKind::Name { .. } => record(model, unroll, &self.layers).err().unwrap_or(error),
            _ => error,
        })?;
        Ok(Seen { outputs, state: state.at_timestep(self.state.timestep() + unroll.steps()) })
    }

    /// The gradient by each of the layers, or by `input`, of the number that `f` makes of what [`Showing::run`] gives.
    pub fn gradient(
        &self,
        task: &Task,
        model: &Model,
        inputs: &Tensor,
        context: &mut Context,
        f: impl FnOnce(Vec<Tensor>) -> Result<Tensor>,
    ) -> Result<Vec<Tensor>> {
        const INPUT: &str = "input";
        let (model, unroll) = &self.laid_out(task, model, inputs, context)?;
        if model.is_equilibrium() && self.layers.iter().any(|name| name != INPUT) {
            let steps = key("time.timesteps");
            return Err(Error::invalid(format!(
                "an equilibrium has no steps to take gradients at; give {steps}"
            )));
        }
        let stacked = |all: Vec<Vec<Tensor>>| all.into_iter().map(|each| Tensor::stack(&each, 1));
        let all = gradients_in(model, unroll, &self.layers, context, |outputs, seen| {
            f([self.given_out(task, outputs)]
                .into_iter()
                .chain(stacked(seen))
                .collect::<Result<_>>()?)
        })?;
        let each = self.layers.iter().zip(stacked(all)).map(|(name, slopes)| {
            let slopes = slopes?;
            match moments(task, &slopes)?.filter(|_| self.in_own_units && name == INPUT) {
                Some([_, deviation]) => slopes.try_div(&deviation),
                None => Ok(slopes),
            }
        });
        each.collect()
    }

    /// The model to run, and its steps. `context` is set to the first of them.
    fn laid_out(
        &self,
        task: &Task,
        model: &Model,
        inputs: &Tensor,
        context: &mut Context,
    ) -> Result<(Model, Unroll)> {
        if inputs.rank() < 2 || inputs.is_empty() {
            return Err(Error::shape("a batch of one or more samples", inputs.shape()));
        }
        let scaled = |x: &Tensor| {
            let scaled = if self.in_own_units { standardised(task, x)? } else { None };
            Ok::<_, Error>(scaled.unwrap_or_else(|| x.clone()))
        };
        let (timing, inputs) = (task.timing().for_testing(), scaled(inputs)?);
        // An equilibrium has no state, and the network inside it has.
        let model = match self.shown {
            Shown::AsTrained => model.clone(),
            _ => model.unsettled(),
        };
        let unroll = match &self.shown {
            Shown::AsTrained => {
                let (timing, inputs) = self.remaining(&model, timing, inputs)?;
                timing.unroll(&model, &inputs)?
            }
            Shown::Film => Unroll::frames(&inputs.to(&model.device().unwrap_or_default()))?
                .without_final_state(),
            Shown::Held(steps) => Unroll::repeat(&inputs, *steps).without_final_state(),
            Shown::Step => Unroll::repeat(&inputs, 1),
            Shown::InSequence(sequence, later) => {
                let stimuli = [Ok(inputs)].into_iter().chain(later.iter().map(scaled));
                let unroll = sequence.unroll(&stimuli.collect::<Result<Vec<_>>>()?, usize::MAX)?;
                Course::of(timing).applied_to(unroll)
            }
        };
        let unroll = self.lengths.iter().fold(unroll, |unroll, lengths| unroll.lengths(lengths));
        let is_tracked = unroll.input_at(0).is_some_and(|x| is_differentiated(&x));
        if !is_tracked && !context.is_training() {
            check_padding(&model, &unroll)?;
            if self.state.is_empty() && !unroll.keeps_final_state() {
                doubt_steps(&model, unroll.steps());
            }
        }
        context.set_timestep(self.state.timestep());
        self.started(&model, unroll).map(|unroll| (model, unroll))
    }

    /// The `outputs` of the steps as `[samples, timesteps, ...]`, in the units that are asked for.
    fn given_out(&self, task: &Task, outputs: &[Tensor]) -> Result<Tensor> {
        let outputs = Tensor::stack(outputs, 1)?;
        let scaling = adapt::known(task).schema.output_scaling();
        let Some(scaling) = scaling.filter(|_| self.in_own_units) else { return Ok(outputs) };
        let moments =
            scaling.for_frame(&outputs.shape()[2..]).spread_over(&outputs.shape()[1..])?;
        let [mean, deviation] = moments.map(|moment| moment.to(&outputs.device()));
        outputs.try_mul(&deviation)?.try_add(&mean)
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
    let scaled = |[mean, deviation]: [Tensor; 2]| inputs.try_sub(&mean)?.try_div(&deviation);
    moments(task, inputs)?.map(scaled).transpose()
}

/// The mean and the deviation by which the model for `task` standardises such `inputs`, if it does.
fn moments(task: &Task, inputs: &Tensor) -> Result<Option<[Tensor; 2]>> {
    let Some(scaling) = &adapt::known(task).schema.input_scaling else { return Ok(None) };
    let mut frame = task.timing().frame_shape(task.input_shape())?;
    // A signal or a picture may have another size than in training.
    if let Some(own) = inputs.shape().get(inputs.rank().saturating_sub(frame.len())..)
        && own.len() == frame.len()
        && own[0] == frame[0]
    {
        frame = own.to_vec();
    }
    Ok(Some(scaling.for_frame(&frame).spread_over(&frame)?.map(|own| own.to(&inputs.device()))))
}
