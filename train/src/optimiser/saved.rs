//! An optimiser's state, as a checkpoint holds it.

use std::collections::BTreeMap;

use feedbacknets_core::{Description, Error, Result, State, TensorMap};
use serde::{Deserialize, Serialize};

use super::{Memory, Optimiser, Pending};
use crate::loss::Weight;

/// All but the tensors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub description: Description,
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
        if !counters.suit(self) {
            return Err(Error::invalid(format!(
                "the optimiser was {} and is now {self}",
                counters.description
            )));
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
