//! Taking typed values out of a tree, and gathering every problem on the way.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
};

use feedbacknets_data::{Repository, paths};
use serde::{Serialize, de::DeserializeOwned};
use toml::{Table, Value};

use super::{
    constants,
    tree::{Tree, join},
};
use crate::{Build, Description, Error, Result};

/// More than anyone mends at once.
const MAX_SHOWN: usize = 30;

pub(crate) struct Reader<'a> {
    pub tree: &'a Tree,
    problems: Vec<String>,
    /// The first of them that was an error of its own.
    cause: Option<Error>,
    /// The setting that the first of them is about.
    blamed: Option<String>,
    /// What was read, with defaults and constants put in.
    pub resolved: Tree,
}

impl<'a> Reader<'a> {
    pub fn new(tree: &'a Tree) -> Self {
        Self { tree, problems: Vec::new(), cause: None, blamed: None, resolved: Tree::default() }
    }

    pub fn problem(&mut self, path: &str, problem: impl Display) {
        self.blamed.get_or_insert_with(|| path.to_owned());
        self.problems.push(self.tree.at(path, problem));
    }

    pub fn problem_count(&self) -> usize {
        self.problems.len()
    }

    /// Notes an error as a problem of whatever it blames within `path`.
    pub fn attempt<T>(&mut self, path: &str, result: Result<T>) -> Option<T> {
        let note = |error: Error| {
            self.blamed = self.blamed.take().or(error.setting().map(str::to_owned));
            self.problem(&self.tree.blame(path, &error), &error);
            self.cause.get_or_insert(error);
        };
        result.map_err(note).ok()
    }

    /// `value` if there was no problem, and otherwise all of them.
    pub fn finish<T>(mut self, value: Option<T>) -> Result<T> {
        let mut seen = std::collections::HashSet::new();
        self.problems.retain(|problem| seen.insert(problem.clone()));
        let error = match (&self.problems[..], value) {
            ([], Some(value)) => return Ok(value),
            ([one], _) => self.cause.into_iter().fold(Error::invalid(one), Error::caused_by),
            (all, _) => {
                let more = if all.len() > MAX_SHOWN { "\n  ..." } else { "" };
                let shown = all[..all.len().min(MAX_SHOWN)].join("\n  ");
                Error::invalid(format!("{} problems:\n  {shown}{more}", all.len()))
            }
        };
        Err(self.blamed.iter().fold(error, |error, setting| error.about(setting)))
    }

    /// The value at `path` with its constants put in.
    pub fn value(&mut self, path: &str, classes: Option<usize>) -> Option<Value> {
        constants::expand(self.tree, path, classes)
            .map_err(|problems| self.problems.extend(problems))
            .ok()?
    }

    pub fn is_on(&mut self, path: &str) -> bool {
        self.value(path, None).is_some_and(|value| value.as_bool() == Some(true))
    }

    /// The table at `path`, which is empty if there is none.
    pub fn table(&mut self, path: &str) -> Table {
        match self.value(path, None) {
            Some(Value::Table(table)) => table,
            None => Table::new(),
            Some(other) => {
                self.problem(
                    path,
                    format!("`{path}` must be a table, such as [{path}], not {other}"),
                );
                Table::new()
            }
        }
    }

    pub fn allow(&mut self, path: &str, table: &Table, known: &[&str]) {
        for key in table.keys().filter(|key| !known.contains(&key.as_str())) {
            self.problem(&join(path, key), Error::unknown("key", key, known));
        }
    }

    /// A section whose keys are the fields of `T`. A bad key is noted, and keeps its default.
    pub fn section<T: Default + Serialize + DeserializeOwned>(&mut self, path: &str) -> T {
        self.section_over(path, &Table::new())
    }

    /// [`Reader::section`], where the keys that are left open are those of `earlier`.
    pub fn section_over<T: Default + Serialize + DeserializeOwned>(
        &mut self,
        path: &str,
        earlier: &Table,
    ) -> T {
        let (mut table, defaults) =
            (earlier.clone(), serde_json::to_value(T::default()).unwrap_or_default());
        table.extend(self.table(path));
        // A section may be read again, once more is known.
        if let Some(kept) = self.resolved.get_mut(path) {
            *kept = Table::new().into();
        }
        let sound = self.sound(path, table, &defaults, &|table| table.try_into::<T>().map(drop));
        let section = sound.try_into().unwrap_or_default();
        self.keep(path, &section);
        section
    }

    /// Those entries of `table` that `accepts` takes when each stands alone.
    fn sound(
        &mut self,
        path: &str,
        table: Table,
        defaults: &serde_json::Value,
        accepts: &dyn Fn(Table) -> Result<(), toml::de::Error>,
    ) -> Table {
        let known = Vec::from_iter(
            defaults.as_object().into_iter().flat_map(|fields| fields.keys().map(String::as_str)),
        );
        self.allow(path, &table, &known);
        let mut sound = Table::new();
        for (key, value) in table.into_iter().filter(|(key, _)| known.contains(&key.as_str())) {
            let (path, alone) = (join(path, &key), |value: Value| {
                accepts(Table::from_iter([(key.clone(), value)]))
            });
            let value = match value {
                Value::Table(inner) if defaults[&key].is_object() => {
                    self.sound(&path, inner, &defaults[&key], &|inner| alone(inner.into())).into()
                }
                other => other,
            };
            match alone(value.clone()) {
                Ok(()) => drop(sound.insert(key, value)),
                Err(error) => self.problem(
                    &path,
                    format!("`{path}` cannot be {value}: {}", error.message().trim_end()),
                ),
            }
        }
        sound
    }

    /// A name, or a table whose `type` is `kind` unless it says otherwise.
    pub fn description(&mut self, path: &str, value: Value, kind: &str) -> Option<Description> {
        let description = match value {
            Value::String(kind) => Ok(Description::new(kind)),
            Value::Table(mut table) => {
                table.entry("type").or_insert_with(|| kind.into());
                table.try_into().map_err(|error| error.message().trim_end().to_owned())
            }
            other => Err(format!("expected a name or a table, not {other}")),
        };
        description.map_err(|problem| self.problem(path, format!("in `{path}`: {problem}"))).ok()
    }

    /// What the section at `path` describes, once `complete` has filled in what depends on the rest.
    pub fn build<T: Build>(
        &mut self,
        path: &str,
        kind: &str,
        complete: impl FnOnce(Description) -> Description,
    ) -> Option<T> {
        let value =
            if self.tree.get(path).is_some() { self.value(path, None)? } else { kind.into() };
        let description = complete(self.description(path, value, kind)?);
        self.keep(path, &description);
        self.attempt(path, T::build(&description))
    }

    /// The file that the key at `path` names, seen from the working folder.
    pub fn file(&self, path: &str, name: &Path) -> PathBuf {
        self.tree.folders.get(path).map_or_else(|| name.to_owned(), |folder| folder.join(name))
    }

    /// [`Reader::file`] for a key that may name a model on the hub, which is put into the resolved file too.
    pub fn weights_at(&mut self, path: &str, name: &Path) -> PathBuf {
        if Repository::is_on_hub(name) {
            self.keep(path, name);
            return name.to_owned();
        }
        let file = self.file(path, name);
        self.keep_file(path, &file);
        file
    }

    /// Puts `value` into the resolved file.
    pub fn keep(&mut self, path: &str, value: impl Serialize) {
        let kept = Value::try_from(value).map_err(|error| error.to_string());
        if let Err(problem) =
            kept.and_then(|value| self.resolved.set(path, constants::escaped(value), ""))
        {
            self.problem(path, format!("`{path}` cannot be stored with the run: {problem}"));
        }
    }

    /// Takes a key out of the resolved file.
    pub fn forget(&mut self, section: &str, key: &str) {
        self.resolved
            .root
            .get_mut(section)
            .and_then(Value::as_table_mut)
            .and_then(|table| table.remove(key));
    }

    /// Puts a path into the resolved file, so that it holds from any folder.
    pub fn keep_file(&mut self, path: &str, file: &Path) {
        self.keep(path, paths::whole(file).to_string_lossy());
    }
}
