//! The combinations of the values in `[sweep]`.

use std::collections::HashSet;

use feedbacknets_core::is_inside;
use feedbacknets_data::paths::Pinned;
use toml::{Table, Value};

use super::naming;
use crate::{
    Error, Result,
    experiment::Experiment,
    folder::{Holds, numbered},
    settings::{
        constants, file, options,
        sections::{OUT, PATHS, SWEEP},
        swept::check_is_free,
        tree::{Tree, join},
    },
};

/// Far above real use.
const MAX_RUNS: usize = 10_000;
const SEED: &str = "train.seed";

/// One key with its values, each with a word for it.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub key: String,
    /// The end of the key, unless another has the same.
    pub name: String,
    pub values: Vec<(String, Value)>,
    /// Where its list stands in a file.
    place: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    /// The text of a file that gives the same grid from any folder.
    pub text: String,
    /// What all runs share, with whole paths and without an output folder. It lacks the lists, which may be long.
    shared: Experiment,
    pub axes: Vec<Axis>,
    pub folder: Pinned,
}

impl Axis {
    pub fn is_seed(&self) -> bool {
        self.key == SEED
    }
}

impl Grid {
    pub fn new(experiment: &Experiment) -> Result<Self> {
        let mut whole = experiment.clone();
        let tree = &mut whole.tree;
        let sweep = tree.get(SWEEP).and_then(Value::as_table).filter(|sweep| !sweep.is_empty());
        let sweep = sweep.cloned().ok_or_else(|| {
            let problem = "there is nothing to sweep; under [sweep], list values such as \"train.seed\" = [0, 1, 2]";
            Error::invalid(tree.at(SWEEP, problem))
        })?;
        let taken = (1..)
            .take_while(|&number| Holds::of(&numbered(&experiment.name, number)) == Holds::Run);
        let mut folder = numbered(&experiment.name, taken.count() + 1);
        if let Ok(Some(Value::String(out))) = constants::expand(tree, OUT, None) {
            folder = tree.folders.get(OUT).cloned().unwrap_or_default().join(out);
            tree.root["train"].as_table_mut().and_then(|train| train.remove("out"));
        }
        anchor_paths(tree, &sweep);

        let lists = tree.get(SWEEP).and_then(Value::as_table).unwrap_or(&sweep);
        let axes = lists.iter().map(|(key, values)| {
            let axis = check_is_free(tree, key).and_then(|()| axis(key, values, lists, tree));
            axis.map_err(|problem| Error::invalid(tree.at(&join(SWEEP, key), problem)))
        });
        let axes: Vec<Axis> = axes.collect::<Result<_>>()?;
        if axes.iter().fold(1, |all: usize, axis| all.saturating_mul(axis.values.len())) > MAX_RUNS
        {
            return Err(Error::invalid(format!("the sweep is over the limit of {MAX_RUNS} runs")));
        }
        let text = whole.to_toml();
        whole.tree.root.remove(SWEEP);
        whole.tree.places.retain(|path, _| !is_inside(path, SWEEP));
        Ok(Self { text, shared: whole.resume(true), axes, folder: Pinned::new(folder) })
    }

    pub fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    /// Each axis with its word and value in the run at `index`. The last axis varies fastest.
    pub fn choices(&self, mut index: usize) -> Vec<(&Axis, &(String, Value))> {
        let mut choices = Vec::from_iter(self.axes.iter().rev().map(|axis| {
            let choice = &axis.values[index % axis.values.len()];
            index /= axis.values.len();
            (axis, choice)
        }));
        choices.reverse();
        choices
    }

    /// The name of the folder of the run at `index`. It follows from the values, so lists may grow and change places.
    pub fn name(&self, index: usize) -> String {
        let mut choices = self.choices(index);
        choices.sort_by_key(|(axis, _)| (axis.is_seed(), &axis.key));
        naming::folder(choices.into_iter().map(|(axis, (word, _))| (&*axis.name, &**word)))
    }

    /// The settings of the run at `index`, which say nothing of where it is written.
    pub fn settings(&self, index: usize) -> Result<Experiment> {
        let (run, mut choices) = (self.shared.clone(), self.choices(index));
        // Constants come before what may stand for them, and a table before the keys in it.
        choices.sort_by_key(|(axis, _)| (!is_inside(&axis.key, "constants"), &axis.key));
        choices.into_iter().try_fold(run, |run, (axis, (_, value))| {
            let value = constants::aliases(&run.tree, value).last().unwrap_or(value).clone();
            run.with(&options::key_of(&axis.key, &value)?, value, &axis.place)
        })
    }
}

impl Experiment {
    /// The settings with their constants put in, so that those which are not used make no difference.
    pub(crate) fn essence(&self) -> Table {
        let sections = self.tree.root.keys().filter(|section| *section != "constants");
        let expanded = |section: &String| {
            Some((section.clone(), constants::expand(&self.tree, section, Some(0)).ok()??))
        };
        sections.filter_map(expanded).collect()
    }
}

/// Makes each path whole, wherever it is written: at its key, in a constant, or among the values of either.
fn anchor_paths(tree: &mut Tree, sweep: &Table) {
    let folder = |key: &str| tree.folders.get(key).cloned().unwrap_or_default();
    let own = PATHS
        .into_iter()
        .filter_map(|key| Some((key.to_owned(), tree.get(key)?.clone(), folder(key))));
    let swept = sweep.iter().flat_map(|(key, values)| {
        values
            .as_array()
            .into_iter()
            .flatten()
            .map(|value| (key.clone(), value.clone(), folder(SWEEP)))
    });
    let mut places = Vec::new();
    for (key, value, folder) in own.chain(swept) {
        let names = constants::aliases(tree, &value).filter_map(constants::name);
        let own = names.map(|name| join("constants", name)).chain([key.clone()]);
        places.extend(own.map(|place| (place, key.clone(), folder.clone())));
    }
    let mut seen = HashSet::new();
    for (place, key, folder) in places.into_iter().filter(|own| seen.insert(own.clone())) {
        if let Some(value) = tree.get_mut(&place) {
            file::anchor(&key, value, &folder);
        }
        let list = tree.root[SWEEP].get_mut(&place).and_then(Value::as_array_mut);
        list.into_iter().flatten().for_each(|value| file::anchor(&key, value, &folder));
    }
}

fn axis(key: &str, values: &Value, sweep: &Table, tree: &Tree) -> Result<Axis, String> {
    let Some(values @ [first, ..]) = values.as_array().map(Vec::as_slice) else {
        return Err(format!(
            "in a sweep, `{key}` takes a list of one or more values, not {values}"
        ));
    };
    options::key_of(key, first).map_err(|error| error.to_string())?;
    if key == OUT || key.split('.').next() == Some(SWEEP) {
        return Err(format!("`{key}` cannot be swept"));
    }
    let mut seen = HashSet::new();
    if let Some(twice) = values.iter().find(|value| !seen.insert(value.to_string())) {
        return Err(format!("the sweep has {twice} twice for `{key}`"));
    }
    let end = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
    let is_alone = sweep.keys().filter(|other| end(other) == end(key)).count() == 1;
    let name = if is_alone && end(key) != "type" { end(key) } else { key.to_owned() };
    Ok(Axis {
        key: key.to_owned(),
        name,
        place: tree.places.get(&join(SWEEP, key)).cloned().unwrap_or_default(),
        values: naming::words(values).into_iter().zip(values.iter().cloned()).collect(),
    })
}
