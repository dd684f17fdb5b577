//! Which columns of a table a model reads, and how.

use std::collections::{HashMap, HashSet};

use feedbacknets_core::{
    Error, Note, check_stopped, key,
    note::{doubt, remark},
    text::listed,
};
use serde::{Deserialize, Serialize};

use crate::{
    Missing, Source,
    access::memory,
    formats::{Parsed, csv::Table},
    schema::names::{has_word, in_order},
};

const MAX_CATEGORIES: usize = 1000;
/// Categories can make a table far larger than its file.
const MAX_VALUES: usize = 1 << 31;
const TARGET_NAMES: [&str; 4] = ["label", "target", "class", "y"];
/// What pandas calls the row numbers that it saves.
const INDEX_NAMES: [&str; 2] = ["", "Unnamed: 0"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Columns {
    /// All that the table of training had. Without a header they are `1`, `2` and so on.
    names: Vec<String>,
    has_header: bool,
    features: Vec<Feature>,
    pub(crate) targets: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) decimal_commas: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Feature {
    name: String,
    /// A column of text gives one input for each of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    categories: Vec<String>,
}

impl Columns {
    pub(crate) fn choose(table: &Table, source: &Source) -> Parsed<Self> {
        let names = table.names();
        let index = Index::of(names);
        let chosen = |wanted: &[String]| {
            let by_number = |name: &str| {
                name.parse()
                    .ok()
                    .filter(|number| (1..=names.len()).contains(number))
                    .map(|number| number - 1)
            };
            wanted
                .iter()
                .map(|name| {
                    index.find(name).or_else(|| by_number(name)).ok_or_else(|| index.lacks(name))
                })
                .collect::<Parsed<Vec<_>>>()
        };
        let mut targets = chosen(&source.target)?;
        if let Some(given) = given_targets(table) {
            if !targets.is_empty() && targets != given {
                return Err(format!(
                    "its targets are given apart from it; leave {} out",
                    key("data.target")
                ));
            }
            targets = given;
        }
        let ignored = HashSet::<_>::from_iter(chosen(&source.ignore)?);
        let categorical = HashSet::<_>::from_iter(chosen(&source.categorical)?);
        let is_used = |column: &usize| {
            !(ignored.contains(column) || *column == 0 && INDEX_NAMES.contains(&&*names[0]))
        };
        let used = Vec::from_iter((0..names.len()).filter(is_used));
        if targets.is_empty() {
            let named = TARGET_NAMES.iter().find_map(|name| {
                used.iter().find(|&&column| names[column].eq_ignore_ascii_case(name))
            });
            targets.extend(named.or(used.last()));
        }
        let answers = HashSet::<_>::from_iter(&targets);
        let features = used
            .iter()
            .filter(|column| !answers.contains(column))
            .map(|&column| feature(table, column, categorical.contains(&column)));
        let features = features.collect::<Parsed<Vec<_>>>()?;
        if features.is_empty() {
            return Err("it has no column to learn from besides the target; if it should, set the `delimiter`".into());
        }
        let targets = targets.iter().map(|&column| names[column].clone()).collect();
        Ok(Self {
            names: names.to_vec(),
            has_header: table.has_header(),
            features,
            targets,
            decimal_commas: table.has_decimal_commas(),
        })
    }

    /// With the order and the categories that `earlier` has for the same features, if they cover these.
    pub(crate) fn following(self, earlier: Option<&Self>) -> Self {
        let by_name = HashMap::<_, _>::from_iter(self.features.iter().map(|own| (&own.name, own)));
        let covers = |old: &Feature| {
            let known = HashSet::<_>::from_iter(&old.categories);
            by_name.get(&old.name).is_some_and(|own| {
                own.categories.is_empty() == old.categories.is_empty()
                    && own.categories.iter().all(|category| known.contains(category))
            })
        };
        match earlier.map(|earlier| &earlier.features) {
            Some(old)
                if *old != self.features
                    && old.len() == self.features.len()
                    && old.iter().all(covers) =>
            {
                Self { features: old.clone(), ..self }
            }
            _ => self,
        }
    }

    pub(crate) fn has_answers(&self, table: &Table) -> bool {
        let is_answered = |&column: &usize| table.rows().any(|row| !table.is_missing(row, column));
        // A table that lacks features too is another table, and is refused as that.
        self.positions(table, &self.feature_names()).is_err()
            || self.target_positions(table).is_ok_and(|targets| targets.iter().any(is_answered))
    }

    /// Drops the rows that cannot be used, and counts them and the cells that are left to fill.
    pub(crate) fn settle_missing(
        &self,
        table: &mut Table,
        missing: Missing,
    ) -> Parsed<(usize, usize)> {
        let (features, targets) =
            (self.positions(table, &self.feature_names())?, self.target_positions(table)?);
        let dropped = match missing {
            Missing::Error => return Ok((0, 0)),
            Missing::Drop => table.drop_incomplete(&[&features[..], &targets].concat())?,
            Missing::Fill => table.drop_incomplete(&targets)?,
        };
        let gaps = |row| features.iter().filter(|&&column| table.is_missing(row, column)).count();
        Ok((dropped, table.rows().map(gaps).sum()))
    }

    pub(crate) fn all_numbers(names: &[String]) -> Self {
        let features = names
            .iter()
            .map(|name| Feature { name: name.clone(), categories: Vec::new() })
            .collect();
        Self {
            names: names.to_vec(),
            has_header: false,
            features,
            targets: Vec::new(),
            decimal_commas: false,
        }
    }

    /// Whether each input means the same in both. Without a header, columns count by position.
    pub fn agree(&self, other: &Self) -> bool {
        let has_names = self.has_header && other.has_header;
        self.features.len() == other.features.len()
            && self.features.iter().zip(&other.features).all(|(own, other)| {
                own.categories == other.categories && (!has_names || own.name == other.name)
            })
    }

    /// The two numbers of columns that a table may have: the features alone, or all that training had.
    pub(crate) fn widths(&self) -> [usize; 2] {
        [self.features.len(), self.names.len()]
    }

    /// The inputs that a row gives.
    pub(crate) fn width(&self) -> usize {
        self.features.iter().map(|feature| feature.categories.len().max(1)).sum()
    }

    pub(crate) fn feature_names(&self) -> Vec<String> {
        self.features.iter().map(|feature| feature.name.clone()).collect()
    }

    pub(crate) fn notes(&self, table: &Table) -> impl Iterator<Item = Note> {
        let texts = self.features.iter().filter(|feature| !feature.categories.is_empty());
        let index = self.names.first().filter(|name| INDEX_NAMES.contains(&name.as_str()));
        let index =
            index.map(|_| remark("the first column has no name, and is left out as row numbers"));
        let columns = Index::of(table.names());
        let used = self.features.iter().map(|feature| &feature.name).chain(&self.targets);
        let counting =
            Vec::from_iter(used.filter(|name| {
                columns.find(name).is_some_and(|column| counts_rows(table, column))
            }));
        let counting = (!counting.is_empty()).then(|| {
            let names = listed(counting.iter().map(|name| format!("{name:?}")));
            doubt(format!(
                "column {names} looks like the row number; {} leaves it out",
                key("data.ignore")
            ))
            .about("data.ignore")
        });
        index.into_iter().chain(counting).chain(texts.map(|Feature { name, categories }| {
            remark(format!(
                "column {name:?} is text, and gives an input for each of its {} values",
                categories.len()
            ))
        }))
    }

    pub(crate) fn target_positions(&self, table: &Table) -> Parsed<Vec<usize>> {
        match given_targets(table) {
            Some(given) if given.len() == self.targets.len() => {
                let place =
                    |name: &String| given.iter().copied().find(|&own| table.names()[own] == *name);
                let named = Vec::from_iter(self.targets.iter().map(place));
                if named.iter().zip(&given).all(|(named, own)| named.is_none_or(|at| at == *own)) {
                    return Ok(given);
                }
                let problem = || format!("its targets are not {}", listed(&self.targets));
                named.into_iter().collect::<Option<_>>().ok_or_else(problem)
            }
            Some(given) => {
                Err(format!("it has {} targets, and the model {}", given.len(), self.targets.len()))
            }
            None => self.positions(table, &self.targets),
        }
    }

    /// The inputs of each row in turn. Those that are to be filled are NaN.
    pub(crate) fn features(&self, table: &Table, missing: Missing) -> Parsed<Vec<f32>> {
        let (positions, len) = (
            self.positions(table, &self.feature_names())?,
            table.rows().len().saturating_mul(self.width()),
        );
        if len > MAX_VALUES {
            return Err(format!("its {len} inputs are over the limit of {MAX_VALUES}"));
        }
        let mut values = Vec::new();
        memory::reserve(&mut values, len)?;
        let indexes = Vec::from_iter(self.features.iter().map(|own| Index::of(&own.categories)));
        for row in table.rows() {
            check_stopped().map_err(|error| error.to_string())?;
            for (index, &column) in indexes.iter().zip(&positions) {
                let categories = index.names;
                let is_category = || index.exact.contains_key(table.cell(row, column));
                let is_gap = table.is_missing(row, column)
                    || categories.is_empty() && table.lacks_number(row, column);
                if missing == Missing::Fill && is_gap && !is_category() {
                    values.extend(std::iter::repeat_n(f32::NAN, categories.len().max(1)));
                    continue;
                }
                if categories.is_empty() {
                    values.push(table.number(row, column)? as f32);
                    continue;
                }
                let unseen =
                    || table.fault(row, column, "did not occur there in the training data");
                let text = table.text(row, column)?;
                // A program makes floats of whole numbers where some are missing.
                let category = index
                    .find(text)
                    .or_else(|| index.find(text.strip_suffix(".0")?))
                    .ok_or_else(unseen)?;
                values.extend((0..categories.len()).map(|other| f32::from(other == category)));
            }
        }
        Ok(values)
    }

    /// By name if both tables have a header, and otherwise by the order of training, with or without the other columns.
    fn positions(&self, table: &Table, wanted: &[String]) -> Parsed<Vec<usize>> {
        let (features, width) = (self.feature_names(), table.names().len() - table.given_targets);
        let names = match () {
            () if self.has_header && table.has_header() => table.names(),
            () if width == self.names.len() => &self.names,
            () if width == features.len() => &features,
            () => {
                return Err(format!(
                    "it has {width} columns, and no names to match them by; give the model's {} features, or all {} columns of training",
                    features.len(),
                    self.names.len()
                ));
            }
        };
        let index = Index::of(names);
        wanted.iter().map(|name| index.find(name).ok_or_else(|| index.lacks(name))).collect()
    }
}

fn given_targets(table: &Table) -> Option<Vec<usize>> {
    let all = table.names().len();
    (table.given_targets > 0).then(|| (all - table.given_targets..all).collect())
}

fn feature(table: &Table, column: usize, is_categorical: bool) -> Parsed<Feature> {
    let name = table.names()[column].clone();
    let is_text = is_categorical || !table.holds_numbers(column);
    let categories =
        if is_text { in_order(table.texts(table.rows(), column)?) } else { Vec::new() };
    if categories.len() > (table.rows().len() / 2).clamp(20, MAX_CATEGORIES) {
        return Err(format!(
            "column {name:?} has {} different texts, too many for categories; leave it out with {}, or name it as the {}",
            categories.len(),
            key("data.ignore"),
            key("data.target")
        ));
    }
    Ok(Feature { name, categories })
}

/// Whether a column has no whole number twice, and either fills a range or is called an index.
fn counts_rows(table: &Table, column: usize) -> bool {
    let whole = |row| table.cell(row, column).parse::<i64>().ok();
    let mut numbers = Vec::from_iter(table.rows().map_while(whole));
    numbers.sort_unstable();
    let may_skip = has_word(&table.names()[column], &["id", "index", "idx", "row"]);
    let follows = |pair: &[i64]| pair[0] < pair[1] && (may_skip || pair[0] + 1 == pair[1]);
    numbers.len() == table.rows().len().max(10) && numbers.windows(2).all(follows)
}

/// Finds names in a list, where case counts only if it has to.
struct Index<'a> {
    names: &'a [String],
    exact: HashMap<&'a str, usize>,
    loose: HashMap<String, usize>,
}

impl<'a> Index<'a> {
    fn of(names: &'a [String]) -> Self {
        // Backwards, so that the first of two equal names stays.
        let all = || names.iter().enumerate().rev();
        let exact = all().map(|(position, name)| (name.as_str(), position)).collect();
        let loose = all().map(|(position, name)| (name.to_lowercase(), position)).collect();
        Self { names, exact, loose }
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.exact.get(name).or_else(|| self.loose.get(&name.trim().to_lowercase())).copied()
    }

    fn lacks(&self, column: &str) -> String {
        Error::unknown("column", column, self.names).to_string()
    }
}
