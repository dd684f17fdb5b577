//! Pictures or films with one label each.

use std::{
    collections::{BTreeMap, HashMap},
    path::Path,
};

use feedbacknets_core::{Error, Result, key};

use super::{
    Labelled,
    guess_masks::marks,
    pattern::Field,
    samples::Sample,
    shape::{self, Stored},
};
use crate::{
    Dataset, TargetKind,
    dataset::Targets,
    readers::{
        entries::Entry,
        parts::{Found, Role},
        reading::{Parts, Reading},
    },
    schema::{Schema, names::in_order},
};

/// The samples of each class.
type Classes<'a> = BTreeMap<String, Vec<Sample<'a>>>;

/// If it `has_lists`, their labels may be measurements.
pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    Found(found): Found<Vec<Labelled>>,
    has_lists: bool,
) -> Result<Parts> {
    // A list may have 2 for the folder 00002.
    let in_paths = found
        .iter()
        .flatten()
        .flat_map(|(_, all)| all)
        .filter_map(|(own, _)| own.value(Field::Class));
    let in_paths =
        in_paths.filter_map(|name| Some((name.parse::<i64>().ok()?.to_string(), name.to_owned())));
    let spelt =
        HashMap::<_, _>::from_iter(in_paths.filter(|_| has_lists && reading.rules.have_layouts()));
    let found = found.map(|part| {
        let ((name, all), mut classes) = (part?, Classes::new());
        let has_labels = all.iter().any(|(_, class)| class.is_some());
        for (sample, class) in all.into_iter().filter(|(_, class)| class.is_some() || !has_labels) {
            reading.claim(sample.files.iter().map(|file| &file.entry.path));
            if let Some(class) = class {
                let own = spelt.get(&class).filter(|_| sample.value(Field::Class).is_none());
                classes.entry(own.cloned().unwrap_or(class)).or_default().push(sample);
            }
        }
        Some((name, classes))
    });
    if found[Role::Train as usize].as_ref().is_some_and(|(_, classes)| classes.is_empty()) {
        let problem = "its pictures have no labels; give `input_files` a {class}, or name masks or a list in `target_files`";
        return Err(Error::file(folder, problem));
    }
    let parts = reading
        .parts(Found(found), |_, _, classes| Ok(Some(classes).filter(|all| !all.is_empty())))?;
    let frame = shape::of_samples(reading, folder, &Vec::from_iter(parts.main.values().flatten()))?;
    let names = in_order(parts.iter().flat_map(Classes::keys).map(String::as_str));
    let numbers: Option<Vec<f32>> =
        names.iter().map(|name| name.parse().ok().filter(|n: &f32| n.is_finite())).collect();
    let kind = reading.kind();
    let is_measured =
        |numbers: &[f32]| has_lists && numbers.iter().any(|number| number.fract() != 0.0);
    let numbers =
        numbers.filter(|all| kind.map_or(is_measured(all), |kind| kind == TargetKind::Regression));
    if numbers.is_none() && has_lists {
        doubt_about_labels(&parts.main).into_iter().for_each(|doubt| reading.warn(doubt));
    }
    doubt_about_masks(&parts.main).into_iter().for_each(|doubt| reading.warn(doubt));
    parts.try_map(|classes| {
        // The classes take turns, so that the first few samples are of all of them.
        let each = names.iter().enumerate().flat_map(|(label, name)| {
            classes
                .get(name)
                .into_iter()
                .flatten()
                .enumerate()
                .map(move |(turn, own)| (turn, label, own))
        });
        let mut each = Vec::from_iter(each);
        each.sort_unstable_by_key(|(turn, label, _)| (*turn, *label));
        let (labels, samples): (Vec<_>, Vec<_>) =
            each.into_iter().map(|(_, label, own)| (label, own)).unzip();
        let (targets, kind, outputs) = match &numbers {
            Some(numbers) => {
                let rows = labels.into_iter().map(|label| numbers[label]).collect();
                (Targets::Rows(rows), TargetKind::Regression, vec!["0".into()])
            }
            None => (Targets::Labels(labels), TargetKind::Classification, names.clone()),
        };
        Stored::of_pictures(reading, &samples, &frame).into_dataset(|inputs, shape| {
            Ok(Dataset::from_parts(inputs, targets, Schema::new(shape, kind, outputs)))
        })
    })
}

/// A list may hold other labels than one class for each picture.
fn doubt_about_labels(classes: &Classes) -> Option<String> {
    if classes.len() > 20 && classes.values().all(|files| files.len() < 3) {
        return Some(format!(
            "hardly any two pictures have one label; for measurements, give {}",
            key("data.task").to("regression")
        ));
    }
    let is_several = |label: &&String| {
        label.split([' ', ',', ';', '|']).any(|part| part != *label && classes.contains_key(part))
    };
    let label = classes.keys().find(is_several)?;
    Some(format!("{label:?} looks like several labels, and is read as one class"))
}

/// A mask may lie beside its picture, with a longer name.
fn doubt_about_masks(classes: &Classes) -> Option<String> {
    let all = Vec::from_iter(classes.values().flatten().map(|own| own.files[0].entry));
    let stem = |own: &Entry| own.path.with_extension("").to_string_lossy().into_owned();
    let marks = HashMap::<_, _>::from_iter(all.iter().map(|own| (stem(own), marks(own))));
    let is_mask = |own: &&&Entry| {
        let own = stem(own);
        let shorter = own.rsplit_once(['_', '-', '.', ' ']).and_then(|(start, _)| marks.get(start));
        shorter.is_some_and(|shorter| *shorter < marks[&own])
    };
    let mask = &all.iter().find(is_mask)?.name;
    Some(format!(
        "{mask:?} looks like a mask, and is read as a sample; {} can leave such files out",
        key("data.input_files")
    ))
}
