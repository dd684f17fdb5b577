//! A checkpoint from an experiment's model and weights from elsewhere.

use std::path::{Path, PathBuf};

use feedbacknets_core::{
    as_remarks, key,
    note::{remark, verbatim},
};
use feedbacknets_data::{files, memory};
use feedbacknets_train::adapt;
use toml::Table;

use super::{USUAL_CLASSES, stated_shape, task_of_data};
use crate::{
    Checkpoint, Error, Model, Named, Note, Parameters, Result, Task, Trained,
    experiment::Experiment,
    model::{
        Blueprint,
        base::{self, Base},
        start::Start,
    },
    preflight::{as_given, idle, record},
    settings::{
        reader::Reader,
        sections::{BASE, StartingWeights, Train},
    },
    trained::{finetune, published},
};

/// Makes a checkpoint from weights of PyTorch's and an [`Experiment`] that describes their model.
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// let import = Import::new("lenet.pt").rename("features", "").input_shape([1, 28, 28]).classes(10);
/// let (checkpoint, remarks) = import.checkpoint(&Experiment::named("lenet5")?)?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Import {
    weights: PathBuf,
    renames: Vec<(String, String)>,
    partial: bool,
    input_shape: Option<Vec<usize>>,
    classes: Option<usize>,
}

impl Import {
    /// An import of a safetensors file, a state dict, a checkpoint or a [published model](crate::pretrained).
    pub fn new(weights: impl Into<PathBuf>) -> Self {
        Self {
            weights: weights.into(),
            renames: Vec::new(),
            partial: false,
            input_shape: None,
            classes: None,
        }
    }

    /// Changes the start of the weights' names, after any earlier change.
    #[must_use]
    pub fn rename(mut self, from: &str, to: &str) -> Self {
        self.renames.push((from.to_owned(), to.to_owned()));
        self
    }

    /// Takes the weights that fit, where otherwise all must.
    #[must_use]
    pub fn partial(self, partial: bool) -> Self {
        Self { partial, ..self }
    }

    /// Sets the shape of one sample, in place of that of the experiment's data.
    #[must_use]
    pub fn input_shape(self, shape: impl Into<Vec<usize>>) -> Self {
        Self { input_shape: Some(shape.into()), ..self }
    }

    /// Sets the number of outputs, in place of that of the experiment's data.
    #[must_use]
    pub fn classes(self, classes: usize) -> Self {
        Self { classes: Some(classes), ..self }
    }

    /// Saves the `checkpoint` of an import. It replaces an earlier import, but nothing else.
    pub fn save(checkpoint: &Checkpoint, path: &Path) -> Result<()> {
        if path.exists() && !Checkpoint::load(path).is_ok_and(|old| old.step().is_none()) {
            return Err(Error::file(
                path,
                "this exists, and is not an earlier import or saved model; choose another name",
            ));
        }
        feedbacknets_data::files::doubt_ending(path, "ckpt", "a checkpoint");
        checkpoint.save(path)
    }

    /// `experiment`, with the weights' own model as its base if it names none, and whether they are its base.
    fn completed(&self, experiment: &Experiment) -> Result<(Experiment, bool)> {
        let model = experiment.tree.get("model");
        let named = model.and_then(base::name).and_then(|name| name.as_str());
        if named.is_some()
            || model.is_some_and(|model| {
                model
                    .as_table()
                    .is_none_or(|table| table.contains_key("layers") || table.contains_key("type"))
            })
        {
            let is_base = named.is_some_and(|name| {
                Named::at(&self.weights) == Named::Published && Path::new(name) == self.weights
            });
            return Ok((experiment.clone(), is_base && self.renames.is_empty()));
        }
        let own = Some(self.weights.clone())
            .filter(|name| Named::at(name) == Named::Published)
            .or_else(|| published::around(&self.weights));
        match own {
            Some(own) => Ok((experiment.clone().set_value(BASE, own)?, self.renames.is_empty())),
            None if experiment.tree.root.keys().any(|key| key != "time")
                || experiment.name != Experiment::new().name =>
            {
                Ok((experiment.clone(), false))
            }
            None => {
                let problem = format!(
                    "these weights come without a config.json; name their model with {}",
                    key("model")
                );
                if self.weights.is_dir() {
                    return Err(Error::file(
                        &self.weights,
                        format!(
                            "this folder has no config.json; name the file of weights in it, and their model with {}",
                            key("model")
                        ),
                    ));
                }
                if !self.weights.exists()
                    && self.weights.iter().count() == 2
                    && self.weights.parent().is_some_and(|owner| !owner.exists())
                {
                    return Err(Error::file(
                        &self.weights,
                        "there is no such file; a model of the hub has hf: before its name",
                    ));
                }
                files::open(&self.weights).and(Err(Error::file(&self.weights, problem)))
            }
        }
    }

    /// The checkpoint, with remarks on what was guessed or left out.
    ///
    /// A published model needs no model in `experiment`, which may still add `links` to it.
    pub fn checkpoint(&self, experiment: &Experiment) -> Result<(Checkpoint, Vec<String>)> {
        let (experiment, is_base) = self.completed(experiment)?;
        let (Imported { model, task, metadata }, mut notes) =
            self.assembled(&experiment, is_base)?;
        notes.extend(
            adapt::known(&task)
                .schema
                .preprocessing
                .iter()
                .map(|steps| remark(format!("pictures are {steps}"))),
        );
        let checkpoint = Checkpoint::new(&model).with_task(task);
        let checkpoint = record::entries(&metadata)
            .try_fold(checkpoint, |all, (key, value)| all.with_metadata(key, value))?;
        notes.iter().for_each(Note::tell);
        Ok((checkpoint, as_remarks(&notes)))
    }

    /// The model with the weights, which it has already if they are its base.
    fn assembled(&self, experiment: &Experiment, is_base: bool) -> Result<(Imported, Vec<Note>)> {
        let input_shape = self.input_shape.as_deref();
        let mut reader = Reader::new(&experiment.tree);
        let (train, mut blueprint): (Train, _) =
            (reader.section("train"), Blueprint::read(&mut reader));
        let settings: StartingWeights = reader.section("weights");
        let metadata = reader.table("metadata");
        // What a file says about fitting weights is meant for those that it names.
        let is_meant = settings.init.as_deref().is_none_or(|init| {
            reader.file("weights.init", init).canonicalize().ok()
                == self.weights.canonicalize().ok()
        });
        let renames = match (&self.renames[..], settings.rename.clone()) {
            ([], Some(renames)) if is_meant => Vec::from_iter(renames),
            (given, _) => given.to_vec(),
        };
        let start = (!is_base).then(|| Start::read(&self.weights, renames)).transpose()?;
        let heritage = start.as_ref().and_then(|start| start.heritage.as_ref());
        if let Some(own) = heritage.filter(|own| own.has_state()) {
            blueprint.follow(&mut reader, Some(own));
        }
        let timing = blueprint.timing(&mut reader);
        let (timing, mut notes) = (reader.finish(timing)?.for_testing(), Vec::new());

        let says = |keys: &[&str]| keys.iter().any(|key| experiment.tree.get(key).is_some());
        let fits = |task: &Task| {
            input_shape.is_none_or(|shape| shape == task.input_shape())
                && self.classes.is_none_or(|classes| classes == task.classes().len())
        };
        let of_weights = start.as_ref().and_then(|start| start.task.clone());
        // A published network keeps its way with pictures at any size, and for any classes.
        let adapted = || {
            let own = of_weights
                .as_ref()
                .filter(|task| adapt::known(task).schema.preprocessing.is_some())
                .or(blueprint.task.as_ref());
            let own = own.filter(|_| !says(&["data"]))?;
            let task = adapt::resized(own, input_shape.unwrap_or(own.input_shape()))?;
            let model = || {
                blueprint.build(
                    &mut Reader::new(&experiment.tree),
                    Some(task.input_shape()),
                    1,
                    false,
                )
            };
            let classes = self.classes.or_else(|| start.as_ref()?.outputs(&model()?));
            let other = classes.filter(|&classes| classes != task.classes().len());
            Some(other.into_iter().fold(task, |task, classes| task.with_classes(0..classes)))
        };
        let task =
            match (of_weights.clone().filter(fits).or_else(adapted), input_shape, self.classes) {
                (Some(task), ..)
                    if says(&[
                        "time.timesteps",
                        "time.blank_after",
                        "time.rollout_after",
                        "data.frames",
                    ]) =>
                {
                    task.with_timing(timing)
                }
                (Some(task), ..) => task,
                (None, Some(shape), Some(classes)) => Task::new(shape, 0..classes, timing),
                (None, shape, classes) => {
                    let task = task_of_data(experiment)?;
                    let classes = classes.unwrap_or(task.classes().len());
                    let bare = Task::new(shape.unwrap_or(task.input_shape()), 0..classes, timing);
                    if says(&["data"]) && fits(&task) { task } else { bare }
                }
            };
        let mut reader = Reader::new(&experiment.tree);
        if task.source().is_none() && (reader.is_on("data.standardise") || says(&["data.target"])) {
            let reason =
                format!("{} and {} stand in for it", key("data.input_shape"), key("classes"));
            notes.push(verbatim(Note::idle("data", reason)));
        }

        let frame = task.timing().frame_shape(task.input_shape())?;
        let built = blueprint.build(&mut reader, Some(&frame), task.classes().len(), false);
        let source = reader.section("data");
        let mut model = reader.finish(built)?.init(train.seed);
        let task = match task.source() {
            None => adapt::stated(task, &source, &model)?,
            Some(_) => task,
        };
        let [kind, shape, classes, rename] =
            ["model", "data.input_shape", "classes", "weights.rename"].map(key);
        let remedy = &format!(
            "check {kind}, {shape} and {classes}, or use {rename} or {}",
            key("weights.partial").on()
        );
        let own_classes = of_weights
            .as_ref()
            .or(blueprint.task.as_ref().filter(|_| is_base))
            .map(|task| task.classes().len());
        let is_new =
            blueprint.base.is_some() && own_classes.is_some_and(|own| own != task.classes().len());
        let head = finetune::head(&model).filter(|_| is_new);
        notes.extend(head.iter().map(|head| {
            remark(format!(
                "{head:?} is replaced by a new layer with {} outputs",
                task.classes().len()
            ))
        }));
        if let Some(start) = start {
            notes.extend(start.load(
                &mut model,
                self.partial || is_meant && settings.partial,
                head.as_deref(),
                remedy,
            )?);
        }
        let base = blueprint.base.as_ref().map(|_| Base::layers(&model, is_new));
        settings.apply(&mut model, base.as_deref())?;
        let steps = task.timing().step_count(task.input_shape())?;
        notes.extend(idle::of_time(&blueprint, &model, task.timing(), steps, false));
        Ok((Imported { model, task, metadata }, as_given(notes, experiment)))
    }
}

struct Imported {
    model: Model,
    task: Task,
    metadata: Table,
}

/// The model of `experiment` as training would start it.
pub fn untrained(
    experiment: &Experiment,
    input_shape: Option<Vec<usize>>,
    classes: Option<usize>,
) -> Result<Trained> {
    let mut reader = Reader::new(&experiment.tree);
    let init = reader.section::<StartingWeights>("weights").init;
    let init = init.map(|name| reader.weights_at("weights.init", &name));
    let stated = stated_shape(experiment)?;
    let import = Import {
        classes: classes.or(stated.as_ref().map(|_| USUAL_CLASSES)),
        input_shape: input_shape.or(stated),
        ..Import::new(init.clone().unwrap_or_default())
    };
    let (Imported { model, mut task, .. }, notes) = import.assembled(experiment, init.is_none())?;
    memory::check((model.parameter_count() as u64).saturating_mul(4))
        .map_err(|problem| Error::invalid(format!("cannot build the model: {problem}")))?;
    if adapt::is_blank(&task) && task.is_classifier() && classes.is_none() {
        task = Task::untrained(&model, task.input_shape(), task.timing())?;
    }
    task.check(&model)?;
    notes.iter().for_each(Note::tell);
    Ok(Trained::new(model, task))
}
