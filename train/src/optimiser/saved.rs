//! An optimiser's state, as a checkpoint holds it.

use std::collections::BTreeMap;

use feedbacknets_core::{Description, Error, Result, State, TensorMap, note::doubt};
use serde::{Deserialize, Serialize};

use super::{Memory, Optimiser, Pending};
use crate::loss::Weight;

/// All but the tensors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub description: Description,
    /// The rate that the rule was given, which that of a user may not describe.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    given_rate: Option<f32>,
    /// Set if it was changed during the run.
    rate: Option<f32>,
    updates: u64,
    updates_by_parameter: BTreeMap<String, u64>,
    pending: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pending_weight: Option<Weight>,
}

impl Counters {
    /// Whether `optimiser` can go on from these. The length of a cosine may differ, as the epochs may.
    pub fn suit(&self, optimiser: &Optimiser) -> bool {
        let lasting = |rule: Description| match rule.part("schedule") {
            Ok(schedule) => rule.with_part("schedule", schedule.without("updates")),
            Err(_) => rule,
        };
        lasting(self.description.clone()) == lasting(optimiser.describe())
            && self.other_rates(optimiser).is_none()
    }

    fn other_rates(&self, optimiser: &Optimiser) -> Option<(f32, f32)> {
        self.given_rate.zip(optimiser.given_rate()).filter(|(then, now)| then != now)
    }

    /// How `optimiser` differs from the one that left these, in words.
    pub fn change_to(&self, optimiser: &Optimiser) -> Option<String> {
        if self.description != optimiser.describe() {
            return Some(format!("optimiser was {} and is now {optimiser}", self.description));
        }
        let (then, now) = self.other_rates(optimiser)?;
        Some(format!("optimiser's rate was {then} and is now {now}"))
    }
}

impl Optimiser {
    /// The tensors are `memory.PARAMETER/NAME` and `pending.PARAMETER`.
    pub(crate) fn export(&self) -> (Counters, TensorMap) {
        let mut tensors = TensorMap::new();
        for (parameter, memory) in &self.memories {
            tensors.extend(
                memory
                    .state
                    .iter()
                    .map(|(name, tensor)| (format!("memory.{parameter}/{name}"), tensor.clone())),
            );
        }
        tensors.insert_scope("pending", self.pending.sums.clone());
        let counters = Counters {
            description: self.describe(),
            given_rate: self.given_rate(),
            rate: self.rate,
            updates: self.updates,
            updates_by_parameter: self
                .memories
                .iter()
                .map(|(name, memory)| (name.clone(), memory.count))
                .collect(),
            pending: self.pending.steps,
            pending_weight: self.pending.weight,
        };
        (counters, tensors)
    }

    pub(crate) fn import(&mut self, counters: &Counters, tensors: &TensorMap) -> Result<()> {
        if let Some(change) = counters.change_to(self).filter(|_| !counters.suit(self)) {
            return Err(Error::invalid(format!("the {change}")));
        }
        let rule = self.rule.describe();
        let is_mute = rule == Description::custom(rule.title()) && self.given_rate().is_none();
        if is_mute && size_of_val(&*self.rule) > 0 {
            doubt(format!("the settings of {rule} may have changed unseen; implement `Rule::describe` or `Rule::rate_mut`")).tell();
        }
        let memory =
            |(name, &count): (&String, &u64)| (name.clone(), Memory { count, state: State::new() });
        self.memories = counters.updates_by_parameter.iter().map(memory).collect();
        for (key, tensor) in tensors.scope("memory") {
            if let Some((parameter, name)) = key.split_once('/')
                && let Some(memory) = self.memories.get_mut(parameter)
            {
                memory.state.insert(name, tensor);
            }
        }
        let (steps, weight) = (counters.pending, counters.pending_weight);
        self.pending = Pending { steps, weight, sums: tensors.scope("pending") };
        (self.rate, self.updates) = (counters.rate, counters.updates);
        Ok(())
    }
}
