//! Tables that are made of others, or of JSON.

use serde_json::Value;

use super::{Table, rows::Row};
use crate::formats::Parsed;

impl Table {
    /// With the columns of `targets` as its targets. Row numbers are left out, and so is a column that both have.
    pub fn beside(mut self, targets: &Self) -> Parsed<Self> {
        if self.rows.len() != targets.rows.len() {
            return Err(format!(
                "it has {} rows, and its labels {}",
                self.rows.len(),
                targets.rows.len()
            ));
        }
        let mut columns = Vec::new();
        for (column, name) in targets.names.iter().enumerate() {
            let own = self.names.iter().position(|own| {
                own == name && self.has_header && targets.has_header && targets.names.len() > 1
            });
            let differs =
                |own| self.rows().find(|&row| self.cell(row, own) != targets.cell(row, column));
            match own.map(differs) {
                Some(Some(row)) => {
                    return Err(targets.fault(
                        row,
                        column,
                        "of the labels is not that of the inputs",
                    ));
                }
                None if !name.is_empty() => columns.push(column),
                _ => {}
            }
        }
        let width = self.places.last().map_or(0, |last| last + 1);
        for (at, row) in self.rows.iter_mut().enumerate() {
            let cells = (0..width)
                .map(|place| row.cell(place))
                .chain(columns.iter().map(|&own| targets.cell(at, own)));
            *row = Row::of(row.line, cells);
        }
        for (place, &column) in (width..).zip(&columns) {
            let name = if targets.has_header && self.has_header {
                targets.names[column].clone()
            } else {
                "y".into()
            };
            let marks = (0..).map(|count| format!("{name}{}", "'".repeat(count)));
            self.names.extend(marks.into_iter().find(|own| !self.names.contains(own)));
            self.numeric.push(targets.numeric[column]);
            self.places.push(place);
        }
        Ok(Self { given_targets: columns.len(), ..self })
    }

    /// The tables of the rows that `group` gives each of so many numbers.
    pub fn split<const N: usize>(
        mut self,
        group: impl Fn(&Self, usize) -> usize,
    ) -> [Option<Self>; N] {
        let (groups, mut rows) =
            (Vec::from_iter(self.rows().map(|row| group(&self, row))), [const { Vec::new() }; N]);
        self.rows.drain(..).zip(groups).for_each(|(row, group)| rows[group].push(row));
        rows.map(|rows| {
            (!rows.is_empty()).then(|| Self {
                rows,
                remarks: std::mem::take(&mut self.remarks),
                ..self.clone()
            })
        })
    }
}

/// CSV for JSON with an object on each line, a list of objects, or one object that has a label for each name.
pub(crate) fn csv_of_json(bytes: &[u8]) -> Parsed<Vec<u8>> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let values = serde_json::Deserializer::from_slice(bytes)
        .into_iter::<Value>()
        .collect::<Result<Vec<_>, _>>();
    let mut rows = values.map_err(|error| format!("it is no JSON: {error}"))?;
    match &mut rows[..] {
        [Value::Array(all)] => rows = std::mem::take(all),
        [Value::Object(all)] => {
            rows = all
                .iter()
                .map(|(file, label)| serde_json::json!({ "file": file, "label": label }))
                .collect()
        }
        _ => {}
    }
    let names = rows
        .first()
        .and_then(Value::as_object)
        .ok_or("it has no objects with a file's name and a label")?;
    let cell = |value: &Value| match value {
        Value::String(text) => text.clone(),
        Value::Null => "NA".into(),
        other => other.to_string(),
    };
    let lines = rows.iter().map(|row| Vec::from_iter(names.keys().map(|name| cell(&row[name]))));
    let mut file = csv::Writer::from_writer(Vec::new());
    let written = [names.keys().cloned().collect()]
        .into_iter()
        .chain(lines)
        .try_for_each(|line: Vec<_>| file.write_record(line));
    written.map_err(|error| error.to_string())?;
    file.into_inner().map_err(|error| error.to_string())
}
