//! What samples and targets look like: all that a model and its data must agree on.

pub mod columns;
pub mod grid;
pub mod kind;
pub mod names;
pub mod preprocessing;
pub mod range;
pub mod resample;
pub mod scaling;

use feedbacknets_core::{Cell, Error, Fact, Result};
use serde::{Deserialize, Serialize};

use crate::{
    TargetKind, Timing,
    schema::{
        columns::Columns, grid::Grid, preprocessing::Preprocessing, range::Range, scaling::Scaling,
    },
};

/// What a model takes and gives, and how samples are prepared for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// The shape of one sample.
    pub input_shape: Vec<usize>,
    /// What the targets are.
    pub kind: TargetKind,
    /// The name of each output.
    pub classes: Vec<String>,
    /// The places that have a target, if each pixel, frame or token has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grid: Option<Grid>,
    /// The columns, if the data is a table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub columns: Option<Columns>,
    /// What is done to photographs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preprocessing: Option<Preprocessing>,
    /// How the inputs are standardised, if they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub input_scaling: Option<Scaling>,
    /// How the targets of a regression are standardised, if they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target_scaling: Option<Scaling>,
    /// Whether the scaling was taken over from the first weights, and not measured.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub keeps_scaling: bool,
    /// What stands for each input where it is missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fill: Option<Vec<f32>>,
    /// The range of the inputs, before any scaling.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<Range>,
}

impl Schema {
    /// The schema of samples that need no preparation.
    pub fn new(input_shape: &[usize], kind: TargetKind, classes: Vec<String>) -> Self {
        let input_shape = input_shape.to_vec();
        Self {
            input_shape,
            kind,
            classes,
            grid: None,
            columns: None,
            preprocessing: None,
            input_scaling: None,
            target_scaling: None,
            keeps_scaling: false,
            fill: None,
            range: None,
        }
    }

    /// The shape of what a model must give for one sample at one step, unless any will do.
    pub fn output_shape(&self) -> Option<Vec<usize>> {
        let outputs = self.classes.len();
        let shape = self.grid.as_ref().map_or(vec![outputs], |grid| grid.output_shape(outputs));
        (self.kind != TargetKind::Unlabelled).then_some(shape)
    }

    /// What the outputs are standardised by. Where they stand for inputs, they are so with those.
    pub fn output_scaling(&self) -> Option<&Scaling> {
        match self.kind {
            TargetKind::NextFrame | TargetKind::Reconstruction => self.input_scaling.as_ref(),
            _ => self.target_scaling.as_ref(),
        }
    }

    /// Refuses a shape that no sample can have.
    pub fn check(&self) -> Result<()> {
        check_sample_shape(&self.input_shape)?;
        self.preprocessing.iter().try_for_each(|steps| steps.check(&self.input_shape))
    }

    /// Whether what this has learnt about its inputs holds for those of `other`: pictures may differ in size.
    pub fn has_inputs_of(&self, other: &Self) -> bool {
        let [own, shape] = [self, other].map(|schema| &schema.input_shape[..]);
        let is_alike =
            own == shape || matches!((own, shape), ([one, _, _], [other, _, _]) if one == other);
        is_alike && self.columns.iter().zip(&other.columns).all(|(own, other)| own.agree(other))
    }

    /// This schema for samples of another `shape`, which have their targets on this `grid`, if they can be prepared in the same way.
    ///
    /// If it `has_frames`, the first axis of a sample is time.
    pub fn resized(&self, shape: &[usize], grid: Option<&Grid>, has_frames: bool) -> Option<Self> {
        let (own, per) = (&self.input_shape[..], |grid: Option<&Grid>| grid.map(|own| own.per));
        let mut resized = Self { input_shape: shape.to_vec(), grid: grid.cloned(), ..self.clone() };
        if own.len() != shape.len() || per(grid) != per(self.grid.as_ref()) {
            return None;
        }
        if own == shape {
            return Some(resized);
        }
        let timing = if has_frames { Timing::frames() } else { Timing::steps(1) };
        let [then, now] = [own, shape].map(|sample| timing.frame_shape(sample).ok());
        let (then, now) = (then?, now?);
        resized.preprocessing =
            self.preprocessing.as_ref().map(|steps| steps.for_shape(own, shape));
        resized.input_scaling = self.input_scaling.as_ref().map(|own| own.for_frame(&now));
        let has_channels =
            self.input_scaling.is_none() && self.preprocessing.is_none() || then[0] == now[0];
        (has_channels && self.columns.is_none()).then_some(resized)
    }

    /// Whether inputs mean anything else than the numbers in their order.
    pub fn is_prepared(&self) -> bool {
        self.columns.is_some() || self.input_scaling.is_some()
    }

    /// For `model`. If that takes tokens, bytes are not divided for it.
    #[must_use]
    pub fn for_model(self, model: &dyn Cell) -> Self {
        let takes_tokens = model.cell_facts().need() == Some(&Fact::TakesTokens);
        Self { range: if takes_tokens { Some(Range::TOKENS) } else { self.range }, ..self }
    }

    /// The gain for inputs of the `given` range, and any doubt about them.
    pub fn adapt(&self, given: Option<Range>) -> (f32, Option<String>) {
        let Some(steps) = &self.preprocessing else {
            return self.range.zip(given).map_or((1.0, None), |(own, given)| own.adapt(given));
        };
        let is_raw = |range: Range| {
            range.is_of_undivided_pixels() || range.is_from_zero_to_one() && !steps.mean.is_empty()
        };
        let doubt = "these numbers look like plain pixels, but only pictures and arrays of uint8 are normalised for the model";
        (
            1.0,
            given.is_some_and(|range| !range.is_of_pixels() && is_raw(range)).then(|| doubt.into()),
        )
    }

    /// Makes a sample as it was read into what the model takes.
    pub fn prepare(&self, sample: &mut [f32], gain: f32, are_pixels: bool) {
        if let Some(steps) = self.preprocessing.as_ref().filter(|_| are_pixels) {
            let frame = preprocessing::frame_of(&self.input_shape);
            sample
                .chunks_mut(frame.iter().product())
                .for_each(|own| steps.normalise(own, frame[0]));
        }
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

pub(crate) fn check_sample_shape(shape: &[usize]) -> Result<()> {
    let len = shape.iter().fold(1, |len: usize, &size| len.saturating_mul(size));
    if shape.is_empty() || !(1..=MAX_SAMPLE_VALUES).contains(&len) {
        return Err(Error::shape(format!("samples of 1 to {MAX_SAMPLE_VALUES} values"), shape));
    }
    Ok(())
}
