//! Making sense of arrays of inputs and targets, whichever file they came from.

use std::collections::BTreeSet;

use super::reading::{Parts, Reading};
use crate::{
    Dataset, TargetKind,
    dataset::Targets,
    formats::{Array, Parsed, Values},
    inputs::Inputs,
    names::numbered,
    schema::Schema,
};

/// Above this an `f32` no longer tells whole numbers apart.
const MAX_LABEL: f32 = (1 << 24) as f32;

pub(super) struct Part {
    pub name: &'static str,
    pub inputs: Array,
    pub labels: Array,
}

/// The classes are the labels that occur in any part, in ascending order.
pub(super) fn into_datasets(reading: &mut Reading, parts: Parts<Part>) -> Parsed<Parts> {
    let kind = reading.like.map(|schema| schema.kind).or(reading.source.task).unwrap_or_default();
    let parts = parts.try_map(|part| part.check(reading, kind))?;
    let main = &parts.main;
    if let Some(other) = parts.iter().find(|part| part.inputs.shape[1..] != main.inputs.shape[1..])
    {
        let [train, test] = [main, other].map(|part| &part.inputs.shape[1..]);
        return Err(format!("the training samples are {train:?}, but the test samples {test:?}"));
    }
    if let (4, Values::Floats(values)) = (main.inputs.shape.len(), &main.inputs.values)
        && reading.like.is_none()
        && values.iter().all(|&value| value == f32::from(value as u8))
        && values.iter().any(|&value| value > 127.0)
    {
        reading.remarks.push("these look like pixels from 0 to 255, but are not uint8 and so are taken as they are; --standardise helps with such numbers".into());
    }
    let occurring = match kind {
        TargetKind::Classification => {
            let columns =
                parts.iter().filter(|part| part.width > 1).flat_map(|part| 0..part.width as i64);
            let labels =
                parts.iter().flat_map(|part| part.targets.iter().map(|&label| label as i64));
            Vec::from_iter(BTreeSet::from_iter(columns.chain(labels)))
        }
        _ if parts.iter().any(|part| part.width != main.width) => {
            return Err(
                "the training and the test samples have different numbers of targets".into()
            );
        }
        _ => Vec::new(),
    };
    let dataset = |Checked { inputs, targets, width }| {
        let (targets, classes) = match kind {
            TargetKind::Classification => {
                let position =
                    |&label: &f32| occurring.partition_point(|&class| class < label as i64);
                (
                    Targets::Labels(targets.iter().map(position).collect()),
                    occurring.iter().map(i64::to_string).collect(),
                )
            }
            _ => (Targets::Rows(targets), numbered(width)),
        };
        let schema = Schema::new(&inputs.shape[1..], kind, classes);
        Ok(Dataset::from_parts(Inputs::Stored(inputs.values), targets, schema))
    };
    parts.try_map(dataset)
}

struct Checked {
    inputs: Array,
    /// For classification, one label for each sample.
    targets: Vec<f32>,
    /// The columns that the targets were stored in.
    width: usize,
}

impl Part {
    fn check(self, reading: &Reading, kind: TargetKind) -> Parsed<Checked> {
        let Self { name, inputs, labels } = self;
        let inputs = as_samples(inputs, reading)
            .map_err(|problem| format!("the {name} inputs {problem}"))?;
        let (samples, width) = match labels.shape[..] {
            [samples] => (samples, 1),
            [samples, width @ (1..)] => (samples, width),
            _ => {
                return Err(format!(
                    "the {name} labels have shape {:?}; expected [N], [N, 1] or [N, classes]",
                    labels.shape
                ));
            }
        };
        if samples != inputs.shape[0] {
            return Err(format!(
                "there are {} {name} inputs but {samples} labels",
                inputs.shape[0]
            ));
        }
        let targets = as_targets(labels.values.into_numbers(), width, kind);
        Ok(Checked {
            inputs,
            targets: targets.map_err(|problem| format!("the {name} labels {problem}"))?,
            width,
        })
    }
}

/// As `[samples, features]` or `[samples, channels, height, width]`, or with frames after the samples.
fn as_samples(mut array: Array, reading: &Reading) -> Parsed<Array> {
    if array.shape.is_empty() || array.shape.len() > 5 || array.shape.contains(&0) {
        return Err(format!(
            "have shape {:?}; expected [N, features], [N, height, width] or [N, channels, height, width]",
            array.shape
        ));
    }
    if let Some(position) = array.values.first_not_finite() {
        let sample = position / array.shape[1..].iter().product::<usize>();
        return Err(format!("hold NaN or infinity in sample {sample}, counting from 0"));
    }
    if let Some(shape) = reading.shape() {
        return Ok(fitted(array, shape).unwrap_or_else(|misfit| misfit));
    }
    let is_colours_last = |first: usize, last: usize| [1, 3, 4].contains(&last) && first > 4;
    match array.shape[..] {
        [_] => array.shape.push(1),
        [_, _, first, _, last] if is_colours_last(first, last) => {
            return Ok(array.permuted(&[0, 1, 4, 2, 3]));
        }
        _ if reading.source.frames => {}
        [_, _, _] => array.shape.insert(1, 1),
        [_, first, _, last] if is_colours_last(first, last) => {
            return Ok(array.permuted(&[0, 3, 1, 2]));
        }
        _ => {}
    }
    Ok(array)
}

/// Samples of `shape` from ones that are flat, have their channels last or lack a single one. Others come back.
pub(super) fn fitted(array: Array, shape: &[usize]) -> Result<Array, Array> {
    let Some((&samples, own)) = array.shape.split_first() else { return Err(array) };
    let is_same = |other: &[usize]| {
        own.iter().filter(|&&size| size != 1).eq(other.iter().filter(|&&size| size != 1))
    };
    let array = match *shape {
        _ if is_same(shape) || own == [shape.iter().product::<usize>()] => array,
        [channels, height, width] if own == [height, width, channels] => {
            array.permuted(&[0, 3, 1, 2])
        }
        [frames, channels, height, width] if own == [frames, height, width, channels] => {
            array.permuted(&[0, 1, 4, 2, 3])
        }
        _ => return Err(array),
    };
    Ok(Array { shape: [&[samples], shape].concat(), ..array })
}

fn as_targets(numbers: Vec<f32>, width: usize, kind: TargetKind) -> Parsed<Vec<f32>> {
    let require = |what: &str, holds: fn(f32) -> bool| match numbers
        .iter()
        .position(|&number| !holds(number))
    {
        Some(index) => {
            Err(format!("must be {what}, but sample {} has {}", index / width, numbers[index]))
        }
        None => Ok(()),
    };
    let hot = |(sample, row): (usize, &[f32])| match row.iter().position(|&value| value == 1.0) {
        Some(class) if row.iter().filter(|&&value| value != 0.0).count() == 1 => Ok(class as f32),
        _ => Err(format!(
            "are not one-hot in sample {sample}; for other targets, give --task multi-label or regression"
        )),
    };
    match kind {
        TargetKind::Classification if width > 1 => {
            return numbers.chunks(width).enumerate().map(hot).collect();
        }
        TargetKind::Classification => {
            require("whole numbers below 2^24 (or give --task regression)", |label| {
                label.fract() == 0.0 && label.abs() < MAX_LABEL
            })?;
        }
        TargetKind::MultiLabel => require("0 or 1", |target| target == 0.0 || target == 1.0)?,
        TargetKind::Regression => require("finite", f32::is_finite)?,
    }
    Ok(numbers)
}
