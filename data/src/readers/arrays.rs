//! Making sense of arrays of inputs and targets, whichever file they came from.

use std::collections::BTreeSet;

use feedbacknets_core::{TensorMap, key, text::listed};

use super::{
    arrangement::Arrangement,
    photographs::Shown,
    placed::{self, Placed, fault},
    reading::{Parts, Reading},
};
use crate::{
    Dataset, Known, Per, TargetKind,
    batch::{LENGTHS, WEIGHTS, extras::lengths_in},
    dataset::{Targets, inputs::Inputs, samples::Rows},
    formats::{Held, Parsed, Values},
    schema::{Schema, names::numbered, range::Range},
};

pub(super) struct Part {
    pub name: &'static str,
    pub inputs: Held,
    /// Left out only for a task that needs none.
    pub labels: Option<Held>,
    /// Further arrays for an objective.
    pub others: TensorMap,
}

/// A part whose inputs have been checked.
struct Shaped<T> {
    name: &'static str,
    inputs: Inputs,
    /// The shape of all samples together.
    shape: Vec<usize>,
    labels: T,
    lengths: Option<Vec<usize>>,
}

pub(super) fn into_datasets(reading: &mut Reading, parts: Parts<Part>) -> Parsed<Parts> {
    let mut others = Vec::from_iter(parts.iter().map(|part| part.others.clone())).into_iter();
    let names = Vec::from_iter(parts.main.others.names().map(str::to_owned));
    with_targets(reading, parts)?.try_map(|mut part| {
        let own = others.next().unwrap_or_default();
        // Weights may be for training alone, and a part may need no padding.
        let is_needed = |name: &&str| ![LENGTHS, WEIGHTS].contains(name);
        if own.names().filter(is_needed).ne(names.iter().map(String::as_str).filter(is_needed)) {
            return Err(format!("each part must have the further arrays {}", listed(&names)));
        }
        if let Some((name, wrong)) = own.iter().find(|(_, all)| all.shape()[0] != part.len()) {
            return Err(format!(
                "{name:?} is {:?}, and there are {} samples",
                wrong.shape(),
                part.len()
            ));
        }
        part.has_extras = !own.is_empty();
        part.others = (!own.is_empty()).then(|| Rows(own).into());
        Ok(part)
    })
}

fn with_targets(reading: &mut Reading, parts: Parts<Part>) -> Parsed<Parts> {
    let parts = parts.try_map(|Part { name, inputs, labels, others }| {
        let (inputs, shape) = as_samples(inputs, reading)
            .map_err(|problem| format!("the {name} inputs {problem}"))?;
        let lengths = others.get(LENGTHS).map(lengths_in).transpose();
        let lengths = lengths.map_err(|error| format!("in the {name} part, {error}"))?;
        // A number of them that does not fit is reported with the other arrays.
        let lengths = lengths.filter(|all| all.len() == shape[0]);
        Ok::<_, String>(Shaped { name, inputs, shape, labels, lengths })
    })?;
    let main = &parts.main;
    if let Some(other) = parts.iter().find(|part| part.shape.len() != main.shape.len()) {
        let [train, test] = [main, other].map(|part| &part.shape[1..]);
        return Err(format!("the training samples are {train:?}, but the test samples {test:?}"));
    }
    if main.shape.len() == 4
        && reading.like.is_none()
        && main.inputs.range().is_some_and(Range::is_of_undivided_pixels)
    {
        reading.remark(format!("these look like pixels from 0 to 255, but are not uint8 and so are taken as they are; {} helps with such numbers", key("data.standardise").on()));
    }
    if reading.needs_no_labels() {
        return parts.try_map(|Shaped { inputs, shape, .. }| {
            let schema = Schema::new(&shape[1..], TargetKind::Unlabelled, Vec::new());
            Ok(Dataset::from_parts(inputs, Targets::Unneeded(shape[0]), schema))
        });
    }
    let parts = parts.try_map(|Shaped { name, inputs, shape, labels, lengths }| {
        let labels = labels.expect("the task needs labels");
        match labels.shape().first().filter(|&&samples| samples != shape[0]) {
            Some(samples) => {
                let hint = format!("; if the samples are along the inputs' axis of {samples}, transpose them so that it comes first");
                let hint = if shape[1..].contains(samples) { &hint } else { "" };
                Err(format!("there are {} {name} inputs but {samples} labels{hint}", shape[0]))
            }
            None => Ok(Shaped { name, inputs, shape, labels, lengths }),
        }
    })?;
    let per = placed::per(reading, &parts.main.labels, &parts.main.shape[1..])?;
    if per == Per::Sample {
        return with_one_target_each(parts, reading.kind().unwrap_or_default());
    }
    let parts = parts.try_map(|Shaped { name, inputs, shape, labels, lengths }| {
        let targets = Placed::new(reading, per, labels, &shape[1..], lengths.as_deref());
        Ok::<_, String>((
            inputs,
            shape,
            targets.map_err(|problem| format!("the {name} labels {problem}"))?,
        ))
    })?;
    placed::into_datasets(reading, parts)
}

/// The classes are the labels that occur in any part, in ascending order.
fn with_one_target_each(parts: Parts<Shaped<Held>>, kind: TargetKind) -> Parsed<Parts> {
    // With the columns that the targets were stored in. A class is one number, however it was stored.
    let parts = parts.try_map(|Shaped { name, inputs, shape, labels, lengths }| {
        let width = match *labels.shape() {
            [_] => 1,
            [_, width @ (1..)] => width,
            ref other => {
                return Err(format!(
                    "the {name} labels have shape {other:?}; expected [N], [N, 1] or [N, classes]"
                ));
            }
        };
        let targets = as_targets(labels.into_array()?.values.into_numbers(), width, kind);
        let targets = targets.map_err(|problem| format!("the {name} labels {problem}"))?;
        Ok(Shaped { name, inputs, shape, labels: (targets, width), lengths })
    })?;
    let widths = || parts.iter().map(|part| part.labels.1);
    let occurring = match kind {
        TargetKind::Classification => {
            let columns = widths().filter(|&width| width > 1).flat_map(|width| 0..width as i64);
            let labels =
                parts.iter().flat_map(|part| part.labels.0.iter().map(|&label| label as i64));
            Vec::from_iter(BTreeSet::from_iter(columns.chain(labels)))
        }
        _ if widths().any(|width| width != parts.main.labels.1) => {
            return Err(
                "the training and the test samples have different numbers of targets".into()
            );
        }
        _ => Vec::new(),
    };
    parts.try_map(|Shaped { inputs, shape, labels: (targets, width), .. }| {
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
        Ok(Dataset::from_parts(inputs, targets, Schema::new(&shape[1..], kind, classes)))
    })
}

/// With the shape of all samples together.
fn as_samples(mut held: Held, reading: &mut Reading) -> Parsed<(Inputs, Vec<usize>)> {
    if let Some(schema) = reading.like {
        held = match (Known { schema, origin: reading.origin }).shown(held, &mut reading.notes)? {
            Shown::AsFiles(inputs, len) => {
                return Ok((inputs, [&[len], &schema.input_shape[..]].concat()));
            }
            Shown::AsItIs(held) => held,
        };
    }
    let own = held.shape();
    if own.is_empty() || own.len() > 5 || own.contains(&0) {
        return Err(format!(
            "have shape {own:?}; expected [N, features], [N, height, width] or [N, channels, height, width]"
        ));
    }
    let Arrangement { shape, order } = match reading.shape() {
        Some(wanted) => Arrangement::fitted(own, wanted)
            .or_else(|| reading.like.and(Arrangement::resized(own, wanted)))
            .unwrap_or_else(|| Arrangement::kept(own)),
        None if reading.source.keeps_axes && own.len() == 3 => Arrangement::kept(own),
        None => reading
            .start
            .and_then(|start| Arrangement::like(own, &start.input_shape))
            .unwrap_or_else(|| Arrangement::usual(own, reading.source.frames)),
    };
    let check = |values: &Values, first: usize| match values.first_not_finite() {
        Some(position) => {
            let sample = first + position / shape[1..].iter().product::<usize>();
            Err(format!("hold NaN or infinity in sample {sample}, counting from 0"))
        }
        None => Ok(()),
    };
    Ok((Inputs::of_array(held, order, check)?, shape))
}

pub(super) fn as_targets(numbers: Vec<f32>, width: usize, kind: TargetKind) -> Parsed<Vec<f32>> {
    let hot = |(sample, row): (usize, &[f32])| match row.iter().position(|&value| value == 1.0) {
        Some(class) if row.iter().filter(|&&value| value != 0.0).count() == 1 => Ok(class as f32),
        _ => Err(format!(
            "are not one-hot in sample {sample}; for other targets, give {} or regression, or {}",
            key("data.task").to("multi-label"),
            key("data.targets_per")
        )),
    };
    if kind == TargetKind::Classification && width > 1 {
        return numbers.chunks(width).enumerate().map(hot).collect();
    }
    match numbers
        .iter()
        .enumerate()
        .find_map(|(index, &number)| Some((index, fault(kind, number)?)))
    {
        Some((index, what)) => {
            Err(format!("must be {what}, but sample {} has {}", index / width, numbers[index]))
        }
        None => Ok(numbers),
    }
}
