//! The results of a sweep as a CSV file with one number in each row.

use std::io::{self, Write};

use feedbacknets_experiment::table::{self, Member};

use crate::{Evaluation, SweepTable};

/// The columns before the keys of the sweep.
pub(super) const START: &str = "run,measure,epoch,timestep,confidence,value";

/// A measure, with the epoch, timestep and confidence that it is for, and its value.
type Entry = (String, [Option<f64>; 3], f64);

pub(super) fn write(results: &SweepTable, file: impl Write) -> io::Result<()> {
    let mut file = csv::Writer::from_writer(file);
    let members = || results.rows.iter().flat_map(table::members);
    let keys = members().take(1).flat_map(|member| &member.choices).map(|(key, _)| as_text(key));
    file.write_record(START.split(',').map(String::from).chain(keys))?;
    for member in members() {
        for (measure, places, value) in entries(member) {
            let places =
                places.map(|place| place.map(|place| place.to_string()).unwrap_or_default());
            let choices = member.choices.iter().map(|(_, word)| as_text(word));
            let cells = [as_text(&member.name), measure]
                .into_iter()
                .chain(places)
                .chain([value.to_string()]);
            file.write_record(cells.chain(choices))?;
        }
    }
    file.flush()
}

fn entries(Member { outcome, .. }: &Member) -> Vec<Entry> {
    let mut all = vec![("parameters".into(), [None; 3], outcome.parameters as f64)];
    for epoch in &outcome.history {
        let place = [Some(epoch.epoch as f64), None, None];
        all.push(("train_loss".into(), place, epoch.loss));
        all.extend(epoch.validation.iter().flat_map(|result| results("validation", place, result)));
    }
    all.extend(results("test", [None; 3], &outcome.test));
    let by_step = |name: &str, values: Vec<f64>| {
        let place = |step| [None, Some(f64::from(step)), None];
        Vec::from_iter((1..).zip(values).map(|(step, value)| (name.to_owned(), place(step), value)))
    };
    all.extend(by_step("step_accuracy", outcome.test.accuracy_by_timestep.clone()));
    all.extend(by_step("step_exact_match", outcome.test.exact_match_by_timestep.clone()));
    for (size, shares) in &outcome.by_size {
        all.extend(by_step(&format!("step_exact_match_at_{size}"), shares.clone()));
    }
    all.extend(by_step(
        "step_multiply_adds",
        outcome.multiply_adds.iter().map(|&count| count as f64).collect(),
    ));
    for (index, exit) in outcome.test.early_exit.iter().enumerate() {
        let spent =
            outcome.early_multiply_adds.get(index).map(|&spent| ("early_multiply_adds", spent));
        let values = [("early_accuracy", exit.accuracy), ("early_steps", exit.mean_steps)]
            .into_iter()
            .chain(spent);
        all.extend(
            values
                .map(|(name, value)| (name.to_owned(), [None, None, Some(exit.confidence)], value)),
        );
    }
    all
}

fn results(part: &str, place: [Option<f64>; 3], result: &Evaluation) -> Vec<Entry> {
    let usual = [
        ("loss", Some(result.loss)),
        ("accuracy", result.accuracy),
        ("exact_match", result.exact_match),
        ("rmse", result.rmse),
    ];
    let usual = usual.into_iter().filter_map(|(name, value)| Some((name, value?)));
    let all = usual.chain(result.metrics.iter().map(|(name, value)| (name.as_str(), *value)));
    all.map(|(name, value)| (format!("{part}_{name}"), place, value)).collect()
}

/// A spreadsheet would take some texts for formulas, unless an apostrophe comes first.
fn as_text(cell: &str) -> String {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula =
        cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula && !is_number { format!("'{cell}") } else { cell.to_owned() }
}
