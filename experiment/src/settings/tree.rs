//! TOML values, each with the place that it came from.

use std::{collections::BTreeMap, path::PathBuf};

use feedbacknets_core::is_inside;
use toml::{Table, Value};

use super::sections::{BASE, SOURCE};
use crate::{Arrays, Error, ErrorKind, Trained};

/// A path is keys and positions with dots between them, such as `model.layers.2.outputs`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tree {
    pub root: Table,
    /// `file:line:column` for each path, or nothing for a value that a program set.
    pub places: BTreeMap<String, String>,
    /// For each key that names a file, the folder of the experiment file that set it.
    pub folders: BTreeMap<&'static str, PathBuf>,
    /// What a program has lent, in place of the files that the data and the base would be in. Setting their keys ends the loan.
    pub arrays: Option<Arrays>,
    pub base: Option<Trained>,
    pub objective: Option<crate::experiment::function::Function>,
}

pub(crate) fn join(path: &str, key: impl std::fmt::Display) -> String {
    if path.is_empty() { key.to_string() } else { format!("{path}.{key}") }
}

pub(crate) fn child<'a>(value: &'a Value, key: &str) -> Option<&'a Value> {
    value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?))
}

impl Tree {
    pub fn get(&self, path: &str) -> Option<&Value> {
        let mut keys = path.split('.');
        let first = self.root.get(keys.next()?)?;
        keys.try_fold(first, child)
    }

    /// The value at a `path` that leads only through tables.
    pub fn get_mut(&mut self, path: &str) -> Option<&mut Value> {
        let mut keys = path.split('.');
        let first = self.root.get_mut(keys.next()?)?;
        keys.try_fold(first, |value, key| value.get_mut(key))
    }

    /// Tables are merged key by key. Any other value of `later` takes the place of the earlier one.
    pub fn merge(&mut self, later: Self) {
        merge(&mut self.root, later.root);
        self.places.extend(later.places);
        self.folders.extend(later.folders);
    }

    /// Merges one value in. Its path may lead into a list.
    pub fn set(&mut self, path: &str, value: Value, place: &str) -> Result<(), String> {
        let sets = |key: &str| match key.strip_prefix(path).and_then(|rest| rest.strip_prefix('.'))
        {
            Some(rest) => !value.is_table() || value.get(rest).is_some(),
            None => is_inside(path, key),
        };
        self.arrays.take_if(|_| sets(SOURCE));
        self.base.take_if(|_| sets(BASE));
        let mut keys = path.split('.');
        let mut slot =
            self.root.entry(keys.next().unwrap_or_default()).or_insert_with(|| Table::new().into());
        for key in keys {
            if !slot.is_array() && !slot.is_table() {
                return Err(format!("{slot} is not a table, so it has no `{key}`"));
            }
            slot = match slot {
                Value::Array(items) => {
                    let missing = format!(
                        "the list has no position `{key}`; it has {} items, counted from 0",
                        items.len()
                    );
                    key.parse().ok().and_then(|index: usize| items.get_mut(index)).ok_or(missing)?
                }
                Value::Table(table) => table.entry(key).or_insert_with(|| Table::new().into()),
                _ => unreachable!("checked above"),
            };
        }
        match (slot, value) {
            (Value::Table(earlier), Value::Table(later)) => merge(earlier, later),
            (slot, value) => {
                *slot = value;
                // A slash is the letter after a dot.
                self.places
                    .extract_if(format!("{path}.")..format!("{path}/"), |_, _| true)
                    .for_each(drop);
            }
        }

        for (dot, _) in path.match_indices('.') {
            self.places.entry(path[..dot].to_owned()).or_insert_with(|| place.to_owned());
        }
        self.places.insert(path.to_owned(), place.to_owned());
        self.folders.remove(path);
        Ok(())
    }

    /// Whether the user wrote the value at `path` under its key, as in a file, and not under a short name.
    pub fn is_written(&self, path: &str) -> bool {
        self.places.get(path).is_some_and(|place| !place.is_empty())
    }

    /// `problem`, after the place of `path` or of the nearest table around it.
    pub fn at(&self, path: &str, problem: impl std::fmt::Display) -> String {
        let mut around = std::iter::successors(Some(path), |path| Some(path.rsplit_once('.')?.0));
        match around.find_map(|path| self.places.get(path)) {
            Some(place) if !place.is_empty() => format!("{place}: {problem}"),
            _ => problem.to_string(),
        }
    }

    /// The path within the table at `base` that `error` is about, going by its layer and the name that it blames.
    pub fn blame(&self, base: &str, error: &Error) -> String {
        let mut path = base.to_owned();
        for key in error.layer().into_iter().flat_map(|layer| layer.split('.')) {
            let inner = [format!("{path}.layers.{key}"), join(&path, key)];
            path = inner.into_iter().find(|inner| self.get(inner).is_some()).unwrap_or(path);
        }
        match (error.kind(), self.get(&path)) {
            (ErrorKind::Name { name, .. }, Some(value)) => find(value, &path, name).unwrap_or(path),
            _ => path,
        }
    }
}

fn merge(earlier: &mut Table, later: Table) {
    for (key, value) in later {
        match (earlier.get_mut(&key), value) {
            (Some(Value::Table(earlier)), Value::Table(later)) => merge(earlier, later),
            (_, value) => drop(earlier.insert(key, value)),
        }
    }
}

/// Where `name` stands as a key or as text.
fn find(value: &Value, path: &str, name: &str) -> Option<String> {
    match value {
        Value::String(text) if text == name => Some(path.to_owned()),
        Value::Table(table) if table.contains_key(name) => Some(join(path, name)),
        Value::Table(table) => {
            table.iter().find_map(|(key, value)| find(value, &join(path, key), name))
        }
        Value::Array(items) => {
            items.iter().enumerate().find_map(|(index, item)| find(item, &join(path, index), name))
        }
        _ => None,
    }
}

/// Calls `change` with `value` and then with everything in it.
pub(crate) fn visit(value: &mut Value, change: &impl Fn(&mut Value)) {
    change(value);
    match value {
        Value::Table(table) => table.iter_mut().for_each(|(_, value)| visit(value, change)),
        Value::Array(items) => items.iter_mut().for_each(|item| visit(item, change)),
        _ => {}
    }
}
