//! The short names of keys, which flags, Python's arguments and sweeps go by.

use serde_json::json;
use toml::{Table, Value};

use super::{
    sections::{SECTIONS, StartingWeights, Train},
    time::Time,
    tree::join,
};
use crate::{Error, Result, Source};

/// The sections that a name alone can stand for, as in `optimiser = "adam"`.
pub(super) const TYPED: [&str; 4] = ["optimiser", "loss", "objective", "schedule"];
const RENAMED: [(&str, &str); 5] = [
    ("lr", "optimiser.rate"),
    ("checkpoint_every", "plugins.checkpoints.steps"),
    ("optimizer", "optimiser"),
    ("standardize", "data.standardise"),
    ("early_stopping", "plugins.early_stopping"),
];

/// The dotted key that `value` goes to under `name`: a section, a key in one of them, or a flag of `train`.
pub(super) fn key_of(name: &str, value: &Value) -> Result<String> {
    let name = RENAMED.iter().find(|(short, _)| *short == name).map_or(name, |(_, key)| key);
    if !value.is_table() && (name == "data" || TYPED.contains(&name)) {
        return Ok(format!("{name}.{}", if name == "data" { "source" } else { "type" }));
    }
    if name.contains('.') || SECTIONS.contains(&name) {
        return Ok(name.to_owned());
    }
    let sections = [
        ("train", json!(Train::default())),
        ("time", json!(Time::default())),
        ("data", json!(Source::default())),
        ("weights", json!(StartingWeights::default())),
    ];
    match sections.iter().find(|(_, keys)| keys.get(name).is_some()) {
        Some((section, _)) => Ok(format!("{section}.{name}")),
        None => {
            let keys = sections.iter().filter_map(|(_, keys)| keys.as_object());
            let keys = keys.flat_map(|keys| keys.keys().map(String::as_str));
            let known = RENAMED.map(|(short, _)| short).into_iter().chain(keys).chain(SECTIONS);
            Err(Error::unknown("setting", name, known))
        }
    }
}

/// The entries of `[sweep]` under whole dotted keys, however they were written.
pub(super) fn swept(key: &str, value: Value) -> Result<Table> {
    let Value::Table(inner) = value else {
        // Whether a section's name means its `type` is left to each of the values.
        let key = key_of(key, &Table::new().into()).unwrap_or(key.to_owned());
        return Ok(Table::from_iter([(key, value)]));
    };
    let mut all = Table::new();
    for (name, value) in inner {
        for (key, values) in swept(&join(key, name), value)? {
            if all.insert(key.clone(), values).is_some() {
                return Err(Error::name(&key, format!("the sweep has two lists for `{key}`")));
            }
        }
    }
    Ok(all)
}
