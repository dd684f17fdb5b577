//! The kinds of target.

use std::{fmt, str::FromStr};

use feedbacknets_core::{Error, Result};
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
    const ALL: [(Self, &str); 6] = [
        (Self::Classification, "classification"),
        (Self::MultiLabel, "multi-label"),
        (Self::Regression, "regression"),
        (Self::NextFrame, "next-frame"),
        (Self::Reconstruction, "reconstruction"),
        (Self::Unlabelled, "unlabelled"),
    ];

    /// Whether the data needs nothing but inputs.
    pub fn needs_no_labels(self) -> bool {
        matches!(self, Self::NextFrame | Self::Reconstruction | Self::Unlabelled)
    }
}

impl fmt::Display for TargetKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(Self::ALL[*self as usize].1)
    }
}

impl FromStr for TargetKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        by_name("task", text, &Self::ALL)
    }
}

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

impl Per {
    const ALL: [(Self, &str); 4] = [
        (Self::Sample, "sample"),
        (Self::Pixel, "pixel"),
        (Self::Frame, "frame"),
        (Self::Token, "token"),
    ];
}

impl fmt::Display for Per {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(Self::ALL[*self as usize].1)
    }
}

impl FromStr for Per {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        by_name("choice", text, &Self::ALL)
    }
}

fn by_name<T: Copy>(what: &str, text: &str, all: &[(T, &str)]) -> Result<T> {
    let found = all.iter().find(|(_, name)| *name == text).map(|(choice, _)| *choice);
    found.ok_or_else(|| Error::unknown(what, text, all.iter().map(|(_, name)| name)))
}
