//! Where a table starts, and whether with the names of its columns.
//!
//! A row that might be data is never dropped: it stays, and what is wrong with it is reported.

use std::collections::{HashMap, HashSet};

use super::{
    Dialect,
    cells::{is_missing, mostly_numbers},
    number,
    rows::{Row, usual},
};
use crate::formats::Parsed;

/// The most rows of title above a table.
const MAX_TITLE: usize = 50;
/// In fewer rows, a class may well have one sample.
const MIN_ROWS_TO_JUDGE: usize = 10;

/// The table's first row, and whether that is a header.
pub(super) fn find(rows: &[Row], dialect: &Dialect) -> Parsed<(usize, bool)> {
    let full = usual(rows.iter().map(|row| row.filled().count()));
    let lower_half = &rows[rows.len() / 2..];
    let numeric = Vec::from_iter(
        (0..usual(rows.iter().map(Row::extent))).filter(|&place| mostly_numbers(lower_half, place)),
    );
    let has_numbers = |row: &Row| numeric.iter().any(|&place| number::is_one(row.cell(place)));
    let is_full = |row: &Row| row.filled().count() >= full;
    let first_data = rows.iter().position(|row| is_full(row) && has_numbers(row));
    let top = &rows[..rows.len().min(first_data.unwrap_or(usize::MAX).min(MAX_TITLE) + 1)];

    let words = Vec::from_iter(dialect.expected.iter().filter(|name| !number::is_one(name)));
    let names_all = |row: &Row| {
        let cells = HashSet::<_>::from_iter(row.filled().map(plain));
        !words.is_empty() && words.iter().all(|word| cells.contains(*word))
    };
    let is_words = |row: &Row| match numeric[..] {
        // In a table of text, names are what does not come again below.
        [] => (0..row.len()).all(|place| {
            rows.iter().filter(|other| other.cell(place) == row.cell(place)).count() == 1
        }),
        _ => !has_numbers(row) && numeric.iter().any(|&place| !is_missing(row.cell(place))),
    };
    let lacks_index_name = |row: &Row| row.cell(0).is_empty() && row.filled().count() + 1 == full;
    let candidate = top.iter().position(|row| is_full(row) || lacks_index_name(row));
    // pandas numbers the columns that have no names, after its index or before those that have.
    let is_numbered = |row: &Row| {
        let index = usize::from(row.cell(0).is_empty());
        let numbered =
            (index..).take_while(|&place| row.cell(place) == (place - index).to_string()).count();
        let mut rest = index + numbered..row.extent();
        let is_name = |place| !number::is_one(row.cell(place)) && !is_missing(row.cell(place));
        let has_index = index == 1 && rows[1..].iter().all(|row| !row.cell(0).is_empty());
        let has_fractions = |place| {
            rows.len() > 5 && rows[1..].iter().all(|row| row.cell(place).contains(['.', ',']))
        };
        rest.clone().all(is_name)
            && (has_index && numbered > 0
                || numbered > 1 && (index..index + numbered).any(has_fractions)
                || numbered > 2
                    && rest
                        .any(|place| numeric.binary_search(&place).is_ok() || heads(rows, place)))
    };
    let header = top
        .iter()
        .position(names_all)
        .or(is_numbered(&rows[0]).then_some(0))
        .or(candidate.filter(|&first| is_words(&rows[first]) || dialect.header == Some(true)));
    if let Some(header) = header.filter(|_| dialect.header != Some(false)) {
        return Ok((header, true));
    }

    let is_title = |row: &Row| {
        !is_full(row)
            && !has_numbers(row)
            && (row.filled().count() == 1 || 2 * row.filled().count() < full)
    };
    let first = top.iter().position(|row| !is_title(row)).unwrap_or(0);
    if dialect.header.is_none()
        && full > 3
        && rows[first].filled().eq((0..full).map(|column| column.to_string()))
    {
        let line = rows[first].line;
        return Err(format!(
            "row {line}, from column 1 on, counts 0, 1, 2 and may be names or data; set `header` to true or false"
        ));
    }
    if dialect.header.is_none()
        && let Some(place) = (0..rows[first].len()).find(|&place| heads(&rows[first..], place))
    {
        let (line, column, cell) = (rows[first].line, place + 1, rows[first].cell(place));
        return Err(format!(
            "row {line}, column {column}: {cell:?} is in no other row, so this one may be names or data; set `header` to true or false"
        ));
    }
    Ok((first, dialect.header == Some(true)))
}

/// Leaves out a first row that is short, and begins with the number of the others.
pub(super) fn skip_size(rows: &mut Vec<Row>, remarks: &mut Vec<String>) {
    let Some(count) = rows[0].cell(0).parse::<usize>().ok().filter(|_| rows.len() > 2) else {
        return;
    };
    if (1..=2).contains(&rows.len().saturating_sub(count))
        && rows[1..].iter().all(|row| row.extent() > rows[0].extent())
    {
        remarks.push(format!("row {} has the table's size, and is left out", rows.remove(0).line));
    }
}

/// Puts in the name that a header lacks. R and pandas have none above the row names, and some sets none for the class.
pub(super) fn complete(rows: &mut [Row]) {
    let [header, body @ ..] = rows else { return };
    let is_name =
        |(cell, number): (&str, usize)| !number::is_one(cell) || cell == number.to_string();
    let is_short =
        body.iter().all(|row| row.len() == header.len() + 1 && row.extent() == row.len());
    if body.len() <= 2 || header.len() <= 1 || !is_short || !header.filled().zip(0..).all(is_name) {
        return;
    }
    let counts_from = |first: usize| {
        body.iter().zip(first..).all(|(row, number)| row.cell(0) == number.to_string())
    };
    let is_text = |place: usize| body.iter().all(|row| !number::looks_like(row.cell(place)));
    let are_distinct =
        || HashSet::<_>::from_iter(body.iter().map(|row| row.cell(0))).len() == body.len();
    let texts = Vec::from_iter((0..=header.len()).filter(|&place| is_text(place)));
    match texts[..] {
        _ if counts_from(0) || counts_from(1) || is_text(0) && are_distinct() => {
            header.insert(0, "")
        }
        [only] if [0, header.len()].contains(&only) => header.insert(only, "class"),
        _ => {}
    }
}

/// Whether the first row has a word here that stands alone, above words that all recur.
fn heads(rows: &[Row], place: usize) -> bool {
    let top = rows[0].cell(place);
    if rows.len() < MIN_ROWS_TO_JUDGE
        || is_missing(top)
        || number::is_one(top)
        || mostly_numbers(rows, place)
    {
        return false;
    }
    let mut counts = HashMap::new();
    rows[1..].iter().for_each(|row| *counts.entry(row.cell(place)).or_insert(0) += 1);
    !counts.contains_key(top) && counts.values().all(|&count| count > 1)
}

/// Only the first column may have no name.
pub(super) fn names(header: &Row, places: &[usize]) -> Parsed<Vec<String>> {
    let mut seen = HashSet::new();
    let name = |(column, &place): (usize, &usize)| match plain(header.cell(place)) {
        name if name.is_empty() && column > 0 => {
            Err(format!("row {}, column {}: the column has no name", header.line, place + 1))
        }
        name if !seen.insert(name.clone()) => Err(format!(
            "row {}, column {}: {name:?} is the name of two columns",
            header.line,
            place + 1
        )),
        name => Ok(name),
    };
    places.iter().enumerate().map(name).collect()
}

/// A column's name on one line, and without the `# ` that NumPy puts before a header.
fn plain(name: &str) -> String {
    Vec::from_iter(name.strip_prefix("# ").unwrap_or(name).split_whitespace()).join(" ")
}
