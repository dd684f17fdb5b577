//! Tables of text, as people and spreadsheets save them.
//!
//! A row is called by its line in the file, as an editor or a spreadsheet shows it.

mod header;
mod number;
mod rows;
mod text;

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
};

use number::Mark;
use rows::Row;
use unicode_normalization::UnicodeNormalization;

use super::Parsed;
use crate::memory;

const MISSING: [&str; 14] =
    ["", "na", "n/a", "n.a.", "<na>", "#n/a", "#na", "#nv", "nan", "-nan", "null", "?", "-", "."];
/// These may be categories, and so count only among numbers.
const MISSING_NUMBERS: [&str; 9] = ["none", "missing", "nil", "nd", "--", "..", "–", "—", "\\n"];

/// What the user has said about a file. The rest is worked out.
pub(crate) struct Dialect<'a> {
    pub header: Option<bool>,
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub encoding: Option<&'a str>,
    /// Names that the header would have.
    pub expected: &'a [String],
    /// The numbers of columns that a model expects, among which even an empty one counts.
    pub widths: [usize; 2],
    /// Whether a row of empty cells between others is a sample.
    pub keeps_empty_rows: bool,
    /// Whether the table of training had decimal commas, if there was one.
    pub trained_on_commas: Option<bool>,
}

pub(crate) struct Table {
    names: Vec<String>,
    has_header: bool,
    /// Where each column is in a row. Those that are empty throughout do not count.
    places: Vec<usize>,
    /// Whether each column is meant to hold numbers.
    numeric: Vec<bool>,
    rows: Vec<Row>,
    mark: Mark,
    /// What was guessed.
    pub remarks: Vec<String>,
}

impl Table {
    pub fn parse(bytes: &[u8], dialect: &Dialect) -> Parsed<Self> {
        // The text twice, and for each row and each cell what marks its place.
        let cost = |byte: &u8| match byte {
            b'\n' | b'\r' => 300,
            b',' | b';' | b'\t' | b'|' | b' ' => 16,
            _ => 4,
        };
        memory::check(bytes.iter().map(cost).sum())?;
        let mut remarks = Vec::new();
        let (mut rows, delimiter) =
            rows::split(&text::decode(bytes, dialect.encoding, &mut remarks)?, dialect)?;
        header::name_index(&mut rows);
        let (first, has_header) = header::find(&rows, dialect)?;
        if first > 0 {
            remarks.push(format!(
                "the table starts at row {}, and what is above is left out",
                rows[first].line
            ));
        }
        rows.drain(..first);
        let usual = rows::usual(rows.iter().map(Row::extent));
        // A last column may be missing in most rows, but one cell alone is a slip.
        let is_sparse = rows.iter().all(|row| row.len() == rows[0].len())
            && rows.iter().filter(|row| row.extent() == row.len()).count() > 1;
        let is_expected = !has_header && dialect.widths.contains(&rows[0].len());
        let width = if has_header {
            rows[0].extent()
        } else if is_sparse || is_expected {
            rows[0].len()
        } else {
            usual
        };
        if let Some(row) = rows.iter().find(|row| row.extent() > width || row.len() < width) {
            let (line, cells) =
                (row.line, if row.len() < width { row.len() } else { row.extent() });
            let column = cells.min(width) + 1;
            let name = Some(rows[0].cell(column - 1)).filter(|name| has_header && !name.is_empty());
            let column = name.map_or_else(|| column.to_string(), |name| format!("{name:?}"));
            return Err(format!(
                "row {line}, column {column}: the row has {cells} cells where the table has {width}"
            ));
        }
        let places =
            Vec::from_iter((0..width).filter(|&place| {
                is_expected || rows.iter().any(|row| !row.cell(place).is_empty())
            }));
        let names = match has_header {
            true => header::names(&rows.remove(0), &places)?,
            false => (1..=places.len()).map(|column| column.to_string()).collect(),
        };
        if rows.is_empty() {
            return Err("it has a header and no rows".into());
        }
        let numeric = places.iter().map(|&place| mostly_numbers(&rows, place)).collect();
        let mut table =
            Self { names, has_header, places, numeric, rows, mark: Mark::Point, remarks };
        table.mark = match dialect.decimal {
            Some('.') => Mark::Point,
            Some(',') => Mark::Comma,
            Some(other) => {
                return Err(format!("the decimal mark must be '.' or ',', not {other:?}"));
            }
            None => {
                let mark = |is_comma| if is_comma { Mark::Comma } else { Mark::Point };
                number::find_mark(&mut table, delimiter, dialect.trained_on_commas.map(mark))?
            }
        };
        Ok(table)
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn has_header(&self) -> bool {
        self.has_header
    }

    pub fn has_decimal_commas(&self) -> bool {
        self.mark == Mark::Comma
    }

    /// Never empty.
    pub fn rows(&self) -> Range<usize> {
        0..self.rows.len()
    }

    /// Whether a column is meant to hold numbers, even if some of its cells fail to.
    pub fn holds_numbers(&self, column: usize) -> bool {
        self.numeric[column]
    }

    pub fn is_missing(&self, row: usize, column: usize) -> bool {
        is_missing(self.cell(row, column)) || self.numeric[column] && self.lacks_number(row, column)
    }

    /// Whether the cell has a word that means a missing value where a number is expected.
    pub fn lacks_number(&self, row: usize, column: usize) -> bool {
        is_among(self.cell(row, column), &MISSING_NUMBERS)
    }

    /// The error for a cell that is missing.
    pub fn missing(&self, row: usize, column: usize) -> String {
        let remedy = "fill it in, remove the row, or train with --missing drop or --missing fill";
        self.fault(row, column, &format!("is a missing value; {remedy}"))
    }

    /// Removes the rows that lack a value in one of the `columns`, and counts them.
    pub fn drop_incomplete(&mut self, columns: &[usize]) -> Parsed<usize> {
        let is_whole = |row| columns.iter().all(|&column| !self.is_missing(row, column));
        let (before, mut kept) =
            (self.rows.len(), Vec::from_iter(self.rows().map(is_whole)).into_iter());
        self.rows.retain(|_| kept.next() == Some(true));
        if self.rows.is_empty() {
            return Err(
                "every row has a missing value; --ignore a column, or use --missing fill".into()
            );
        }
        Ok(before - self.rows.len())
    }

    pub fn text(&self, row: usize, column: usize) -> Parsed<&str> {
        match self.cell(row, column) {
            cell if is_missing(cell) => Err(self.missing(row, column)),
            cell if cell.contains('\n') => {
                Err(self.fault(row, column, "has a line break; check its quotes"))
            }
            cell => Ok(cell),
        }
    }

    /// These `rows` of a column, without its missing values. No word may be spelled in two ways.
    pub fn texts(&self, rows: Range<usize>, column: usize) -> Parsed<Vec<&str>> {
        let (mut seen, mut spellings) = (HashSet::new(), HashMap::new());
        let checked = rows.filter(|&row| !is_missing(self.cell(row, column))).map(|row| {
            let text = self.text(row, column)?;
            match (seen.insert(text) && text.chars().count() > 1).then(|| {
                spellings.insert(
                    text.trim_end_matches('.').nfkc().collect::<String>().to_lowercase(),
                    text,
                )
            }) {
                Some(Some(other)) => Err(self.fault(
                    row,
                    column,
                    &format!("differs from {other:?} only in case or form; spell them alike"),
                )),
                _ => Ok(text),
            }
        });
        checked.collect()
    }

    /// One that an `f32` can hold.
    pub fn number(&self, row: usize, column: usize) -> Parsed<f64> {
        number::parse(self.cell(row, column), self.mark).ok_or_else(|| {
            let mark = if self.mark == Mark::Comma { " with a decimal comma" } else { "" };
            let remedy = match row {
                0 if !self.has_header => "if this row is a header, set `header` to true",
                _ => "correct it, or train with --ignore or --categorical for this column",
            };
            let wrong =
                || self.fault(row, column, &format!("is not a finite number{mark}; {remedy}"));
            let missing = self.is_missing(row, column).then(|| self.missing(row, column));
            missing.or_else(|| self.text(row, column).err()).unwrap_or_else(wrong)
        })
    }

    /// Says where a cell is and what it holds, followed by its `problem`.
    pub fn fault(&self, row: usize, column: usize, problem: &str) -> String {
        let name = if self.has_header {
            format!("{:?}", self.names[column])
        } else {
            self.names[column].clone()
        };
        let cell = match String::from_iter(self.cell(row, column).chars().take(40)) {
            cell if cell.is_empty() => "the empty cell".into(),
            cell => format!("{cell:?}"),
        };
        format!("row {}, column {name}: {cell} {problem}", self.rows[row].line)
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        self.rows[row].cell(self.places[column])
    }
}

fn is_missing(cell: &str) -> bool {
    match cell.as_bytes() {
        // The errors of spreadsheets in any language, such as `#DIV/0!`, `#NAME?`, `#WERT!` and `Err:502`.
        [b'#', .., b'!' | b'?'] => !cell.contains(char::is_lowercase),
        [b'E', b'r', b'r', b':', code @ ..] => code.iter().all(u8::is_ascii_digit),
        // SAS and Stata tell reasons apart by a letter.
        [b'.', letter] => letter.is_ascii_alphabetic() || *letter == b'_',
        _ => is_among(cell, &MISSING),
    }
}

fn is_among(cell: &str, markers: &[&str]) -> bool {
    markers.iter().any(|marker| cell.eq_ignore_ascii_case(marker))
}

/// Judged by up to a thousand rows from all over.
fn mostly_numbers(rows: &[Row], place: usize) -> bool {
    let cells = rows
        .iter()
        .step_by(rows.len() / 1000 + 1)
        .map(|row| row.cell(place))
        .filter(|cell| !is_missing(cell));
    // Beside measurements, `None` is no category.
    let has_fractions = cells.clone().any(|cell| cell.contains(['.', ',']) && number::is_one(cell));
    let cells = cells.filter(|cell| !(has_fractions && is_among(cell, &MISSING_NUMBERS)));
    let (numbers, all) = cells.fold((0, 0), |(numbers, all), cell| {
        (numbers + usize::from(number::looks_like(cell)), all + 1)
    });
    all > 0 && 2 * numbers >= all
}
