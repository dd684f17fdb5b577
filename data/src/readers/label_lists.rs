//! Tables beside pictures, which give their classes or their parts.

use std::{
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, key};

use super::{
    entries::{name, own_name},
    parts::Role,
    picture_tree::Picture,
    reading::Reading,
    table,
};
use crate::{
    Missing,
    formats::{Parsed, csv::Table},
    schema::names::has_word,
};

/// Data for detection has a file for each picture, and is no reason to read them all.
const MAX_LISTS: usize = 64;
const LABELS: [&str; 7] = ["label", "target", "class", "y", "labels", "category", "classid"];
const SPLITS: [&str; 5] = ["split", "set", "subset", "partition", "usage"];

/// What a list says of a picture.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub list: &'a Path,
    /// The column of the label, if there were several to choose from.
    pub column: Option<String>,
    pub role: Option<Role>,
    /// The error counts only if the label is needed.
    pub label: Parsed<Option<String>>,
}

/// Pictures by their file names, with and without the ending, each with the role of its folder.
struct Index<'a>(HashMap<String, Vec<(&'a Path, Option<Role>)>>);

impl<'a> Index<'a> {
    /// The picture that a `cell` names. Among several, that of this `role`.
    fn find(&self, cell: &str, role: Role) -> Option<&'a Path> {
        let cell = cell.replace('\\', "/");
        let all = self.0.get(&cell.rsplit('/').next()?.to_lowercase())?;
        let folders = || cell.rsplit('/').skip(1);
        let score = |&(path, own): &(&Path, Option<Role>)| {
            let same = path.iter().rev().skip(1).zip(folders()).take_while(|(a, b)| a == b);
            (same.count(), own == Some(role))
        };
        let best = all.iter().map(score).max()?;
        let mut found = all.iter().filter(|picture| score(picture) == best);
        found.next().filter(|_| found.next().is_none()).map(|(path, _)| *path)
    }
}

/// What the tables among `files` say of the `pictures`, which lie below `root`.
pub(super) fn read<'a>(
    reading: &mut Reading,
    root: &Path,
    files: &'a [PathBuf],
    pictures: &[(&'a Picture, Option<Role>)],
) -> Result<HashMap<&'a Path, Entry<'a>>> {
    let is_near = |path: &Path| path.ancestors().skip(1).take(2).any(|up| root.starts_with(up));
    let mut lists = Vec::from_iter(files.iter().filter(|path| {
        table::is_table(path)
            && is_near(path)
            && !has_word(&own_name(path), &["submission", "sample"])
    }));
    lists.sort_by_key(|path| path.components().count());
    let mut index = Index(HashMap::new());
    for &((path, _), role) in pictures.iter().filter(|_| !lists.is_empty()) {
        for key in [name(path), name(&path.with_extension(""))] {
            index.0.entry(key).or_default().push((path, role));
        }
    }
    let mut entries = HashMap::<_, Entry>::new();
    for list in lists.into_iter().take(MAX_LISTS) {
        for (picture, entry) in read_one(reading, list, root, &index).unwrap_or_default() {
            let Some(old) = entries.insert(picture, entry.clone()) else { continue };
            let labels = [&old, &entry].map(|entry| entry.label.clone().ok().flatten());
            let merged = entries.get_mut(picture).expect("it was just put in");
            if matches!((old.role, entry.role), (Some(then), Some(now)) if then != now) {
                let problem =
                    format!("it puts {picture:?} into another part than {:?} does", old.list);
                return Err(Error::file(list, problem));
            }
            merged.role = entry.role.or(old.role);
            merged.label = match labels {
                [Some(then), Some(now)] if then != now => Err(format!(
                    "{picture:?} has both the label {then:?} and {now:?}; give each picture one"
                )),
                [Some(_), None] => {
                    merged.column = old.column;
                    old.label
                }
                _ => entry.label,
            };
        }
    }
    Ok(entries)
}

/// Nothing, unless one column mostly names pictures.
fn read_one<'a>(
    reading: &mut Reading,
    list: &'a Path,
    root: &Path,
    index: &Index<'a>,
) -> Option<Vec<(&'a Path, Entry<'a>)>> {
    let source = reading.source.clone().header(false).decimal('.');
    let table = table::open(list, &source, None);
    let table = table
        .map_err(|error| table::is_csv(list).then(|| reading.warn(format!("left out {error}"))))
        .ok()?;
    let folder = list.parent().filter(|folder| !root.starts_with(folder));
    let role = Role::of(&own_name(list)).or_else(|| Role::of(&own_name(folder?)));
    let find = |row, column| index.find(table.cell(row, column), role.unwrap_or(Role::Train));
    let named = |column| HashSet::<_>::from_iter(table.rows().filter_map(|row| find(row, column)));
    // Of two that fit alike, the first is the row number.
    let (count, names) = (0..table.names().len()).map(|c| (named(c).len(), c)).max()?;
    let first = usize::from(find(0, names).is_none());
    let rows = first..table.rows().len();
    let distinct = HashSet::<_>::from_iter(rows.clone().map(|row| table.cell(row, names))).len();
    if count == 0 || 2 * count < distinct || 20 * count < rows.len() {
        return None;
    }
    if let Some(row) = rows.clone().find(|&row| find(row, names).is_none()) {
        let (lost, example) = (distinct.saturating_sub(count), table.cell(row, names));
        reading.warn(format!(
            "{lost} names in {list:?} fit no picture or several, such as {example:?}"
        ));
    }
    let header = Vec::from_iter((0..table.names().len() * first).map(|c| table.cell(0, c)));
    let called = |wanted: &str| header.iter().position(|name| name.eq_ignore_ascii_case(wanted));
    let split = SPLITS.into_iter().find_map(called);
    let others = Vec::from_iter((0..table.names().len()).filter(|&column| {
        column != names && Some(column) != split && header.get(column) != Some(&"")
    }));
    let column = match &reading.source.target[..] {
        [] => {
            // Beside `x`, `y` is a coordinate.
            let mut known = LABELS.into_iter().filter(|name| *name != "y" || called("x").is_none());
            let texts =
                Vec::from_iter(others.iter().copied().filter(|&other| !table.holds_numbers(other)));
            Ok(known.find_map(called).or(match (&others[..], &texts[..]) {
                (&[only], _) => Some(only),
                _ if !header.is_empty() => None,
                (_, &[only]) => Some(only),
                _ => others.iter().copied().find(|&other| other > names),
            }))
        }
        [wanted] => called(wanted)
            .or(wanted.parse::<usize>().ok().and_then(|number| number.checked_sub(1)))
            .filter(|column| others.contains(column))
            .ok_or_else(|| Error::unknown("column", wanted, &header).to_string())
            .map(Some),
        _ => Err("a list of pictures takes one target".into()),
    };
    let column = column.and_then(|column| {
        column.map(|column| table.texts(rows.clone(), column)).transpose().map(|_| column)
    });
    let by_cell = |cell: &str| match cell.parse::<usize>() {
        Ok(number) if split == called("partition") => Role::ALL.get(number).copied(),
        _ => Role::of(cell),
    };
    let chosen = column.clone().ok().flatten().filter(|_| others.len() > 1);
    let has_answers = column.as_ref().is_ok_and(|column| {
        column.is_some_and(|column| rows.clone().any(|row| !table.is_missing(row, column)))
    });
    let entry = |row| Entry {
        list,
        column: chosen.map(|column| {
            header.get(column).map_or((column + 1).to_string(), |name| format!("{name:?}"))
        }),
        role: split.and_then(|split| by_cell(table.cell(row, split))).or(role),
        label: column.clone().and_then(|column| match column {
            Some(column) if table.is_missing(row, column) => {
                let is_refused =
                    source.missing.unwrap_or_default() == Missing::Error && has_answers;
                if is_refused { Err(table.missing(row, column)) } else { Ok(None) }
            }
            Some(column) => Ok(Some(match table.number(row, column) {
                Ok(number) if table.holds_numbers(column) => (number + 0.0).to_string(),
                _ => table.cell(row, column).to_owned(),
            })),
            None if others.is_empty() => Ok(None),
            None => one_hot(&table, row, &others, &header).map(Some),
        }),
    };
    Some(rows.clone().filter_map(|row| Some((find(row, names)?, entry(row)))).collect())
}

/// The name of the only column that holds 1 where the others hold 0.
fn one_hot(table: &Table, row: usize, columns: &[usize], header: &[&str]) -> Parsed<String> {
    let mut hot = columns.iter().filter(|&&column| table.number(row, column) != Ok(0.0));
    match (hot.next(), hot.next()) {
        (Some(&column), None) if table.number(row, column) == Ok(1.0) && !header.is_empty() => {
            Ok(header[column].to_owned())
        }
        _ => Err(format!(
            "which of its columns {header:?} is the label? Name it with {}",
            key("data.target")
        )),
    }
}
