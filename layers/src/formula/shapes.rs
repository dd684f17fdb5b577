//! The shapes of a formula's state and output. Its lines run on zeros, and its layers are only asked for their shapes.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
};

use feedbacknets_core::{
    Device, Error, Parameters, Result, Sizing, State, Tensor, Value, dims, on_trial, ops,
};
use feedbacknets_formula::{Host, Outcome, Way};

use super::{
    Declaration, Formula, Size,
    step::{Ready, given},
};

/// The answers that a formula and its clones remember.
const KEPT: usize = 8;

/// How often the shapes of the state are tried before they count as growing for ever.
const TRIES: usize = 6;

type Shape = Vec<usize>;

pub(super) struct Shapes {
    pub output: Shape,
    /// Each part of the state, in the order of their names.
    state: Vec<Shape>,
    /// The input of each layer that was called, by its number.
    called: BTreeMap<usize, Shape>,
}

/// The last answers, by the shapes of the inputs and the parameters. A network asks at the start of each unroll.
#[derive(Clone, Default)]
pub(super) struct Known(Arc<Mutex<Vec<Answer>>>);

type Answer = (Vec<Shape>, Arc<Shapes>);

impl Declaration {
    /// Its values for an input `x` of this shape.
    pub(super) fn value(&self, x: &[usize]) -> Result<Tensor> {
        self.check_sized(&self.param, x).map(|()| self.param.value().clone())
    }

    fn check_sized(&self, param: &feedbacknets_core::Param, x: &[usize]) -> Result<()> {
        let size = |size: &Size| match *size {
            Size::Given(size) => size,
            Size::Channels => x.get(1).copied().unwrap_or(1),
            Size::Features => x.last().copied().unwrap_or(1),
        };
        let Some(open) = self.sizes.iter().find(|size| !matches!(size, Size::Given(_))) else {
            return Ok(());
        };
        param.check_sized(size(open), &Vec::from_iter(self.sizes.iter().map(size)))
    }
}

fn zeros(shape: &[usize]) -> Result<Tensor> {
    ops::zeros(shape, None, None)
}

impl Ready {
    /// The state before the first step, for `inputs` of these shapes.
    pub fn start(&self, inputs: &[Shape], device: &Device) -> Result<State> {
        let (shapes, mut state) = (self.shapes(inputs)?, State::new());
        for (name, shape) in self.formula.state.keys().zip(&shapes.state) {
            let (samples, one) = if shape.len() > 1 {
                (shape[0], [&[1], &shape[1..]].concat())
            } else {
                (1, shape.clone())
            };
            state.insert(name, Tensor::full_on(one, 0.0, device).repeat_sample(samples)?);
        }
        for (number, (name, cell)) in self.formula.layers.iter().enumerate() {
            if let Some(input) = shapes.called.get(&number) {
                state.insert_scope(
                    name,
                    cell.start(input, device).map_err(|error| error.within(name))?,
                );
            }
        }
        Ok(state)
    }

    pub fn shapes(&self, inputs: &[Shape]) -> Result<Arc<Shapes>> {
        let key = Vec::from_iter(
            inputs
                .iter()
                .cloned()
                .chain(self.parameters().iter().map(|(_, own)| own.shape().to_vec())),
        );
        let known = || self.known.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, shapes)) = known().iter().find(|(other, _)| *other == key) {
            return Ok(shapes.clone());
        }
        let shapes = Arc::new(on_trial(|| self.infer(inputs))?);
        let mut known = known();
        known.truncate(KEPT - 1);
        known.insert(0, (key, shapes.clone()));
        Ok(shapes)
    }

    /// The shape of `x` is tried first. Where that fails, the lines without the state give a guess.
    fn infer(&self, inputs: &[Shape]) -> Result<Shapes> {
        let samples = *inputs[0].first().ok_or_else(|| Error::shape("a batch axis", &[]))?;
        let stated = self
            .formula
            .state
            .values()
            .map(|own| own.as_ref().map(|sample| [&[samples], &sample[..]].concat()));
        let stated = Vec::from_iter(stated);
        let or_input = |known: Vec<Option<Shape>>| {
            Vec::from_iter(known.into_iter().map(|own| own.unwrap_or_else(|| inputs[0].clone())))
        };
        let mut state = or_input(stated.clone());
        if stated.contains(&None) {
            state = self.settled(inputs, state, &stated).or_else(|error| {
                let (guessed, _) =
                    self.run_on_zeros(inputs, &stated, Way::Guess, &mut Sizing::default())?;
                let guess = self
                    .assigned(&guessed, &stated)
                    .into_iter()
                    .map(|own| own.filter(|own| own[0] == samples));
                let guess = or_input(guess.collect());
                let is_new = guess != or_input(stated.clone());
                if is_new { self.settled(inputs, guess, &stated) } else { Err(error) }
            })?;
        }
        Sizing::over(|sizing| {
            let (outcome, called) = self.run_on_zeros(
                inputs,
                &Vec::from_iter(state.iter().cloned().map(Some)),
                Way::Shapes,
                sizing,
            )?;
            for (name, shape) in self.formula.state.keys().zip(&state) {
                let assigned = outcome.numbers(name)?.broadcast_to(shape);
                assigned.map_err(|error| {
                    error.context(format_args!("what is assigned to the state `{name}`"))
                })?;
            }
            Ok(Shapes { output: outcome.numbers("y")?.shape().to_vec(), state, called })
        })
    }

    /// The shapes of the `state` once a step leaves them as they are.
    fn settled(
        &self,
        inputs: &[Shape],
        mut state: Vec<Shape>,
        stated: &[Option<Shape>],
    ) -> Result<Vec<Shape>> {
        for _ in 0..TRIES + state.len().min(64) {
            let tried = Vec::from_iter(state.iter().cloned().map(Some));
            let (outcome, _) =
                self.run_on_zeros(inputs, &tried, Way::Shapes, &mut Sizing::default())?;
            let next = self.assigned(&outcome, stated).into_iter().zip(&state);
            let next = Vec::from_iter(next.map(|(own, old)| own.unwrap_or_else(|| old.clone())));
            if std::mem::replace(&mut state, next) == state {
                return Ok(state);
            }
        }
        Err(Error::name(
            "state",
            "the shape of its state changes at each step, and must stay the same",
        ))
    }

    /// The shape of each part of the state, as it is `stated` or else as it was assigned. A single number fits any.
    fn assigned(&self, outcome: &Outcome, stated: &[Option<Shape>]) -> Vec<Option<Shape>> {
        let found = |name| {
            Some(outcome.numbers(name).ok().filter(|own| !dims(own).is_empty())?.shape().to_vec())
        };
        self.formula
            .state
            .keys()
            .zip(stated)
            .map(|(name, stated)| stated.clone().or_else(|| found(name)))
            .collect()
    }

    fn run_on_zeros(
        &self,
        inputs: &[Shape],
        state: &[Option<Shape>],
        way: Way,
        sizing: &mut Sizing,
    ) -> Result<(Outcome<'_>, BTreeMap<usize, Shape>)> {
        let mut values = given(&inputs.iter().map(|own| zeros(own)).collect::<Result<Vec<_>>>()?);
        for shape in state {
            values.push(shape.as_deref().map(zeros).transpose()?.map(Value::from));
        }
        for own in self.formula.params.values() {
            let value = sizing.of(&own.param, |param| {
                own.check_sized(param, &inputs[0])?;
                zeros(param.shape())?;
                param.value().to_host()
            })?;
            values.push(Some(value.into()));
        }
        for own in self.formula.constants.values() {
            values.push(Some(if own.held.is_some() {
                own.given.clone().into()
            } else {
                own.value()?
            }));
        }
        let mut host = Asking { formula: &self.formula, sizing, called: BTreeMap::new() };
        Ok((self.script.run(values, &Device::cpu(), &mut host, way)?, host.called))
    }
}

struct Asking<'a> {
    formula: &'a Formula,
    sizing: &'a mut Sizing,
    called: BTreeMap<usize, Shape>,
}

impl Host for Asking<'_> {
    fn layer(&mut self, number: usize, x: &Tensor, _: bool) -> Result<Tensor> {
        let (name, cell) = self.formula.layers.iter().nth(number).expect("it was declared");
        let shape = self.sizing.of(&**cell, |cell| {
            let shape = cell.step_shape(x.shape(), &cell.device().unwrap_or_default());
            shape.map_err(|error| error.raised_by(cell.architecture().title()).within(name))
        })?;
        self.called.entry(number).or_insert_with(|| x.shape().to_vec());
        zeros(&shape)
    }

    fn timestep(&self) -> Result<usize> {
        Ok(0)
    }

    fn is_training(&self) -> bool {
        false
    }
}
