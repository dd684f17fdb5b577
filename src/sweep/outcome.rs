//! What a sweep keeps of each run, beside its checkpoints.

use std::{fs, io::Write, path::Path};

use feedbacknets_data::files;
use serde::{Deserialize, Serialize};

use crate::{
    Checkpoint, Epoch, Error, Evaluation, Experiment, Parameters, Plan, Result, Trained,
    comparison::{Scores, has_one_answer},
};

const RESULT: &str = "result.json";
const FAILURE: &str = "error.txt";
/// Far above real use: a million test samples take 20 MB at most.
const MAX_BYTES: u64 = 1 << 30;
/// The probabilities at which a sample answers early.
const CONFIDENCES: [f64; 6] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.99];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    /// What it is the result of: the settings as TOML, and the checksums of the data.
    settings: String,
    data: [u32; 3],
    pub parameters: usize,
    /// For one sample, up to the end of each timestep.
    pub multiply_adds: Vec<u64>,
    /// Their mean for each of the test's early exits.
    pub early_multiply_adds: Vec<f64>,
    pub history: Vec<Epoch>,
    pub test: Evaluation,
    pub scores: Option<Scores>,
}

#[derive(Clone, Debug)]
pub(crate) enum Status {
    Unfinished,
    Failed(String),
    Done(Box<Outcome>),
}

impl Outcome {
    /// Tests the best checkpoint of `plan`, which has been trained from `settings`.
    pub fn measure(settings: &Experiment, plan: &Plan, history: Vec<Epoch>) -> Result<Self> {
        let best = Trained::load(plan.best())?.to(plan.device());
        let batch = best.batch_size().min(plan.batch_size());
        let (best, data) = (best.batch(batch), plan.test_data());
        let evaluator = best.early_evaluator(&[], &CONFIDENCES)?;
        let (test, by_sample) = evaluator.evaluate_each(best.model(), data)?;
        let multiply_adds = best.summary()?.multiply_adds().to_vec();
        let mean_spent = |steps: &Vec<usize>| {
            let each = steps.iter().map(|steps| multiply_adds.get(steps - 1).copied());
            Some(each.sum::<Option<u64>>()? as f64 / steps.len() as f64)
        };
        let exits = by_sample.steps.iter().take(test.early_exit.len());
        // An objective of the user's own scores no samples, and its model's output may be no answer.
        let scores = Scores::new(best.task(), data, by_sample.scores)
            .or_else(|| has_one_answer(best.task()).then(|| Scores::of(&best, data).ok())?);
        Ok(Self {
            settings: settings.essence().to_string(),
            data: plan.checksums(),
            parameters: best.model().parameter_count(),
            early_multiply_adds: exits.map_while(mean_spent).collect(),
            multiply_adds,
            history,
            test,
            scores,
        })
    }

    /// The one in `folder`, if it is whole and for these `settings`.
    pub fn read(folder: &Path, settings: &Experiment) -> Option<Self> {
        let outcome: Self =
            serde_json::from_slice(&files::read(&folder.join(RESULT), MAX_BYTES).ok()?).ok()?;
        // As tables, since the order of the keys means nothing.
        (outcome.settings.parse() == Ok(settings.essence())).then_some(outcome)
    }

    /// Whether `plan` has the same data, and its folder has not been trained further by hand.
    pub fn holds_for(&self, plan: &Plan) -> bool {
        let last = Checkpoint::load_without_optimiser(plan.folder().join("last.ckpt"));
        self.data == plan.checksums()
            && last.ok().is_none_or(|last| last.history().len() == self.history.len())
    }

    pub fn is_in(folder: &Path) -> bool {
        folder.join(RESULT).exists()
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        files::replace(&folder.join(RESULT), |file| Ok(serde_json::to_writer(file, self)?))
    }
}

impl Status {
    pub fn read(folder: &Path, settings: &Experiment) -> Self {
        match fs::read_to_string(folder.join(FAILURE)) {
            Ok(message) => Self::Failed(message.trim_end().to_owned()),
            Err(_) => Outcome::read(folder, settings)
                .map_or(Self::Unfinished, |outcome| Self::Done(outcome.into())),
        }
    }

    /// Leaves the `error` of the last try in `folder`, or removes an earlier one. A result that is there stays valid.
    pub fn note(folder: &Path, error: Option<&Error>) -> Result<()> {
        let Some(error) = error.filter(|_| !Outcome::is_in(folder)) else {
            fs::remove_file(folder.join(FAILURE)).ok();
            return Ok(());
        };
        files::replace(&folder.join(FAILURE), |file| writeln!(file, "{error}"))
    }
}
