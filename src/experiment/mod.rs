//! A whole experiment in one TOML file.

mod base;
mod constants;
mod file;
mod grid;
mod idle;
mod import;
mod lending;
mod memory;
mod model;
mod naming;
mod options;
mod plan;
mod preflight;
mod reader;
mod sections;
mod start;
mod time;
mod tree;

use std::path::Path;

use feedbacknets_core::sharing;

pub(crate) use grid::{Axis, Grid};
pub use import::Import;
use model::Blueprint;
pub use plan::Plan;
use reader::Reader;
use sections::SWEEP;
use serde::Serialize;
use toml::Value;
use tree::Tree;

use crate::{
    Cell, Checkpoint, Error, Model, Ranks, Result, Task, Timing,
    folder::{RUN_FILE, SWEEP_FILE, holds_sweep},
    zoo,
};

/// The keys that name a file or folder, relative to the file that sets them.
const PATHS: [&str; 4] = ["data.source", base::BASE, "weights.init", "train.out"];
const MAX_KEY_DEPTH: usize = 64;
/// For a model that has no data to count them in.
const USUAL_CLASSES: usize = 10;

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

    /// Reads a file with all that it includes, or the file that is stored in the folder of a run or a sweep.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if holds_sweep(path) {
            return Self::load(SWEEP_FILE.path(path))?.set_value("train.out", path);
        }
        let path = if path.is_dir() { &RUN_FILE.path(path) } else { path };
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { tree: file::read(path)?, name, ..Self::new() })
    }

    /// The experiment that wrote the checkpoint at `path`, which holds its resolved file.
    pub fn of_checkpoint(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text: Option<String> =
            Checkpoint::load_without_optimiser(path)?.metadata(plan::REMEMBERED)?;
        let text = text.ok_or_else(|| Error::file(path, "it holds no experiment"))?;
        Ok(Self { tree: file::parse(path, text.as_bytes())?, ..Self::new() })
    }

    /// From the `text` of a file that is built in.
    pub(crate) fn built_in(name: &str, text: &str) -> Result<Self> {
        Ok(Self { tree: file::parse(name.as_ref(), text.as_bytes())?, ..Self::new() })
    }

    pub(crate) fn precision(&self) -> Result<crate::Precision> {
        let mut reader = Reader::new(&self.tree);
        let train: sections::Train = reader.section("train");
        reader.finish(Some(train.precision))
    }

    /// An experiment file if `name` ends in `.toml`, and otherwise the defaults with that model: one of the zoo, or a published one.
    pub fn named(name: &str) -> Result<Self> {
        if Self::is_file(name.as_ref()) {
            Self::load(name)
        } else {
            Self::new().set_value("model", name)
        }
    }

    /// Whether `path` has the ending of an experiment file.
    #[doc(hidden)]
    pub fn is_file(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    }

    /// What `train` starts from: a `file` or a run's folder, if one is given, with `out` for its output.
    ///
    /// To `resume`, either stands for the other where it is a run's.
    pub fn open(file: Option<&Path>, out: Option<&Path>, resume: bool) -> Result<Self> {
        let run = out.filter(|_| resume);
        let base = match file.or(run.filter(|run| RUN_FILE.is_in(run))) {
            Some(path) => Self::load(path)?,
            None => run
                .and_then(|run| Self::of_checkpoint(run.join("last.ckpt")).ok())
                .unwrap_or_default(),
        };
        let out = out.or(file.filter(|_| resume).and_then(run_folder));
        out.into_iter().try_fold(base.resume(resume), |all, out| all.set_value("train.out", out))
    }

    /// Whether `name` stands for a model without weights: an experiment file, one of the zoo, or a slip for that.
    #[doc(hidden)]
    pub fn describes(name: &Path) -> bool {
        let is_word =
            |word: &str| zoo::has(word) || !word.contains(['/', '.', ':']) && !name.exists();
        Self::is_file(name) || name.to_str().is_some_and(is_word)
    }

    /// [`Experiment::open`] for anything that a `name` can stand for: a file, a run, a checkpoint or a model.
    #[doc(hidden)]
    pub fn about(name: &Path, out: Option<&Path>, resume: bool) -> Result<Self> {
        let is_of_zoo = name.to_str().is_some_and(zoo::has);
        let is_stored = RUN_FILE.is_in(name) || holds_sweep(name);
        if !is_of_zoo && (Self::is_file(name) || is_stored) {
            return Self::open(Some(name), out, resume);
        }
        let is_checkpoint =
            !is_of_zoo && (name.is_file() || name.extension().is_some_and(|own| own == "ckpt"));
        let mut open = Self::open(None, out, resume)?;
        open.tree.root.remove("model");
        open.set_value(if is_checkpoint { base::BASE } else { "model" }, name)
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
        let (experiment, tied) = (Self::new().with("model", value, "")?, sharing::aliases(model));
        if tied.is_empty() { Ok(experiment) } else { experiment.set_value("weights.tie", tied) }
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

    /// Sets the value under `name`: a dotted key, a section, a key without its section, or a flag of `train`.
    ///
    /// Among layers, `"$name"` is a constant.
    #[doc(hidden)]
    pub fn set_option(self, name: &str, value: Value) -> Result<Self> {
        let key = options::key_of(name, &value)?;
        let has_constants =
            ["model", "constants", SWEEP].contains(&key.split('.').next().unwrap_or_default());
        self.with(&key, if has_constants { value } else { constants::escaped(value) }, "")
    }

    /// Sets each option that has a value in `settings`. False and an empty list count as none.
    #[doc(hidden)]
    pub fn set_given(self, settings: impl Serialize) -> Result<Self> {
        let Value::Table(settings) = to_value("", settings)? else { return Ok(self) };
        let is_given = |value: &Value| {
            value.as_bool() != Some(false) && value.as_array().is_none_or(|list| !list.is_empty())
        };
        let mut given = settings.into_iter().filter(|(_, value)| is_given(value));
        given.try_fold(self, |all, (name, value)| {
            all.set_value(&options::key_of(&name, &value)?, value)
        })
    }

    fn with(mut self, key: &str, value: Value, place: &str) -> Result<Self> {
        let refuse = |problem: String| Error::name(key, format!("cannot set `{key}`: {problem}"));
        if key.split('.').count() > MAX_KEY_DEPTH || ["include", "format"].contains(&key) {
            return Err(refuse("that is not a setting".into()));
        }
        if feedbacknets_core::is_inside(key, SWEEP) {
            let lists = options::swept(key[SWEEP.len()..].trim_start_matches('.'), value)?;
            return self.tree.set(SWEEP, lists.into(), place).map_err(refuse).map(|()| self);
        }
        self.narrow_sweep(key, &value).map_err(refuse)?;
        // `optimiser = "adam"` is short for a table.
        for section in
            options::TYPED.into_iter().filter(|section| key.starts_with(&format!("{section}.")))
        {
            if let Some(short @ Value::String(_)) = self.tree.root.get_mut(section) {
                *short = toml::Table::from_iter([("type".to_owned(), short.clone())]).into();
            }
        }
        if let Some(short @ Value::String(_)) =
            self.tree.root.get_mut("model").filter(|_| ["model.links", "model.head"].contains(&key))
        {
            *short = toml::Table::from_iter([("base".to_owned(), short.clone())]).into();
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
        let model =
            Blueprint::read(&mut reader).build(&mut reader, Some(input_shape), classes, false);
        reader.finish(model)
    }

    /// The model alone, with the shape of a sample and how that is shown. The data is read only for what is left open.
    #[doc(hidden)]
    pub fn sized_model(
        &self,
        frame: Option<&[usize]>,
        classes: Option<usize>,
    ) -> Result<(Model, Vec<usize>, Timing)> {
        let (frame, classes, frames) = match frame.zip(classes) {
            Some((frame, classes)) => (frame.to_vec(), classes, 1),
            None => {
                let (sample, timing, usual) = self.open_sizes()?;
                let own = timing.frame_shape(&sample)?;
                (frame.map_or(own, <[usize]>::to_vec), classes.unwrap_or(usual), sample[0])
            }
        };
        let (model, timing) = (self.model(&frame, classes)?, self.step_size()?.2);
        Ok((model, timing.is_frames().then_some(frames).into_iter().chain(frame).collect(), timing))
    }

    /// The shape of a sample, its timing and the classes, where no flag gives them.
    fn open_sizes(&self) -> Result<(Vec<usize>, Timing, usize)> {
        if let Some(shape) = self.stated_shape()? {
            return Ok((shape, self.step_size()?.2, USUAL_CLASSES));
        }
        let task = self.task_of_model().map_or_else(|| self.task_for_sizes(), Ok)?;
        Ok((task.input_shape().to_vec(), task.timing(), task.classes().len()))
    }

    /// A file may state the shape of a sample, and leave its data to the command line.
    fn stated_shape(&self) -> Result<Option<Vec<usize>>> {
        let has = |key| self.tree.get(key).is_some();
        let is_stated = has("data.input_shape") && !has("data.source") && !has("data.digits");
        Ok(if is_stated { self.step_size()?.0.filter(|shape| !shape.is_empty()) } else { None })
    }

    /// What a base or a published network was made for, unless there is data to go by.
    fn task_of_model(&self) -> Option<Task> {
        self.tree
            .get("data")
            .is_none()
            .then(|| Blueprint::read(&mut Reader::new(&self.tree)).task)?
    }

    fn task_for_sizes(&self) -> Result<Task> {
        self.task().map_err(|error| {
            Error::invalid(format!("{error} (with --input-shape and --classes no data is read)"))
        })
    }

    /// What one training step takes, as far as the settings say without the data: the shape of a
    /// sample, the batch size and the timing.
    #[doc(hidden)]
    pub fn step_size(&self) -> Result<(Option<Vec<usize>>, usize, Timing)> {
        let mut reader = Reader::new(&self.tree);
        let (train, Blueprint { time, .. }): (sections::Train, _) =
            (reader.section("train"), Blueprint::read(&mut reader));
        let frames = reader.is_on("data.frames");
        let timing = reader.attempt("time", time.timing(frames));
        let shape = reader.value("data.input_shape", None).and_then(|shape| {
            let shape = shape.try_into().map_err(|_| Error::invalid("expected a list of sizes"));
            reader.attempt("data.input_shape", shape)
        });
        reader.finish(timing.map(|timing| (shape, train.batch.0, timing)))
    }

    /// Checks names, shapes, the data, the device, the output folder and the memory, and writes nothing.
    ///
    /// The error lists every problem, each with its file, line and column.
    pub fn check<'a>(&self) -> Result<Plan<'a>> {
        preflight::plan(self)
    }
}

/// The run that `path` is the folder or the stored experiment of.
fn run_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() {
        return Some(path);
    }
    let folder = path
        .parent()
        .filter(|folder| path.ends_with(RUN_FILE.name) && folder.join("last.ckpt").exists())?;
    Some(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })
}

fn to_value(key: &str, value: impl Serialize) -> Result<Value> {
    Value::try_from(value).map_err(|error| Error::name(key, format!("cannot set `{key}`: {error}")))
}
