//! Tables beside pictures, which give their classes or their parts.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    path::PathBuf,
};

use feedbacknets_core::{Error, Result, key};

use super::{
    pattern::{Field, escaped},
    samples::{File, Sample},
};
use crate::{
    Missing,
    formats::{Parsed, csv::Table},
    readers::{
        entries::{Entry, extension, name, own_name},
        parts::Role,
        reading::Reading,
        table::{self, SPLITS},
    },
    schema::names::has_word,
};

/// Data for detection has a file for each picture, and is no reason to try them all.
pub(super) const MAX_LISTS: usize = 64;
/// Larger JSON holds outlines and boxes, and is not tried unless it is named.
const MAX_TRIED_JSON: u64 = 1 << 26;
const LABELS: [&str; 7] = ["label", "target", "class", "y", "labels", "category", "classid"];

/// What lists say of a sample.
#[derive(Clone)]
pub(super) struct Said {
    pub list: PathBuf,
    /// All lists that were needed for it.
    sources: Vec<PathBuf>,
    /// The column of the label, if there were several to choose from.
    pub column: Option<String>,
    pub role: Option<Role>,
    /// The error counts only if the label is needed.
    pub label: Parsed<Option<String>>,
}

/// The positions of samples by their names: with and without the ending, and as their `{id}`.
struct Index<'a> {
    samples: &'a [Sample<'a>],
    by_name: HashMap<String, Vec<usize>>,
    /// If one list numbers the samples for the others: that, and the samples by those numbers.
    numbered: Option<(PathBuf, HashMap<String, Vec<usize>>)>,
}

impl<'a> Index<'a> {
    fn new(samples: &'a [Sample<'a>]) -> Self {
        let mut by_name = HashMap::<_, Vec<_>>::new();
        for (at, sample) in samples.iter().enumerate() {
            let id = sample.value(Field::Id).map(str::to_lowercase);
            let names = [name(&sample.path), name(&sample.path.with_extension(""))];
            BTreeSet::from_iter(names.into_iter().chain(id))
                .into_iter()
                .for_each(|key| by_name.entry(key).or_default().push(at));
        }
        Self { samples, by_name, numbered: None }
    }

    /// The sample that a `cell` names, or all frames of a film. Among several, those in the folders of the cell and of this `role`.
    fn find(&self, cell: &str, role: Role) -> Option<Vec<usize>> {
        if let Some(all) = self.numbered.as_ref().and_then(|(_, all)| all.get(cell)) {
            return Some(all.clone());
        }
        let cell = cell.replace('\\', "/");
        let own = cell.rsplit('/').next()?.to_lowercase();
        let has_frames = self.samples[0].value(Field::Frame).is_some()
            || self.samples[0].files[0].entry.len == 0;
        // A list of films names the files that their frames were cut from.
        let cut = || self.by_name.get(own.rsplit_once('.').filter(|_| has_frames)?.0);
        let all = self.by_name.get(&own).or_else(cut)?;
        let score = |&at: &usize| {
            let (Sample { path, part, .. }, folders) =
                (&self.samples[at], cell.rsplit('/').skip(1));
            let same = path.iter().rev().skip(1).zip(folders).take_while(|(a, b)| a == b);
            (same.count(), part.as_ref().map(|own| own.0) == Some(role))
        };
        let best = all.iter().map(score).max()?;
        let found = Vec::from_iter(all.iter().copied().filter(|at| score(at) == best));
        let is_one_film = has_frames
            && found
                .iter()
                .all(|at| self.samples[*at].path.parent() == self.samples[found[0]].path.parent());
        (found.len() == 1 || is_one_film).then_some(found)
    }
}

pub(super) fn may_be_one(reading: &Reading, file: &Entry) -> bool {
    let is_json = extension(&file.path).starts_with("json") && file.len <= MAX_TRIED_JSON;
    table::is_table(&file.path) || is_json && reading.rules.have_layouts()
}

/// [`read`] for a guess, which passes over those of the `files` that are no lists, and tells nothing.
pub(super) fn try_all(
    reading: &Reading,
    files: &[&Entry],
    samples: &[Sample],
    target: &[String],
) -> Result<BTreeMap<usize, Said>> {
    let files = Vec::from_iter(files.iter().map(|entry| File {
        entry,
        values: Default::default(),
        loose: Vec::new(),
    }));
    let mut aside = Reading::new(reading.source);
    aside.rules = reading.rules;
    read(&mut aside, &files, samples, target, false)
}

/// A pattern for each of the `lists` that has `said` something.
pub(super) fn patterns_of(lists: &[&Entry], said: &BTreeMap<usize, Said>) -> Vec<String> {
    let used = HashSet::<_>::from_iter(said.values().flat_map(|own| &own.sources));
    lists.iter().filter(|list| used.contains(&list.path)).map(|list| escaped(&list.name)).collect()
}

/// What the `lists` say of the `samples`, by the position of those. If they `are_meant`, one that names none is an error.
pub(super) fn read(
    reading: &mut Reading,
    lists: &[File],
    samples: &[Sample],
    target: &[String],
    are_meant: bool,
) -> Result<BTreeMap<usize, Said>> {
    if lists.is_empty() {
        return Ok(BTreeMap::new());
    }
    let (mut index, source, mut tables) =
        (Index::new(samples), reading.source.clone().header(false).decimal('.'), Vec::new());
    let is_of_part =
        |list: &&File| list.values.get(Field::Part).is_none_or(|own| Role::of(own).is_some());
    for list in lists.iter().filter(is_of_part) {
        match table::open(&list.entry.path, &source, None) {
            Ok(table) => tables.push((list, table)),
            Err(error) if are_meant => return Err(error),
            Err(_) => {}
        }
    }
    if reading.rules.have_layouts() && tables.len() > 1 {
        let numbering = tables
            .iter()
            .enumerate()
            .find_map(|(at, (list, table))| Some((at, numbers_in(list, table, &index)?)));
        index.numbered =
            numbering.map(|(at, numbers)| (tables.remove(at).0.entry.path.clone(), numbers));
        reading.claim(index.numbered.iter().map(|own| &own.0));
    }
    let mut each = Vec::new();
    for (list, table) in &tables {
        each.extend(
            read_one(reading, list, table, &index, target)
                .map(|own| by_sample(own, samples).map(|own| (&list.entry.path, own)))
                .transpose()?,
        );
    }
    if are_meant && each.is_empty() {
        return Err(Error::file(&lists[0].entry.path, "none of its columns names the pictures"));
    }
    reading.claim(each.iter().map(|own| own.0));
    // `trainval` beside `train` and `val` says nothing of its own.
    let role = |own: &BTreeMap<usize, Said>| own.values().next().and_then(|said| said.role);
    let is_union = |(path, own): &(&PathBuf, BTreeMap<_, _>)| {
        let others = || {
            each.iter()
                .filter(|other| other.0 != *path && other.1.keys().all(|at| own.contains_key(at)))
        };
        role(own).is_some()
            && others().any(|other| role(&other.1) == role(own))
            && others().any(|other| role(&other.1).is_some_and(|other| Some(other) != role(own)))
    };
    let unions = Vec::from_iter(each.iter().filter(|own| is_union(own)).map(|own| own.0));
    let mut all = by_sample(
        each.into_iter().filter(|own| !unions.contains(&own.0)).flat_map(|own| own.1),
        samples,
    )?;
    all.values_mut()
        .take(1)
        .for_each(|said| said.sources.extend(unions.iter().map(|own| own.to_path_buf())));
    Ok(all)
}

fn by_sample(
    each: impl IntoIterator<Item = (usize, Said)>,
    samples: &[Sample],
) -> Result<BTreeMap<usize, Said>> {
    each.into_iter().try_fold(BTreeMap::new(), |mut all, (at, new)| {
        let own =
            all.remove(&at).into_iter().try_fold(new, |new, old| merged(old, new, &samples[at]))?;
        all.insert(at, own);
        Ok(all)
    })
}

fn merged(old: Said, new: Said, Sample { path, .. }: &Sample) -> Result<Said> {
    let choice =
        |own| format!("choose among the lists with {} and {}", key("data.input_files"), key(own));
    if matches!((old.role, new.role), (Some(then), Some(now)) if then != now) {
        return Err(Error::file(
            &new.list,
            format!(
                "it puts {path:?} into another part than {:?} does; {}",
                old.list,
                choice("data.part_files")
            ),
        ));
    }
    let (role, mut sources) = (new.role.or(old.role), [&old.sources[..], &new.sources].concat());
    sources.dedup();
    Ok(match [&old, &new].map(|own| own.label.clone().ok().flatten()) {
        [Some(then), Some(now)] if then != now => {
            let label = Err(format!(
                "{path:?} has both the label {then:?} and {now:?}; give each picture one, or {}",
                choice("data.target_files")
            ));
            Said { role, sources, label, ..new }
        }
        [Some(_), None] => Said { role, sources, column: old.column, label: old.label, ..new },
        [None, None] if old.label.is_err() => Said { role, sources, ..old },
        _ => Said { role, sources, ..new },
    })
}

/// The samples by their numbers, if the `table` does nothing but count them.
fn numbers_in(list: &File, table: &Table, index: &Index) -> Option<HashMap<String, Vec<usize>>> {
    let counts =
        |first: usize| table.rows().all(|row| table.cell(row, 0) == (first + row).to_string());
    (table.names().len() == 2
        && !table.holds_numbers(1)
        && Role::of(list.entry.file_name()).is_none()
        && (counts(0) || counts(1)))
    .then_some(())?;
    table
        .rows()
        .map(|row| {
            Some((table.cell(row, 0).to_owned(), index.find(table.cell(row, 1), Role::Train)?))
        })
        .collect()
}

/// Nothing, unless one column mostly names samples.
fn read_one(
    reading: &mut Reading,
    file: &File,
    table: &Table,
    index: &Index,
    target: &[String],
) -> Option<Vec<(usize, Said)>> {
    let (list, is_new) = (&file.entry.path, reading.rules.have_layouts());
    let folder = list
        .parent()
        .filter(|folder| index.samples.iter().any(|own| !own.path.starts_with(folder)));
    let by_name = || {
        Role::of(&own_name(list))
            .or_else(|| Role::inside(file.entry.file_name()).filter(|_| is_new).map(|own| own.0))
    };
    let role = file
        .values
        .get(Field::Part)
        .and_then(Role::of)
        .or_else(by_name)
        .or_else(|| Role::of(&own_name(folder?)));
    let find = |row, column: usize| {
        let (cell, role) = (table.cell(row, column), role.unwrap_or(Role::Train));
        // The folder may stand in the column before.
        let whole = || {
            index.find(
                &format!("{}/{cell}", table.cell(row, column.checked_sub(1).filter(|_| is_new)?)),
                role,
            )
        };
        index.find(cell, role).or_else(whole)
    };
    let named = |column| HashSet::<_>::from_iter(table.rows().filter_map(|row| find(row, column)));
    // Of two that fit alike, the first is the row number.
    let columns =
        0..if index.numbered.is_some() && table.names().len() == 2 && table.holds_numbers(0) {
            1
        } else {
            table.names().len()
        };
    let (count, names) = columns.map(|c| (named(c).len(), c)).max()?;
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
    // A list such as `train_test_split.txt` has the parts where others have labels.
    let is_of_parts = is_new
        && table.names().len() == 2
        && has_word(file.entry.file_name(), &["split", "partition"])
        && rows.clone().all(|row| {
            ["0", "1", "2"].contains(&table.cell(row, 1 - names))
                || Role::of(table.cell(row, 1 - names)).is_some()
        });
    let names_both = ["train", "test"].iter().all(|word| has_word(file.entry.file_name(), &[word]));
    let by_number: &[Role] = match () {
        () if is_of_parts && names_both => &[Role::Test, Role::Train],
        () if is_of_parts && has_word(file.entry.file_name(), &["partition"]) => &Role::ALL,
        () if called("partition").is_some()
            && SPLITS.into_iter().find_map(called) == called("partition") =>
        {
            &Role::ALL
        }
        () => &[],
    };
    let has_words =
        is_of_parts && rows.clone().all(|row| Role::of(table.cell(row, 1 - names)).is_some());
    let split = SPLITS
        .into_iter()
        .find_map(called)
        .or((has_words || is_of_parts && !by_number.is_empty()).then(|| 1 - names));
    if is_of_parts && !has_words && !by_number.is_empty() {
        let meant = by_number
            .iter()
            .enumerate()
            .map(|(number, role)| format!("{number} for {}", role.word()));
        reading.remark(format!(
            "{:?} is taken to have {}",
            own_name(list),
            Vec::from_iter(meant).join(", ")
        ));
    }
    let others = Vec::from_iter((0..table.names().len()).filter(|&column| {
        column != names && Some(column) != split && header.get(column) != Some(&"")
    }));
    let column = match target {
        [_] if others.is_empty() && is_new => Ok(None),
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
        Ok(number) => by_number.get(number).copied(),
        _ => Role::of(cell),
    };
    let chosen = column.clone().ok().flatten().filter(|_| others.len() > 1);
    let has_answers = column.as_ref().is_ok_and(|column| {
        column.is_some_and(|column| rows.clone().any(|row| !table.is_missing(row, column)))
    });
    let entry = |row| Said {
        list: list.clone(),
        sources: index.numbered.iter().map(|own| own.0.clone()).chain([list.clone()]).collect(),
        column: chosen.map(|column| {
            header.get(column).map_or((column + 1).to_string(), |name| format!("{name:?}"))
        }),
        role: split.and_then(|split| by_cell(table.cell(row, split))).or(role),
        label: column.clone().and_then(|column| match column {
            Some(column) if table.is_missing(row, column) => {
                let is_refused =
                    reading.source.missing.unwrap_or_default() == Missing::Error && has_answers;
                if is_refused { Err(table.missing(row, column)) } else { Ok(None) }
            }
            Some(column) => Ok(Some(match table.number(row, column) {
                Ok(number) if table.holds_numbers(column) => (number + 0.0).to_string(),
                _ => table.cell(row, column).to_owned(),
            })),
            None if others.is_empty() => Ok(None),
            None => one_hot(table, row, &others, &header).map(Some),
        }),
    };
    let each = rows.clone().filter_map(|row| Some((find(row, names)?, entry(row))));
    Some(each.flat_map(|(all, said)| all.into_iter().map(move |at| (at, said.clone()))).collect())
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
