//! Choosing the samples to train on, and those to validate on.

use std::collections::HashSet;

use feedbacknets_core::{Note, Result, note::doubt};
use serde::{Deserialize, Serialize};

use crate::{Dataset, source::origin::Origin};

/// How the training part of some data is cut short and split.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Draw {
    /// The checksum of the training part.
    pub from: u32,
    /// How many of its first samples count.
    pub limit: usize,
    /// The share of those that validates.
    pub fraction: f64,
    /// What that share is drawn by.
    pub seed: u64,
    /// Whether the first weights had learnt some of the validation samples.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_spoilt: bool,
}

impl Draw {
    /// The samples of `all` to train on, and those to validate on. Both remember this draw.
    pub fn of(self, all: &Dataset) -> Result<(Dataset, Dataset)> {
        let mut some = all.take(self.limit);
        some.origin.iter_mut().for_each(|origin| origin.draw = Some(self));
        some.split(self.fraction, self.seed)
    }

    /// A warning, if a model with the `earlier` origin has learnt samples that this draws from `all` to validate on.
    pub fn doubt(self, all: &Dataset, earlier: &Origin) -> Option<Note> {
        let (_, validation) = self.of(all).ok().filter(|(_, part)| !part.is_empty())?;
        let maybe = || "may have been trained on the validation samples".to_owned();
        let problem = match earlier.draw.filter(|then| then.from == self.from) {
            Some(then) if then.is_spoilt => maybe(),
            Some(then) => {
                let learnt = then.of(all).ok()?.0;
                let learnt = HashSet::<_>::from_iter(learnt.positions());
                let both = validation.positions().iter().filter(|at| learnt.contains(at)).count();
                let all = validation.len();
                (both > 0)
                    .then(|| format!("were trained on {both} of the {all} validation samples"))?
            }
            None => {
                let own = all.origin.as_ref()?;
                let is_same = own.split_from.is_some() && own.split_from == earlier.split_from;
                (is_same || earlier.is_at(&own.source)).then(maybe)?
            }
        };
        Some(doubt(format!("the first weights {problem}")).about("train.val_fraction"))
    }
}
