//! What a checkpoint holds beside its tensors.

use std::num::NonZeroUsize;

use feedbacknets_core::{Description, sharing::Aliases};
use feedbacknets_data::Origin;
use serde::{Deserialize, Serialize};

use super::Metadata;
use crate::{Task, optimiser::Counters, progress::Progress};

/// The part of the manifest that is not about tensors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Contents {
    pub architecture: Description,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub task: Option<Task>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub frozen: Vec<String>,
    #[serde(default, skip_serializing_if = "Aliases::is_empty")]
    pub shared: Aliases,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub optimiser: Option<Counters>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub training: Option<Progress>,
    /// That of the recurrent state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timestep: Option<NonZeroUsize>,
    #[serde(default)]
    pub metadata: Metadata,
}

impl Contents {
    pub fn origin(&mut self) -> Option<&mut Origin> {
        self.task.as_mut()?.data.as_mut()
    }
}
