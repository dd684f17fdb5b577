//! A forward pass inside another program's autodiff, which holds the weights.

use feedbacknets_core::{Pending, for_testing};

use super::{Seen, Showing, Shown};
use crate::{
    Context, Device, Error, Model, Param, Parameters, Result, State, Tensor, Trained, Walk, WalkMut,
};

/// What the other program hands over for one pass, on the CPU.
pub struct ForeignPass {
    /// The batch, each of the model's parameters in order, and each part of the state, with whether it is to learn: by a gradient, or as a statistic.
    pub tensors: Vec<(Tensor, bool)>,
    /// The names of the parts of the state.
    pub state: Vec<String>,
    /// The timestep of the state.
    pub timestep: usize,
    /// What the batch stands for.
    pub shown: Shown,
    /// The activations to give after the output.
    pub layers: Vec<String>,
    /// In train mode, the seed of this pass.
    pub seed: Option<u64>,
}

/// A batch and a state with a model, so that one gradient covers them all.
#[derive(Clone)]
struct Operands {
    inputs: Vec<Param>,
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
    /// Among the gradients, the batch is number 0 inside this name, and the parts of the state follow. No parameter can have it.
    pub const INPUTS: &str = "<inputs>";

    /// Runs the layers of `trained`, and names the parts of any next state.
    ///
    /// The results are the output and the activations as `[samples, timesteps, ...]`, then those
    /// parts, and then what layers add to the loss in train mode, if any does.
    pub fn forward(self, trained: &Trained) -> Result<(Pending, Vec<String>)> {
        let Self { mut tensors, state, timestep, shown, layers, seed } = self;
        let parts = tensors.split_off(tensors.len().saturating_sub(state.len()));
        let (mut operands, mut names) =
            (Operands::new(trained.model(), tensors, seed.is_some())?, Vec::new());
        operands.inputs.extend(
            parts.into_iter().map(|(part, is_wanted)| Param::from(part).frozen(!is_wanted)),
        );
        let pending = Pending::forward(&operands, |Operands { inputs, model }| {
            let mut context = seed.map_or_else(Context::testing, |seed| Context::training(seed, 0));
            let state = State::from_iter(
                state.iter().zip(inputs[1..].iter().map(|own| own.value().clone())),
            );
            let showing = Showing {
                shown,
                layers,
                state: state.at_timestep(timestep),
                lengths: None,
                in_own_units: true,
            };
            let Seen { outputs, state } =
                showing.run(trained.task(), model, inputs[0].value(), &mut context)?;
            names.extend(state.names().map(str::to_owned));
            let zero = Tensor::scalar(0.0);
            let penalty = Some(context.penalised(zero.clone())?);
            let penalty = penalty.filter(|own| context.is_training() && !own.is_clone_of(&zero));
            Ok(outputs
                .into_iter()
                .chain(state.into_iter().map(|(_, part)| part))
                .chain(penalty)
                .collect())
        });
        Ok((pending?, names))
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
            inputs: vec![Param::from(inputs.clone()).frozen(!is_wanted)],
            model: if is_training { model } else { *for_testing(&model) },
        })
    }
}
