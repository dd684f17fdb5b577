//! Targets for each pixel, frame or token.

use std::{collections::BTreeSet, sync::Arc};

use feedbacknets_core::key;

use super::{
    arrangement::{IMAGES, VIDEOS},
    reading::{Parts, Reading},
};
use crate::{
    Dataset, Per, TargetKind, Timing,
    batch::extras::padding,
    dataset::{Deferred, MAX_CLASSES, Targets, inputs::Inputs},
    formats::{Held, Parsed, Values},
    schema::{
        Schema,
        grid::{Grid, Layout},
        names::numbered,
    },
};

/// The samples whose targets tell whether they are one-hot.
const PROBED: usize = 100;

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
    // One label for each frame, token or place of a signal has the shape of a row that is one-hot.
    let has_labels = || {
        let (start, width) = (targets.start()?, own[0]);
        let mut numbers = start.numbers();
        let is_hot = |row: &[f32]| row.iter().sum::<f32>() == 1.0 && row.contains(&1.0);
        let first = Vec::from_iter(start.numbers().take(width.saturating_mul(PROBED)));
        let has_classes = numbers.any(|own| own.fract() == 0.0 && !(0.0..=1.0).contains(&own));
        // A few rows that are not one-hot are a mistake among those that are.
        let rows = || first.chunks_exact(width);
        let has_bits = first.iter().all(|own| [0.0, 1.0].contains(own))
            && 2 * rows().filter(|row| is_hot(row)).count() < rows().len();
        Ok::<_, String>(has_classes || has_bits && sample.len() > 1)
    };
    let is_row =
        reading.kind().unwrap_or_default() == TargetKind::Classification && matches!(own, [(2..)]);
    Ok(match reading.per() {
        Some(per) => per,
        None if is_row && own == &sample[..1] && has_labels()? => {
            if frames.is_some() {
                Per::Frame
            } else {
                Per::Token
            }
        }
        None if is_row && frames.is_none() && own == &sample[1..] && has_labels()? => Per::Pixel,
        None => Grid::guess(own, frames, &frame),
    })
}

impl Placed {
    pub fn new(
        reading: &Reading,
        per: Per,
        targets: Held,
        sample: &[usize],
        lengths: Option<&[usize]>,
    ) -> Parsed<Self> {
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
        let is_padding = lengths.map(|lengths| padding(&grid, kind, width, lengths)).transpose();
        let is_padding = is_padding.map_err(|error| format!("do not fit: {error}"))?;
        let each = shape[1..].iter().product::<usize>();
        let values = Inputs::of_array(targets, order, |values, first| {
            let counts = |&(index, number): &(usize, f32)| {
                Some(number) != ignored
                    && !is_padding.as_ref().is_some_and(|own| own(first * each + index))
            };
            for (index, number) in values.numbers().enumerate().filter(counts) {
                if last.replace(number) == Some(number) {
                    continue;
                }
                if let Some(what) = fault(kind, number) {
                    let sample = first + index / each;
                    return Err(format!("must be {what}, but sample {sample} has {number}"));
                }
                numbers.extend((kind == TargetKind::Classification).then_some(number as i64));
            }
            Ok(())
        })?;
        drop(is_padding);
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
    let differs = |(_, shape, other): &(_, Vec<usize>, Placed)| {
        other.width != main.width || other.grid != main.grid && shape[1..] == parts.main.1[1..]
    };
    if parts.iter().any(differs) {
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
