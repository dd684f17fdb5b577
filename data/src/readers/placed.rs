//! Targets for each pixel, frame or token.

use std::{collections::BTreeSet, sync::Arc};

use feedbacknets_core::key;

use super::{
    arrangement::{IMAGES, VIDEOS},
    reading::{Parts, Reading},
};
use crate::{
    Dataset, Per, TargetKind, Timing,
    dataset::{Deferred, MAX_CLASSES, Targets, inputs::Inputs},
    formats::{Held, Parsed, Values},
    schema::{
        Schema,
        grid::{Grid, Layout},
        names::numbered,
    },
};

/// The targets of one part.
pub(super) struct Placed {
    pub values: Inputs,
    pub are_bytes: bool,
    pub grid: Grid,
    pub width: usize,
    /// The classes that occur.
    pub numbers: BTreeSet<i64>,
}

/// The number of frames in a `sample`, if it has any, and the shape of one.
fn split(reading: &Reading, sample: &[usize]) -> (Option<usize>, Vec<usize>) {
    match Timing::frames().frame_shape(sample).ok().filter(|_| reading.has_frames()) {
        Some(frame) => (Some(sample[0]), frame),
        None => (None, sample.to_vec()),
    }
}

/// What has one of these `targets`, in samples of this shape.
pub(super) fn per(reading: &Reading, targets: &Held, sample: &[usize]) -> Parsed<Per> {
    let ((frames, frame), own) =
        (split(reading, sample), targets.shape().get(1..).unwrap_or_default());
    // One label for each frame or token has the shape of a row that is one-hot.
    let could_be_labels = reading.kind().unwrap_or_default() == TargetKind::Classification
        && own == &sample[..1]
        && own[0] > 1;
    Ok(match reading.per() {
        Some(per) => per,
        None if could_be_labels
            && targets
                .start()?
                .numbers()
                .any(|number| number.fract() == 0.0 && !(0.0..=1.0).contains(&number)) =>
        {
            if frames.is_some() { Per::Frame } else { Per::Token }
        }
        None => Grid::guess(own, frames, &frame),
    })
}

impl Placed {
    pub fn new(reading: &Reading, per: Per, targets: Held, sample: &[usize]) -> Parsed<Self> {
        let (shape, kind) = (targets.shape().to_vec(), reading.kind().unwrap_or_default());
        if shape.len() < 2 || shape.contains(&0) {
            return Err(format!("have shape {shape:?}, which is not one for each {per}"));
        }
        let (frames, frame) = split(reading, sample);
        let Layout { grid, width, has_channels_last } =
            Grid::find(per, &shape[1..], frames, &frame)?;
        if kind == TargetKind::Classification && width > 1 {
            return Err(format!(
                "have shape {shape:?}, with {width} numbers for each {per}; give one class for each, or {} or regression",
                key("data.task").to("multi-label")
            ));
        }
        let order = match (shape.len(), per) {
            _ if !has_channels_last || width == 1 => None,
            (4, Per::Pixel) => Some(IMAGES),
            (5, Per::Frame) => Some(VIDEOS),
            _ => {
                return Err(format!(
                    "have shape {shape:?}; put their channels before their pixels"
                ));
            }
        };
        let (ignored, are_bytes) =
            (reading.ignored(), matches!(*targets.start()?, Values::Bytes(_)));
        let (mut numbers, mut last) = (BTreeSet::new(), None);
        let values = Inputs::of_array(targets, order, |values, first| {
            for (index, number) in
                values.numbers().enumerate().filter(|(_, number)| Some(*number) != ignored)
            {
                if last.replace(number) == Some(number) {
                    continue;
                }
                if let Some(what) = fault(kind, number) {
                    let sample = first + index / shape[1..].iter().product::<usize>();
                    return Err(format!("must be {what}, but sample {sample} has {number}"));
                }
                numbers.extend((kind == TargetKind::Classification).then_some(number as i64));
            }
            Ok(())
        })?;
        Ok(Self { values, are_bytes, grid: Grid { ignored, ..grid }, width, numbers })
    }
}

/// What a target must be, if `number` is not that.
pub(super) fn fault(kind: TargetKind, number: f32) -> Option<String> {
    // Above this an `f32` no longer tells whole numbers apart.
    let is_label = number.fract() == 0.0 && number.abs() < (1 << 24) as f32;
    match kind {
        TargetKind::Classification if !is_label => Some(format!(
            "whole numbers below 2^24 (or give {})",
            key("data.task").to("regression")
        )),
        TargetKind::MultiLabel if number != 0.0 && number != 1.0 => Some("0 or 1".into()),
        _ => (!number.is_finite()).then(|| "finite".into()),
    }
}

/// Each part has its inputs, their shape with the number of samples in front, and its targets.
pub(super) fn into_datasets(
    reading: &mut Reading,
    parts: Parts<(Inputs, Vec<usize>, Placed)>,
) -> Parsed<Parts> {
    let (kind, main) = (reading.kind().unwrap_or_default(), &parts.main.2);
    if parts.iter().any(|(_, _, other)| (&other.grid, other.width) != (&main.grid, main.width)) {
        return Err("the training and the test samples have targets of different shapes".into());
    }
    let mut numbers =
        BTreeSet::from_iter(parts.iter().flat_map(|(_, _, part)| part.numbers.iter().copied()));
    // A token that no sample has keeps its number, which an embedding goes by.
    if let Some(&last) =
        numbers.last().filter(|&&last| main.grid.per == Per::Token && last < MAX_CLASSES as i64)
    {
        numbers.extend(0..last);
    }
    if kind == TargetKind::Classification && numbers.is_empty() {
        return Err(format!("every target has the value of {}", key("data.ignore_value")));
    }
    if kind == TargetKind::Classification && numbers.len() > MAX_CLASSES {
        return Err(format!(
            "the targets must have from 1 to {MAX_CLASSES} classes, not {}",
            numbers.len()
        ));
    }
    let is_marker = |number: &&i64| **number < 0 || **number == 255 && !numbers.contains(&254);
    if let Some(marker) =
        numbers.iter().find(is_marker).filter(|_| numbers.len() > 2 && main.grid.ignored.is_none())
    {
        reading.warn(format!(
            "{marker} is taken as a class; if it marks what has no label, give {}",
            key("data.ignore_value").at(marker)
        ));
    }
    parts.try_map(|(inputs, shape, Placed { values, are_bytes, grid, width, .. })| {
        let classes = match kind {
            TargetKind::Classification => numbers.iter().map(i64::to_string).collect(),
            _ => numbered(width),
        };
        let labels = numbers.iter().copied().zip(0..).collect();
        let targets = Targets::Deferred(
            shape[0],
            Deferred { values: Some(Arc::new(values)), are_bytes, labels },
        );
        Ok(Dataset::from_parts(
            inputs,
            targets,
            Schema { grid: Some(grid), ..Schema::new(&shape[1..], kind, classes) },
        ))
    })
}
