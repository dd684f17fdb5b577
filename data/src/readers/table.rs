//! CSV and TSV as data sets.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, key, note::remark};

use super::{
    entries::{extension, folder_of, list, name, own_name},
    numpy,
    parts::{Found, Role},
    reading::{Parts, Reading},
    table_targets::{guess_kind, starts_with_labels, targets},
};
use crate::{
    Dataset, Missing, Source, TargetKind,
    access::files,
    dataset::inputs::Inputs,
    formats::{
        Parsed,
        csv::{Dialect, Table, csv_of_json},
    },
    schema::{
        Schema,
        columns::Columns,
        names::{has_word, in_order},
    },
};

const MAX_BYTES: u64 = 1 << 31;

const KEYS: [&str; 8] =
    ["target", "ignore", "categorical", "header", "delimiter", "decimal", "encoding", "missing"];

/// What a column with each row's part is called.
pub(super) const SPLITS: [&str; 5] = ["split", "set", "subset", "partition", "usage"];

/// Where the rows of one part are.
pub(super) enum Rows<'a> {
    File(&'a Path),
    /// One file has the inputs, and another the targets.
    Pair(&'a Path, &'a Path),
    /// Some of those of a file, which has been read.
    Read(&'a Path, Box<Table>),
}

impl<'a> From<&'a Path> for Rows<'a> {
    fn from(path: &'a Path) -> Self {
        Self::File(path)
    }
}

impl<'a> Rows<'a> {
    fn open(self, source: &Source, known: Option<&Columns>) -> Result<(&'a Path, Table)> {
        match self {
            Self::File(path) => Ok((path, open(path, source, known)?)),
            Self::Read(path, table) => Ok((path, *table)),
            Self::Pair(path, labels) => {
                let (inputs, mut plain) =
                    (open(path, source, known)?, source.clone().header(false));
                plain.target.clear();
                // Labels alone do not show whether the first is a name, but their number does.
                let has_header = open(labels, &plain, None)?.rows().len() > inputs.rows().len();
                let both = inputs.beside(&open(labels, &plain.header(has_header), None)?);
                Ok((path, both.map_err(|problem| Error::file(path, problem))?))
            }
        }
    }
}

pub(super) fn is_table(path: &Path) -> bool {
    ["csv", "tsv", "tab", "txt", "data", "dat", "train", "test"].contains(&&*extension(path))
}

/// Those among a folder's `entries` and in its parts' folders that may be data, by name.
///
/// Plain text counts only where there is no CSV.
fn tables(entries: &[PathBuf]) -> Vec<(String, PathBuf)> {
    let mut all = Vec::from_iter(entries.iter().map(|path| (own_name(path), path.clone())));
    if !entries.iter().any(|path| is_csv(path)) {
        for part in entries.iter().filter(|path| Role::of(&own_name(path)).is_some()) {
            let inside = list(part).unwrap_or_default().into_iter().filter(|path| is_csv(path));
            all.extend(
                inside.map(|path| (format!("{}/{}", own_name(part), own_name(&path)), path)),
            );
        }
    }
    let has_csv = all.iter().any(|(_, path)| is_csv(path));
    all.retain(|(name, path)| {
        is_table(path)
            && is_csv(path) == has_csv
            && path.is_file()
            && !has_word(name, &["submission", "solution", "readme", "license"])
    });
    all
}

pub(super) fn is_csv(path: &Path) -> bool {
    ["csv", "tsv"].contains(&&*extension(path))
}

/// Whether one of the `entries` is a table that is named as the training part, or with `any_name` at all.
pub(super) fn is_data_among(entries: &[PathBuf], any_name: bool) -> bool {
    entries.iter().any(|path| is_csv(path) && (any_name || name(path).starts_with("train.")))
}

pub(super) fn read_folder(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    if let Some(Found(found)) = pairs(entries) {
        let paths = found
            .each_ref()
            .map(|own| own.as_ref().map(|(name, [x, y])| (name.clone(), Rows::Pair(x, y))));
        reading.claim(found.iter().flatten().flat_map(|(_, both)| both));
        return read(reading, Found(paths)).map(Some);
    }
    let tables = tables(entries);
    let tables = tables.iter().map(|(name, path)| (name.clone(), path.as_path()));
    let mut found = Found::among(tables.clone()).map_err(|problem| Error::file(folder, problem))?;
    let unnamed =
        tables.filter(|(name, path)| Role::of(name).is_none() && extension(path) != "txt");
    match (&found.0[Role::Train as usize], &Vec::from_iter(unnamed)[..]) {
        (None, [only]) => found.0[Role::Train as usize] = Some(only.clone()),
        (None, [(first, _), (second, _), ..]) if found.len() == 0 => {
            let problem =
                format!("its tables, such as {first:?} and {second:?}, are not named as parts");
            return Err(Error::file(
                folder,
                format!("{problem}; give one, or call them train and test"),
            ));
        }
        _ => {}
    }
    reading.claim(found.0.iter().flatten().map(|(_, path)| path));
    (found.len() > 0).then(|| read(reading, found.map(Rows::File))).transpose()
}

/// The inputs and the targets of each part, if they are in tables such as `X_train.csv` and `y_train.csv`.
fn pairs(entries: &[PathBuf]) -> Option<Found<[PathBuf; 2]>> {
    let of_parts = entries.iter().filter(|path| Role::of(&own_name(path)).is_some());
    let inside = of_parts.flat_map(|part| list(part).unwrap_or_default()).map(|path| {
        let is_named = Role::of(&own_name(&path)).is_some();
        (
            if is_named {
                own_name(&path)
            } else {
                format!("{}/{}", own_name(folder_of(&path)), own_name(&path))
            },
            path,
        )
    });
    let all = entries.iter().map(|path| (own_name(path), path.clone())).chain(inside);
    let all = BTreeMap::from_iter(all.filter(|(_, path)| is_table(path) && path.is_file()));
    let names = Vec::from_iter(all.keys().cloned());
    let pair = |role| {
        let [x, y] = [&numpy::INPUTS[..], &numpy::TARGETS]
            .map(|kinds| numpy::find(&names, role, kinds).ok().flatten());
        Some((x?.clone(), [all[x?].clone(), all[y?].clone()]))
    };
    let mut found = Role::ALL.map(|role| pair(Some(role)));
    if names.iter().all(|name| Role::of(name).is_none()) {
        found[0] = pair(None);
    }
    found.iter().any(Option::is_some).then_some(Found(found))
}

/// The parts of a table that is alone, by its column of them if it has one. That column is then left out.
fn by_column<'a>(
    reading: &mut Reading,
    source: &mut Source,
    name: String,
    rows: Rows<'a>,
) -> Result<Found<Rows<'a>>> {
    let known = reading.like.and_then(|schema| schema.columns.as_ref());
    let (path, table) = rows.open(source, known)?;
    let is_used = |name: &String| {
        known.is_some_and(|own| own.feature_names().contains(name) || own.targets.contains(name))
            || source
                .target
                .iter()
                .chain(&source.categorical)
                .any(|own| own.eq_ignore_ascii_case(name))
    };
    let mut named = table
        .names()
        .iter()
        .enumerate()
        .filter(|(_, name)| SPLITS.contains(&&*name.to_lowercase()) && !is_used(name));
    let role = |table: &Table, row, column| Role::of(table.cell(row, column));
    let found = named
        .clone()
        .find(|(column, _)| table.rows().all(|row| role(&table, row, *column).is_some()));
    let Some((column, heading)) = found.map(|(column, name)| (column, name.clone())) else {
        if let Some((_, own)) =
            named.find(|(_, own)| own.eq_ignore_ascii_case("split") && !source.ignore.contains(own))
        {
            reading.warn(format!("column {own:?} is taken for a feature; to give the parts, it must have just train, val and test"));
        }
        return Ok(Found::whole(name, Rows::Read(path, table.into())));
    };
    source.ignore.push(heading.clone());
    let parts = table.split(|table, row| role(table, row, column).map_or(0, |role| role as usize));
    Ok(Found(parts.map(|own| Some((format!("column {heading:?}"), Rows::Read(path, own?.into()))))))
}

/// The one column that the test part lacks, as in a competition.
fn withheld(source: &Source, Found(found): &Found<Rows>) -> Option<String> {
    let [Some((_, Rows::File(train))), _, Some((_, Rows::File(test)))] = found else { return None };
    let [train, test] =
        [train, test].map(|path| open(path, source, None).ok().filter(Table::has_header));
    let (train, test) = (train?, test?);
    let columns = HashMap::<_, _>::from_iter(test.names().iter().zip(0..));
    let ignored = HashSet::<_>::from_iter(&source.ignore);
    let is_lacking = |name: &&String| {
        let column = columns.get(name).copied();
        column.is_none_or(|column| test.rows().all(|row| test.is_missing(row, column)))
    };
    let mut lacking = train
        .names()
        .iter()
        .filter(|name| !name.is_empty() && !ignored.contains(name))
        .filter(is_lacking);
    lacking.next().filter(|_| lacking.next().is_none()).cloned()
}

pub(super) fn read(reading: &mut Reading, mut found: Found<Rows>) -> Result<Parts> {
    if let Some(kind) = reading.kind().filter(|kind| kind.needs_no_labels()) {
        return Err(Error::file(
            reading.source.path(),
            format!("a table is no data for {kind}; save its numbers as an npy file"),
        ));
    }
    reading.used = &KEYS;
    let is_open = reading.like.is_none() && reading.source.target.is_empty();
    let withheld = is_open.then(|| withheld(reading.source, &found)).flatten();
    let source = &mut withheld
        .into_iter()
        .fold(reading.source.clone(), |source, name| source.target([name]));
    if found.len() == 1
        && reading.rules.have_layouts()
        && let Some((name, rows)) = found.0[Role::Train as usize].take()
    {
        found = by_column(reading, source, name, rows)?;
    }
    let is_alone = found.len() == 1;
    let mut schema = reading.like.filter(|schema| schema.columns.is_some()).cloned();
    let parts = reading.parts(found, |reading, role, rows| {
        let known = schema.as_ref().and_then(|schema| schema.columns.as_ref());
        let (path, mut table) = rows.open(source, known)?;
        if role != Role::Train && !is_alone && known.is_some_and(|known| !known.has_answers(&table))
        {
            return Ok(None);
        }
        reading.notes.extend(table.remarks.drain(..).map(remark));
        let data = read_part(reading, source, &mut table, path, schema.as_ref());
        let data = data.map_err(|problem| Error::file(path, problem))?;
        schema.get_or_insert_with(|| data.schema.clone());
        Ok(Some(data))
    })?;
    if parts.main.kind() != TargetKind::Classification || parts.test.is_none() {
        return Ok(parts);
    }
    let classes = in_order(parts.iter().flat_map(Dataset::classes).map(String::as_str));
    parts.try_map(|part| part.with_classes(&classes))
}

/// With the `known` columns, or else with those that this table suggests.
fn read_part(
    reading: &mut Reading,
    source: &Source,
    table: &mut Table,
    path: &Path,
    known: Option<&Schema>,
) -> Parsed<Dataset> {
    let Reading { like, start, .. } = *reading;
    let choose = |table: &Table| match known.and_then(|schema| schema.columns.clone()) {
        Some(columns) => Ok(columns),
        None => Columns::choose(table, source)
            .map(|own| own.following(start.and_then(|start| start.columns.as_ref()))),
    };
    let (missing, mut columns) = (policy(source, like)?, choose(table)?);
    let (dropped, filled) = columns.settle_missing(table, missing)?;
    if dropped > 0 {
        reading.remark(format!(
            "left out {dropped} rows of {:?} that have missing values",
            own_name(path)
        ));
        columns = choose(table)?;
    }
    if filled > 0 {
        reading.remark(format!(
            "filled {filled} missing values of {:?} with the means of training",
            own_name(path)
        ));
    }
    let kind = known.or(like).map(|schema| schema.kind).or(source.task);
    let kind = kind.map_or_else(|| guess_kind(table, &columns), Ok)?;
    let shape = reading.shape().filter(|shape| shape.iter().product::<usize>() == columns.width());
    let shape = shape.map_or_else(|| vec![columns.width()], <[usize]>::to_vec);
    let schema = Schema {
        columns: Some(columns.clone()),
        ..Schema::new(&shape, kind, columns.targets.clone())
    };
    let classes = known.or(like).or(start).map_or(&[][..], |schema| &schema.classes);
    let inputs = Inputs::of_floats(columns.features(table, missing)?);
    let (targets, schema) = targets(table, &columns, schema, classes, reading)?;
    let data = Dataset::from_parts(inputs, targets, schema);
    if known.is_none() {
        reading.notes.extend(columns.notes(table));
        if source.target.is_empty()
            && (kind == TargetKind::Regression || data.classes().len() < 2)
            && starts_with_labels(table)
        {
            reading.warn(format!(
                "the first column looks like the labels; if it is, give {}",
                key("data.target").at(1)
            ));
        }
        let outputs = match kind {
            TargetKind::Classification => format!(" with {} classes", data.classes().len()),
            _ => String::new(),
        };
        reading.remark(format!(
            "the target is column {:?}, for {kind}{outputs} (see {} and {})",
            columns.targets.join(", "),
            key("data.target"),
            key("data.task")
        ));
    }
    Ok(data)
}

/// What to do about missing values. A `trained` model fills them only if it has learnt with what.
fn policy(source: &Source, trained: Option<&Schema>) -> Parsed<Missing> {
    match source.missing.unwrap_or_default() {
        Missing::Fill if trained.is_some_and(|schema| schema.fill.is_none()) => Err(format!(
            "the model has learnt no values to fill in; train it with {}",
            key("data.missing").to("fill")
        )),
        missing => Ok(missing),
    }
}

/// The inputs of each row, for a model that may have been trained on other data than a table.
pub(super) fn read_features(source: &Source, path: &Path, schema: &Schema) -> Result<Vec<f32>> {
    let table = open(path, source, schema.columns.as_ref())?;
    let columns = schema.columns.clone().unwrap_or_else(|| Columns::all_numbers(table.names()));
    let features = match columns.width() {
        // No row is dropped, since each is owed an answer.
        width if width == schema.sample_len() => policy(source, Some(schema)).and_then(|missing| {
            let note = if missing == Missing::Drop { " (`predict` drops no rows)" } else { "" };
            columns.features(&table, missing).map_err(|problem| problem + note)
        }),
        width => Err(format!(
            "it has {width} columns, but the model takes samples of shape {:?}",
            schema.input_shape
        )),
    };
    features.map_err(|problem| Error::file(path, problem))
}

pub(super) fn open(path: &Path, source: &Source, known: Option<&Columns>) -> Result<Table> {
    if let Some(frame) = source.arrays().and_then(|lent| lent.tables.get(path.to_str()?)) {
        return Table::of(frame).map_err(|problem| Error::file(path, problem));
    }
    let Source { header, delimiter, decimal, encoding, target, .. } = source;
    let expected = known.map_or_else(|| target.clone(), Columns::feature_names);
    let dialect = Dialect {
        header: *header,
        delimiter: *delimiter,
        decimal: *decimal,
        encoding: encoding.as_deref(),
        expected: &expected,
        widths: known.map_or([0; 2], Columns::widths),
        keeps_empty_rows: known.is_some() && source.missing == Some(Missing::Fill),
        trained_on_commas: known.map(|columns| columns.decimal_commas),
    };
    let mut bytes = files::read(path, MAX_BYTES)?;
    if extension(path).starts_with("json") {
        bytes = csv_of_json(&bytes).map_err(|problem| Error::file(path, problem))?;
    }
    Table::parse(&bytes, &dialect).map_err(|problem| Error::file(path, problem))
}
