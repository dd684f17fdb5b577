//! One pass of a model over tensors that another language holds.

use feedbacknets_core::watching;
use feedbacknets_train::adapt;

use crate::{
    Cell, Context, Error, ErrorKind, Model, Parameters, Result, State, Task, Tensor, Unroll, record,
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
        let (schema, mut inputs) = (adapt::known(task).schema, inputs.clone());
        let frame = task.timing().frame_shape(task.input_shape())?;
        if let Some(scaling) = schema.input_scaling.as_ref().filter(|_| self.in_own_units) {
            let [mean, deviation] =
                scaling.spread_over(&frame)?.map(|own| own.to(&inputs.device()));
            inputs = inputs.try_sub(&mean)?.try_div(&deviation)?;
        }
        // An equilibrium has no state, and the network inside it has.
        let model = &match self.shown {
            Shown::AsTrained => model.clone(),
            _ => model.unsettled(),
        };
        let unroll = match self.shown {
            Shown::AsTrained => task.timing().for_testing().unroll(model, &inputs)?,
            Shown::Film => Unroll::frames(&inputs.to(&model.device().unwrap_or_default()))?
                .without_final_state(),
            Shown::Held(steps) => Unroll::repeat(&inputs, steps).without_final_state(),
            Shown::Step => Unroll::repeat(&inputs, 1),
        };
        let unroll = self.started(model, unroll)?;
        context.set_timestep(self.state.timestep());
        let (trace, seen) = watching(context, &self.layers, |context| model.run(&unroll, context));
        let (state, outputs) = trace?.into_parts();
        let mut outputs = Tensor::stack(&outputs, 1)?;
        if let Some(scaling) = schema.output_scaling().filter(|_| self.in_own_units) {
            let moments = scaling.spread_over(&outputs.shape()[1..])?;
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
