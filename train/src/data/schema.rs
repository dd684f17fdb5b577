//! What samples and targets look like: all that a model and its data must agree on.

use std::{fmt, str::FromStr};

use feedbacknets_core::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{range::Range, readers::Columns, scaling::Scaling};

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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub input_shape: Vec<usize>,
    pub kind: TargetKind,
    /// The name of each output.
    pub classes: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub columns: Option<Columns>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub input_scaling: Option<Scaling>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target_scaling: Option<Scaling>,
    /// Whether the scaling was taken over from the first weights, and not measured.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub keeps_scaling: bool,
    /// What stands for each input where it is missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fill: Option<Vec<f32>>,
    /// Of the inputs, before any scaling.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<Range>,
}

impl Schema {
    pub fn new(input_shape: &[usize], kind: TargetKind, classes: Vec<String>) -> Self {
        let input_shape = input_shape.to_vec();
        Self {
            input_shape,
            kind,
            classes,
            columns: None,
            input_scaling: None,
            target_scaling: None,
            keeps_scaling: false,
            fill: None,
            range: None,
        }
    }

    pub fn check(&self) -> Result<()> {
        check_sample_shape(&self.input_shape)
    }

    /// Whether what this has learnt about its inputs holds for those of `other`: pictures may differ in size.
    pub fn has_inputs_of(&self, other: &Self) -> bool {
        let [own, shape] = [self, other].map(|schema| &schema.input_shape[..]);
        let is_alike =
            own == shape || matches!((own, shape), ([one, _, _], [other, _, _]) if one == other);
        is_alike && self.columns.iter().zip(&other.columns).all(|(own, other)| own.agree(other))
    }

    /// Whether inputs mean anything else than the numbers in their order.
    pub fn is_prepared(&self) -> bool {
        self.columns.is_some() || self.input_scaling.is_some()
    }

    /// The gain for inputs of the `given` range, and any doubt about them.
    pub fn adapt(&self, given: Option<Range>) -> (f32, Option<String>) {
        self.range.zip(given).map_or((1.0, None), |(own, given)| own.adapt(given))
    }

    /// Makes a sample as it was read into what the model takes.
    pub fn prepare(&self, sample: &mut [f32], gain: f32) {
        if gain != 1.0 {
            sample.iter_mut().for_each(|value| *value *= gain);
        }
        let gaps =
            sample.iter_mut().zip(self.fill.iter().flatten()).filter(|(value, _)| value.is_nan());
        gaps.for_each(|(value, fill)| *value = *fill);
        self.input_scaling.iter().for_each(|scaling| scaling.apply(sample));
    }

    /// What a resumed run must find unchanged. The range follows from the samples.
    pub fn checksum(&self) -> u32 {
        crc32fast::hash(
            &serde_json::to_vec(&Self { range: None, ..self.clone() }).unwrap_or_default(),
        )
    }

    /// The values in one sample.
    pub fn sample_len(&self) -> usize {
        self.input_shape.iter().fold(1, |len: usize, &size| len.saturating_mul(size))
    }
}

const MAX_SAMPLE_VALUES: usize = 1 << 26;

pub(super) fn check_sample_shape(shape: &[usize]) -> Result<()> {
    let len = shape.iter().fold(1, |len: usize, &size| len.saturating_mul(size));
    if shape.is_empty() || !(1..=MAX_SAMPLE_VALUES).contains(&len) {
        return Err(Error::shape(format!("samples of 1 to {MAX_SAMPLE_VALUES} values"), shape));
    }
    Ok(())
}

/// `0`, `1` and so on.
pub(super) fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|class| class.to_string()).collect()
}

/// Each name once: by value if all are whole numbers, and otherwise by text.
pub(super) fn in_order<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let names: std::collections::BTreeSet<_> = names.into_iter().collect();
    let mut names = Vec::from_iter(names.into_iter().map(str::to_owned));
    if names.iter().all(|name| name.parse::<i64>().is_ok()) {
        names.sort_by_key(|name| name.parse::<i64>().ok());
    }
    names
}
