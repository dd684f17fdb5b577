//! Applying a rule to every parameter of a model.

mod modifiers;
mod pending;
mod registry;
mod rule;
mod rules;
mod saved;
mod schedule;

use std::{cell::OnceCell, collections::BTreeMap};

use feedbacknets_core::{
    Description, Error, Gradients, Param, Parameters, Result, TensorMap, is_inside,
};
pub use modifiers::{ClipGrad, ClipNorm, WeightDecay};
use pending::Pending;
use rule::Memory;
pub use rule::{OptimiserChain, Rule, Update};
pub use rules::{AdaGrad, Adam, AdamW, Descent, Momentum, Nesterov, RMSProp};
pub(crate) use saved::Counters;
pub use schedule::Schedule;

use crate::loss::Weight;

/// A [`Rule`] with what it remembers about each parameter, by name.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// let mut model = vec![Param::from(Tensor::scalar(3.0))];
/// let mut optimiser = Optimiser::new(Descent::new(0.25));
/// let gradients = gradient(&model, |model| model[0].value().square())?;
/// optimiser.step(&mut model, &gradients)?;
/// assert_eq!(model[0].value().item()?, 1.5);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Optimiser {
    /// As it was given: a changed rate is kept apart, so that a resumed run knows its rule.
    rule: Box<dyn Rule>,
    rate: Option<f32>,
    schedule: Schedule,
    /// Layers, each with what the rate of its parameters is multiplied by.
    factors: BTreeMap<String, f32>,
    accumulate: usize,
    updates: u64,
    memories: BTreeMap<String, Memory>,
    pending: Pending,
}
feedbacknets_core::print_as!(Optimiser, describe);

impl Optimiser {
    /// An optimiser that has taken no step.
    pub fn new(rule: impl Rule) -> Self {
        Self {
            rule: Box::new(rule),
            rate: None,
            schedule: Schedule::constant(),
            factors: BTreeMap::new(),
            accumulate: 1,
            updates: 0,
            memories: BTreeMap::new(),
            pending: Default::default(),
        }
    }

    /// Multiplies the learning rate by what `schedule` gives for each update.
    #[must_use]
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self { schedule, ..self }
    }

    /// Multiplies the learning rate by `factor` for the parameter `name`, or for all in the layer `name`.
    ///
    /// `""` means all. Where several names hold a parameter, the longest counts.
    #[must_use]
    pub fn rate_factor(mut self, name: &str, factor: f32) -> Self {
        self.factors.insert(name.to_owned(), factor);
        self
    }

    /// Updates only at every so many `steps`, with the mean of their gradients.
    ///
    /// A `Trainer` weighs each by its samples, and updates at the end of each epoch too. A loop of
    /// your own does that with [`Optimiser::step_weighted`] and [`Optimiser::flush`].
    #[doc(alias = "AccumGrad")]
    #[must_use]
    pub fn accumulate(self, steps: usize) -> Self {
        Self { accumulate: steps, ..self }
    }

    /// The learning rate of the next update, if the rule has one.
    pub fn rate(&self) -> Option<f32> {
        let base = self.rate.or_else(|| self.given_rate())?;
        Some((f64::from(base) * self.schedule.factor(self.updates)) as f32)
    }

    fn given_rate(&self) -> Option<f32> {
        self.rule.clone().rate_mut().copied()
    }

    /// Changes the learning rate, and keeps all else. A schedule goes on, and multiplies the new one.
    #[doc(alias = "adjust")]
    pub fn set_rate(&mut self, rate: f32) -> Result<()> {
        self.rate().ok_or_else(|| self.has_no_rate())?;
        self.rate = Some(registry::within("rate", rate, 0.0..f32::INFINITY)?);
        Ok(())
    }

    /// Updates each trainable parameter that has a gradient, and stores the running statistics.
    ///
    /// After an error the model is unchanged.
    #[doc(alias = "update")]
    pub fn step(
        &mut self,
        model: &mut (impl Parameters + ?Sized),
        gradients: &Gradients,
    ) -> Result<()> {
        self.step_weighted(model, gradients, 1.0)
    }

    /// [`Optimiser::step`] with the `weight` of these gradients among those that are accumulated,
    /// such as the number of their samples.
    pub fn step_weighted(
        &mut self,
        model: &mut (impl Parameters + ?Sized),
        gradients: &Gradients,
        weight: f32,
    ) -> Result<()> {
        self.check()?;
        let weight = Weight(registry::within("weight", weight, 0.0..f32::INFINITY)?.into());
        let parameters: BTreeMap<_, _> = model.parameters().into_iter().collect();
        self.check_names(parameters.keys())?;
        for (name, tensor) in gradients.iter().chain(gradients.statistics().iter()) {
            let param = parameters
                .get(name)
                .ok_or_else(|| Error::unknown("parameter", name, parameters.keys()))?;
            if tensor.shape() != param.shape() {
                return Err(Error::shape(
                    format!("a gradient of shape {:?} for {name}", param.shape()),
                    tensor.shape(),
                ));
            }
        }
        let wanted = gradients.iter().filter(|(name, _)| parameters[*name].is_trainable());
        let wanted =
            wanted.map(|(name, gradient)| (name, gradient.detach().to(parameters[name].device())));
        let due = if self.accumulate == 1 {
            Some(wanted.collect())
        } else {
            self.pending.add(wanted.collect(), weight)?;
            (self.pending.steps >= self.accumulate).then(|| self.pending.take()).flatten()
        };
        let updated = due.map(|gradients| self.updated(&parameters, &gradients)).transpose()?;
        store(model, updated.unwrap_or_default(), gradients.statistics());
        Ok(())
    }

    /// Updates with the gradients that have been accumulated so far, if there are any.
    pub fn flush(&mut self, model: &mut (impl Parameters + ?Sized)) -> Result<()> {
        if let Some(gradients) = self.pending.take() {
            let updated = self.updated(&model.parameters().into_iter().collect(), &gradients)?;
            store(model, updated, &TensorMap::new());
        }
        Ok(())
    }

    /// The new value of each parameter that has a gradient.
    fn updated(
        &mut self,
        parameters: &BTreeMap<String, Param>,
        gradients: &TensorMap,
    ) -> Result<TensorMap> {
        let (mut rule, norm, mut updated) = (self.rule.clone(), &OnceCell::new(), TensorMap::new());
        let rate = self.rate();
        for (name, gradient) in gradients.iter() {
            // It may have been frozen since its gradient was gathered.
            let Some(param) = parameters.get(name).filter(|param| param.is_trainable()) else {
                continue;
            };
            if let (Some(own), Some(rate)) = (rule.rate_mut(), rate) {
                let factor = self.factors.iter().rfind(|(layer, _)| is_inside(name, layer));
                *own = factor.map_or(rate, |(_, factor)| rate * factor);
            }
            let parameter = &param.value().detach();
            let memory = self
                .memories
                .entry(name.to_owned())
                .or_insert_with(|| Memory { count: 0, state: rule.init(parameter) });
            memory.count = memory.count.saturating_add(1);
            let mut update =
                Update { parameter, memory, scope: String::new(), gradients, norm, foreseen: None };
            let change = rule.apply(gradient.to(param.device()), &mut update);
            updated.insert(
                name,
                change
                    .and_then(|change| update.applied(change))
                    .map_err(|error| error.within(name))?,
            );
        }
        self.updates = self.updates.saturating_add(1);
        Ok(updated)
    }

    /// Checks the settings, as the first step would.
    pub fn check(&self) -> Result<()> {
        if self.accumulate == 0 {
            return Err(Error::name(
                "accumulate",
                "gradients must be accumulated over at least 1 step",
            ));
        }
        for factor in self.factors.values() {
            registry::within("rates", *factor, 0.0..f32::INFINITY)?;
        }
        if (self.schedule != Schedule::constant() || !self.factors.is_empty())
            && self.rate().is_none()
        {
            return Err(self.has_no_rate());
        }
        self.schedule.check()
    }

    /// Refuses a factor for what is not among these `parameters`.
    pub(crate) fn check_names<'a>(
        &self,
        parameters: impl Iterator<Item = &'a String> + Clone,
    ) -> Result<()> {
        match self
            .factors
            .keys()
            .find(|layer| !parameters.clone().any(|name| is_inside(name, layer)))
        {
            Some(layer) => {
                Err(Error::unknown("parameter or layer with parameters", layer, parameters))
            }
            None => Ok(()),
        }
    }

    fn has_no_rate(&self) -> Error {
        Error::invalid(format!(
            "{} has no learning rate to change; implement `Rule::rate_mut`",
            self.rule.describe()
        ))
    }

    pub(crate) fn describe(&self) -> Description {
        let rule = self.rule.describe().with_unless("accumulate", self.accumulate, 1);
        let rule = rule.with_unless("rates", Vec::from_iter(&self.factors), Vec::new());
        if self.schedule == Schedule::constant() {
            rule
        } else {
            rule.with_part("schedule", self.schedule.describe())
        }
    }
}

fn store(model: &mut (impl Parameters + ?Sized), mut updated: TensorMap, statistics: &TensorMap) {
    model.update(&mut |name, param| {
        let statistic = statistics.get(name).filter(|_| !param.is_frozen());
        match updated.remove(name).or_else(|| statistic.map(|value| value.to(param.device()))) {
            Some(value) => param.with_value(value),
            None => param.clone(),
        }
    });
}

impl<R: Rule> From<R> for Optimiser {
    fn from(rule: R) -> Self {
        Self::new(rule)
    }
}
