//! A forward pass inside another program's autodiff, which holds the weights.

use feedbacknets_core::{Pending, for_testing};
use feedbacknets_train::adapt;

use crate::{
    Cell, Context, Device, Error, ErrorKind, Model, Param, Parameters, Result, Task, Tensor,
    Trained, Walk, WalkMut, record,
};

/// What the other program hands over for one pass, on the CPU.
pub struct ForeignPass {
    /// The batch, and then each of the model's parameters in order, with whether it is to learn: by a gradient, or as a statistic.
    pub tensors: Vec<(Tensor, bool)>,
    /// The activations to give after the output.
    pub layers: Vec<String>,
    /// In train mode, the seed of this pass.
    pub seed: Option<u64>,
}

/// A batch with a model, so that one gradient covers both.
#[derive(Clone)]
struct Operands {
    inputs: Param,
    model: Model,
}

impl Parameters for Operands {
    fn visit(&self, walk: &mut Walk) {
        walk.field(ForeignPass::INPUTS, &self.inputs);
        self.model.visit(walk);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        walk.field(ForeignPass::INPUTS, &mut self.inputs);
        self.model.visit_mut(walk);
    }
}

impl ForeignPass {
    /// The name of the batch among the gradients. No parameter can have it.
    pub const INPUTS: &str = "<inputs>";

    /// Runs the layers of `trained`. The output and the activations are `[samples, timesteps, ...]`.
    ///
    /// After them comes what layers add to the loss in train mode, if any does.
    pub fn forward(self, trained: &Trained) -> Result<Pending> {
        let Self { tensors, layers, seed } = self;
        let operands = Operands::new(trained.model(), tensors, seed.is_some())?;
        let (task, timing) = (trained.task(), trained.task().timing().for_testing());
        let pending = Pending::forward(&operands, |Operands { inputs, model }| {
            let mut context = seed.map_or_else(Context::testing, |seed| Context::training(seed, 0));
            layers.iter().for_each(|name| context.watch(name));
            let mut steps = 0;
            let outputs = in_own_units(task, inputs.value(), |inputs| {
                let unroll = timing.unroll(model, inputs)?;
                steps = unroll.steps();
                Tensor::stack(model.run(&unroll, &mut context)?.outputs(), 1)
            })?;
            let seen =
                layers.iter().map(|name| Tensor::stack(context.seen_at_each(name, steps)?, 1));
            let zero = Tensor::scalar(0.0);
            let penalty = Some(context.penalised(zero.clone())?);
            let penalty = penalty.filter(|own| context.is_training() && !own.is_clone_of(&zero));
            [Ok(outputs)].into_iter().chain(seen).chain(penalty.map(Ok)).collect()
        });
        pending.map_err(|error| match error.kind() {
            // Recording says which names there are.
            ErrorKind::Name { .. } => timing
                .unroll(&operands.model, operands.inputs.value())
                .and_then(|unroll| record(&operands.model, &unroll, &layers))
                .err()
                .unwrap_or(error),
            _ => error,
        })
    }
}

impl Operands {
    fn new(model: &Model, tensors: Vec<(Tensor, bool)>, is_training: bool) -> Result<Self> {
        let own = model.parameters();
        let Some(((inputs, is_wanted), weights)) =
            tensors.split_first().filter(|(_, weights)| weights.len() == own.len())
        else {
            return Err(Error::invalid(format!("expected a batch and {} parameters", own.len())));
        };
        if inputs.rank() < 2 || inputs.is_empty() {
            return Err(Error::shape("a batch of one or more samples", inputs.shape()));
        }
        let mut pairs = own.iter().zip(weights);
        if let Some(((name, param), (given, _))) =
            pairs.find(|((_, param), (given, _))| param.shape() != given.shape())
        {
            return Err(Error::shape(
                format!("{:?} for the parameter {name}", param.shape()),
                given.shape(),
            ));
        }
        let (mut model, mut weights) = (model.clone(), weights.iter());
        model.update(&mut |_, param| {
            let (values, is_wanted) = weights.next().expect("they were counted");
            param.with_value(values.to(&Device::cpu())).frozen(!is_wanted)
        });
        Ok(Self {
            inputs: Param::from(inputs.clone()).frozen(!is_wanted),
            model: if is_training { model } else { *for_testing(&model) },
        })
    }
}

/// Wraps `model` in the standardising of training, so that both its ends are in the units of the data.
fn in_own_units(
    task: &Task,
    inputs: &Tensor,
    model: impl FnOnce(&Tensor) -> Result<Tensor>,
) -> Result<Tensor> {
    let (schema, mut inputs) = (adapt::known(task).schema, inputs.clone());
    if let Some(scaling) = &schema.input_scaling {
        let [mean, deviation] = scaling.spread_over(task.input_shape())?;
        inputs = inputs.try_sub(&mean)?.try_div(&deviation)?;
    }
    let outputs = model(&inputs)?;
    let Some(scaling) = schema.output_scaling() else { return Ok(outputs) };
    let [mean, deviation] =
        scaling.spread_over(&outputs.shape()[1..])?.map(|moment| moment.to(&outputs.device()));
    outputs.try_mul(&deviation)?.try_add(&mean)
}
