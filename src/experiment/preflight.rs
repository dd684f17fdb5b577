//! From an experiment to a plan. Each check runs if what it needs is sound, whatever else is not.

use std::path::{Path, PathBuf};

use feedbacknets_core::text::listed;

use super::{
    Experiment, Plan, file, idle, memory, model,
    plan::Record,
    reader::Reader,
    sections::*,
    start::{Start, covers},
};
use crate::*;

/// The share of the training part that validates, where the data has no part for that.
const VAL_FRACTION: f64 = 0.1;

struct Parts {
    train: Dataset,
    validation: Dataset,
    test: Dataset,
}

struct Preflight<'a> {
    experiment: &'a Experiment,
    reader: Reader<'a>,
    train: Train,
    time: Time,
    weights: StartingWeights,
    start: Option<Start>,
    /// The newest checkpoint of the run that goes on.
    resumed: Option<Checkpoint>,
    remarks: Vec<String>,
}

pub(super) fn plan<'a>(experiment: &Experiment) -> Result<Plan<'a>> {
    let mut preflight = Preflight::new(experiment);
    let plan = preflight.plan();
    preflight.reader.finish(plan)
}

pub(super) fn task(experiment: &Experiment) -> Result<Task> {
    let mut preflight = Preflight::new(experiment);
    // The first weights shape how the data is read, but a task can do without them.
    let init =
        preflight.weights.init.as_deref().map(|path| preflight.reader.file("weights.init", path));
    preflight.start = init.and_then(|path| Start::read(&path, []).ok());
    let parts = preflight.timing().zip(preflight.data());
    let task = parts.and_then(|(timing, data)| {
        let known =
            preflight.start.as_ref().and_then(|start| start.task.as_ref()).map(Task::classes);
        let own = data.train().classes();
        let known = known.filter(|known| {
            covers(known, own) && (!preflight.weights.partial || known.len() == own.len())
        });
        Some(Task::of(&data.train().with_classes(known.unwrap_or(own)).ok()?, timing))
    });
    preflight.reader.finish(task)
}

impl<'e> Preflight<'e> {
    fn new(experiment: &'e Experiment) -> Self {
        let mut reader = Reader::new(&experiment.tree);
        reader.allow("", &experiment.tree.root, &[&SECTIONS[..], &["include", "format"]].concat());
        let (train, time) = (reader.section("train"), reader.section("time"));
        let weights = reader.section("weights");
        Self {
            experiment,
            reader,
            train,
            time,
            weights,
            start: None,
            resumed: None,
            remarks: Vec::new(),
        }
    }

    fn plan<'a>(&mut self) -> Option<Plan<'a>> {
        let device =
            self.reader.attempt("device", self.experiment.ranks.device(&self.experiment.device));
        let timing = self.timing();
        self.start = self.start();
        // Without a model, the run's name depends on the data, and how that is read on the run.
        let (mut name, mut data, mut frame) = (String::new(), None, None);
        for _ in 0..2 {
            let zoo = model::zoo_name(&mut self.reader, frame.as_deref());
            name = zoo.unwrap_or_else(|| self.experiment.name.clone());
            let resumed =
                Checkpoints::new(self.folder(&name)).resume(self.experiment.resume).resumed();
            let is_same = resumed.as_ref().map(Checkpoint::task)
                == self.resumed.as_ref().map(Checkpoint::task);
            self.resumed = resumed;
            if data.is_none() || !is_same {
                data = self.data();
                frame = data.as_ref().zip(timing).and_then(|(data, timing)| {
                    self.reader
                        .attempt("data.frames", timing.frame_shape(data.train().sample_shape()))
                });
            }
        }
        self.remarks.extend(data.iter().flat_map(Data::remarks).cloned());
        let (model, classes) = self.model(data.as_ref().map(Data::train), frame.as_deref()).unzip();
        let parts = data.as_ref().and_then(|data| {
            let parts = self.split(data, classes.as_deref().unwrap_or(data.train().classes()));
            self.reader.attempt("train.val_fraction", parts)
        });
        let (trainer, loss) = self.trainer(parts.as_ref(), timing).unzip();
        let folder = self.folder(&name);
        self.check_start_is_unchanged(&folder);
        let trainer = self.plugins(trainer, &folder);
        let metadata = self.reader.table("metadata");
        self.reader.keep("metadata", &metadata);

        let (model, Parts { train, validation, test }, timing, device) =
            (model?, parts?, timing?, device?);
        self.reader.attempt("model", Task::of(&train, timing).check(&model))?;
        let steps = if model.is_recurrent() || timing.is_frames() {
            timing.step_count(train.sample_shape()).ok()?
        } else {
            1
        };
        self.check_reach(&model, steps);
        self.remarks.extend(idle::of_time(&self.time, &model, timing, steps));
        let batch = self.train.batch.0.min(train.len()).div_ceil(self.experiment.ranks.count());
        let frame = &frame?;
        let summary =
            self.reader.attempt("model", Summary::new(&model, &[&[1], &frame[..]].concat()))?;
        let (has_frames, recompute) = (timing.is_frames(), self.time.recompute);
        let step = memory::Step {
            summary: &summary,
            frame,
            batch,
            timesteps: steps,
            has_frames,
            recompute,
        };
        let memory = step.estimate(&model).saturating_add((train.memory() + test.memory()) as u64);
        self.reader.attempt("train.batch", memory::check(memory, &device))?;
        let trainer = trainer?;
        self.reader.attempt("time", trainer.check(&model, &train))?;
        self.check_loss(loss.as_ref()?, &train)?;
        self.remarks.extend(idle::squashed_twice(&model, &loss?));

        // Where a run is written is no part of what reproduces it.
        self.reader.resolved.root.get_mut("train")?.as_table_mut()?.remove("out");
        let resolved = file::write(&self.reader.resolved.root);
        let record = Record { path: folder.join(super::STORED), text: resolved.clone(), metadata };
        let (trainer, remarks) = (trainer.plugin(record), std::mem::take(&mut self.remarks));
        Some(Plan {
            name,
            model,
            device,
            train,
            validation,
            test,
            trainer,
            timing,
            batch,
            folder,
            summary,
            memory,
            data: data?.to_string(),
            remarks,
            resolved,
        })
    }

    fn timing(&mut self) -> Option<Timing> {
        let frames = self.reader.is_on("data.frames");
        self.reader.attempt("time", self.time.timing(frames))
    }

    fn start(&mut self) -> Option<Start> {
        self.remarks.extend(idle::of_weights(&self.weights));
        let path = self.reader.file("weights.init", self.weights.init.as_deref()?);
        self.reader.keep_file("weights.init", &path);
        let renames = self.weights.rename.clone().unwrap_or_default();
        self.reader.attempt("weights.init", Start::read(&path, renames))
    }

    /// A run that goes on has weights of its own, and would pass over others.
    fn check_start_is_unchanged(&mut self, folder: &Path) -> Option<()> {
        self.resumed.as_ref().and(self.start.as_ref())?;
        let stored = file::read(&folder.join(super::STORED)).ok()?;
        for key in ["weights.init", "weights.rename", "weights.partial"] {
            let (then, now) = (stored.get(key), self.reader.resolved.get(key));
            // A run may have moved, with the weights that it started from.
            let name = |path: &toml::Value| Some(Path::new(path.as_str()?).file_name()?.to_owned());
            let has_moved = then.zip(now).is_some_and(|(then, now)| {
                name(then).is_some()
                    && name(then) == name(now)
                    && !Path::new(then.as_str().unwrap_or_default()).exists()
            });
            if then != now && !has_moved {
                let problem = "cannot resume with other first weights; use the run's settings, or another folder";
                self.reader.problem(key, format!("`{key}` has changed: {problem}"));
            }
        }
        Some(())
    }

    fn data(&mut self) -> Option<Data> {
        let before = self.reader.problem_count();
        let mut source: Source = self.reader.section("data");
        let resumed = self.resumed.as_ref().and_then(Checkpoint::task);
        let start = self.start.as_ref().and_then(|start| start.task.as_ref());
        let given_seed =
            self.reader.value("data.split_seed", None).and_then(|seed| seed.as_integer());
        if self.reader.tree.get("data.split_seed").is_none() {
            // What the first weights were tested on stays the test part.
            let kept = start.and_then(|start| resumed.unwrap_or(start).split_seed());
            source = source.split_seed(kept.unwrap_or(self.train.seed));
            self.reader.keep("data.split_seed", kept.unwrap_or(self.train.seed));
        }
        if !source.is_built_in() {
            source = source.with_path(self.reader.file("data.source", source.path()));
            self.reader.keep_file("data.source", source.path());
        }
        // A mirror's address may hold a password.
        self.reader.resolved.root.get_mut("data")?.as_table_mut()?.remove("mirror");
        // With a key misread, what the data says about itself would only mislead.
        if self.reader.problem_count() != before {
            return None;
        }
        let data = match (resumed, start) {
            (Some(task), _) => task.resumed_data(&source),
            (None, Some(task)) => task.training_data(source),
            (None, None) => Data::load(source),
        };
        let data = self.reader.attempt("data.source", data)?;
        let is_split = Task::of(data.train(), 1).split_seed().is_some();
        let is_own = given_seed.is_some_and(|seed| seed != self.train.seed as i64);
        self.remarks.extend(idle::split_seed(is_own && !is_split && resumed.is_none()));
        Some(data)
    }

    /// The model with its first weights, and the classes of its outputs.
    fn model(
        &mut self,
        data: Option<&Dataset>,
        frame: Option<&[usize]>,
    ) -> Option<(Model, Vec<String>)> {
        let Self { weights: settings, start, resumed, .. } = self;
        let outputs = data.map_or(10, |data| data.classes().len());
        let (mut model, data) =
            (model::build(&mut self.reader, &self.time, frame, outputs)?, data?);
        let mut classes = data.classes().to_vec();
        // With `partial`, other classes get a last layer of their own, but the same ones keep their order.
        let of_start = start.as_ref().and_then(|start| start.classes(&model, data));
        let of_start = of_start.filter(|known| !settings.partial || known.len() == classes.len());
        let of_run =
            resumed.as_ref().and_then(Checkpoint::task).map(|task| task.classes().to_vec());
        let known = of_run.filter(|known| covers(known, &classes)).or(of_start);
        if let Some(known) = known.filter(|_| data.kind() == TargetKind::Classification) {
            (model, classes) =
                (model::build(&mut self.reader, &self.time, frame, known.len())?, known);
        }
        model = model.init(self.train.seed);
        if let Some(start) = start {
            let remedy = "--rename changes names, and --partial takes what fits";
            let loaded = start.load(&mut model, settings.partial, remedy);
            self.remarks.extend(self.reader.attempt("weights.init", loaded).unwrap_or_default());
            self.remarks.extend(data.doubt_about_order(&classes).filter(|_| start.is_unnamed()));
            self.remarks.extend(start.other_classes(&classes));
        }
        for name in &settings.freeze {
            self.reader.attempt("weights.freeze", model.freeze(name));
        }
        Some((model, classes))
    }

    fn split(&mut self, data: &Data, classes: &[String]) -> Result<Parts> {
        let Train { limit, val_fraction, seed, .. } = self.train;
        let known =
            data.train().take(limit.map_or(usize::MAX, usize::from)).with_classes(classes)?;
        let (train, validation) = match data.validation() {
            Some(own) if val_fraction.is_none() => (known, own.with_classes(classes)?),
            own => {
                if own.is_some() {
                    self.remarks.push(
                        "`train.val_fraction` is set, so the data's validation part is left out"
                            .into(),
                    );
                }
                self.reader.keep("train.val_fraction", val_fraction.unwrap_or(VAL_FRACTION));
                known.split(val_fraction.unwrap_or(VAL_FRACTION), seed)?
            }
        };
        let (absent, before) =
            (train.absent_classes(), data.train().with_classes(classes)?.absent_classes());
        if absent.len() > before.len() {
            self.remarks
                .push(format!("warning: no sample of {} is left to train on", listed(absent)));
        }
        Ok(Parts { train, validation, test: data.test().with_classes(classes)? })
    }

    fn trainer<'a>(
        &mut self,
        parts: Option<&Parts>,
        timing: Option<Timing>,
    ) -> Option<(Trainer<'a>, Loss)> {
        let Self { reader, train, time, remarks, resumed, .. } = self;
        let batches = parts.map_or(1, |parts| parts.train.len().div_ceil(train.batch.0));
        let updates = match resumed.as_ref().is_some_and(Checkpoint::accumulates_across_epochs) {
            true => batches.saturating_mul(train.epochs.0) / train.accumulate.0,
            false => batches.div_ceil(train.accumulate.0).saturating_mul(train.epochs.0),
        };
        let rule = reader.build::<Box<dyn Rule>>("optimiser", "adam", |rule| rule);
        let schedule =
            reader.build("schedule", "constant", |schedule| match schedule.get_or("warm_up", 0) {
                Ok(warm_up) if schedule.kind() == "cosine" && !schedule.has("updates") => {
                    schedule.with("updates", updates.saturating_sub(warm_up).max(1))
                }
                _ => schedule,
            });
        // A length that follows from the epochs has to follow them when the run goes on.
        if reader.tree.get("schedule.updates").is_none() {
            let stored =
                reader.resolved.root.get_mut("schedule").and_then(toml::Value::as_table_mut);
            stored.and_then(|schedule| schedule.remove("updates"));
        }
        if schedule.as_ref().is_some_and(|schedule: &Schedule| {
            schedule.factor(updates.saturating_sub(1) as u64) == 0.0
        }) {
            remarks.push(format!("the schedule brings the learning rate to 0 before the run's {updates} updates are over"));
        }
        let usual = Loss::usual(parts.map(|parts| parts.train.kind()).unwrap_or_default());
        let loss = reader.build::<Loss>("loss", &usual.to_string(), |loss| loss);
        let loss_at = reader.attempt("time.loss_at", time.loss_at());
        let augmentation: Augmentation = reader.section("augment");
        reader.attempt("augment", augmentation.check(parts?.train.sample_shape()))?;

        let (timing, loss, loss_at) = (timing?, loss?, loss_at?);
        let trainer =
            Trainer::new(Optimiser::new(rule?).schedule(schedule?).accumulate(train.accumulate.0))
                .epochs(train.epochs.0)
                .batch(train.batch.0)
                .seed(train.seed)
                .timesteps(timing)
                .loss(loss.clone())
                .loss_at(loss_at)
                .recompute(time.recompute)
                .augmentation(augmentation)
                .validation(&parts?.validation)
                .across(self.experiment.ranks);
        Some((
            time.truncate.map(|steps| steps.0).into_iter().fold(trainer, Trainer::truncate_every),
            loss,
        ))
    }

    /// Unless one is set: `runs/NAME`, then `runs/NAME-2` and so on. The first free one, or to resume the last taken.
    fn folder(&self, name: &str) -> PathBuf {
        if let Some(out) = &self.train.out {
            return self.reader.file("train.out", out);
        }
        let numbered = |number: usize| {
            Path::new("runs").join(if number < 2 {
                name.to_owned()
            } else {
                format!("{name}-{number}")
            })
        };
        let taken = (1..).take_while(|&number| numbered(number).exists()).count();
        numbered(if self.experiment.resume { taken } else { taken + 1 })
    }

    fn plugins<'a>(&mut self, trainer: Option<Trainer<'a>>, folder: &Path) -> Option<Trainer<'a>> {
        let Self { reader, experiment, .. } = self;
        let given = reader.table("plugins");
        reader.allow("plugins", &given, &PLUGINS);
        let checkpoints = reader
            .section::<Saving>("plugins.checkpoints")
            .apply(Checkpoints::new(folder))
            .resume(experiment.resume);
        if experiment.ranks.rank() == 0 {
            reader.attempt("train.out", checkpoints.check());
        }
        let stopping = given.contains_key("early_stopping").then(|| {
            EarlyStopping::new(reader.section::<Stopping>("plugins.early_stopping").patience.0)
        });
        if stopping.is_some() && self.train.val_fraction == Some(0.0) {
            reader.problem(
                "plugins.early_stopping",
                "early stopping needs validation data; set `train.val_fraction` above 0",
            );
        }
        let steps = given
            .contains_key("tensorboard")
            .then(|| reader.section::<Logging>("plugins.tensorboard").steps);
        let board =
            steps.map(|steps| TensorBoard::new(folder.join("tensorboard")).every_steps(steps));
        let trainer = stopping.into_iter().fold(trainer?.out(checkpoints), Trainer::plugin);
        Some(board.into_iter().fold(trainer, Trainer::plugin))
    }

    /// In a tree each splitter holds the input up for a step.
    fn check_reach(&mut self, model: &Model, steps: usize) {
        let Some(tree) = model.as_net().filter(|net| net.is_tree()) else { return };
        let splitters =
            tree.iter().filter(|element| matches!(element, Element::Splitter(_))).count();
        if steps <= splitters {
            let problem = format!(
                "the input takes {} timesteps to cross this tree's {splitters} splitters, and there are only {steps}",
                splitters + 1
            );
            self.reader.problem("time.timesteps", problem);
        }
    }

    /// On zeros in place of the model's output, which shows settings that do not fit the classes.
    fn check_loss(&mut self, loss: &Loss, data: &Dataset) -> Option<()> {
        let first = self.reader.attempt(
            "data.source",
            data.batches(1).and_then(|mut batches| batches.next().transpose()),
        )??;
        self.reader
            .attempt("loss", loss.of(&Tensor::zeros([1, data.classes().len()]), &first))
            .map(drop)
    }
}
