//! Pictures and films in folders. A layout is stated or guessed, and is then read in one way.

mod classes;
mod guess_classes;
mod guess_masks;
mod layout;
mod lists;
mod masks;
mod pattern;
mod samples;
mod shape;
mod tree;

use std::{collections::HashSet, path::Path};

use feedbacknets_core::{Error, Result, key, text::listed};
pub(crate) use layout::Layout;
use pattern::Field;
use samples::{Sample, gather, matching, patterns};

use super::{
    entries::{Entry, Walked, own_name, walk},
    parts::{Found, Role},
    reading::{Parts, Reading},
};
use crate::{Dataset, Per, TargetKind};

/// A sample in its part, with its class if it has one.
type Labelled<'a> = (Sample<'a>, Option<String>);

/// The pictures that the source states, or else those with masks if such are asked for.
pub(super) fn read_stated_or_masks(
    reading: &mut Reading,
    folder: &Walked,
) -> Result<Option<Parts>> {
    let stated = Layout::stated(reading.source)?;
    let trained = reading.origin.and_then(|own| Layout::stated(&own.source).ok()?);
    if stated.is_none() && trained.is_none() && !wants_masks(reading) {
        return Ok(None);
    }
    let (folder, files) = (folder.path, folder.files()?);
    let fits = |own: &Layout| {
        patterns("", &own.input_files).is_ok_and(|all| matching(&all, files).next().is_some())
    };
    let layout = match stated.or(trained.filter(fits)) {
        None if wants_masks(reading) => match known(reading, folder, files, true)? {
            None => guess_masks::guess(reading, folder, files)?,
            known => known,
        },
        layout => layout,
    };
    layout.map(|layout| read(reading, folder, files, layout)).transpose()
}

/// The pictures with classes, or those of a well-known set, if `folder` has any.
pub(super) fn read_guessed(
    reading: &mut Reading,
    folder: &Path,
    files: &[Entry],
) -> Result<Option<Parts>> {
    let mut layout = known(reading, folder, files, false)?;
    if layout.is_none() && reading.per().is_none() && reading.kind().is_none() {
        layout = known(reading, folder, files, true)?;
    }
    let has_pictures = files.iter().filter(|file| file.is_picture()).count() > 1;
    if has_pictures && reading.source.targets_per.is_some() && wants_masks(reading) {
        let proposal = Layout {
            target_files: vec!["masks/{id}.png".into()],
            ..guess_classes::proposal(files)
        };
        return Err(unclear(folder, files, "none of its files is named as masks are", &proposal));
    }
    if layout.is_none() {
        layout = guess_classes::guess(reading, folder, files)?;
    }
    layout.map(|layout| read(reading, folder, files, layout)).transpose()
}

/// The films in `folder`, without labels and in order.
pub(super) fn read_films(reading: &mut Reading, folder: &Path) -> Result<Dataset> {
    let files = walk(folder)?;
    let pictures = Vec::from_iter(files.iter().filter(|file| file.is_picture()));
    let frames = guess_classes::frames_of_films(folder, &pictures)?.0;
    // The folder may be one film.
    let texts = [format!("**/{frames}"), "{frame}.*".into()];
    let films = gather(&patterns("", &texts)?, pictures, true)?;
    let shape = shape::of_samples(reading, folder, &Vec::from_iter(&films))?;
    shape::unlabelled(reading, &Vec::from_iter(&films), &shape)
}

fn wants_masks(reading: &Reading) -> bool {
    let is_placed = reading.per() == Some(Per::Pixel)
        || reading.per() == Some(Per::Frame) && reading.wants_films();
    is_placed && reading.kind().unwrap_or_default() == TargetKind::Classification
}

/// The layout of the one well-known set that `files` fit.
fn known(
    reading: &mut Reading,
    folder: &Path,
    files: &[Entry],
    with_masks: bool,
) -> Result<Option<Layout>> {
    if !reading.rules.have_layouts() || !reading.source.target.is_empty() {
        return Ok(None);
    }
    let mut fitting = Layout::known(files, with_masks);
    if let [(one, layout), (other, _), ..] = &fitting[..] {
        return Err(unclear(
            folder,
            files,
            &format!("it is laid out both as {one} is and as {other} is"),
            layout,
        ));
    }
    Ok(fitting.pop().map(|(name, layout)| {
        reading.remark(format!("it is laid out as {name} is"));
        layout
    }))
}

/// The error for a `folder` whose layout is not known for some `cause`, with a `proposal` to start from.
fn unclear(folder: &Path, files: &[Entry], cause: &str, proposal: &Layout) -> Error {
    let pictures = Vec::from_iter(files.iter().filter(|file| file.is_picture()));
    let shown = pictures
        .iter()
        .step_by(pictures.len().div_ceil(3).max(1))
        .map(|file| format!("{:?}", file.name));
    let (shown, key) = (listed(shown), key("data.input_files"));
    let start = proposal.to_string().replace('\n', ", ");
    Error::file(
        folder,
        format!(
            "{cause}. It has pictures such as {shown}; state their layout with {key}, starting from {start}"
        ),
    )
}

fn read(reading: &mut Reading, folder: &Path, files: &[Entry], layout: Layout) -> Result<Parts> {
    let [inputs, targets, parts] = [
        patterns("input_files", &layout.input_files)?,
        patterns("target_files", &layout.target_files)?,
        patterns("part_files", &layout.part_files)?,
    ];
    let lack = |key: &str, what: &str| {
        unclear(folder, files, &format!("`{key}` fits no {what}"), &guess_classes::proposal(files))
            .about(&format!("data.{key}"))
    };
    let (masks, labels): (Vec<_>, Vec<_>) =
        matching(&targets, files).map(|own| own.0).partition(|own| own.entry.is_picture());
    let labels = if masks.is_empty() { labels } else { Vec::new() };
    let of_parts = Vec::from_iter(matching(&parts, files).map(|own| own.0));
    let is_mask = HashSet::<_>::from_iter(masks.iter().map(|own| &own.entry.name));
    let is_input = |file: &&Entry| reading.takes_picture(file) && !is_mask.contains(&file.name);
    let pictures = Vec::from_iter(files.iter().filter(is_input));
    let (as_films, has_frames) =
        (reading.wants_films(), inputs.iter().all(|own| own.has(Field::Frame)));
    if as_films && !has_frames {
        return Err(Error::name(
            "input_files",
            "for films, `input_files` needs a {frame}, as in \"{class}/{id}/{frame}.jpg\"",
        ));
    }
    if has_frames && !as_films {
        reading.warn(format!(
            "each frame is a sample of its own; for films, give {}",
            key("data.frames").on()
        ));
    }
    let samples =
        gather(&inputs, pictures, as_films).map_err(|error| Error::file(folder, error))?;
    match () {
        () if samples.is_empty() => {
            return Err(lack("input_files", "picture, or none with the word of a part at {part}"));
        }
        () if !targets.is_empty() && masks.is_empty() && labels.is_empty() => {
            return Err(lack("target_files", "file"));
        }
        () if !parts.is_empty() && of_parts.is_empty() => return Err(lack("part_files", "file")),
        () if !targets.is_empty() && reading.needs_no_labels() => {
            return Err(Error::name(
                "target_files",
                "the task needs no labels, so leave `target_files` out",
            ));
        }
        () => {}
    }
    reading.used = match labels.is_empty() {
        true => &["input_files", "target_files", "part_files"],
        false => &[
            "input_files",
            "target_files",
            "part_files",
            "target",
            "delimiter",
            "encoding",
            "missing",
        ],
    };
    let found = sorted(reading, folder, samples, [&labels, &of_parts], &layout.target)?;
    let parts = match masks.is_empty() {
        true => classes::read(reading, folder, found, !labels.is_empty()),
        false => masks::read(reading, folder, found, &masks),
    };
    reading.layout = Some(layout);
    parts
}

/// The `samples` of each part with their classes, by their paths and by the lists of labels and of parts.
fn sorted<'a>(
    reading: &mut Reading,
    folder: &Path,
    samples: Vec<Sample<'a>>,
    [labels, parts]: [&[samples::File]; 2],
    target: &[String],
) -> Result<Found<Vec<Labelled<'a>>>> {
    let of_labels = lists::read(reading, labels, &samples, target, true)?;
    let of_parts = lists::read(reading, parts, &samples, &[], true)?;
    if !parts.is_empty() && of_parts.values().all(|said| said.role.is_none()) {
        let problem =
            "`part_files` give no part; name each list after its part, or give it a column `split`";
        return Err(Error::name("part_files", problem));
    }
    let lists_training =
        of_labels.values().chain(of_parts.values()).any(|said| said.role == Some(Role::Train));
    let (mut found, mut column) = (Found([None, None, None]), None);
    for (at, sample) in samples.into_iter().enumerate() {
        let (said, in_path) = (of_labels.get(&at), sample.value(Field::Class));
        let class = match (in_path, said) {
            _ if reading.needs_no_labels() => Some(String::new()),
            (Some(class), _) => Some(class.to_owned()),
            (None, Some(said)) => {
                column = column.or(said.column.clone());
                said.label.clone().map_err(|problem| Error::file(&said.list, problem))?
            }
            (None, None) => None,
        };
        let is_split_by_lists = sample.part.is_none() && lists_training;
        let said = of_parts.get(&at).or(said.filter(|_| is_split_by_lists || in_path.is_none()));
        let (role, name) = match said.and_then(|said| Some((said.role?, own_name(&said.list)))) {
            Some(listed) => listed,
            None if is_split_by_lists => continue,
            None => sample.part.clone().unwrap_or_else(|| (Role::Train, own_name(folder))),
        };
        found.0[role as usize].get_or_insert((name, Vec::new())).1.push((sample, class));
    }
    if let Some(column) = column {
        reading.remark(format!(
            "the labels are in column {column} of the list (see {})",
            key("data.target")
        ));
    }
    if reading.rules.are_of_first_release() && found.0[Role::Test as usize].is_none() {
        found.0.swap(Role::Validation as usize, Role::Test as usize);
    }
    Ok(found)
}
