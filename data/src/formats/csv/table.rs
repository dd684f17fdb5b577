//! The cells of a table, by row and column.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
};

use feedbacknets_core::key;
use unicode_normalization::UnicodeNormalization;

use super::{
    cells::{is_missing, is_missing_number},
    number::{self, Mark},
    rows::Row,
};
use crate::formats::Parsed;

#[derive(Clone)]
pub(crate) struct Table {
    pub(super) names: Vec<String>,
    pub(super) has_header: bool,
    /// Where each column is in a row. Those that are empty throughout do not count.
    pub(super) places: Vec<usize>,
    /// Whether each column is meant to hold numbers.
    pub(super) numeric: Vec<bool>,
    pub(super) rows: Vec<Row>,
    pub(super) mark: Mark,
    /// How many of the last columns a program has given as the targets.
    pub given_targets: usize,
    /// What was guessed.
    pub remarks: Vec<String>,
}

impl Table {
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
        is_missing_number(self.cell(row, column))
    }

    /// The error for a cell that is missing.
    pub fn missing(&self, row: usize, column: usize) -> String {
        let [drop, fill] = ["drop", "fill"].map(|way| key("data.missing").to(way));
        self.fault(
            row,
            column,
            &format!(
                "is a missing value; fill it in, remove the row, or train with {drop} or {fill}"
            ),
        )
    }

    /// Removes the rows that lack a value in one of the `columns`, and counts them.
    pub fn drop_incomplete(&mut self, columns: &[usize]) -> Parsed<usize> {
        let is_whole = |row| columns.iter().all(|&column| !self.is_missing(row, column));
        let (before, mut kept) =
            (self.rows.len(), Vec::from_iter(self.rows().map(is_whole)).into_iter());
        self.rows.retain(|_| kept.next() == Some(true));
        if self.rows.is_empty() {
            let (ignore, fill) = (key("data.ignore"), key("data.missing").to("fill"));
            return Err(format!("every row has a missing value; {ignore} a column, or use {fill}"));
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

    /// The number in a cell, which an `f32` must be able to hold. A truth value is 0 or 1.
    pub fn number(&self, row: usize, column: usize) -> Parsed<f64> {
        let cell = self.cell(row, column);
        let truth = || ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
        number::parse(cell, self.mark).or_else(|| Some(truth()? as f64)).ok_or_else(|| {
            let mark = if self.mark == Mark::Comma { " with a decimal comma" } else { "" };
            let remedy = match row {
                _ if let count @ 4.. = cell.split([' ', ',', '[', ']']).filter(|own| number::is_one(own)).count() => {
                    format!("it holds a list of numbers, {count} of them, which need a column each or an npz file")
                }
                0 if !self.has_header => "if this row is a header, set `header` to true".into(),
                _ => format!(
                    "correct it, or train with {} or {} for this column",
                    key("data.ignore"),
                    key("data.categorical")
                ),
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
