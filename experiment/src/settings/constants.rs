//! `"$name"` stands for a value of `[constants]`, and `"$$text"` for `"$text"`.

use toml::Value;

use super::tree::{Tree, join, visit};
use crate::Error;

/// Constants may hold constants, so a few lines could otherwise stand for more than memory holds.
const MAX_VALUES: usize = 1 << 20;
const MAX_DEPTH: usize = 100;
pub(crate) const CLASSES: &str = "classes";

struct Expansion<'a> {
    tree: &'a Tree,
    classes: Option<usize>,
    /// The constants that are being expanded.
    chain: Vec<&'a str>,
    values: usize,
    problems: Vec<String>,
}

/// The value at `path` with every constant put in, or the problems with that. `classes` is known only to the model.
pub(crate) fn expand(
    tree: &Tree,
    path: &str,
    classes: Option<usize>,
) -> Result<Option<Value>, Vec<String>> {
    let mut expansion =
        Expansion { tree, classes, chain: Vec::new(), values: 0, problems: Vec::new() };
    let value = tree.get(path).map(|value| expansion.of(value, path, 0));
    if expansion.values > MAX_VALUES {
        let problem = format!(
            "the constants expand past the limit of {MAX_VALUES} values or {MAX_DEPTH} levels"
        );
        return Err(vec![tree.at(path, problem)]);
    }
    if expansion.problems.is_empty() { Ok(value) } else { Err(expansion.problems) }
}

/// The name of the constant that `value` stands for, if it does.
pub(crate) fn name(value: &Value) -> Option<&str> {
    value.as_str()?.strip_prefix('$').filter(|name| !name.starts_with('$'))
}

/// `value`, and then each constant that the one before stands for. Those inside a list or a table stay.
pub(crate) fn aliases<'a>(tree: &'a Tree, value: &'a Value) -> impl Iterator<Item = &'a Value> {
    std::iter::successors(Some(value), |value| tree.get("constants")?.get(name(value)?))
        .take(MAX_DEPTH)
}

/// Whether `value` stands for the constant `wanted`, or holds something that does.
pub(crate) fn mentions(value: &Value, wanted: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, wanted)),
        Value::Table(table) => table.values().any(|value| mentions(value, wanted)),
        _ => name(value) == Some(wanted),
    }
}

/// `value` with its dollar signs doubled, so that expanding gives it back.
pub(crate) fn escaped(mut value: Value) -> Value {
    visit(&mut value, &|value| match value {
        Value::String(text) if text.starts_with('$') => text.insert(0, '$'),
        _ => {}
    });
    value
}

impl<'a> Expansion<'a> {
    fn of(&mut self, value: &'a Value, path: &str, depth: usize) -> Value {
        self.values += if depth > MAX_DEPTH {
            MAX_VALUES
        } else {
            1 + value.as_str().map_or(0, str::len) / 64
        };
        match value {
            _ if self.values > MAX_VALUES => false.into(),
            Value::String(text) if text.starts_with("$$") => text[1..].into(),
            Value::String(text) if text.starts_with('$') => {
                self.constant(&text[1..], depth).unwrap_or_else(|problem| {
                    self.problems.push(self.tree.at(path, problem));
                    false.into()
                })
            }
            Value::Array(items) => Value::Array(
                items
                    .iter()
                    .enumerate()
                    .map(|(index, item)| self.of(item, &join(path, index), depth + 1))
                    .collect(),
            ),
            Value::Table(table) => Value::Table(
                table
                    .iter()
                    .map(|(key, value)| (key.clone(), self.of(value, &join(path, key), depth + 1)))
                    .collect(),
            ),
            plain => plain.clone(),
        }
    }

    fn constant(&mut self, name: &'a str, depth: usize) -> Result<Value, String> {
        let constants = self.tree.get("constants").and_then(Value::as_table);
        let Some(value) = constants.and_then(|constants| constants.get(name)) else {
            let known =
                constants.into_iter().flat_map(|constants| constants.keys().map(String::as_str));
            return match self.classes {
                Some(classes) if name == CLASSES => Ok((classes as i64).into()),
                _ => Err(Error::unknown(
                    "constant",
                    name,
                    known.chain(self.classes.map(|_| CLASSES)),
                )
                .to_string()),
            };
        };
        if self.chain.contains(&name) {
            return Err(format!(
                "the constants form a cycle: {} -> {name}",
                self.chain.join(" -> ")
            ));
        }
        self.chain.push(name);
        let value = self.of(value, &join("constants", name), depth + 1);
        self.chain.pop();
        Ok(value)
    }
}
