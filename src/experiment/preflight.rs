//! From an experiment to a plan. Each check runs if what it needs is sound, whatever else is not.

use std::path::{Path, PathBuf};

use super::{
    Experiment, Plan, file, memory,
    model::{self, Start},
    plan::Record,
    reader::Reader,
    sections::*,
};
use crate::*;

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
    remarks: Vec<String>,
}

pub(super) fn plan<'a>(experiment: &Experiment) -> Result<Plan<'a>> {
    let mut preflight = Preflight::new(experiment);
    let plan = preflight.plan();
    preflight.reader.finish(plan)
}

pub(super) fn task(experiment: &Experiment) -> Result<Task> {
    let mut preflight = Preflight::new(experiment);
    let parts = preflight.timing().zip(preflight.data());
    preflight.reader.finish(parts.map(|(timing, data)| Task::of(data.train(), timing)))
}

impl<'e> Preflight<'e> {
    fn new(experiment: &'e Experiment) -> Self {
        let mut reader = Reader::new(&experiment.tree);
        reader.allow("", &experiment.tree.root, &[&SECTIONS[..], &["include", "format"]].concat());
        let (train, time) = (reader.section("train"), reader.section("time"));
        Self { experiment, reader, train, time, remarks: Vec::new() }
    }

    fn plan<'a>(&mut self) -> Option<Plan<'a>> {
        let device =
            self.reader.attempt("device", self.experiment.ranks.device(&self.experiment.device));
        let timing = self.timing();
        let data = self.data();
        let frame = data.as_ref().zip(timing).and_then(|(data, timing)| {
            self.reader.attempt("data.frames", timing.frame_shape(data.train().sample_shape()))
        });
        let name = model::zoo_name(&mut self.reader, frame.as_deref())
            .unwrap_or_else(|| self.experiment.name.clone());
        let (model, classes) = self.model(data.as_ref().map(Data::train), frame.as_deref()).unzip();
        let parts = data.as_ref().and_then(|data| {
            let parts = self.split(data, classes.as_deref().unwrap_or(data.train().classes()));
            self.reader.attempt("train.val_fraction", parts)
        });
        let (trainer, loss) = self.trainer(parts.as_ref(), timing).unzip();
        let folder = self.folder(&name);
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
        self.check_loss(&loss?, &train)?;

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
            remarks,
            resolved,
        })
    }

    fn timing(&mut self) -> Option<Timing> {
        let frames = self.reader.value("data.frames", None).and_then(|frames| frames.as_bool());
        self.reader.attempt("time", self.time.timing(frames == Some(true)))
    }

    fn data(&mut self) -> Option<Data> {
        let before = self.reader.problem_count();
        let mut source: Source = self.reader.section("data");
        if self.reader.tree.get("data.split_seed").is_none() {
            source = source.split_seed(self.train.seed);
            self.reader.keep("data.split_seed", self.train.seed);
        }
        if !source.is_built_in() {
            source = source.with_path(self.reader.file("data.source", source.path()));
            self.reader.keep_file("data.source", source.path());
        }
        // A mirror's address may hold a password.
        self.reader.resolved.root.get_mut("data")?.as_table_mut()?.remove("mirror");
        // With a key misread, what the data says about itself would only mislead.
        let data = (self.reader.problem_count() == before)
            .then(|| self.reader.attempt("data.source", Data::load(source)))??;
        self.remarks.extend_from_slice(data.remarks());
        Some(data)
    }

    /// The model with its first weights, and the classes of its outputs.
    fn model(
        &mut self,
        data: Option<&Dataset>,
        frame: Option<&[usize]>,
    ) -> Option<(Model, Vec<String>)> {
        let settings: StartingWeights = self.reader.section("weights");
        let path = settings.init.as_deref().map(|path| self.reader.file("weights.init", path));
        let start = path.as_deref().and_then(|path| {
            self.reader.keep_file("weights.init", path);
            self.reader.attempt("weights.init", Start::read(path, &settings))
        });
        let outputs = data.map_or(10, |data| data.classes().len());
        let (mut model, data) =
            (model::build(&mut self.reader, &self.time, frame, outputs)?, data?);
        let mut classes = data.classes().to_vec();
        let keeps_classes = !settings.partial && data.kind() == TargetKind::Classification;
        if let Some(known) = start
            .as_ref()
            .filter(|_| keeps_classes)
            .and_then(|start| start.classes(&model, &classes))
        {
            (model, classes) =
                (model::build(&mut self.reader, &self.time, frame, known.len())?, known);
        }
        model = model.init(self.train.seed);
        if let Some((start, path)) = start.zip(path) {
            let left_out =
                start.load(&mut model, settings.partial).map_err(|error| Error::file(&path, error));
            self.remarks.extend(self.reader.attempt("weights.init", left_out).flatten());
        }
        for name in &settings.freeze {
            self.reader.attempt("weights.freeze", model.freeze(name));
        }
        Some((model, classes))
    }

    fn split(&self, data: &Data, classes: &[String]) -> Result<Parts> {
        let known = data
            .train()
            .take(self.train.limit.map_or(usize::MAX, usize::from))
            .with_classes(classes)?;
        let (train, validation) = known.split(self.train.val_fraction, self.train.seed)?;
        Ok(Parts { train, validation, test: data.test().with_classes(classes)? })
    }

    fn trainer<'a>(
        &mut self,
        parts: Option<&Parts>,
        timing: Option<Timing>,
    ) -> Option<(Trainer<'a>, Loss)> {
        let Self { reader, train, time, remarks, .. } = self;
        let batches = parts.map_or(1, |parts| parts.train.len().div_ceil(train.batch.0));
        let updates = batches.saturating_mul(train.epochs.0) / train.accumulate.0;
        let rule = reader.build::<Box<dyn Rule>>("optimiser", "adam", |rule| rule);
        let schedule =
            reader.build("schedule", "constant", |schedule| match schedule.get_or("warm_up", 0) {
                Ok(warm_up) if schedule.kind() == "cosine" && !schedule.has("updates") => {
                    schedule.with("updates", updates.saturating_sub(warm_up).max(1))
                }
                _ => schedule,
            });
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
        if stopping.is_some() && self.train.val_fraction == 0.0 {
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
