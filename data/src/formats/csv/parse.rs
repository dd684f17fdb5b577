//! From bytes to a table.

use super::{
    Dialect, Table,
    cells::{has_bands, mostly_numbers},
    header,
    number::{self, Mark},
    rows::{self, Row},
    text,
};
use crate::{access::memory, formats::Parsed};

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
        header::skip_size(&mut rows, &mut remarks);
        header::complete(&mut rows);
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
            let hint = if line == rows[0].line { "; if it is a title, remove it" } else { "" };
            return Err(format!(
                "row {line}, column {column}: the row has {cells} cells where the table has {width}{hint}"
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
        let numeric = places
            .iter()
            .map(|&place| mostly_numbers(&rows, place) && !has_bands(&rows, place))
            .collect();
        let mut table = Self {
            names,
            has_header,
            places,
            numeric,
            rows,
            mark: Mark::Point,
            remarks,
            given_targets: 0,
        };
        table.mark = match dialect.decimal {
            Some('.') => Mark::Point,
            Some(',') => Mark::Comma,
            Some(other) => {
                return Err(format!("the decimal mark must be '.' or ',', not {other:?}"));
            }
            None => {
                let mark = |is_comma| if is_comma { Mark::Comma } else { Mark::Point };
                find_mark(&mut table, delimiter, dialect.trained_on_commas.map(mark))?
            }
        };
        Ok(table)
    }
}

/// The mark that most cells have, of those that can be read in only one way.
///
/// Failing those it is a guess, which must not go against the mark of the `training` table.
fn find_mark(table: &mut Table, delimiter: u8, training: Option<Mark>) -> Parsed<Mark> {
    let columns =
        Vec::from_iter((0..table.names.len()).filter(|&column| table.holds_numbers(column)));
    let cells = table.rows().flat_map(|row| columns.iter().map(move |&column| (row, column)));
    let (mut doubtful, mut votes) = (None, [0, 0]);
    for (row, column) in
        cells.filter(|&(row, column)| table.cell(row, column).contains(['.', ','])).take(100_000)
    {
        match [Mark::Point, Mark::Comma]
            .map(|mark| number::parse(table.cell(row, column), mark).is_some())
        {
            [true, true] => doubtful = doubtful.or(Some((row, column))),
            [point, comma] => votes = [votes[0] + u32::from(point), votes[1] + u32::from(comma)],
        }
    }
    let Some((row, column)) = doubtful.filter(|_| votes == [0, 0]) else {
        return Ok(if votes[1] > votes[0] { Mark::Comma } else { Mark::Point });
    };
    // Semicolons are what programs use where the comma is the decimal mark.
    let has_whole_numbers =
        || table.rows().any(|row| !table.cell(row, column).contains(['.', ',']));
    let guess = match (table.cell(row, column).contains(','), delimiter == b';') {
        (false, false) => Some(Mark::Point),
        (is_comma, true) if !has_whole_numbers() => {
            Some(if is_comma { Mark::Comma } else { Mark::Point })
        }
        _ => None,
    };
    let Some(guess) = guess.filter(|&guess| training.is_none_or(|mark| mark == guess)) else {
        let problem =
            "may have a decimal mark or one between thousands; set `decimal` to '.' or ','";
        return Err(table.fault(row, column, problem));
    };
    if delimiter == b';' {
        let remark =
            "was read with a decimal mark, not one between thousands; `decimal` says otherwise";
        table.remarks.push(table.fault(row, column, remark));
    }
    Ok(guess)
}
