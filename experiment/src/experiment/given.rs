//! An experiment from what the command line and Python are given: a name, and settings under short names.

use std::{collections::BTreeMap, path::Path};

use feedbacknets_core::note::doubt;
use feedbacknets_train::RunFolder;
use serde::Serialize;
use toml::Value;

use super::{Experiment, to_value};
use crate::{
    Named, Result,
    settings::{
        constants, file,
        options::key_of,
        sections::{BASE, SWEEP},
    },
};

/// The experiment in the `text` of a file that is built in, and is called `name`.
pub fn text(name: &str, text: &str) -> Result<Experiment> {
    Ok(Experiment { tree: file::parse(name.as_ref(), text.as_bytes())?, ..Experiment::new() })
}

/// [`Experiment::open`] for anything that a `name` can stand for: a file, a run, a checkpoint or a model.
pub fn name(name: &Path, out: Option<&Path>, resume: bool) -> Result<Experiment> {
    let key = match Named::of(name) {
        Named::Run if !RunFolder::new(name).settings().exists() => BASE,
        Named::Experiment | Named::Run | Named::Sweep => {
            return Experiment::open(Some(name), out, resume);
        }
        Named::Weights => BASE,
        Named::Zoo | Named::Published | Named::Unknown => "model",
    };
    let mut open = Experiment::open(None, out, resume)?;
    open.tree.root.remove("model");
    open.set_value(key, name)
}

/// Sets each of the `given` values in turn. Of two for one key the later counts, with a warning.
pub fn options(experiment: Experiment, given: Vec<(String, Value)>) -> Result<Experiment> {
    let mut set = BTreeMap::new();
    for (name, value) in &given {
        let key = key_of(name, value)?;
        let inside = value.as_table().into_iter().flatten();
        let inside = inside.map(|(own, value)| (format!("{key}.{own}"), value));
        for (key, value) in inside.chain([(key.clone(), value)]) {
            if set.insert(key.clone(), value).is_some_and(|old| old != value && !old.is_table()) {
                doubt(format!("`{key}` is given twice, and is {value}")).tell();
            }
        }
    }
    given.into_iter().try_fold(experiment, option)
}

/// Sets the value under `name`: a dotted key, a section, a key without its section, or a flag of `train`.
///
/// Among layers, `"$name"` is a constant.
fn option(experiment: Experiment, (name, value): (String, Value)) -> Result<Experiment> {
    let key = key_of(&name, &value)?;
    let has_constants =
        ["model", "constants", SWEEP].contains(&key.split('.').next().unwrap_or_default());
    experiment.with(&key, if has_constants { value } else { constants::escaped(value) }, "")
}

/// Sets each field of `flags` that has a value, under its name. False and an empty list count as none.
pub fn flags(experiment: Experiment, flags: impl Serialize) -> Result<Experiment> {
    let Value::Table(flags) = to_value("", flags)? else { return Ok(experiment) };
    let is_given = |value: &Value| {
        value.as_bool() != Some(false) && value.as_array().is_none_or(|list| !list.is_empty())
    };
    let mut given = flags.into_iter().filter(|(_, value)| is_given(value));
    given.try_fold(experiment, |all, (name, value)| all.set_value(&key_of(&name, &value)?, value))
}

/// What `build` makes if it is told whether to `resume`. That decides which file is opened, and the settings may say it too.
pub fn resuming(resume: bool, build: impl Fn(bool) -> Result<Experiment>) -> Result<Experiment> {
    build(resume).and_then(|built| if built.resumes() == resume { Ok(built) } else { build(true) })
}
