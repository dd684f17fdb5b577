//! From an experiment to a plan. Each check runs if what it needs is sound, whatever else is not.

pub(crate) mod idle;
pub(crate) mod memory;
mod outputs;
pub mod plan;
pub(crate) mod record;
mod samples;
mod training;
mod weights;

use feedbacknets_core::{as_remarks, key, note::verbatim};
use feedbacknets_data::{Course, lent_padding, lent_steps, paths::Pinned, sequence_steps};
use feedbacknets_train::{RunFolder, adapt};
use record::Record;

use crate::{
    model::{
        self, Blueprint,
        start::{Start, covers},
    },
    settings::{file, reader::Reader, sections::*},
    *,
};

struct Parts {
    train: Dataset,
    validation: Dataset,
    test: Dataset,
}

struct Preflight<'a> {
    experiment: &'a Experiment,
    reader: Reader<'a>,
    train: Train,
    blueprint: Blueprint,
    /// The layers that `base` stands for in `[weights]`, once the model is built.
    base_layers: Option<Vec<String>>,
    weights: StartingWeights,
    start: Option<Start>,
    /// The newest checkpoint of the run that goes on.
    resumed: Option<Checkpoint>,
    /// The keys of `[data]` that come from an earlier training.
    inherited: toml::Table,
    notes: Vec<Note>,
}

impl Experiment {
    /// Checks names, shapes, the data, the device, the output folder and the memory, and writes nothing.
    ///
    /// The error lists every problem, each with its file, line and column.
    pub fn check<'a>(&self) -> Result<Plan<'a>> {
        untold_plan(self).inspect(|plan| plan.notes().iter().for_each(Note::tell))
    }

    /// What a model for its data takes and gives. The data is read for this.
    pub fn task(&self) -> Result<Task> {
        task(self)
    }
}

/// [`Experiment::check`] for a caller that shows the plan's notes in its own time.
pub fn untold_plan<'a>(experiment: &Experiment) -> Result<Plan<'a>> {
    if experiment.is_sweep() {
        let problem = format!(
            "this is a sweep, which `sweep` trains; with {} it trains just one run",
            key("index")
        );
        return Err(Error::invalid(experiment.tree.at(SWEEP, problem)).about(SWEEP));
    }
    let mut preflight = Preflight::new(experiment);
    let plan = preflight.plan();
    preflight.reader.finish(plan)
}

fn task(experiment: &Experiment) -> Result<Task> {
    let mut preflight = Preflight::new(experiment);
    // The first weights shape how the data is read, but a task can do without them.
    let init = preflight
        .weights
        .init
        .as_deref()
        .map(|path| preflight.reader.weights_at("weights.init", path));
    preflight.start = init.and_then(|path| Start::read(&path, []).ok());
    let parts = preflight.data().zip(preflight.timing());
    let task = parts.and_then(|(data, timing)| {
        let known =
            preflight.start.as_ref().and_then(|start| start.task.as_ref()).map(Task::classes);
        let own = data.train().classes();
        let known = known.filter(|known| {
            covers(known, own) && (!preflight.weights.partial || known.len() == own.len())
        });
        let kept =
            preflight.blueprint.base.as_ref().and_then(|base| base.kept_classes(data.train()));
        Some(Task::of(
            &data.train().with_classes(known.or(kept.as_deref()).unwrap_or(own)).ok()?,
            timing.for_testing(),
        ))
    });
    preflight.reader.finish(task)
}

/// The `notes`, each of which names its setting in the way that `experiment` was given it.
pub(crate) fn as_given(notes: Vec<Note>, experiment: &Experiment) -> Vec<Note> {
    let is_written =
        |note: &Note| note.setting().is_some_and(|key| experiment.tree.is_written(key));
    notes.into_iter().map(|note| if is_written(&note) { verbatim(note) } else { note }).collect()
}

impl<'e> Preflight<'e> {
    fn new(experiment: &'e Experiment) -> Self {
        let mut reader = Reader::new(&experiment.tree);
        reader.allow("", &experiment.tree.root, &[&SECTIONS[..], &["include", "format"]].concat());
        let (mut train, blueprint): (Train, _) =
            (reader.section("train"), Blueprint::read(&mut reader));
        train.resume = experiment.resumes();
        let weights = reader.section("weights");
        Self {
            experiment,
            reader,
            train,
            blueprint,
            base_layers: None,
            weights,
            start: None,
            resumed: None,
            inherited: toml::Table::new(),
            notes: Vec::new(),
        }
    }

    fn plan<'a>(&mut self) -> Option<Plan<'a>> {
        let device =
            self.reader.attempt("device", self.experiment.ranks.device(&self.experiment.device));
        self.start = self.start();
        // Without a model, the run's name depends on the data, and how that is read on the run.
        let (mut name, mut data, mut timing, mut frame) = (String::new(), None, None, None);
        for _ in 0..2 {
            let zoo = model::zoo_name(&mut self.reader, frame.as_deref());
            name = zoo.unwrap_or_else(|| self.experiment.name.clone());
            let resumed = Checkpoints::new(self.folder(&name)).resume(self.train.resume).resumed();
            let is_same = resumed.as_ref().map(Checkpoint::task)
                == self.resumed.as_ref().map(Checkpoint::task);
            self.resumed = resumed;
            if data.is_none() || !is_same {
                (data, timing) = (self.data(), self.timing());
                frame = data.as_ref().zip(timing).and_then(|(data, timing)| {
                    self.reader
                        .attempt("data.frames", timing.frame_shape(data.train().sample_shape()))
                });
            }
        }
        self.notes.extend(data.iter().flat_map(Data::notes).cloned());
        self.notes.extend(self.inheritance());
        let (model, classes) = self.model(data.as_ref().map(Data::train), frame.as_deref()).unzip();
        let parts = data.as_ref().and_then(|data| {
            let parts = self.split(data, classes.as_deref().unwrap_or(data.train().classes()));
            self.reader.attempt("train.val_fraction", parts)
        });
        let (trainer, loss) = self.trainer(parts.as_ref(), timing).unzip();
        let function = self.function(parts.as_ref(), timing);
        let folder = self.folder(&name);
        self.check_start_is_unchanged(&RunFolder::new(&folder));
        let outputs = self.outputs(&name, &folder);
        let metadata = self.reader.table("metadata");
        self.reader.keep("metadata", &metadata);

        let (model, Parts { train, validation, test }, timing, device) =
            (model?, parts?, timing?, device?);
        if let Some(axis) = self.reader.tree.arrays.as_ref().and_then(lent_padding) {
            let checked = check_padded_axis(&model, &Task::of(&train, timing), axis);
            self.reader.attempt(SOURCE, checked)?;
        }
        let is_supervised = self.is_supervised();
        if is_supervised {
            let task = Task::of(&train, timing);
            self.reader.attempt("model", task.check(&model))?;
            for (name, part) in [("validation", &validation), ("test", &test)] {
                let checked = adapt::check_size(&task, part, &model);
                self.reader.attempt(
                    SOURCE,
                    checked.map_err(|own| own.context(format!("the {name} part"))),
                )?;
            }
        }
        let has_sequence = sequence_steps(&train).is_some();
        let steps = if model.is_recurrent() || timing.is_frames() || has_sequence {
            timing.step_count(train.sample_shape()).ok()?
        } else {
            1
        };
        if is_supervised {
            if let Some(problem) = trained::reach::lack_of_steps(&model, steps) {
                self.reader.problem("time.timesteps", problem);
            }
            self.notes.extend(idle::of_late_layers(&model, steps));
            self.notes.extend(idle::of_time(&self.blueprint, &model, timing, steps, has_sequence));
            let is_set = self.reader.tree.get("loss").is_some();
            self.notes.extend(idle::loss(is_set && train.kind() == TargetKind::Unlabelled));
        } else {
            self.notes.extend(idle::beside_objective(
                &self.blueprint,
                self.reader.tree.get("loss").is_some(),
                function.is_some(),
            ));
        }
        let batch = self.train.batch.0.min(train.len()).div_ceil(self.experiment.ranks.count());
        let frame = &frame?;
        let summary =
            self.reader.attempt("model", Summary::new(&model, &[&[1], &frame[..]].concat()))?;
        // A film that is carried is trained on piece by piece.
        let pieces = Course::of(timing).carry.filter(|_| timing.is_frames()).unwrap_or(1);
        let step = memory::Step::new(&summary, frame, batch, timing, steps.div_ceil(pieces));
        let held = (train.memory() + test.memory()) as u64;
        let memory = self.reader.attempt("train.batch", step.check(&model, held, &device))?;
        self.reader.attempt("train.precision", self.train.precision.check(&device))?;
        let trainer = trainer?;
        let blamed = if self.reader.tree.get("objective").is_some() { "objective" } else { "time" };
        self.reader.attempt(blamed, trainer.check(&model, &train))?;
        if let Some(loss) = loss? {
            self.check_loss(&loss, &train)?;
            self.notes.extend(idle::squashed_twice(&model, &loss));
        }

        // Where a run is written, and how often it was started, is no part of what reproduces it.
        self.reader.forget("train", "out");
        self.reader.forget("train", "resume");
        let resolved = file::write(&self.reader.resolved.root);
        let base = self.reader.tree.base.as_ref().map(Trained::checkpoint);
        let record = Record { settings: self.reader.resolved.clone(), metadata, base };
        let notes = as_given(std::mem::take(&mut self.notes), self.experiment);
        Some(Plan {
            name,
            model,
            device,
            train,
            validation,
            test,
            trainer,
            function,
            batch,
            folder: Pinned::new(folder),
            outputs: Some((outputs, record)),
            summary,
            memory,
            data: data.map(|own| {
                own.layout().iter().fold(own.to_string(), |all, keys| {
                    format!("{all}\nlayout, as keys of [data]:\n{keys}")
                })
            })?,
            remarks: as_remarks(&notes),
            notes,
            resolved,
        })
    }

    fn timing(&mut self) -> Option<Timing> {
        let timing = self.blueprint.timing(&mut self.reader)?;
        let Some(steps) = self.reader.tree.arrays.as_ref().and_then(lent_steps) else {
            return Some(timing);
        };
        let Course { blank_after, rollout_after, carry, test_steps, .. } = Course::of(timing);
        let is_own = |key: &str, value: Option<usize>| {
            value.is_some() && !self.blueprint.inherited.contains_key(key)
        };
        let others = [
            ("timesteps", timing.step_count(&[1]).ok() != Some(steps)),
            ("equilibrium", self.blueprint.time.equilibrium),
            ("blank_after", is_own("blank_after", blank_after)),
            ("rollout_after", is_own("rollout_after", rollout_after)),
            ("carry", carry.is_some()),
            ("test_steps", test_steps.is_some()),
        ];
        let Some((name, _)) = others.into_iter().find(|(_, is_set)| *is_set) else {
            return Some(timing);
        };
        let path = format!("time.{name}");
        self.reader.problem(
            &path,
            format!("a sequence has its own {steps} steps, so it takes no {}", key(&path)),
        );
        None
    }

    /// Tries `loss` on zeros in place of the model's output, which shows settings that do not fit the classes.
    fn check_loss(&mut self, loss: &Loss, data: &Dataset) -> Option<()> {
        // For other outputs, the trainer's check has taken a pass.
        if !Task::of(data, 1).has_one_answer() {
            return Some(());
        }
        let first = self.reader.attempt(
            SOURCE,
            data.batches(1).and_then(|mut batches| batches.next().transpose()),
        )??;
        self.reader
            .attempt("loss", loss.of(&Tensor::zeros([1, data.classes().len()]), &first))
            .map(drop)
    }
}
