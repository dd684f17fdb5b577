//! From an experiment to a plan. Each check runs if what it needs is sound, whatever else is not.

mod inputs;
mod training;

use super::{
    Experiment, Plan,
    base::{BASE, LENT},
    file, idle, memory,
    model::{self, Blueprint},
    plan::Record,
    reader::Reader,
    sections::*,
    start::{Start, covers},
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
    blueprint: Blueprint,
    /// The layers that `base` stands for in `[weights]`, once the model is built.
    base_layers: Option<Vec<String>>,
    weights: StartingWeights,
    start: Option<Start>,
    /// The newest checkpoint of the run that goes on.
    resumed: Option<Checkpoint>,
    remarks: Vec<String>,
}

pub(super) fn plan<'a>(experiment: &Experiment) -> Result<Plan<'a>> {
    if experiment.is_sweep() {
        let problem = "this is a sweep, which `sweep` trains; with --index it trains just one run";
        return Err(Error::invalid(experiment.tree.at(SWEEP, problem)));
    }
    let mut preflight = Preflight::new(experiment);
    let plan = preflight.plan();
    preflight.reader.finish(plan)
}

pub(super) fn task(experiment: &Experiment) -> Result<Task> {
    let mut preflight = Preflight::new(experiment);
    // The first weights shape how the data is read, but a task can do without them.
    let init = preflight
        .weights
        .init
        .as_deref()
        .map(|path| preflight.reader.weights_at("weights.init", path));
    preflight.start = init.and_then(|path| Start::read(&path, []).ok());
    let parts = preflight.timing().zip(preflight.data());
    let task = parts.and_then(|(timing, data)| {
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

impl<'e> Preflight<'e> {
    fn new(experiment: &'e Experiment) -> Self {
        let mut reader = Reader::new(&experiment.tree);
        reader.allow("", &experiment.tree.root, &[&SECTIONS[..], &["include", "format"]].concat());
        let (train, blueprint) = (reader.section("train"), Blueprint::read(&mut reader));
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
        let is_supervised = self.is_supervised();
        if is_supervised {
            self.reader.attempt("model", Task::of(&train, timing).check(&model))?;
        }
        let steps = if model.is_recurrent() || timing.is_frames() {
            timing.step_count(train.sample_shape()).ok()?
        } else {
            1
        };
        if is_supervised {
            self.check_reach(&model, steps);
            self.remarks.extend(idle::of_late_layers(&model, steps));
            self.remarks.extend(idle::of_time(&self.blueprint.time, &model, timing, steps));
        } else {
            self.remarks.extend(idle::beside_objective(
                &self.blueprint.time,
                self.reader.tree.get("loss").is_some(),
            ));
        }
        let batch = self.train.batch.0.min(train.len()).div_ceil(self.experiment.ranks.count());
        let frame = &frame?;
        let summary =
            self.reader.attempt("model", Summary::new(&model, &[&[1], &frame[..]].concat()))?;
        let (has_frames, recompute) = (timing.is_frames(), timing.course.recompute);
        let step = memory::Step {
            summary: &summary,
            frame,
            batch,
            timesteps: timing.course.gradient_steps.map_or(steps, |last| last.min(steps)),
            has_frames,
            recompute,
        };
        let of_step = step.estimate(&model);
        let memory = of_step.saturating_add((train.memory() + test.memory()) as u64);
        let on_device = if device.is_cpu() { memory } else { of_step };
        self.reader
            .attempt("train.batch", memory::check(on_device, step.largest(&model), &device))?;
        self.reader.attempt("train.precision", self.train.precision.check(&device))?;
        let trainer = trainer?;
        let blamed = if self.reader.tree.get("objective").is_some() { "objective" } else { "time" };
        self.reader.attempt(blamed, trainer.check(&model, &train))?;
        if let Some(loss) = loss? {
            self.check_loss(&loss, &train)?;
            self.remarks.extend(idle::squashed_twice(&model, &loss));
        }

        // Where a run is written is no part of what reproduces it.
        self.reader.resolved.root.get_mut("train")?.as_table_mut()?.remove("out");
        let resolved = file::write(&self.reader.resolved.root);
        let is_lent =
            self.reader.resolved.get(BASE).is_some_and(|name| name.as_str() == Some(LENT));
        let base = self.reader.tree.base.as_ref().filter(|_| is_lent).map(Trained::checkpoint);
        let record = Record { folder: folder.clone(), text: resolved.clone(), metadata, base };
        let (trainer, remarks) = (trainer.plugin(record), std::mem::take(&mut self.remarks));
        Some(Plan {
            name,
            model,
            device,
            train,
            validation,
            test,
            trainer,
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
        self.reader.attempt("time", self.blueprint.time.timing(frames))
    }

    /// In a tree each splitter holds the input up for a step, unless a link leads around it.
    fn check_reach(&mut self, model: &Model, steps: usize) {
        let Some(tree) = model.as_net().filter(|net| net.is_tree()) else { return };
        if tree.links().iter().any(|link| link.delay == 0) || tree.iter().any(Element::replaces) {
            return;
        }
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
        // For other outputs, the trainer's check has taken a pass.
        if !Task::of(data, 1).gives_rows() || data.schema.grid.is_some() {
            return Some(());
        }
        let first = self.reader.attempt(
            "data.source",
            data.batches(1).and_then(|mut batches| batches.next().transpose()),
        )??;
        self.reader
            .attempt("loss", loss.of(&Tensor::zeros([1, data.classes().len()]), &first))
            .map(drop)
    }
}
