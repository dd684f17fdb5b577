//! What the targets of a user's samples stand for, and data that needs none.

use std::sync::Arc;

use feedbacknets_core::{Error, Result, key};

use super::{Dataset, Deferred, MAX_CLASSES, Targets};
use crate::{
    Per, Samples, TargetKind, Timing,
    batch::{INPUTS, TARGETS},
    dataset::inputs::{Inputs, Own},
    schema::{Schema, grid::Grid, names::numbered},
};

/// What the `targets` of your own [`Samples`] stand for.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let samples = TensorMap::from([("inputs", Tensor::zeros([10, 3, 8, 8])), ("targets", Tensor::full([10, 8, 8], 255.0))]);
/// let masks = Dataset::from_samples(samples, Labelling::classes(21).per(Per::Pixel).ignoring(255.0))?;
/// assert_eq!(masks.batches(2)?.next().unwrap()?["mask"].sum().item()?, 0.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Labelling {
    kind: TargetKind,
    classes: usize,
    per: Option<Per>,
    ignored: Option<f32>,
}

impl Labelling {
    /// Each target is the number of one of so many classes, from zero.
    pub fn classes(count: usize) -> Self {
        Self { classes: count, ..Self::of(TargetKind::Classification) }
    }

    /// Targets of any other `kind`, whose number follows from their shape.
    pub fn of(kind: TargetKind) -> Self {
        Self { kind, classes: 0, per: None, ignored: None }
    }

    /// Says what has a target, where that is not each sample.
    #[must_use]
    pub fn per(self, per: Per) -> Self {
        Self { per: Some(per), ..self }
    }

    /// Pixels, frames or tokens whose target is this `value` count in no loss and no measure.
    #[must_use]
    pub fn ignoring(self, value: f32) -> Self {
        Self { ignored: Some(value), ..self }
    }

    /// The schema for `targets` and `inputs` of these shapes.
    fn schema(&self, targets: &[usize], inputs: &[usize]) -> Result<Schema> {
        let refuse = |problem: String| Error::invalid(format!("the targets {problem}"));
        let (grid, width) = match (self.per.unwrap_or(Per::Sample), targets) {
            (Per::Sample, &[width]) if self.ignored.is_none() => (None, width),
            (Per::Sample, _) => {
                return Err(refuse(format!(
                    "are {targets:?} for each sample; for more than one axis or a value to ignore, say what has one with `Labelling::per` or {}",
                    key("data.targets_per")
                )));
            }
            (per, _) => {
                let frames = (per == Per::Frame).then_some(inputs[0]);
                let frame = if frames.is_some() {
                    Timing::frames().frame_shape(inputs)?
                } else {
                    inputs.to_vec()
                };
                let layout = Grid::find(per, targets, frames, &frame).map_err(refuse)?;
                if layout.has_channels_last && layout.width > 1 {
                    return Err(refuse(format!(
                        "are {targets:?}; put their channels before their pixels"
                    )));
                }
                (Some(Grid { ignored: self.ignored, ..layout.grid }), layout.width)
            }
        };
        let outputs = match self.kind {
            TargetKind::Classification
                if width == 1 && (1..=MAX_CLASSES).contains(&self.classes) =>
            {
                self.classes
            }
            TargetKind::Classification => {
                return Err(refuse(format!(
                    "must be single numbers of 1 to {MAX_CLASSES} classes; see `Labelling::classes`"
                )));
            }
            _ => width,
        };
        Ok(Schema { grid, ..Schema::new(inputs, self.kind, numbered(outputs)) })
    }
}

impl Dataset {
    /// Your own `samples`, each of which is read when its batch is due.
    pub fn from_samples(samples: impl Samples, labelling: Labelling) -> Result<Self> {
        let (count, own) = (samples.count(), Own::new(samples)?);
        let inputs = own.first.require(INPUTS)?.shape().to_vec();
        let Labelling { kind, classes, per, ignored } = labelling;
        let (targets, schema) = if kind.needs_no_labels() {
            if ignored.is_some() {
                return Err(Error::invalid(format!(
                    "there is no value to ignore in data for {kind}"
                )));
            }
            let has_frames = per == Some(Per::Frame) || kind == TargetKind::NextFrame;
            (Targets::Unneeded(count), without_labels(&inputs, kind, has_frames)?)
        } else {
            let schema = labelling.schema(own.first.require(TARGETS)?.shape(), &inputs)?;
            let labels = (0..).zip(0..classes).collect();
            (Targets::Deferred(count, Deferred { values: None, are_bytes: false, labels }), schema)
        };
        schema.check()?;
        Ok(Self::from_parts(Inputs::Own(own), targets, schema))
    }

    /// The same inputs for a `kind` that needs no labels.
    pub(crate) fn without_labels(self, kind: TargetKind, has_frames: bool) -> Result<Self> {
        let schema = without_labels(self.sample_shape(), kind, has_frames)?;
        Ok(Self { targets: Arc::new(Targets::Unneeded(self.len())), schema, ..self })
    }
}

/// The outputs are the channels of a frame.
pub(crate) fn without_labels(
    inputs: &[usize],
    kind: TargetKind,
    has_frames: bool,
) -> Result<Schema> {
    let (per, frames, frame) = match kind {
        TargetKind::Unlabelled => return Ok(Schema::new(inputs, kind, Vec::new())),
        TargetKind::NextFrame if !has_frames || inputs[0] < 2 => {
            return Err(Error::shape(
                format!(
                    "samples of two or more frames ({}) to predict the next of",
                    key("data.frames").on()
                ),
                inputs,
            ));
        }
        _ if has_frames => (Per::Frame, inputs[0], Timing::frames().frame_shape(inputs)?),
        _ => (Per::Pixel, 1, inputs.to_vec()),
    };
    let grid = Grid { per, frames, places: frame[1..].to_vec(), ignored: None };
    Ok(Schema { grid: Some(grid), ..Schema::new(inputs, kind, numbered(frame[0])) })
}
