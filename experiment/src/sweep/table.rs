//! The results of a sweep, with the seeds of each model taken together.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
};

use feedbacknets_core::{note::doubt, text::listed};
use serde::Serialize;

use super::{
    grid::Axis,
    outcome::{Outcome, Status},
    statistics::{p_in_words, paired_t},
};
use crate::{Comparison, Estimate, Evaluation};

/// With more rows than this, only the best is compared with the others.
const MAX_ALL_PAIRS: usize = 10;

/// The test results of a [`Sweep`](crate::Sweep). It prints as a table and serialises as data.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepTable {
    /// What the results are: `accuracy` if every run has one, or else `rmse`, or else `loss`.
    pub measure: &'static str,
    /// One for each combination of the keys other than `train.seed`, if a run of it has finished.
    pub rows: Vec<SweepRow>,
    /// Rows against each other, from the best one down.
    pub pairs: Vec<SweepPair>,
    /// The name of each run that failed, with its error.
    pub failed: BTreeMap<String, String>,
    /// The names of the runs that are still to be trained.
    pub unfinished: Vec<String>,
    /// The names of finished runs in the folder that the lists no longer have.
    pub left_out: Vec<String>,
}

/// The runs of a sweep that differ only in their seed.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepRow {
    /// Such as `model=blt, rate=0.001`.
    pub name: String,
    /// The test result of each seed that has finished.
    pub results: Vec<f64>,
    /// The mean of those results.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// Where a sample has many classes to give: the mean share of samples that have all of them right.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact_match: Option<Estimate>,
    /// The model's parameters.
    pub parameters: usize,
    /// The model's multiply-adds for one sample.
    pub multiply_adds: Option<u64>,
    #[serde(skip)]
    members: Vec<Member>,
}

/// Two rows of a sweep, paired by their seeds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepPair {
    /// The names of the rows, with that of the better mean first.
    pub names: [String; 2],
    /// The first's result minus the second's, over the seeds that both have.
    pub difference: Estimate,
    /// Of the paired t-test on those differences, if there are two or more and they vary.
    pub p_value: Option<f64>,
    /// For each seed at which both had the same test samples, the test on those.
    pub by_seed: Vec<Comparison>,
}

/// A finished run.
#[derive(Clone, Debug)]
pub struct Member {
    /// The name of its folder.
    pub name: String,
    /// Each key of the sweep with the word for its value.
    pub choices: Vec<(String, String)>,
    seed: Option<String>,
    /// What has been measured of it.
    pub outcome: Outcome,
}

type Choices<'a> = Vec<(&'a Axis, &'a (String, toml::Value))>;

impl SweepTable {
    pub(super) fn new<'a>(runs: impl Iterator<Item = (String, Choices<'a>, Status)>) -> Self {
        let (mut failed, mut unfinished) = (BTreeMap::new(), Vec::new());
        let (mut groups, mut positions) = (Vec::<(String, Vec<Member>)>::new(), HashMap::new());
        for (name, choices, status) in runs {
            let (seeds, others): (Choices, _) =
                choices.iter().partition(|(axis, _)| axis.is_seed());
            let words = Vec::from_iter(
                others.iter().map(|(axis, (word, _))| format!("{}={word}", axis.name)),
            );
            let group = if words.is_empty() { "all".into() } else { words.join(", ") };
            let position = *positions.entry(group.clone()).or_insert(groups.len());
            groups.extend((position == groups.len()).then(|| (group, Vec::new())));
            match status {
                Status::Unfinished => unfinished.push(name),
                Status::Failed(error) => drop(failed.insert(name, error)),
                Status::Done(outcome) => groups[position].1.push(Member {
                    name,
                    seed: seeds.first().map(|(_, (word, _))| word.clone()),
                    choices: choices
                        .iter()
                        .map(|(axis, (word, _))| (axis.key.clone(), word.clone()))
                        .collect(),
                    outcome: *outcome,
                }),
            }
        }
        groups.retain(|(_, members)| !members.is_empty());
        let tests =
            || groups.iter().flat_map(|(_, members)| members).map(|member| &member.outcome.test);
        let is_shared = |measure: &&str| tests().all(|test| measured(test, measure).is_some());
        let measure = ["accuracy", "rmse"].into_iter().find(is_shared).unwrap_or("loss");
        let rows = Vec::from_iter(
            groups.into_iter().map(|(name, members)| SweepRow::new(name, members, measure)),
        );

        let mut ranked = Vec::from_iter(&rows);
        let sign = if measure == "accuracy" { -1.0 } else { 1.0 };
        ranked.sort_by(|one, other| {
            (sign * one.estimate.mean).total_cmp(&(sign * other.estimate.mean))
        });
        let firsts =
            ranked.iter().enumerate().take(if rows.len() > MAX_ALL_PAIRS { 1 } else { rows.len() });
        let pairs = firsts
            .flat_map(|(place, first)| {
                ranked[place + 1..].iter().filter_map(|second| SweepPair::new(first, second))
            })
            .collect();
        Self { measure, rows, pairs, failed, unfinished, left_out: Vec::new() }
    }

    /// The heading of the results.
    fn heading(&self) -> &'static str {
        match self.measure {
            "accuracy" => "test accuracy, %",
            "rmse" => "test RMSE",
            _ => "test loss",
        }
    }

    /// A result or a difference, in the units of that heading.
    fn figure(&self, value: f64) -> String {
        if self.measure == "accuracy" {
            format!("{:.2}", 100.0 * value)
        } else {
            format!("{value:.4}")
        }
    }

    fn figures(&self, Estimate { mean, interval }: Estimate) -> [String; 2] {
        let interval =
            interval.map(|[low, high]| format!("{} to {}", self.figure(low), self.figure(high)));
        [self.figure(mean), interval.unwrap_or_default()]
    }
}

fn measured(test: &Evaluation, measure: &str) -> Option<f64> {
    match measure {
        "accuracy" => test.accuracy,
        "rmse" => test.rmse,
        _ => Some(test.loss),
    }
}

impl SweepRow {
    fn new(name: String, members: Vec<Member>, measure: &str) -> Self {
        let results = Vec::from_iter(
            members.iter().filter_map(|member| measured(&member.outcome.test, measure)),
        );
        let Outcome { parameters, multiply_adds, .. } = &members[0].outcome;
        let (parameters, multiply_adds) = (*parameters, multiply_adds.last().copied());
        if members.iter().any(|member| member.outcome.parameters != parameters) {
            doubt(format!(
                "the seeds of {name} are taken together, but their models differ in size"
            ))
            .tell();
        }
        let of_shares = |shares: &[f64]| {
            let Estimate { mean, interval } = Estimate::of(shares);
            Estimate { mean, interval: interval.map(|ends| ends.map(|end| end.clamp(0.0, 1.0))) }
        };
        let estimate =
            if measure == "accuracy" { of_shares(&results) } else { Estimate::of(&results) };
        let exact = members.iter().map(|member| member.outcome.test.exact_match);
        let exact_match = exact.collect::<Option<Vec<_>>>().map(|shares| of_shares(&shares));
        Self { name, estimate, exact_match, results, parameters, multiply_adds, members }
    }
}

impl SweepPair {
    /// The two rows as a pair, unless they have no seed in common.
    fn new(first: &SweepRow, second: &SweepRow) -> Option<Self> {
        let (mut differences, mut by_seed) = (Vec::new(), Vec::new());
        let positions =
            HashMap::<_, _>::from_iter(second.members.iter().map(|other| &other.seed).zip(0..));
        for (own, result) in first.members.iter().zip(&first.results) {
            let Some(&at): Option<&usize> = positions.get(&own.seed) else {
                continue;
            };
            differences.push(result - second.results[at]);
            let scores =
                own.outcome.scores.as_ref().zip(second.members[at].outcome.scores.as_ref());
            by_seed.extend(scores.and_then(|(own, other)| own.against(other).ok()));
        }
        (!differences.is_empty()).then(|| Self {
            names: [first.name.clone(), second.name.clone()],
            difference: Estimate::of(&differences),
            p_value: paired_t(&differences),
            by_seed,
        })
    }
}

/// The rows, the best against each other one, and what is missing.
impl fmt::Display for SweepTable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let of_best = self.pairs.iter().take_while(|pair| pair.names[0] == self.pairs[0].names[0]);
        let tables =
            [cells(self), pair_cells(self, of_best)].into_iter().filter(|cells| cells.len() > 1);
        let mut parts = Vec::from_iter(tables.map(|cells| aligned(&cells)));
        parts.extend(self.failed.iter().map(|(name, error)| format!("{name} failed: {error}")));
        parts.extend(remarks(self));
        f.write_str(&parts.join("\n\n"))
    }
}

/// `cells` as lines, with the first column to the left, and the others to the right.
fn aligned(cells: &[Vec<String>]) -> String {
    let width =
        |column: usize| cells.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..cells[0].len()).map(width));
    let line = |row: &Vec<String>| {
        let others =
            row.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}"));
        format!("{:<1$}{2}", row[0], widths[0], String::from_iter(others)).trim_end().to_owned()
    };
    Vec::from_iter(cells.iter().map(line)).join("\n")
}

/// The finished runs of `row`.
pub fn members(row: &SweepRow) -> &[Member] {
    &row.members
}

/// Lines on the runs that are in no row of `table`, though they have not failed.
pub fn remarks(table: &SweepTable) -> impl Iterator<Item = String> {
    let lists = [
        ("still to be trained", &table.unfinished),
        ("left out, since the lists lack them now", &table.left_out),
    ];
    lists
        .into_iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(what, names)| format!("{what}: {}", listed(names)))
}

/// The headings of `table`, and the cells of each row.
pub fn cells(table: &SweepTable) -> Vec<Vec<String>> {
    let has_exact =
        table.rows.iter().all(|row| row.exact_match.is_some() && table.measure == "accuracy");
    let mut headings = vec!["settings", "seeds", table.heading(), "95 % interval"];
    headings.extend(["all right, %", "95 % interval"].iter().filter(|_| has_exact));
    headings.extend(["parameters", "multiply-adds"]);
    let rows = table.rows.iter().map(|row| {
        let estimates = [Some(row.estimate), row.exact_match.filter(|_| has_exact)];
        let figures = estimates.into_iter().flatten().flat_map(|own| table.figures(own));
        let count = row.multiply_adds.map(|count| count.to_string()).unwrap_or_default();
        let first = [row.name.clone(), row.results.len().to_string()].into_iter();
        first.chain(figures).chain([row.parameters.to_string(), count]).collect()
    });
    [headings.into_iter().map(String::from).collect()].into_iter().chain(rows).collect()
}

/// The headings and the cells for these `pairs` of `table`.
pub fn pair_cells<'a>(
    table: &SweepTable,
    pairs: impl Iterator<Item = &'a SweepPair>,
) -> Vec<Vec<String>> {
    let headings = [
        "first minus second",
        "difference",
        "95 % interval",
        "p over seeds",
        "p over samples, by seed",
    ];
    let rows = pairs.map(|SweepPair { names: [first, second], difference, p_value, by_seed }| {
        let [mean, interval] = table.figures(*difference);
        let by_seed =
            Vec::from_iter(by_seed.iter().map(|comparison| p_in_words(comparison.p_value)));
        vec![
            format!("{first} minus {second}"),
            mean,
            interval,
            p_value.map(p_in_words).unwrap_or_default(),
            by_seed.join(", "),
        ]
    });
    [headings.map(String::from).to_vec()].into_iter().chain(rows).collect()
}
