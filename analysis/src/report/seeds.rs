//! The page about a sweep, where each line is a mean over seeds.

use std::collections::BTreeSet;

use feedbacknets_experiment::{Outcome, mean, table as sweep};

use super::{
    chart::{self, Point},
    html::{card, section, table, text},
    page,
};
use crate::{Estimate, Result, SweepRow, SweepTable};

/// More lines than this cannot be told apart.
const MAX_LINES: usize = 21;

/// One run's places along an axis, with its values there.
type Course<'a> = &'a dyn Fn(&Outcome) -> Vec<(f64, f64)>;

pub(super) fn write(results: &SweepTable) -> Result<String> {
    let rows = &results.rows[..results.rows.len().min(MAX_LINES)];
    let keys =
        Vec::from_iter(rows.iter().enumerate().map(|(index, row)| chart::key(index, &row.name)));
    let mut legend = keys.join(" ");
    if rows.len() < results.rows.len() {
        legend += &format!("The charts have only the first {MAX_LINES} rows.");
    }
    let missing = results.failed.iter().map(|(name, error)| format!("{name} failed: {error}"));
    let missing = missing.chain(sweep::remarks(results));
    let parts = [
        "<p>Each row is a mean over seeds. Intervals and bands are Student's, at 95 %.</p>".into(),
        cells(sweep::cells(results), &keys),
        missing.map(|line| format!("<p>{}</p>", text(&line))).collect(),
        section("Learning", &legend, learning(rows)?),
        section("Time and arithmetic", &legend, arithmetic(rows)?),
        section("Larger problems", &legend, sizes(rows)?),
        pairs(results),
        training_times(results, &keys),
    ];
    Ok(page::whole("Sweep report", &parts.concat()))
}

/// A table of text, whose first rows are headed by these `keys`.
fn cells(all: Vec<Vec<String>>, keys: &[String]) -> String {
    let rows = all[1..].iter().enumerate().map(|(index, row)| {
        let heading = keys.get(index).cloned().unwrap_or_else(|| text(&row[0]));
        [heading].into_iter().chain(row[1..].iter().map(|cell| text(cell))).collect()
    });
    table(&Vec::from_iter(all[0].iter().map(String::as_str)), rows)
}

/// The mean of a `course` over a row's seeds, as far as all of them have come.
fn line(row: &SweepRow, course: Course) -> Vec<Point> {
    let seeds = Vec::from_iter(sweep::members(row).iter().map(|member| course(&member.outcome)));
    let point = |at: usize| {
        let (places, values): (Vec<_>, Vec<_>) = seeds.iter().map(|seed| seed[at]).unzip();
        (mean(&places), Estimate::of(&values))
    };
    (0..seeds.iter().map(Vec::len).min().unwrap_or(0)).map(point).collect()
}

/// What a chart shows: its title, and whether its values are percentages.
type Shown<'a> = (&'a str, bool);

/// What runs along a chart: its name, and whether that is counted in whole numbers.
type Across<'a> = (&'a str, bool);

fn drawn(
    rows: &[SweepRow],
    (title, is_share): Shown,
    (across, is_counted): Across,
    course: Course,
) -> Result<Option<String>> {
    let mut lines = Vec::from_iter(rows.iter().map(|row| line(row, course)));
    // An interval knows nothing of the limits of a share.
    for (_, value) in lines.iter_mut().flatten().filter(|_| is_share) {
        value.interval = value.interval.map(|ends| ends.map(|end| end.clamp(0.0, 100.0)));
    }

    Ok(chart::curves(&lines, across, is_counted)?.map(|svg| card(title, &svg)))
}

fn counted(values: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
    (1..).map(f64::from).zip(values).collect()
}

fn learning(rows: &[SweepRow]) -> Result<Vec<String>> {
    let validation = |outcome: &Outcome, value: fn(&crate::Evaluation) -> Option<f64>| {
        counted(outcome.history.iter().filter_map(|epoch| value(epoch.validation.as_ref()?)))
    };
    let charts: [(_, Course); 4] = [
        (("Training loss", false), &|outcome| {
            counted(outcome.history.iter().map(|epoch| epoch.loss))
        }),
        (("Validation loss", false), &|outcome| validation(outcome, |result| Some(result.loss))),
        (("Validation accuracy, %", true), &|outcome| {
            validation(outcome, |result| Some(100.0 * result.accuracy?))
        }),
        (("Validation RMSE", false), &|outcome| validation(outcome, |result| result.rmse)),
    ];
    charts
        .into_iter()
        .filter_map(|(title, course)| drawn(rows, title, ("epoch", true), course).transpose())
        .collect()
}

fn arithmetic(rows: &[SweepRow]) -> Result<Vec<String>> {
    let most = rows.iter().filter_map(|row| row.multiply_adds).max().unwrap_or(0);
    let (unit, word) = match most {
        ..2_000_000 => (1e3, "thousand"),
        2_000_000..2_000_000_000 => (1e6, "million"),
        _ => (1e9, "billion"),
    };
    let by_step = |outcome: &Outcome| {
        Vec::from_iter(outcome.test.accuracy_by_timestep.iter().map(|share| 100.0 * share))
    };
    let fixed = |outcome: &Outcome| {
        Vec::from_iter(
            outcome.multiply_adds.iter().map(|&spent| spent as f64 / unit).zip(by_step(outcome)),
        )
    };
    // Waiting for the last step ends each line, and is all that a feed-forward model can do.
    let early = |outcome: &Outcome| {
        let exits = outcome.early_multiply_adds.iter().zip(&outcome.test.early_exit);
        exits
            .map(|(spent, exit)| (spent / unit, 100.0 * exit.accuracy))
            .chain(fixed(outcome).pop())
            .collect()
    };
    let has_exits =
        rows.iter().any(|row| !sweep::members(row)[0].outcome.early_multiply_adds.is_empty());
    let spent = (&*format!("{word} multiply-adds for a sample"), false);
    let charts = [
        drawn(rows, ("Test accuracy by timestep, %", true), ("timestep", true), &|outcome| {
            counted(by_step(outcome).into_iter())
        })?,
        drawn(
            rows,
            ("Test samples that are all right, %", true),
            ("timestep", true),
            &|outcome| {
                counted(outcome.test.exact_match_by_timestep.iter().map(|share| 100.0 * share))
            },
        )?,
        drawn(rows, ("Accuracy if all stop at one step, %", true), spent, &fixed)?,
        drawn(rows, ("Accuracy with early answers, %", true), spent, &early)?.filter(|_| has_exits),
    ];
    Ok(charts.into_iter().flatten().collect())
}

/// The samples that are all right, by the size of the problem and the steps.
fn sizes(rows: &[SweepRow]) -> Result<Vec<String>> {
    let at_last_step = |outcome: &Outcome| {
        let point = |(size, shares): &(usize, Vec<f64>)| {
            Some((*size as f64 / outcome.by_size[0].0 as f64, 100.0 * shares.last()?))
        };
        outcome.by_size.iter().filter_map(point).collect()
    };
    let (title, across) = ("All right at the last step, %", "times the size of training");
    let mut charts = vec![drawn(rows, (title, true), (across, true), &at_last_step)?];
    let outcomes = || rows.iter().map(|row| &sweep::members(row)[0].outcome);
    for at in 0..outcomes().map(|own| own.by_size.len()).max().unwrap_or(0) {
        let sizes = BTreeSet::from_iter(outcomes().filter_map(|own| Some(own.by_size.get(at)?.0)));
        let sizes = Vec::from_iter(sizes.iter().map(usize::to_string)).join(" or ");
        let by_step = |outcome: &Outcome| {
            let shares = outcome.by_size.get(at).into_iter().flat_map(|(_, shares)| shares);
            counted(shares.map(|share| 100.0 * share))
        };
        let title = format!("All right at size {sizes}, %");
        charts.push(drawn(rows, (&title, true), ("timestep", true), &by_step)?);
    }
    Ok(charts.into_iter().flatten().collect())
}

fn pairs(results: &SweepTable) -> String {
    if results.pairs.is_empty() {
        return String::new();
    }
    format!(
        "<h2>Differences</h2><p>Runs are paired by their seed. The p over seeds is from the paired t-test, and asks whether the settings differ. \
         The p over samples asks whether the two trained networks of one seed do: by McNemar's exact test, or for a regression by the paired t-test. \
         None is corrected for the number of rows.</p>{}",
        cells(sweep::pair_cells(results, results.pairs.iter()), &[])
    )
}

fn training_times(results: &SweepTable, keys: &[String]) -> String {
    let row = |row: &SweepRow| {
        let seconds = sweep::members(row)
            .iter()
            .map(|member| member.outcome.history.iter().map(|epoch| epoch.seconds).sum());
        vec![row.name.clone(), format!("{:.0}", mean(&Vec::from_iter(seconds)))]
    };
    let headings = ["settings", "seconds for a run"].map(String::from).to_vec();
    let all = [headings].into_iter().chain(results.rows.iter().map(row)).collect();
    format!(r#"<h2>Training time</h2><div class="cards">{}</div>"#, cells(all, keys))
}
