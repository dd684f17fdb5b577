//! The kinds of target.

use feedbacknets_core::choices;
use serde::{Deserialize, Serialize};

/// What a model's outputs stand for. It prints and parses in lower case, as in `multi-label`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TargetKind {
    /// A logit for each class, of which a sample has one.
    #[default]
    Classification,
    /// A logit for each class, of which a sample has any number.
    MultiLabel,
    /// Numbers.
    Regression,
    /// The frame after the one that the model has just seen.
    NextFrame,
    /// The input itself, or its present frame, without any noise or occlusion.
    Reconstruction,
    /// Nothing, for an objective that needs no targets.
    Unlabelled,
}

impl TargetKind {
    /// Whether the data needs nothing but inputs.
    pub fn needs_no_labels(self) -> bool {
        matches!(self, Self::NextFrame | Self::Reconstruction | Self::Unlabelled)
    }
}

choices!(TargetKind, "task": Classification = "classification", MultiLabel = "multi-label", Regression = "regression", NextFrame = "next-frame", Reconstruction = "reconstruction", Unlabelled = "unlabelled");

/// What has a target of its own. It prints and parses in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Per {
    /// Each sample, for a model that gives `[batch, outputs]`.
    Sample,
    /// Each pixel, for a model that gives `[batch, outputs, height, width]`.
    Pixel,
    /// Each frame, or each pixel of each frame, for a model that takes a step for each.
    Frame,
    /// Each token, for a model that gives `[batch, tokens, outputs]`.
    Token,
}

choices!(Per, "choice": Sample = "sample", Pixel = "pixel", Frame = "frame", Token = "token");
