//! What a program has in memory: arrays, or tables or samples for each part.

use std::path::Path;

use feedbacknets_core::{Error, Result};

use super::{
    numpy,
    parts::Found,
    reading::{Parts, Reading},
    table,
};
use crate::{
    Arrays, Dataset, Labelling, Per, Samples, TargetKind,
    batch::{INPUTS, LENGTHS, TARGETS},
    schema::columns::Columns,
};

pub(super) fn read(reading: &mut Reading, path: &Path, arrays: &Arrays) -> Result<Parts> {
    if !arrays.made.is_empty() {
        return made(reading, arrays);
    }
    if let Some((sequence, later)) = &arrays.sequence {
        let first = numpy::read_lent(reading, path, arrays)?;
        let told = reading.notes.len();
        let later = later.iter().map(|own| numpy::read_lent(reading, path, own));
        let later = later.collect::<Result<Vec<_>>>()?;
        reading.notes.truncate(told);
        let mut later = Vec::from_iter(later.iter().map(Parts::iter));
        return first.try_map(|part| {
            part.in_sequence(sequence, &Vec::from_iter(later.iter_mut().filter_map(Iterator::next)))
        });
    }
    let Some(first) = arrays.tables.keys().next() else {
        return numpy::read_lent(reading, path, arrays);
    };
    if reading.needs_no_labels() {
        let with_numbers = |arrays: Arrays, name: &String| {
            let own = table::open(name.as_ref(), reading.source, None)?;
            let values = Columns::all_numbers(own.names()).features(&own, Default::default());
            let shape = [own.rows().len(), own.names().len()];
            arrays.numbers(
                name,
                values.map_err(|problem| Error::file(name.as_ref(), problem))?,
                shape,
            )
        };
        return numpy::read_lent(
            reading,
            path,
            &arrays.tables.keys().try_fold(arrays.clone(), with_numbers)?,
        );
    }
    let named = arrays.tables.keys().map(|name| (name.clone(), Path::new(name)));
    let found = Found::among(named).map_err(Error::invalid)?;
    let found = if found.len() == 0 { Found::whole(first, Path::new(first)) } else { found };
    let is_read = |name: &&String| found.0.iter().flatten().any(|(own, _)| own == *name);
    for name in arrays.tables.keys().filter(|name| !is_read(name)).chain(arrays.arrays.keys()) {
        reading.warn(format!("{name:?} is no table of a part, and is left out"));
    }
    let mut parts = table::read(reading, found.map(Into::into))?;
    // Release 0.2.0 took a table in memory for an array, and its runs must go on.
    if let Some(start) = reading.start.filter(|start| reading.resumes && start.columns.is_none()) {
        parts = parts.try_map(|mut part| {
            part.schema.columns = None;
            if part.kind() != crate::TargetKind::Classification
                && part.classes().len() == start.classes.len()
            {
                part.schema.classes.clone_from(&start.classes);
            }
            Ok::<_, Error>(part)
        })?;
    }
    Ok(parts)
}

fn made(reading: &mut Reading, arrays: &Arrays) -> Result<Parts> {
    let all = || arrays.made.iter().map(|(name, made)| (name.clone(), made));
    let found = Found::among(all()).map_err(Error::invalid)?;
    let found = match all().next() {
        Some((name, only)) if found.len() == 0 => Found::whole(name, only),
        _ => found,
    };
    let classes = all().map(|(_, made)| made.classes).max().unwrap_or(0);
    reading.parts(found, |reading, _, made| {
        let labelling = match reading.kind().unwrap_or(made.kind) {
            TargetKind::Classification => {
                Labelling::classes(reading.like.map_or(classes, |like| like.classes.len()))
            }
            kind => Labelling::of(kind),
        };
        let per =
            reading.per().map_or_else(|| per_step(&*made.samples, reading), |own| Ok(Some(own)))?;
        let labelling = per.into_iter().fold(labelling, Labelling::per);
        let labelling = reading.ignored().into_iter().fold(labelling, Labelling::ignoring);
        let mut data = Dataset::from_samples(made.samples.clone(), labelling)?;
        data.has_extras = true;
        Ok(Some(data))
    })
}

/// What has a target, if the first of `samples` has one for each of its steps.
fn per_step(samples: &dyn Samples, reading: &Reading) -> Result<Option<Per>> {
    let first = samples.sample(0)?;
    let [inputs, targets] = [INPUTS, TARGETS].map(|name| first.get(name).map(|own| own.shape()[0]));
    Ok(match (reading.source.frames, first.get(LENGTHS)) {
        _ if inputs != targets || inputs == Some(1) || reading.needs_no_labels() => None,
        (true, _) => Some(Per::Frame),
        (false, lengths) => lengths.map(|_| Per::Token),
    })
}
