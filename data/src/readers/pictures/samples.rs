//! The samples that a layout finds: pictures or films, each with what its path says of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use feedbacknets_core::{Error, Result};

use super::pattern::{Field, Pattern, Values};
use crate::readers::{
    entries::Entry,
    parts::{Found, Role},
};

pub(in crate::readers) struct Sample<'a> {
    /// One picture, or the frames of a film in order.
    pub files: Vec<File<'a>>,
    /// What a list may call it: the picture's path, or the film's folder or name.
    pub path: PathBuf,
    /// Its part by its path, with the name that that has.
    pub(super) part: Option<(Role, String)>,
}

#[derive(Clone)]
pub(in crate::readers) struct File<'a> {
    pub entry: &'a Entry,
    pub(super) values: Values<'a>,
    /// The folders that its pattern leaves open.
    pub(super) loose: Vec<&'a str>,
}

impl<'a> Sample<'a> {
    pub(super) fn value(&self, field: Field) -> Option<&'a str> {
        self.files[0].values.get(field)
    }
}

/// The patterns under a `key`.
pub(super) fn patterns(key: &str, texts: &[String]) -> Result<Vec<Pattern>> {
    let each = texts.iter().map(|text| Pattern::new(text));
    each.collect::<Result<_, _>>()
        .map_err(|problem| Error::name(key, format!("in `{key}`, {problem}")))
}

/// Those of `files` that fit one of the `patterns`, each with the first that it fits.
pub(super) fn matching<'a, 'p>(
    patterns: &'p [Pattern],
    files: impl IntoIterator<Item = &'a Entry>,
) -> impl Iterator<Item = (File<'a>, &'p Pattern)> {
    files.into_iter().filter_map(|entry| {
        let (values, pattern) =
            patterns.iter().find_map(|own| Some((own.find(&entry.name)?, own)))?;
        Some((File { entry, values, loose: pattern.loose_folders(&entry.name) }, pattern))
    })
}

/// A sample for each of the `pictures` that fits, or with `as_films` for each film. They are in the order of their parts and paths.
pub(super) fn gather<'a>(
    patterns: &[Pattern],
    pictures: impl IntoIterator<Item = &'a Entry>,
    as_films: bool,
) -> Result<Vec<Sample<'a>>> {
    let part_of = |file: &File, pattern: &Pattern| {
        let named = || {
            pattern.leading_folders().find(|name| patterns.len() > 1 && Role::of(name).is_some())
        };
        file.values.get(Field::Part).or_else(named).map(str::to_owned)
    };
    let all = Vec::from_iter(
        matching(patterns, pictures).map(|(file, pattern)| (part_of(&file, pattern), file)),
    );
    let names = BTreeSet::from_iter(all.iter().filter_map(|(part, _)| part.clone()));
    let Found(taken) =
        Found::among(names.into_iter().map(|name| (name, ()))).map_err(Error::invalid)?;

    let mut samples = BTreeMap::<_, Sample>::new();
    for (name, file) in all {
        let role = Role::ALL
            .into_iter()
            .find(|role| taken[*role as usize].as_ref().map(|own| &own.0) == name.as_ref());
        let part = match name {
            Some(name) if let Some(role) = role => Some((role, name)),
            Some(_) => continue,
            None => None,
        };
        let (own, [id, class]) =
            (&file.entry.path, [Field::Id, Field::Class].map(|own| file.values.get(own)));
        let is_in_name =
            |id: &&str| own.parent().is_some_and(|folder| folder.iter().all(|name| name != *id));
        let path = match id.filter(is_in_name) {
            _ if !as_films => own.clone(),
            Some(id) => own.with_file_name(id),
            None => own.parent().unwrap_or(own).to_owned(),
        };
        let key = (part.as_ref().map(|own| own.0), path.clone(), class);
        samples
            .entry(key)
            .or_insert(Sample { files: Vec::with_capacity(1), path, part })
            .files
            .push(file);
    }
    samples.into_values().map(in_order).collect()
}

/// A film with its frames in the order of their numbers.
fn in_order(mut sample: Sample) -> Result<Sample> {
    let numbers = |file: &File| {
        let runs = file
            .values
            .get(Field::Frame)
            .unwrap_or_default()
            .split(|own: char| !own.is_ascii_digit());
        let runs = runs.filter(|run| !run.is_empty()).map(|run| run.trim_start_matches('0'));
        Vec::from_iter(runs.map(|run| (run.len(), run.to_owned())))
    };
    sample.files.sort_by_cached_key(numbers);
    match sample.files.windows(2).find(|pair| numbers(&pair[0]) == numbers(&pair[1])) {
        Some([one, other]) => Err(Error::file(
            &one.entry.path,
            format!("{:?} is the same frame of the same film", other.entry.name),
        )),
        _ => Ok(sample),
    }
}
