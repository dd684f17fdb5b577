//! Two models on the same test samples.

use std::fmt;

use feedbacknets_core::key;
use serde::{Deserialize, Serialize};

use super::statistics::{mcnemar, mean, p_in_words, paired_t};
use crate::{Dataset, Error, Result, Source, TargetKind, Task, Trained};

/// A paired test of whether two models differ on the same test samples, at their last timestep.
///
/// Classifiers get McNemar's exact test, and regressions the paired t-test on squared errors.
/// It speaks of these two sets of weights. For two kinds of model, compare seeds with a [`Sweep`](crate::Sweep).
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// let comparison = Comparison::of(&Trained::load("runs/blt")?, &Trained::load("runs/b")?, None)?;
/// println!("p = {}", comparison.p_value);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The number of samples.
    pub samples: usize,
    /// The accuracy of each model, or its mean squared error.
    pub scores: [f64; 2],
    /// For classifiers: the samples that only the first got right, and only the second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only_right: Option<[usize; 2]>,
    /// The chance of so large a difference, in either direction, if the two were equally good.
    pub p_value: f64,
}

/// How a model did on each test sample.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scores {
    /// The checksum of the samples.
    data: u32,
    is_regression: bool,
    /// One for a right answer and zero for a wrong one, or the squared error.
    each: Vec<f64>,
}

impl Comparison {
    /// Compares two models on the test part of `data`, or else on that of their training, which must be the same.
    pub fn of(first: &Trained, second: &Trained, data: Option<&Source>) -> Result<Self> {
        let scores = |model: &Trained| {
            if !model.task().has_one_answer() {
                return Err(refusal());
            }
            Scores::of(model, &model.task().test_data(data)?)
        };
        scores(first)?.against(&scores(second)?)
    }
}

impl Scores {
    /// The scores of the output of `model`, whatever its objective.
    pub fn of(model: &Trained, data: &Dataset) -> Result<Self> {
        let (_, by_sample) = model.plain_evaluator().evaluate_each(model.model(), data)?;
        Self::new(model.task(), data, by_sample.scores).ok_or_else(refusal)
    }

    /// The scores in `each`, if there is one for each sample.
    pub fn new(task: &Task, data: &Dataset, each: Vec<f64>) -> Option<Self> {
        let is_regression = task.kind() == TargetKind::Regression;
        (task.has_one_answer() && each.len() == data.len()).then(|| Self {
            data: data.fingerprint(),
            is_regression,
            each,
        })
    }

    pub fn against(&self, other: &Self) -> Result<Comparison> {
        let identity = |scores: &Self| (scores.data, scores.is_regression, scores.each.len());
        if identity(self) != identity(other) {
            return Err(Error::invalid(format!(
                "the two have different test samples or targets; train both with one `split_seed`, or name other data with {}",
                key("data.source")
            )));
        }
        let differences =
            Vec::from_iter(self.each.iter().zip(&other.each).map(|(own, other)| own - other));
        let count =
            |sign: f64| differences.iter().filter(|&&difference| difference == sign).count();
        let only_right = (!self.is_regression).then(|| [count(1.0), count(-1.0)]);
        Ok(Comparison {
            samples: self.each.len(),
            scores: [mean(&self.each), mean(&other.each)],
            only_right,
            p_value: match only_right {
                Some([first, second]) => mcnemar(first, second),
                None => paired_t(&differences).unwrap_or(1.0),
            },
        })
    }
}

fn refusal() -> Error {
    Error::invalid("only models with one answer for each sample can be compared")
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Self { samples, scores: [first, second], .. }, p) = (self, p_in_words(self.p_value));
        writeln!(f, "samples     {samples}")?;
        match self.only_right {
            Some([own, other]) => write!(
                f,
                "accuracy    {:.2} % against {:.2} %\nonly right  {own} against {other}\np-value     {p} (McNemar's exact test)",
                100.0 * first,
                100.0 * second
            ),
            None => write!(
                f,
                "mse         {first:.4} against {second:.4}\np-value     {p} (paired t-test)"
            ),
        }
    }
}
