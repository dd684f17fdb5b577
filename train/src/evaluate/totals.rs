//! Adding up the results of an evaluation.

use feedbacknets_core::{Error, Result};
use feedbacknets_data::{Dataset, Schema, TargetKind, all_right};

use crate::{
    EarlyExit, Evaluation, Measured, Ranks,
    means::{Figures, Gathered, Means},
    objective::{Answer, rightness},
    prediction::{finite, most_likely},
};

/// The score of the model's answer. That of a single step has the step's number for its name.
const WHOLE: &str = "whole";
const TOP_FIVE: &str = "top five";
/// The share of samples that are all right. That of a single step has the step's number after it.
const EXACT: &str = "exact";

/// What an evaluation's means are of, where each sample has one answer.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BySample {
    /// At the last step: one for a right answer and zero for a wrong one, or the mean squared error.
    pub scores: Vec<f64>,
    /// For each confidence, the steps that each sample took.
    pub steps: Vec<Vec<usize>>,
}

pub(super) struct Totals<'a> {
    data: &'a Dataset,
    confidences: &'a [f64],
    /// Summed over the samples, and their weight.
    loss: [f64; 2],
    /// Shares of right answers, or mean squared errors.
    scores: Means,
    figures: Figures,
    pub by_sample: Option<BySample>,
    /// For each sample of the batch under way, whether all its answers that count have been right.
    all_right: Vec<Option<bool>>,
    /// For each confidence and each sample of that batch: once it has answered, whether rightly, and at which step.
    exits: Vec<Vec<Option<(bool, usize)>>>,
}

impl<'a> Totals<'a> {
    pub fn new(data: &'a Dataset, confidences: &'a [f64], keeps_each: bool) -> Self {
        Self {
            data,
            confidences,
            loss: [0.0; 2],
            scores: Means::default(),
            figures: Figures::default(),
            by_sample: keeps_each.then(|| BySample {
                scores: Vec::new(),
                steps: vec![Vec::new(); confidences.len()],
            }),
            all_right: Vec::new(),
            exits: vec![Vec::new(); confidences.len()],
        }
    }

    fn has_classes(&self) -> bool {
        matches!(self.data.kind(), TargetKind::Classification | TargetKind::MultiLabel)
    }

    /// Adds a batch. Those of its answers that `measured` lacks have been [added](Totals::add_answer) before.
    pub fn add(&mut self, measured: &Measured) -> Result<()> {
        measured.answers.iter().try_for_each(|answer| self.add_answer(answer))?;
        let all_right = std::mem::take(&mut self.all_right);
        self.add_share(EXACT, all_right.into_iter().flatten());
        for exit in 0..self.exits.len() {
            let (right, steps): (Vec<_>, Vec<_>) = self.exits[exit].drain(..).flatten().unzip();
            self.add_share(&format!("right {exit}"), right);
            let all = steps.iter().sum::<usize>() as f64;
            self.scores.add_sum(&format!("steps {exit}"), all, steps.len() as f64);
            self.by_sample.iter_mut().for_each(|each| each.steps[exit].extend(&steps));
        }
        let (loss, figures) = Measured::read([measured].into_iter())?.remove(0);
        self.loss = [
            self.loss[0] + f64::from(loss) * measured.weight.divisor(),
            self.loss[1] + measured.weight.0,
        ];
        self.figures.merge(&figures);
        Ok(())
    }

    pub fn add_answer(&mut self, answer: &Answer) -> Result<()> {
        let Answer { rows, targets, step, is_last, .. } = answer;
        let outputs = match *rows.shape() {
            [own, outputs @ (1..)] if own == targets.len() => outputs,
            _ => return Err(Error::shape("one row of logits for each sample", rows.shape())),
        };
        let (values, labels) = (finite(rows)?, targets.labels());
        let (count, share) = (targets.len() as f64, f64::from(answer.share));
        if share > 0.0 && outputs > 5 && !labels.is_empty() {
            let each = labels.iter().zip(values.chunks(outputs));
            let near = each.filter(|(label, logits)| rank(logits, **label) < 5);
            self.scores.add_sum(TOP_FIVE, share * near.count() as f64, share * count);
        }
        let has_grid = Schema::of(self.data).grid.is_some();
        let scores = if self.has_classes() {
            let right = rightness(&values, targets)?;
            if has_grid || self.data.kind() == TargetKind::MultiLabel {
                self.add_exact(answer, all_right(targets, &right));
            }
            self.add_exits(answer, &values, &right);
            right.into_iter().map(f64::from).collect()
        } else {
            self.squared_errors(answer, &values)?
        };
        let sum = scores.iter().sum();
        if let Some(each) = self.by_sample.as_mut().filter(|_| *is_last && !has_grid) {
            each.scores.extend(scores);
        }
        self.scores.add_sum(&step.to_string(), sum, count);
        self.scores.add_sum(WHOLE, share * sum, share * count);
        Ok(())
    }

    fn add_share(&mut self, name: &str, each: impl IntoIterator<Item = bool>) {
        let count = |[yes, all]: [f64; 2], own| [yes + f64::from(own), all + 1.0];
        let [yes, all] = each.into_iter().fold([0.0; 2], count);
        self.scores.add_sum(name, yes, all);
    }

    fn add_exact(&mut self, answer: &Answer, each: Vec<Option<bool>>) {
        self.add_share(&format!("{EXACT} {}", answer.step), each.iter().flatten().copied());
        self.all_right.resize(each.len(), None);
        for (so_far, now) in self.all_right.iter_mut().zip(each).filter(|_| answer.share > 0.0) {
            *so_far = now.map(|now| now && *so_far != Some(false)).or(*so_far);
        }
    }

    /// The mean squared error of each row of `values`, in the units of the targets.
    fn squared_errors(&self, answer: &Answer, values: &[f32]) -> Result<Vec<f64>> {
        let outputs = answer.rows.shape()[1];
        let mut both = [values.to_vec(), answer.targets.targets(outputs)?.to_vec()?];
        if let Some(scaling) = Schema::of(self.data).output_scaling() {
            let scaling = scaling.for_frame(&[outputs]);
            let rows = both.iter_mut().flat_map(|all| all.chunks_mut(outputs));
            rows.for_each(|row| scaling.undo(row));
        }
        let rows = both[0].chunks(outputs).zip(both[1].chunks(outputs));
        Ok(rows.map(|(row, target)| mean_square(row, target)).collect())
    }

    fn add_exits(&mut self, answer: &Answer, logits: &[f32], right: &[bool]) {
        for (exits, &confidence) in self.exits.iter_mut().zip(self.confidences) {
            exits.resize(right.len(), None);
            let rows = logits.chunks(logits.len() / right.len()).zip(right);
            for (exit, (logits, &is_right)) in exits.iter_mut().zip(rows) {
                if exit.is_none() && (answer.is_last || most_likely(logits).1 >= confidence as f32)
                {
                    *exit = Some((is_right, answer.step + 1));
                }
            }
        }
    }

    pub fn into_means(self, ranks: Ranks) -> Result<Evaluation> {
        let (has_classes, loss) = (self.has_classes(), ranks.sum(self.loss.to_vec()));
        let (scores, figures) = (ranks.merge(self.scores)?.finish(), ranks.merge(self.figures)?);
        if loss[1] == 0.0 {
            return Err(Error::invalid(
                "there is nothing to measure: every target of this part of the data is ignored, or has no weight",
            ));
        }
        // A rank may have had no batch, and a frame no target.
        let steps = scores
            .keys()
            .filter_map(|step| step.parse::<usize>().ok())
            .max()
            .map_or(0, |last| last + 1);
        let score = |name: String| scores.get(&name).copied().unwrap_or_default();
        let exits =
            self.confidences.iter().enumerate().filter(|_| steps > 0).map(|(exit, &confidence)| {
                EarlyExit {
                    confidence,
                    accuracy: score(format!("right {exit}")),
                    mean_steps: score(format!("steps {exit}")),
                }
            });
        let [whole, exact_match] = [WHOLE, EXACT].map(|name| scores.get(name).copied());
        Ok(Evaluation {
            samples: self.data.len(),
            loss: figures.loss(loss[0] / loss[1]),
            accuracy: whole.filter(|_| has_classes),
            top5_accuracy: scores.get(TOP_FIVE).copied(),
            accuracy_by_timestep: (0..steps)
                .filter(|_| has_classes)
                .map(|step| score(step.to_string()))
                .collect(),
            exact_match,
            exact_match_by_timestep: (0..steps)
                .filter(|_| exact_match.is_some())
                .map(|step| score(format!("{EXACT} {step}")))
                .collect(),
            rmse: whole.filter(|_| !has_classes).map(f64::sqrt),
            early_exit: exits.collect(),
            metrics: figures.metrics.finish(),
        })
    }
}

/// How many classes come before `class`. Of equal ones, the first does.
fn rank(logits: &[f32], class: usize) -> usize {
    let own = logits.get(class).copied().unwrap_or(f32::MIN);
    logits
        .iter()
        .enumerate()
        .filter(|&(other, &logit)| logit > own || logit == own && other < class)
        .count()
}

fn mean_square(row: &[f32], target: &[f32]) -> f64 {
    row.iter().zip(target).map(|(own, target)| f64::from(own - target).powi(2)).sum::<f64>()
        / row.len() as f64
}
