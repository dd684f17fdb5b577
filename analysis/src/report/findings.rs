//! Measuring one run for the report.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use feedbacknets_train::RunFolder;

use super::{Report, picture};
use crate::*;

const SHOWN_SAMPLES: usize = 24;
const SHOWN_STEPS: usize = 8;

pub(super) struct Findings {
    pub name: String,
    pub task: Task,
    pub summary: Summary,
    pub parameters: usize,
    pub history: Vec<Epoch>,
    /// The data may be on another machine, and the curves are worth seeing without it.
    pub test: Result<Test>,
}

pub(super) struct Test {
    pub whole: Evaluation,
    /// The results with the feedback of each splitter cut in turn.
    pub lesions: Vec<(String, Result<Evaluation>)>,
    pub answers: Answers,
    /// Where each pixel has a class: the first sample with its answer after some steps, and the number of those.
    pub course: Vec<(usize, String)>,
}

#[derive(Default)]
pub(super) struct Answers {
    /// The count for each true class and answer.
    pub confusion: BTreeMap<(usize, usize), usize>,
    /// Wrong at the first step and right at the last.
    pub mended: usize,
    /// Right at the first step and wrong at the last.
    pub spoilt: usize,
    pub examples: Vec<Example>,
}

pub(super) struct Example {
    pub index: usize,
    pub png: Option<String>,
    pub first: usize,
    pub last: usize,
}

impl Findings {
    pub fn of(folder: &Path, report: &Report) -> Result<Self> {
        let run = RunFolder::new(folder);
        let path = &run.chosen();
        if !path.exists() {
            return Err(Error::file(
                folder,
                "this is not the folder of a run: it has no best.ckpt or last.ckpt",
            ));
        }
        let checkpoint = Checkpoint::load_without_optimiser(path)?;
        let newest = Checkpoint::load_without_optimiser(run.last()).ok();
        let trained = Trained::of(&checkpoint).map_err(|error| Error::file(path, error))?;
        let (model, task) = (trained.model(), trained.task().clone());
        let summary = trained.outline()?;
        let test = match task.test_data(report.data.as_ref()) {
            Err(error) if report.data.is_some() => return Err(error),
            data => data.and_then(|data| {
                Test::of(&model.to(&report.device), &task, &summary, &data.take(report.limit))
            }),
        };
        let history = newest.as_ref().unwrap_or(&checkpoint).history().to_vec();
        Ok(Self {
            name: folder.display().to_string(),
            parameters: model.parameter_count(),
            task,
            summary,
            history,
            test,
        })
    }
}

impl Test {
    fn of(model: &Model, task: &Task, summary: &Summary, data: &Dataset) -> Result<Self> {
        let evaluator = Evaluator::for_task(task)?;
        let whole = evaluator.evaluate(model, data)?;
        let splitters =
            BTreeSet::from_iter(summary.links().iter().map(|link| link.splitter.clone()));
        let lesion = |name: String| {
            let result =
                model.scale_link(&name, 0.0).and_then(|model| evaluator.evaluate(&model, data));
            (name, result)
        };
        let mut answers = Answers::default();
        if task.is_classifier() {
            for (number, batch) in data.batches(64)?.enumerate() {
                let batch = batch?;
                answers.add(
                    64 * number,
                    &batch,
                    &evaluator.predict(model, batch.inputs())?,
                    task,
                )?;
            }
        }
        let (lesions, mut course) = (splitters.into_iter().map(lesion).collect(), Vec::new());
        if (task.kind(), task.targets_per()) == (TargetKind::Classification, Per::Pixel)
            && let Some(first) = data.batches(1)?.next().transpose()?
        {
            course = answers_over_time(first.inputs(), &evaluator.outputs(model, first.inputs())?)?;
        }
        Ok(Self { whole, lesions, answers, course })
    }
}

/// Pictures of one `sample` with its `outputs` at the last step, at half of that and so on.
fn answers_over_time(sample: &Tensor, outputs: &Tensor) -> Result<Vec<(usize, String)>> {
    let (values, mut pictures) = (sample.to_vec()?, Vec::new());
    let (steps, classes) = (outputs.shape()[1], outputs.shape()[2]);
    for step in (0..SHOWN_STEPS).rev().map(|halvings| steps >> halvings).filter(|step| *step > 0) {
        let logits = outputs.slice(1, step - 1..step)?;
        let labels =
            logits.reshape([classes, logits.len() / classes])?.permute([1, 0])?.argmax()?;
        pictures.extend(
            picture::labelled(&values, &sample.shape()[1..], &labels).map(|own| (step, own)),
        );
    }
    Ok(pictures)
}

impl Answers {
    fn add(
        &mut self,
        start: usize,
        batch: &Batch,
        predictions: &[Prediction],
        task: &Task,
    ) -> Result<()> {
        for (index, (prediction, &label)) in predictions.iter().zip(batch.labels()).enumerate() {
            let (first, last) = (prediction.stopped_at(0.0).class, prediction.class);
            *self.confusion.entry((label, last)).or_default() += 1;
            self.spoilt += usize::from(first == label && last != label);
            if first != label && last == label {
                self.mended += 1;
                if self.examples.len() < SHOWN_SAMPLES {
                    let values = batch.inputs().slice(0, index..index + 1)?.to_vec()?;
                    let png =
                        picture::png(&values, &task.timing().frame_shape(task.input_shape())?);
                    self.examples.push(Example { index: start + index, png, first, last });
                }
            }
        }
        Ok(())
    }
}
