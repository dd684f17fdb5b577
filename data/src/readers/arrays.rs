//! Making sense of arrays of inputs and targets, whichever file they came from.

use std::collections::BTreeSet;

use super::{
    arrangement::Arrangement,
    reading::{Parts, Reading},
};
use crate::{
    Dataset, TargetKind,
    dataset::Targets,
    formats::{Held, Parsed, Values},
    inputs::Inputs,
    names::numbered,
    range::Range,
    schema::Schema,
    streamed::Streamed,
};

/// Above this an `f32` no longer tells whole numbers apart.
const MAX_LABEL: f32 = (1 << 24) as f32;

pub(super) struct Part {
    pub name: &'static str,
    pub inputs: Held,
    pub labels: Held,
}

/// The classes are the labels that occur in any part, in ascending order.
pub(super) fn into_datasets(reading: &mut Reading, parts: Parts<Part>) -> Parsed<Parts> {
    let kind = reading.like.map(|schema| schema.kind).or(reading.source.task).unwrap_or_default();
    let parts = parts.try_map(|part| part.check(reading, kind))?;
    let main = &parts.main;
    if let Some(other) = parts.iter().find(|part| part.shape[1..] != main.shape[1..]) {
        let [train, test] = [main, other].map(|part| &part.shape[1..]);
        return Err(format!("the training samples are {train:?}, but the test samples {test:?}"));
    }
    if main.shape.len() == 4
        && reading.like.is_none()
        && main.inputs.range().is_some_and(Range::is_of_undivided_pixels)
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
    let dataset = |Checked { inputs, shape, targets, width }| {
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
        let schema = Schema::new(&shape[1..], kind, classes);
        Ok(Dataset::from_parts(inputs, targets, schema))
    };
    parts.try_map(dataset)
}

struct Checked {
    inputs: Inputs,
    shape: Vec<usize>,
    /// For classification, one label for each sample.
    targets: Vec<f32>,
    /// The columns that the targets were stored in.
    width: usize,
}

impl Part {
    fn check(self, reading: &Reading, kind: TargetKind) -> Parsed<Checked> {
        let Self { name, inputs, labels } = self;
        let labels = labels.into_array()?;
        let (inputs, shape) = as_samples(inputs, reading)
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
        if samples != shape[0] {
            return Err(format!("there are {} {name} inputs but {samples} labels", shape[0]));
        }
        let targets = as_targets(labels.values.into_numbers(), width, kind);
        Ok(Checked {
            inputs,
            shape,
            targets: targets.map_err(|problem| format!("the {name} labels {problem}"))?,
            width,
        })
    }
}

/// With the shape of all samples together.
fn as_samples(held: Held, reading: &Reading) -> Parsed<(Inputs, Vec<usize>)> {
    let own = held.shape();
    if own.is_empty() || own.len() > 5 || own.contains(&0) {
        return Err(format!(
            "have shape {own:?}; expected [N, features], [N, height, width] or [N, channels, height, width]"
        ));
    }
    let Arrangement { shape, order } = match reading.shape() {
        Some(wanted) => Arrangement::fitted(own, wanted).unwrap_or_else(|| Arrangement::kept(own)),
        None => Arrangement::usual(own, reading.source.frames),
    };
    let check = |values: &Values, first: usize| match values.first_not_finite() {
        Some(position) => {
            let sample = first + position / shape[1..].iter().product::<usize>();
            Err(format!("hold NaN or infinity in sample {sample}, counting from 0"))
        }
        None => Ok(()),
    };
    let inputs = match held {
        Held::InMemory(array) => {
            check(&array.values, 0)?;
            Inputs::Stored(
                order.into_iter().fold(array, |array, order| array.permuted(order)).values,
            )
        }
        Held::OnDisk(array) => Inputs::Streamed(Streamed::new(array, order, check)?),
    };
    Ok((inputs, shape))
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
