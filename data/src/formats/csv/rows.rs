//! From text to rows of cells.

use std::{borrow::Cow, collections::BTreeMap};

use csv::{ReaderBuilder, StringRecord};
use feedbacknets_core::{check_stopped, is_stopped};

use super::Dialect;
use crate::formats::Parsed;

/// Where several fit equally, the first is meant: a comma may be a decimal mark.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// The rows by which the delimiter is chosen.
const SAMPLED: usize = 200;

#[derive(Clone)]
pub(super) struct Row {
    pub line: u64,
    cells: StringRecord,
}

impl Row {
    /// A cell without the space around it. Beyond the row's end it is empty.
    pub fn cell(&self, place: usize) -> &str {
        let cell = self.cells.get(place).unwrap_or_default().trim();
        // After a space, the reader takes quotes for text.
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn of<'a>(line: u64, cells: impl Iterator<Item = &'a str>) -> Self {
        Self { line, cells: cells.collect() }
    }

    /// Puts a `cell` at this `place`.
    pub fn insert(&mut self, place: usize, cell: &str) {
        let own = || self.cells.iter();
        self.cells = own().take(place).chain([cell]).chain(own().skip(place)).collect();
    }

    /// The cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|place| self.cell(place)).filter(|cell| !cell.is_empty())
    }

    /// The number of cells up to the last that is not empty.
    pub fn extent(&self) -> usize {
        (0..self.len()).rposition(|place| !self.cell(place).is_empty()).map_or(0, |last| last + 1)
    }
}

/// The rows that are not blank, of which there is at least one, and their delimiter.
pub(super) fn split(text: &str, dialect: &Dialect) -> Parsed<(Vec<Row>, u8)> {
    let first = text.lines().next().unwrap_or_default().trim_matches('"');
    let declared = first.strip_prefix("sep=").and_then(|rest| rest.parse().ok());
    let delimiter = match dialect.delimiter.or(declared) {
        Some(given) if given.is_ascii() && !"\"\n".contains(given) => given as u8,
        Some(given) => return Err(format!("{given:?} cannot be a delimiter")),
        // A single column, whose commas are decimal marks.
        None if dialect.expected == [first.trim()] => b'\t',
        None => guess(text),
    };
    let text = &*spaced(text, delimiter);
    let goes_on = |(count, _): &(usize, Row)| count % 4096 > 0 || !is_stopped();
    let all = rows(text, delimiter).skip(declared.is_some().into()).enumerate().take_while(goes_on);
    let mut rows = Vec::from_iter(all.map(|(_, row)| row));
    check_stopped().map_err(|error| error.to_string())?;
    let lines =
        [rows.iter().find(|row| row.extent() > 0), rows.iter().rfind(|row| row.extent() > 0)];
    let [top, bottom] = lines.map(|row| row.map_or(0, |row| row.line));
    rows.retain(|row| {
        row.extent() > 0 || dialect.keeps_empty_rows && (top..bottom).contains(&row.line)
    });
    if delimiter == b' ' {
        // Of the comments at the top, only the last can be a header.
        let comments = text.lines().take_while(|line| line.starts_with('#')).count() as u64;
        let width = rows.last().map_or(0, Row::len);
        rows.retain(|row| row.line > comments || row.line == comments && row.len() == width);
    }
    let last = rows.last().ok_or("it is empty")?;
    let rest =
        text.get(last.cells.position().map_or(0, |at| at.byte() as usize)..).unwrap_or_default();
    if rest.matches('"').count() % 2 == 1 && last.cells.iter().any(|cell| cell.contains('\n')) {
        return Err(format!(
            "row {}, column {}: a quote opens here and never closes",
            last.line,
            last.len()
        ));
    }
    Ok((rows, delimiter))
}

/// Where spaces part the cells, so do tabs.
fn spaced(text: &str, delimiter: u8) -> Cow<'_, str> {
    if delimiter == b' ' { text.replace('\t', " ").into() } else { text.into() }
}

pub(super) fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    // Text in memory can fail in none of the ways that the reader reports.
    let rows = reader.into_records().flatten().map(move |mut cells| {
        let (line, byte) = cells.position().map_or((1, 0), |at| (at.line(), at.byte() as usize));
        let blank_before =
            text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        if delimiter == b' ' {
            // A run of spaces is one delimiter, and NumPy puts `# ` before a header.
            let position = cells.position().cloned();
            cells = cells
                .iter()
                .filter(|cell| !cell.is_empty())
                .skip_while(|cell| *cell == "#")
                .collect();
            cells.set_position(position);
        }
        Row { line: line + blank_before as u64, cells }
    });
    rows.filter(|row| row.extent() > 0 || row.len() > 1)
}

/// The one that gives most rows the same number of cells.
fn guess(text: &str) -> u8 {
    let end = text.match_indices('\n').nth(10 * SAMPLED).map_or(text.len(), |(end, _)| end);
    let sample = |delimiter| {
        Vec::from_iter(
            rows(&spaced(&text[..end], delimiter), delimiter)
                .filter(|row| row.extent() > 0)
                .take(SAMPLED),
        )
    };
    let agreeing = |rows: &[Row]| {
        let usual = usual(rows.iter().map(Row::extent));
        rows.iter().filter(|row| row.extent() == usual && usual > 1).count()
    };
    let best = DELIMITERS.into_iter().rev().max_by_key(|&delimiter| agreeing(&sample(delimiter)));
    let best = best.expect("there are delimiters");
    let (rows, by_spaces) = (sample(best), sample(b' '));
    // Spaces are in text too, so they count only where nothing else fits or where they align columns.
    let aligned = rows.iter().filter(|row| row.filled().any(|cell| cell.contains("  "))).count();
    let has_doubled_tabs =
        best == b'\t' && agreeing(&by_spaces) == rows.len() && agreeing(&rows) < rows.len();
    let is_poor = 2 * agreeing(&rows) < rows.len() || 2 * aligned > rows.len() || has_doubled_tabs;
    if is_poor && agreeing(&by_spaces) >= agreeing(&rows).max(rows.len().div_ceil(2)) {
        b' '
    } else {
        best
    }
}

/// The most frequent of `counts`, and the largest of those.
pub(super) fn usual(counts: impl Iterator<Item = usize>) -> usize {
    let mut tally = BTreeMap::new();
    counts.for_each(|count| *tally.entry(count).or_insert(0) += 1);
    tally.into_iter().max_by_key(|(_, times)| *times).map_or(0, |(count, _)| count)
}
