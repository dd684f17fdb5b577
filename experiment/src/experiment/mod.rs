//! A whole experiment in one TOML file.

pub(crate) mod function;
pub mod given;
mod lending;

use std::path::Path;

use feedbacknets_core::{is_inside, key, sharing};
use feedbacknets_train::RunFolder;
use serde::Serialize;
use toml::Value;

use crate::{
    Cell, Checkpoint, Error, Named, Ranks, Result,
    folder::{REMEMBERED, Stored},
    settings::{
        constants, file, options,
        reader::Reader,
        sections::{OUT, SWEEP},
        stored, swept,
        tree::{self, Tree},
    },
};

const MAX_KEY_DEPTH: usize = 64;

/// A model, its data and how to train it, as an experiment file gives them. Nothing is checked before [`Experiment::check`].
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// # let folder = tempfile::tempdir().unwrap();
/// let experiment = Experiment::new().set("model=mlp")?.set("train.epochs=1")?.set("train.limit=200")?;
/// let mut plan = experiment.set_value("train.out", folder.path())?.device("cpu").check()?;
/// assert_eq!(plan.train()?.len(), 1);
/// assert!(plan.best().exists());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Experiment {
    pub(crate) tree: Tree,
    /// The name for the run's folder, unless the model is from the zoo.
    pub(crate) name: String,
    pub(crate) device: String,
    pub(crate) resume: bool,
    pub(crate) ranks: Ranks,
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
        if Named::at(path) == Named::Sweep {
            return Self::load(Stored::of_sweep(path).path)?.set_value(OUT, path);
        }
        let path = if path.is_dir() { &RunFolder::new(path).settings() } else { path };
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let (tree, folder) = (file::read(path)?, path.parent().unwrap_or(path));
        let is_stored = [Stored::of_run(&RunFolder::new(folder)), Stored::of_sweep(folder)]
            .iter()
            .any(|own| own.path == path && own.is_ours());
        let tree = if is_stored { stored::found(tree, folder) } else { tree };
        Ok(Self { tree, name, ..Self::new() })
    }

    /// The experiment that wrote the checkpoint at `path`, which holds its resolved file.
    pub fn of_checkpoint(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text: Option<String> =
            Checkpoint::load_without_optimiser(path)?.metadata(REMEMBERED)?;
        let text = text.ok_or_else(|| Error::file(path, "it holds no experiment"))?;
        let tree = file::parse(path, text.as_bytes())?;
        Ok(Self { tree: stored::found(tree, path.parent().unwrap_or(path)), ..Self::new() })
    }

    /// An experiment file if `name` ends in `.toml`, and otherwise the defaults with that model: one of the zoo, or a published one.
    pub fn named(name: &str) -> Result<Self> {
        if Named::of(name) == Named::Experiment {
            Self::load(name)
        } else {
            Self::new().set_value("model", name)
        }
    }

    /// What `train` starts from: a `file` or a run's folder, if one is given, with `out` for its output.
    ///
    /// To `resume`, either stands for the other where it is a run's.
    pub fn open(file: Option<&Path>, out: Option<&Path>, resume: bool) -> Result<Self> {
        let run = out.filter(|_| resume).map(RunFolder::new);
        let base = match (file, run) {
            (Some(path), _) => Self::load(path)?,
            (None, Some(run)) if run.settings().exists() => Self::load(run.settings())?,
            (None, run) => {
                run.and_then(|run| Self::of_checkpoint(run.last()).ok()).unwrap_or_default()
            }
        };
        let out = out.or(file.filter(|_| resume).and_then(run_folder));
        out.into_iter().try_fold(base.resume(resume), |all, out| all.set_value(OUT, out))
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
        let (path, text) = assignment.split_once('=').ok_or_else(|| {
            Error::invalid(format!(
                "expected KEY=VALUE, such as train.epochs=10, not {assignment:?}"
            ))
        })?;
        let (path, text) = (path.trim(), text.trim());
        self.with(
            path,
            text.parse().unwrap_or_else(|_| text.into()),
            &format!("{} {path}", key("set")),
        )
    }

    /// Sets the value at a dotted `key`. Text in it stays text, even if it starts with `$`.
    pub fn set_value(self, key: &str, value: impl Serialize) -> Result<Self> {
        self.with(key, constants::escaped(to_value(key, value)?), "")
    }

    pub(crate) fn with(mut self, key: &str, value: Value, place: &str) -> Result<Self> {
        let refuse =
            |problem: String| Error::name(key, format!("cannot set `{key}`: {problem}")).about(key);
        if key.split('.').count() > MAX_KEY_DEPTH || ["include", "format"].contains(&key) {
            return Err(refuse("that is not a setting".into()));
        }
        if is_inside(key, SWEEP) {
            let lists = swept::lists(key[SWEEP.len()..].trim_start_matches('.'), value)?;
            return self.tree.set(SWEEP, lists.into(), place).map_err(refuse).map(|()| self);
        }
        swept::narrow(&mut self.tree, key, &value).map_err(refuse)?;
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
            && !self.tree.root.values().any(|value| constants::mentions(value, name))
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

    /// Whether it goes on with a run that is there, by [`Experiment::resume`] or by its key.
    pub(crate) fn resumes(&self) -> bool {
        self.resume || Reader::new(&self.tree).is_on("train.resume")
    }

    /// Whether it has a `[sweep]`, and so stands for several runs.
    pub fn is_sweep(&self) -> bool {
        self.tree.root.contains_key(SWEEP)
    }

    /// The settings as they stand, with the includes merged, as the text of a file.
    pub fn to_toml(&self) -> String {
        file::write(&self.tree.root)
    }
}

/// The run that `path` is the folder or the stored experiment of.
fn run_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() {
        return Some(path);
    }
    let run = RunFolder::new(path.parent()?);
    let folder = path.parent().filter(|_| path == run.settings() && run.last().exists())?;
    Some(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })
}

fn to_value(key: &str, value: impl Serialize) -> Result<Value> {
    Value::try_from(value).map_err(|error| Error::name(key, format!("cannot set `{key}`: {error}")))
}
