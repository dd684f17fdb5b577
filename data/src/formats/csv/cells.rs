//! Whether cells are missing, and whether they are numbers.

use super::{number, rows::Row};

const MISSING: [&str; 14] =
    ["", "na", "n/a", "n.a.", "<na>", "#n/a", "#na", "#nv", "nan", "-nan", "null", "?", "-", "."];
/// Words for a missing value that may also be categories, and so count only among numbers.
const MISSING_NUMBERS: [&str; 9] = ["none", "missing", "nil", "nd", "--", "..", "–", "—", "\\n"];

pub(super) fn is_missing(cell: &str) -> bool {
    match cell.as_bytes() {
        // The errors of spreadsheets in any language, such as `#DIV/0!`, `#NAME?`, `#WERT!` and `Err:502`.
        [b'#', .., b'!' | b'?'] => !cell.contains(char::is_lowercase),
        [b'E', b'r', b'r', b':', code @ ..] => code.iter().all(u8::is_ascii_digit),
        // SAS and Stata tell reasons apart by a letter.
        [b'.', letter] => letter.is_ascii_alphabetic() || *letter == b'_',
        _ => is_among(cell, &MISSING),
    }
}

pub(super) fn is_missing_number(cell: &str) -> bool {
    is_among(cell, &MISSING_NUMBERS)
}

fn is_among(cell: &str, markers: &[&str]) -> bool {
    markers.iter().any(|marker| cell.eq_ignore_ascii_case(marker))
}

/// Judged by up to a thousand rows from all over.
pub(super) fn mostly_numbers(rows: &[Row], place: usize) -> bool {
    let cells = rows
        .iter()
        .step_by(rows.len() / 1000 + 1)
        .map(|row| row.cell(place))
        .filter(|cell| !is_missing(cell));
    // Beside measurements, `None` is no category.
    let has_fractions = cells.clone().any(|cell| cell.contains(['.', ',']) && number::is_one(cell));
    let cells = cells.filter(|cell| !(has_fractions && is_missing_number(cell)));
    let (numbers, all) = cells.fold((0, 0), |(numbers, all), cell| {
        (numbers + usize::from(number::looks_like(cell)), all + 1)
    });
    all > 0 && 2 * numbers >= all
}

/// Whether the cells are a few ranges that recur, such as `< 5 kg` and `18-25`, and no number.
pub(super) fn has_bands(rows: &[Row], place: usize) -> bool {
    let is_range = |cell: &str| {
        let is_between = |sign: &str| {
            cell.split(sign).filter(|own| own.contains(|own: char| own.is_ascii_digit())).count()
                == 2
        };
        cell.contains(['<', '>', '≤', '≥'])
            || cell.ends_with('+')
            || ["-", "–", " to "].into_iter().any(is_between)
    };
    let mut cells = std::collections::HashSet::new();
    let are_few = rows.iter().map(|row| row.cell(place)).all(|cell| {
        !number::is_one(cell) && (!cells.insert(cell) || cells.len() <= (rows.len() / 4).min(20))
    });
    are_few && 2 * cells.iter().filter(|cell| is_range(cell)).count() >= cells.len()
}
