//! What a sweep keeps of each run, beside its checkpoints.

use std::{fs, io::Write, iter::successors};

use feedbacknets_core::note::doubt;
use feedbacknets_data::files;
use feedbacknets_train::RunFolder;
use serde::{Deserialize, Serialize};
use toml::Value;

use super::comparison::Scores;
use crate::{
    Checkpoint, Dataset, Epoch, Error, Evaluation, Experiment, Parameters, Plan, Result, Source,
    Trained, early_evaluator, preflight::plan::tested, settings::stored,
};

/// Far above real use: a million test samples take 20 MB at most.
const MAX_BYTES: u64 = 1 << 30;
/// The probabilities at which a sample answers early.
const CONFIDENCES: [f64; 6] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.99];

/// What has been measured of a finished run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    /// What it is the result of: the settings as TOML, and the checksums of the data.
    settings: String,
    data: [u32; 3],
    /// The number of parameters.
    pub parameters: usize,
    /// The multiply-adds of one sample, up to the end of each timestep.
    pub multiply_adds: Vec<u64>,
    /// The mean multiply-adds for each of the test's early exits.
    pub early_multiply_adds: Vec<f64>,
    /// The results of each epoch.
    pub history: Vec<Epoch>,
    /// The results of the best epoch on the test data.
    pub test: Evaluation,
    pub(super) scores: Option<Scores>,
    /// For a task of any size: each size from that of training to that of the test, with its exact matches by timestep.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_size: Vec<(usize, Vec<f64>)>,
}

/// [`Outcome::by_size`], whose sizes double. The `test` was on this `data`.
fn by_size(best: &Trained, data: &Dataset, test: &Evaluation) -> Result<Vec<(usize, Vec<f64>)>> {
    let [first, last] =
        [best.task().input_shape(), data.sample_shape()].map(|own| own[own.len() - 1]);
    if first >= last || !best.task().source().is_some_and(Source::has_any_size) {
        return Ok(Vec::new());
    }
    // The side of a maze stays odd.
    let sizes = successors(Some(first), |size| Some(2 * size + size % 2));
    let smaller = sizes.take_while(|size| *size < last).map(|size| {
        let (own, data) = best.with_test_data_of_size(None, Some(size))?;
        Ok((size, own.evaluator()?.evaluate(own.model(), &data)?.exact_match_by_timestep))
    });
    smaller.chain([Ok((last, test.exact_match_by_timestep.clone()))]).collect()
}

#[derive(Clone, Debug)]
pub(crate) enum Status {
    Unfinished,
    Failed(String),
    Done(Box<Outcome>),
}

impl Outcome {
    /// Tests the best checkpoint of `plan`, which has been trained from `settings`.
    pub(super) fn measure(settings: &Experiment, plan: &Plan, history: Vec<Epoch>) -> Result<Self> {
        let (best, test, by_sample) =
            tested(plan, |best| early_evaluator(best, &[], &CONFIDENCES))?;
        let data = plan.test_data();
        let multiply_adds = best.summary()?.multiply_adds().to_vec();
        let mean_spent = |steps: &Vec<usize>| {
            let each = steps.iter().map(|steps| multiply_adds.get(steps - 1).copied());
            Some(each.sum::<Option<u64>>()? as f64 / steps.len() as f64)
        };
        let exits = by_sample.steps.iter().take(test.early_exit.len());
        // An objective of the user's own scores no samples, and its model's output may be no answer.
        let scores = Scores::new(best.task(), data, by_sample.scores).or_else(|| {
            let lack = |error: &Error| {
                doubt(format!("this run gets no test over samples: {error}")).tell()
            };
            best.task().has_one_answer().then(|| Scores::of(&best, data).inspect_err(lack).ok())?
        });
        Ok(Self {
            settings: settings.essence().to_string(),
            data: plan.checksums(),
            parameters: best.model().parameter_count(),
            early_multiply_adds: exits.map_while(mean_spent).collect(),
            multiply_adds,
            history,
            by_size: by_size(&best, data, &test)?,
            test,
            scores,
        })
    }

    /// The outcome in `folder`, if it is whole and for these `settings`.
    pub(super) fn read(folder: &RunFolder, settings: &Experiment) -> Option<Self> {
        let outcome: Self =
            serde_json::from_slice(&files::read(&folder.result(), MAX_BYTES).ok()?).ok()?;
        // As tables, since the order of the keys means nothing.
        let then = Value::Table(outcome.settings.parse().ok()?);
        stored::is_same(Some(&then), Some(&settings.essence().into())).then_some(outcome)
    }

    /// Whether `plan` has the same data, and its folder has not been trained further by hand.
    pub(super) fn holds_for(&self, plan: &Plan) -> bool {
        let last = Checkpoint::load_without_optimiser(RunFolder::new(plan.folder()).last());
        self.data == plan.checksums()
            && last.ok().is_none_or(|last| last.history().len() == self.history.len())
    }

    pub(super) fn is_in(folder: &RunFolder) -> bool {
        folder.result().exists()
    }

    pub(super) fn save(&self, folder: &RunFolder) -> Result<()> {
        files::replace(&folder.result(), |file| Ok(serde_json::to_writer(file, self)?))
    }
}

impl Status {
    pub(super) fn read(folder: &RunFolder, settings: impl FnOnce() -> Result<Experiment>) -> Self {
        match fs::read_to_string(folder.failure()) {
            Ok(message) => Self::Failed(message.trim_end().to_owned()),
            Err(_) if !Outcome::is_in(folder) => Self::Unfinished,
            Err(_) => match settings() {
                Ok(settings) => Outcome::read(folder, &settings)
                    .map_or(Self::Unfinished, |outcome| Self::Done(outcome.into())),
                Err(error) => Self::Failed(error.to_string()),
            },
        }
    }

    /// Leaves the `error` of the last try in `folder`, or removes an earlier one. A result that is there stays valid.
    pub(super) fn note(folder: &RunFolder, error: Option<&Error>) -> Result<()> {
        let Some(error) = error.filter(|_| !Outcome::is_in(folder)) else {
            fs::remove_file(folder.failure()).ok();
            return Ok(());
        };
        files::replace(&folder.failure(), |file| writeln!(file, "{error}"))
    }
}
