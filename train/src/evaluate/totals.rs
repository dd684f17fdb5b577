//! Adding up the results of an evaluation.

use feedbacknets_core::{Error, Result, Tensor};
use feedbacknets_data::{Dataset, Schema, TargetKind};

use crate::{
    EarlyExit, Evaluation, Measured, Ranks,
    means::{Figures, Gathered, Means},
    objective::Answer,
    prediction::{finite, most_likely, predictions},
};

/// The score of the model's answer. That of a single step has the step's number for its name.
const WHOLE: &str = "whole";
const TOP_FIVE: &str = "top five";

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
        }
    }

    fn has_classes(&self) -> bool {
        matches!(self.data.kind(), TargetKind::Classification | TargetKind::MultiLabel)
    }

    pub fn add(&mut self, measured: &Measured) -> Result<()> {
        let answers = Vec::from_iter(
            measured
                .answers
                .iter()
                .enumerate()
                .filter_map(|(step, answer)| Some((step, answer.as_ref()?))),
        );
        if let Some((_, wrong)) = answers.iter().find(|(_, answer)| !matches!(*answer.rows.shape(), [rows, (1..)] if rows == answer.targets.len())) {
            return Err(Error::shape("one row of logits for each sample", wrong.rows.shape()));
        }
        if let Some((_, first)) = answers.first() {
            let all = Vec::from_iter(answers.iter().map(|(_, answer)| answer.rows.clone()));
            let all = Tensor::concat(&all, 0)?;
            let values = finite(&all)?;
            let mut rows = values.chunks(all.shape()[1]);
            for (step, answer) in &answers {
                let (count, share) = (answer.targets.len() as f64, f64::from(answer.share));
                let labels = answer.targets.labels();
                if share > 0.0 && all.shape()[1] > 5 && !labels.is_empty() {
                    let near = labels
                        .iter()
                        .zip(rows.clone())
                        .filter(|(label, logits)| rank(logits, **label) < 5);
                    self.scores.add_sum(TOP_FIVE, share * near.count() as f64, share * count);
                }
                let scores = self.score(answer, &mut rows)?;
                let sum = scores.iter().sum();
                if step + 1 == measured.answers.len()
                    && Schema::of(self.data).grid.is_none()
                    && let Some(each) = &mut self.by_sample
                {
                    each.scores.extend(scores);
                }
                self.scores.add_sum(&step.to_string(), sum, count);
                self.scores.add_sum(WHOLE, share * sum, share * count);
            }
            if !self.confidences.is_empty() {
                let by_step = all.reshape([answers.len(), first.targets.len(), all.shape()[1]])?;
                self.add_exits(&by_step.permute([1, 0, 2])?, first.targets.labels())?;
            }
        }
        let (loss, figures) = Measured::read([measured].into_iter())?.remove(0);
        self.loss = [
            self.loss[0] + f64::from(loss) * measured.weight.divisor(),
            self.loss[1] + measured.weight.0,
        ];
        self.figures.merge(&figures);
        Ok(())
    }

    /// For each of the next `rows`, whether it is right, or its mean squared error.
    fn score<'b>(
        &self,
        answer: &Answer,
        rows: impl Iterator<Item = &'b [f32]>,
    ) -> Result<Vec<f64>> {
        let (outputs, labels) = (answer.rows.shape()[1], answer.targets.labels());
        if !labels.is_empty() {
            return Ok(labels
                .iter()
                .zip(rows)
                .map(|(&label, logits)| f64::from(most_likely(logits).0 == label))
                .collect());
        }
        let targets = answer.targets.targets(outputs)?.to_vec()?;
        let scaling =
            Schema::of(self.data).output_scaling().map(|scaling| scaling.for_frame(&[outputs]));
        let of_row = |(target, row): (&[f32], &[f32])| match &scaling {
            _ if self.has_classes() => f64::from(
                row.iter().zip(target).all(|(&logit, &target)| (logit > 0.0) == (target > 0.5)),
            ),
            Some(scaling) => {
                let mut both = [row.to_vec(), target.to_vec()];
                both.iter_mut().for_each(|values| scaling.undo(values));
                mean_square(&both[0], &both[1])
            }
            None => mean_square(row, target),
        };
        Ok(targets.chunks(outputs).zip(rows).map(of_row).collect())
    }

    fn add_exits(&mut self, logits: &Tensor, labels: &[usize]) -> Result<()> {
        let predictions = predictions(logits)?;
        for (exit, &confidence) in self.confidences.iter().enumerate() {
            let (mut right, mut steps) = (0.0, 0.0);
            for (prediction, &label) in predictions.iter().zip(labels) {
                let early = prediction.stopped_at(confidence);
                right += f64::from(early.class == label);
                steps += early.logits_by_timestep.len() as f64;
                self.by_sample
                    .iter_mut()
                    .for_each(|each| each.steps[exit].push(early.logits_by_timestep.len()));
            }
            self.scores.add_sum(&format!("right {exit}"), right, labels.len() as f64);
            self.scores.add_sum(&format!("steps {exit}"), steps, labels.len() as f64);
        }
        Ok(())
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
        let whole = scores.get(WHOLE).copied();
        Ok(Evaluation {
            samples: self.data.len(),
            loss: figures.loss(loss[0] / loss[1]),
            accuracy: whole.filter(|_| has_classes),
            top5_accuracy: scores.get(TOP_FIVE).copied(),
            accuracy_by_timestep: (0..steps)
                .filter(|_| has_classes)
                .map(|step| score(step.to_string()))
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
