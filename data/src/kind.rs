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
}

impl fmt::Display for TargetKind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Classification => "classification",
            Self::MultiLabel => "multi-label",
            Self::Regression => "regression",
        })
    }
}

impl FromStr for TargetKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let all = [Self::Classification, Self::MultiLabel, Self::Regression];
        let found = all.into_iter().find(|kind| kind.to_string() == text);
        found.ok_or_else(|| Error::unknown("task", text, all.map(|kind| kind.to_string())))
    }
}
