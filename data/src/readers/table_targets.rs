//! The targets in a table's columns.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use feedbacknets_core::{Note, key, note::doubt, text::listed};

use super::{arrays::as_targets, reading::Reading};
use crate::{
    TargetKind,
    dataset::Targets,
    formats::{Parsed, csv::Table},
    schema::{
        Schema,
        columns::Columns,
        names::{in_order, numbered},
    },
};

/// Whole numbers are classes if they are few, or if they count up from 0 or 1 and recur.
pub(super) fn guess_kind(table: &Table, columns: &Columns) -> Parsed<TargetKind> {
    // Targets that come apart from their inputs are classes if they can be, as for arrays.
    let is_given = table.given_targets > 0;
    let [column] = columns.target_positions(table)?[..] else {
        return Ok(if is_given { TargetKind::Classification } else { TargetKind::Regression });
    };
    if !table.holds_numbers(column) {
        return Ok(TargetKind::Classification);
    }
    let values = table.rows().map(|row| table.number(row, column)).collect::<Parsed<Vec<_>>>();
    let mut values =
        values.map_err(|problem| match table.rows().any(|row| table.is_missing(row, column)) {
            true => problem,
            false => format!(
                "{problem} ({} takes a target as text)",
                key("data.task").to("classification")
            ),
        })?;
    values.sort_by(f64::total_cmp);
    values.dedup();
    let counts_up =
        (0.0..=1.0).contains(&values[0]) && values[values.len() - 1] <= values.len() as f64;
    let is_few = values.len() <= 20 && values.len() < table.rows().len().max(3);
    let is_classes = values.iter().all(|value| value.fract() == 0.0)
        && (is_given || is_few || counts_up && 5 * values.len() <= table.rows().len());
    Ok(if is_classes { TargetKind::Classification } else { TargetKind::Regression })
}

/// Whether a wide table without names has a few whole numbers or words in its first column, which recur.
pub(super) fn starts_with_labels(table: &Table) -> bool {
    let cells = HashSet::<_>::from_iter(table.rows().map(|row| table.cell(row, 0)));
    let is_label = |row| table.number(row, 0).map_or(true, |own| own.fract() == 0.0);
    let is_open = !table.has_header() && table.given_targets == 0 && table.names().len() > 4;
    is_open
        && (2..=table.rows().len() / 3).contains(&cells.len())
        && cells.len() <= 100
        && table.rows().all(is_label)
}

/// The targets, and `schema` with their classes. A model may have `known` ones.
pub(super) fn targets(
    table: &Table,
    columns: &Columns,
    schema: Schema,
    known: &[String],
    reading: &mut Reading,
) -> Parsed<(Targets, Schema)> {
    let (kind, positions) = (schema.kind, columns.target_positions(table)?);
    let target = |row, column| match table.number(row, column)? {
        number if kind != TargetKind::MultiLabel || number == 0.0 || number == 1.0 => {
            Ok(number as f32)
        }
        _ => Err(table.fault(row, column, "is not 0 or 1")),
    };
    let numbers = || {
        let cells =
            table.rows().flat_map(|row| positions.iter().map(move |&column| target(row, column)));
        cells.collect::<Parsed<Vec<_>>>()
    };
    let (labels, classes) = match (kind, &positions[..]) {
        (TargetKind::Classification, &[column]) => {
            let mut labels = labels(table, column, known, &mut reading.notes)?;
            // Some test files end each row with a full stop.
            let known = HashSet::<_>::from_iter(known.iter().map(String::as_str));
            let has_stop = |own: &String| {
                !known.contains(&**own)
                    && own.strip_suffix('.').is_some_and(|own| known.contains(own))
            };
            if reading.rules.have_layouts() && labels.iter().all(has_stop) {
                labels.iter_mut().for_each(|own| _ = own.pop());
            }
            let classes = in_order(labels.iter().map(String::as_str));
            let places: HashMap<_, _> = classes.iter().zip(0..).collect();
            (labels.iter().map(|label| places[label]).collect(), classes)
        }
        (TargetKind::Classification, hot) if table.given_targets > 0 => {
            let labels = as_targets(numbers()?, hot.len(), kind)
                .map_err(|problem| format!("the labels {problem}"))?;
            (labels.into_iter().map(|label| label as usize).collect(), numbered(hot.len()))
        }
        (TargetKind::Classification, _) => {
            return Err("classification takes one target column".into());
        }
        _ => return Ok((Targets::Rows(numbers()?), schema)),
    };
    Ok((Targets::Labels(labels), Schema { classes, ..schema }))
}

/// The most digits that every `f64` keeps.
const DIGITS: usize = 15;

/// A number is named in one way however a file spells it, unless that would make one class of two.
fn labels(
    table: &Table,
    column: usize,
    known: &[String],
    notes: &mut Vec<Note>,
) -> Parsed<Vec<String>> {
    if let Some(row) = table.rows().find(|&row| table.is_missing(row, column)) {
        return Err(table.missing(row, column));
    }
    let cell = |row| table.cell(row, column);
    let is_number =
        |row| table.holds_numbers(column) || !cell(row).starts_with(char::is_alphabetic);
    let numbers = table.rows().map(|row| table.number(row, column).ok().filter(|_| is_number(row)));
    let Some(numbers) = numbers.collect::<Option<Vec<_>>>() else {
        return Ok(table.texts(table.rows(), column)?.into_iter().map(str::to_owned).collect());
    };
    let mut spellings = BTreeMap::<_, BTreeSet<_>>::new();
    for (row, number) in numbers.into_iter().enumerate() {
        spellings.entry((number + 0.0).to_string()).or_default().insert(cell(row));
    }
    let (known, mut names) =
        (HashSet::<_>::from_iter(known.iter().map(String::as_str)), HashMap::new());
    for (plain, all) in &spellings {
        // Programs write a whole number in either way.
        let is_plain = |text: &&str| text.strip_suffix(".0").unwrap_or(text) == plain;
        let is_long =
            |text: &&str| text.len() > DIGITS && text.bytes().all(|own| own.is_ascii_digit());
        let are_apart = all.len() > 1 && !all.iter().all(is_plain) || all.iter().any(is_long);
        let is_kept =
            all.iter().all(|text| known.contains(text)) || are_apart && !known.contains(&**plain);
        if all.len() > 1 && are_apart {
            let what = if is_kept {
                "different classes, though equal as numbers"
            } else {
                "one class for this model"
            };
            notes.push(doubt(format!("the labels {} are {what}", listed(all))));
        }
        names.extend(all.iter().map(|&text| (text, if is_kept { text } else { plain })));
    }
    Ok(table.rows().map(|row| names[cell(row)].to_owned()).collect())
}
