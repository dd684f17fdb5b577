//! A whole experiment in one TOML file.

mod constants;
mod file;
mod idle;
mod import;
mod memory;
mod model;
mod plan;
mod preflight;
mod reader;
mod sections;
mod start;
mod tree;

use std::path::Path;

pub use import::Import;
pub use plan::Plan;
use reader::Reader;
use serde::Serialize;
use toml::Value;
use tree::Tree;

use crate::{Cell, Error, Model, Ranks, Result, Task, Timing};

/// The name of the resolved file in a run's folder.
const STORED: &str = "experiment.toml";
/// The keys that name a file or folder, relative to the file that sets them.
const PATHS: [&str; 3] = ["data.source", "weights.init", "train.out"];
const MAX_KEY_DEPTH: usize = 64;

/// A model, its data and how to train it, as an experiment file gives them. Nothing is checked before [`Experiment::check`].
///
/// ```
/// # use feedbacknets::prelude::*;
/// # let folder = tempfile::tempdir().unwrap();
/// let experiment = Experiment::new().set("model=mlp")?.set("train.epochs=1")?.set("train.limit=200")?;
/// let mut plan = experiment.set_value("train.out", folder.path())?.device("cpu").check()?;
/// assert_eq!(plan.train()?.len(), 1);
/// assert!(plan.best().exists());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Experiment {
    tree: Tree,
    /// For the run's folder, unless the model is from the zoo.
    name: String,
    device: String,
    resume: bool,
    ranks: Ranks,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            tree: Tree::default(),
            name: "experiment".into(),
            device: "auto".into(),
            resume: false,
            ranks: Ranks::default(),
        }
    }
}

impl Experiment {
    /// Every default: `lenet5-fb` on the built-in digits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a file with all that it includes, or the file that is stored in a run's folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let path = if path.is_dir() { &path.join(STORED) } else { path };
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { tree: file::read(path)?, name, ..Self::new() })
    }

    /// With `model` written out layer by layer. Input sizes and the number of classes are left to the data.
    pub fn of(model: &dyn Cell) -> Result<Self> {
        let mut value = constants::escaped(to_value("model", model.architecture())?);
        tree::visit(&mut value, &|value| {
            drop(value.as_table_mut().map(|layer| layer.remove("inputs")))
        });
        let last = value.get_mut("layers").and_then(|layers| layers.as_array_mut()?.last_mut());
        if let Some(outputs) = last.and_then(|layer| layer.get_mut("outputs")) {
            *outputs = format!("${}", constants::CLASSES).into();
        }
        Self::new().with("model", value, "")
    }

    /// Sets one value from text such as `train.epochs=10` or `model.layers.0.outputs=64`. What is not TOML is text.
    pub fn set(self, assignment: &str) -> Result<Self> {
        let (key, text) = assignment.split_once('=').ok_or_else(|| {
            Error::invalid(format!(
                "expected KEY=VALUE, such as train.epochs=10, not {assignment:?}"
            ))
        })?;
        let (key, text) = (key.trim(), text.trim());
        self.with(key, text.parse().unwrap_or_else(|_| text.into()), &format!("--set {key}"))
    }

    /// Sets the value at a dotted `key`. Text in it stays text, even if it starts with `$`.
    pub fn set_value(self, key: &str, value: impl Serialize) -> Result<Self> {
        self.with(key, constants::escaped(to_value(key, value)?), "")
    }

    fn with(mut self, key: &str, value: Value, place: &str) -> Result<Self> {
        let refuse = |problem: String| Error::name(key, format!("cannot set `{key}`: {problem}"));
        if key.split('.').count() > MAX_KEY_DEPTH || ["include", "format"].contains(&key) {
            return Err(refuse("that is not a setting".into()));
        }
        // `optimiser = "adam"` is short for a table.
        for section in ["optimiser", "loss", "schedule"]
            .into_iter()
            .filter(|section| key.starts_with(&format!("{section}.")))
        {
            if let Some(short @ Value::String(_)) = self.tree.root.get_mut(section) {
                *short = toml::Table::from_iter([("type".to_owned(), short.clone())]).into();
            }
        }
        // A constant that nothing uses is a slip of the pen.
        if let Some(name) = key
            .strip_prefix("constants.")
            .filter(|name| !name.contains('.') && self.tree.get(key).is_none())
            && !file::write(&self.tree.root).contains(&format!("\"${name}\""))
        {
            let known = self
                .tree
                .get("constants")
                .and_then(Value::as_table)
                .into_iter()
                .flat_map(|constants| constants.keys());
            return Err(Error::unknown("constant", name, known));
        }
        self.tree.set(key, value, place).map_err(refuse)?;
        Ok(self)
    }

    /// Sets the device by its name, which is `auto` unless set.
    #[must_use]
    pub fn device(self, name: &str) -> Self {
        Self { device: name.to_owned(), ..self }
    }

    /// Continues the run in the output folder, if there is one.
    #[must_use]
    pub fn resume(self, resume: bool) -> Self {
        Self { resume, ..self }
    }

    /// Trains as one of the `ranks` of [`with_ranks`](crate::with_ranks).
    #[must_use]
    pub fn across(self, ranks: Ranks) -> Self {
        Self { ranks, ..self }
    }

    /// The settings as they stand, with the includes merged, as the text of a file.
    pub fn to_toml(&self) -> String {
        file::write(&self.tree.root)
    }

    /// What a model for its data takes and gives. The data is read for this.
    pub fn task(&self) -> Result<Task> {
        preflight::task(self)
    }

    /// The model alone, for samples of `input_shape` and so many `classes`. No data is read.
    pub fn model(&self, input_shape: &[usize], classes: usize) -> Result<Model> {
        let mut reader = Reader::new(&self.tree);
        let time = reader.section("time");
        let model = model::build(&mut reader, &time, Some(input_shape), classes);
        reader.finish(model)
    }

    /// What one training step takes, as far as the settings say without the data: the shape of a
    /// sample, the batch size, the timing, and whether to recompute.
    #[doc(hidden)]
    pub fn step_size(&self) -> Result<(Option<Vec<usize>>, usize, Timing, bool)> {
        let mut reader = Reader::new(&self.tree);
        let (train, time): (sections::Train, sections::Time) =
            (reader.section("train"), reader.section("time"));
        let frames = reader.is_on("data.frames");
        let timing = reader.attempt("time", time.timing(frames));
        let shape = reader.value("data.input_shape", None).and_then(|shape| {
            let shape = shape.try_into().map_err(|_| Error::invalid("expected a list of sizes"));
            reader.attempt("data.input_shape", shape)
        });
        reader.finish(timing.map(|timing| (shape, train.batch.0, timing, time.recompute)))
    }

    /// Checks names, shapes, the data, the device, the output folder and the memory, and writes nothing.
    ///
    /// The error lists every problem, each with its file, line and column.
    pub fn check<'a>(&self) -> Result<Plan<'a>> {
        preflight::plan(self)
    }
}

fn to_value(key: &str, value: impl Serialize) -> Result<Value> {
    Value::try_from(value).map_err(|error| Error::name(key, format!("cannot set `{key}`: {error}")))
}
