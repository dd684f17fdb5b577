//! One step of a formula that has been read.

use std::sync::Arc;

use feedbacknets_core::{
    Context, Error, Fact, Facts, Parameters, Result, Reuse, State, Tensor, Value, Walk, WalkMut,
    changed, in_context,
    ops::{self, Kind},
    passed_on,
};
use feedbacknets_formula::{Declared, Host, Script, Way};

use super::{Constant, Formula, shapes::Known};

#[derive(Clone)]
pub(super) struct Ready {
    pub formula: Formula,
    pub script: Arc<Script>,
    /// Whether its lines draw nothing, and ask for neither the timestep nor the mode.
    is_steady: bool,
    keeps_samples_apart: bool,
    pub known: Known,
}

impl Ready {
    pub fn new(formula: Formula, is_merge: bool) -> Result<Self> {
        if formula.neutral != 0.0 && !is_merge {
            return Err(Error::name("neutral", "only the `op` of a merger has a `neutral`"));
        }
        let declared = Declared {
            inputs: if is_merge { vec!["x", "f"] } else { vec!["x"] },
            state: formula.state.keys().map(String::as_str).collect(),
            fixed: formula
                .params
                .keys()
                .chain(formula.constants.keys())
                .map(String::as_str)
                .collect(),
            layers: formula.layers.keys().map(String::as_str).collect(),
        };
        let script = Script::read(&formula.text, &declared)?;
        let (is_steady, keeps_samples_apart) =
            (script.is_steady(), formula.per_sample || script.keeps_samples_apart());
        Ok(Self {
            formula,
            script: script.into(),
            is_steady,
            keeps_samples_apart,
            known: Known::default(),
        })
    }

    pub fn check_stateless(&self) -> Result<()> {
        match self.formula.has_state() {
            true => Err(Error::invalid(
                "this formula has a state, so it must be a cell, or the `op` of a merger",
            )),
            false => Ok(()),
        }
    }

    pub fn has_pure_steps(&self) -> bool {
        self.is_steady && self.formula.layers.values().all(|layer| layer.has_pure_steps())
    }

    pub fn is_pure(&self) -> bool {
        self.keeps_samples_apart && self.has_pure_steps() && !self.formula.has_state()
    }

    pub fn facts(&self) -> Facts {
        self.formula.layers.iter().fold(
            Facts::default().with(self.formula.gives.map(Fact::Gives)),
            |facts, (name, layer)| facts.aside(name, layer.cell_facts()),
        )
    }

    /// The next state and the output. The `inputs` are `x`, and any feedback.
    pub fn step(
        &self,
        state: &State,
        inputs: &[Tensor],
        reuse: &mut Reuse,
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let (Formula { params, constants, .. }, x) = (&self.formula, &inputs[0]);
        let mut values = given(inputs);
        for name in self.formula.state.keys() {
            let part = state.require(name)?;
            if part.rank() > 1
                && ![1, x.shape()[0]].contains(&part.shape()[0])
                && self
                    .start(
                        &Vec::from_iter(inputs.iter().map(|own| own.shape().to_vec())),
                        &x.device(),
                    )
                    .is_ok_and(|own| own[name].shape() != part.shape())
            {
                let expected = format!(
                    "the state {name:?} for {} samples (after a change of batch size, start from a new state)",
                    x.shape()[0]
                );
                return Err(Error::shape(expected, part.shape()));
            }
            values.push(Some(part.clone().into()));
        }
        for own in params.values() {
            values.push(Some(own.value(x.shape())?.into()));
        }
        for own in constants.values() {
            values.push(Some(own.value()?));
        }
        let run = |context: &mut Context| {
            let mut host = Running { formula: &self.formula, next: state.clone(), reuse, context };
            self.script
                .run(values, &x.device(), &mut host, Way::Plain)
                .map(|outcome| (outcome, host.next))
        };
        // What it draws comes from the context that it was given, also if it is called directly.
        let (outcome, mut next) =
            if self.is_steady { run(context)? } else { in_context(context, run)? };
        let y = outcome.numbers("y")?;
        for name in self.formula.state.keys() {
            let (part, shape) = (outcome.numbers(name)?.to(&x.device()), state[name].shape());
            let part = if part.shape() == shape { Ok(part) } else { part.broadcast_to(shape) };
            let remedy = "after a change of the input's shape, start from a new state";
            next.insert(
                name,
                part.map_err(|error| {
                    error.context(format_args!("the state `{name}` must keep its shape ({remedy})"))
                })?,
            );
        }
        if context.is_watching() {
            outcome.tensors().for_each(|(name, own)| context.report(name, own));
        }
        Ok((next, y))
    }
}

/// The values of `x`, and of `f` if there is any feedback.
pub(super) fn given(inputs: &[Tensor]) -> Vec<Option<Value>> {
    let feedback = match &inputs[1..] {
        [] => None,
        [one] => Some(Value::from(one.clone())),
        several => Some(several.to_vec().into()),
    };
    [inputs[0].clone().into()].into_iter().chain(feedback).map(Some).collect()
}

impl Constant {
    pub(super) fn value(&self) -> Result<Value> {
        Ok(match (&self.held, self.given.kind()) {
            (Some(held), kind) => ops::cast(held.value(), kind)?.into(),
            (None, Kind::Truths) => Value::Bool(self.given.item()? != 0.0),
            (None, Kind::Places) => Value::Int(self.given.item()? as i64),
            (None, _) => Value::Float(self.given.item()?.into()),
        })
    }
}

struct Running<'a> {
    formula: &'a Formula,
    /// The state, with the steps that its cells have taken so far.
    next: State,
    reuse: &'a mut Reuse,
    context: &'a mut Context,
}

impl Host for Running<'_> {
    fn layer(&mut self, number: usize, x: &Tensor, is_in_gradient: bool) -> Result<Tensor> {
        let (name, cell) = self.formula.layers.iter().nth(number).expect("it was declared");
        let reuse = self.reuse.at(number);
        if let Some(layer) = cell.as_layer() {
            return reuse.apply(name, layer, x, self.context);
        }
        if is_in_gradient && cell.is_recurrent() {
            return Err(Error::invalid("a layer with a state cannot take its step inside `grad`"));
        }
        let (state, y) = self.context.within(name, |context| {
            let stepped = cell.advance_planned(&self.next.scope(name), x, reuse, true, context);
            stepped.map_err(|error| error.raised_by(cell.architecture().title()))
        })?;
        let y = y.expect("the output was wanted");
        self.next.insert_scope(name, state);
        passed_on(self.context, name, y)
    }

    fn assigned(&mut self, name: &str, x: Tensor) -> Result<Tensor> {
        changed(self.context, name, x)
    }

    fn timestep(&self) -> Result<usize> {
        self.context.counted_timestep()
    }

    fn is_training(&self) -> bool {
        self.context.is_training()
    }
}

impl Parameters for Ready {
    fn visit(&self, walk: &mut Walk) {
        let Formula { layers, params, constants, .. } = &self.formula;
        params
            .iter()
            .for_each(|(name, own)| walk.field(own.name.as_ref().unwrap_or(name), &own.param));
        constants.iter().for_each(|(name, own)| walk.field(name, &own.held));
        for (name, layer) in layers {
            walk.within(name, |walk| {
                walk.part(|| Some(layer.architecture()), |walk| layer.visit(walk))
            });
        }
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        let Formula { layers, params, constants, .. } = &mut self.formula;
        params
            .iter_mut()
            .for_each(|(name, own)| walk.field(own.name.as_ref().unwrap_or(name), &mut own.param));
        constants.iter_mut().for_each(|(name, own)| walk.field(name, &mut own.held));
        layers.iter_mut().for_each(|(name, layer)| walk.field(name, &mut **layer));
    }
}
