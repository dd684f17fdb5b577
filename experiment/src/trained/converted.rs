//! A model that another library has described.

use feedbacknets_core::sharing::{Aliases, share};
use feedbacknets_data::Preprocessing;
use feedbacknets_train::adapt;
use serde::Deserialize;

use super::published::USUAL_STEPS;
use crate::{Build, Description, Model, Parameters, Result, Task, Trained, Weights};

/// All of such a model but its weights.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Converted {
    model: Description,
    shared: Aliases,
    frozen: Vec<String>,
    input_shape: Vec<usize>,
    classes: Option<Vec<String>>,
    preprocessing: Option<Preprocessing>,
}

impl Converted {
    /// The model with these `weights`.
    pub fn with(self, weights: &Weights) -> Result<Trained> {
        let mut model = Model::build(&self.model)?;
        share(&mut model, &self.shared)?;
        // Any of a shared weight's names may turn out to be its first.
        let others = self
            .shared
            .iter()
            .filter_map(|(alias, first)| Some((alias.clone(), weights.get(first)?.clone())));
        let mut all = weights.clone();
        all.extend(others);
        model.load_weights(&all)?;
        self.frozen.iter().try_for_each(|name| model.freeze(name))?;
        let mut task = Task::untrained(&model, &self.input_shape, USUAL_STEPS.into())?;
        if self.classes.is_some() || self.preprocessing.is_some() {
            task = adapt::published(
                self.classes.into_iter().fold(task, Task::with_classes),
                self.preprocessing,
            );
        }
        Trained::checked(model, Some(task))
    }
}
