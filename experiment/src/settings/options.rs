//! The short names of keys, which flags, Python's arguments and sweeps go by.

use std::sync::LazyLock;

use serde_json::json;
use toml::Value;

use super::{
    sections::{SECTIONS, StartingWeights, Train},
    time::Time,
};
use crate::{Error, Result, Source};

/// The sections that a name alone can stand for, as in `optimiser = "adam"`.
pub(crate) const TYPED: [&str; 4] = ["optimiser", "loss", "objective", "schedule"];
const RENAMED: [(&str, &str); 5] = [
    ("lr", "optimiser.rate"),
    ("checkpoint_every", "plugins.checkpoints.steps"),
    ("optimizer", "optimiser"),
    ("standardize", "data.standardise"),
    ("early_stopping", "plugins.early_stopping"),
];

/// The sections whose keys go by their names alone, with their defaults.
static FLAT: LazyLock<[(&str, serde_json::Value); 4]> = LazyLock::new(|| {
    [
        ("train", json!(Train::default())),
        ("time", json!(Time::default())),
        ("data", json!(Source::default())),
        ("weights", json!(StartingWeights::default())),
    ]
});

/// The name that flags and Python's arguments have for a dotted `key`, if they have one.
pub fn short_name(key: &str) -> Option<&str> {
    let renamed = RENAMED.iter().find(|(_, own)| *own == key).map(|(short, _)| *short);
    let (section, rest) = key.split_once('.').unwrap_or((key, key));
    let is_meant = |name: &&str| key_of(name, &"".into()).is_ok_and(|own| own == key);
    [section, rest]
        .into_iter()
        .chain(renamed)
        .filter(|name| !name.contains('.'))
        .find(is_meant)
        .or((section == key).then_some(key))
}

/// The dotted key that `value` goes to under `name`: a section, a key in one of them, or a flag of `train`.
pub(crate) fn key_of(name: &str, value: &Value) -> Result<String> {
    let name = RENAMED.iter().find(|(short, _)| *short == name).map_or(name, |(_, key)| key);
    if !value.is_table() && (name == "data" || TYPED.contains(&name)) {
        return Ok(format!("{name}.{}", if name == "data" { "source" } else { "type" }));
    }
    if name.contains('.') || SECTIONS.contains(&name) {
        return Ok(name.to_owned());
    }

    match FLAT.iter().find(|(_, keys)| keys.get(name).is_some()) {
        Some((section, _)) => Ok(format!("{section}.{name}")),
        None => {
            let keys = FLAT.iter().filter_map(|(_, keys)| keys.as_object());
            let keys = keys.flat_map(|keys| keys.keys().map(String::as_str));
            let known = RENAMED.map(|(short, _)| short).into_iter().chain(keys).chain(SECTIONS);
            Err(Error::unknown("setting", name, known))
        }
    }
}
