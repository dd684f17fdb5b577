//! A table that a program has in memory, of which nothing has to be guessed.

use super::{Table, number::Mark, rows};
use crate::formats::Parsed;

/// A table from a program, such as a `DataFrame`.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// The name of each column, and whether it holds numbers or truth values.
    pub columns: Vec<(String, bool)>,
    /// How many of the last columns were given as the targets.
    pub targets: usize,
    /// The rows as CSV, with `NA` for what is missing.
    pub rows: String,
}

impl Table {
    pub fn of(frame: &Frame) -> Parsed<Self> {
        let (names, numeric): (Vec<_>, _) = frame.columns.iter().cloned().unzip();
        let rows = Vec::from_iter(rows::rows(&frame.rows, b','));
        if rows.is_empty() || names.len() <= frame.targets {
            return Err("it has no rows or no columns".into());
        }
        let (places, given_targets) = ((0..names.len()).collect(), frame.targets);
        let remarks = Vec::new();
        Ok(Self {
            names,
            has_header: true,
            places,
            numeric,
            rows,
            mark: Mark::Point,
            remarks,
            given_targets,
        })
    }
}
