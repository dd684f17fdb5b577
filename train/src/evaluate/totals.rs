//! Adding up the results of an evaluation.

use feedbacknets_core::Result;
use feedbacknets_data::{Batch, Dataset, TargetKind};

use crate::{EarlyExit, Evaluation, Prediction, Ranks, loss::Weight, prediction::most_likely};

/// Each number is a sum over the samples.
pub(super) struct Totals {
    loss: f64,
    weight: f64,
    squared_error: f64,
    right_by_timestep: Vec<f64>,
    exits: Vec<EarlyExit>,
}

impl Totals {
    pub fn new(confidences: &[f64]) -> Self {
        let exits = confidences.iter().map(|&confidence| EarlyExit {
            confidence,
            accuracy: 0.0,
            mean_steps: 0.0,
        });
        Self {
            loss: 0.0,
            weight: 0.0,
            squared_error: 0.0,
            right_by_timestep: Vec::new(),
            exits: exits.collect(),
        }
    }

    pub fn add_loss(&mut self, mean: f32, weight: Weight) {
        self.loss += f64::from(mean) * weight.divisor();
        self.weight += weight.0;
    }

    pub fn add(&mut self, data: &Dataset, batch: &Batch, predictions: &[Prediction]) -> Result<()> {
        let outputs = predictions[0].last().len();
        let targets = batch.targets(outputs)?.to_vec()?;
        for (prediction, target) in predictions.iter().zip(targets.chunks(outputs)) {
            match data.kind() {
                TargetKind::Classification => self.add_class(prediction, most_likely(target).0),
                TargetKind::MultiLabel => self.add_answers(prediction, |logits| {
                    logits
                        .iter()
                        .zip(target)
                        .all(|(&logit, &target)| (logit > 0.0) == (target > 0.5))
                }),
                _ => {
                    let mut both = [prediction.last().to_vec(), target.to_vec()];
                    if let Some(scaling) = &data.schema.target_scaling {
                        both.iter_mut().for_each(|values| scaling.undo(values));
                    }
                    let squares = both[0]
                        .iter()
                        .zip(&both[1])
                        .map(|(output, target)| f64::from(output - target).powi(2));
                    self.squared_error += squares.sum::<f64>() / outputs as f64;
                }
            }
        }
        Ok(())
    }

    fn add_class(&mut self, prediction: &Prediction, label: usize) {
        self.add_answers(prediction, |logits| most_likely(logits).0 == label);
        for exit in &mut self.exits {
            let early = prediction.stopped_at(exit.confidence);
            exit.accuracy += f64::from(early.class == label);
            exit.mean_steps += early.logits_by_timestep.len() as f64;
        }
    }

    fn add_answers(&mut self, prediction: &Prediction, is_right: impl Fn(&[f32]) -> bool) {
        self.right_by_timestep.resize(prediction.logits_by_timestep.len(), 0.0);
        for (right, logits) in self.right_by_timestep.iter_mut().zip(&prediction.logits_by_timestep)
        {
            *right += f64::from(is_right(logits));
        }
    }

    pub fn into_means(mut self, ranks: Ranks, data: &Dataset) -> Evaluation {
        let loss = ranks.sum(vec![self.loss, self.weight]);
        let exits =
            self.exits.iter_mut().flat_map(|exit| [&mut exit.accuracy, &mut exit.mean_steps]);
        let own: Vec<_> = [&mut self.squared_error]
            .into_iter()
            .chain(&mut self.right_by_timestep)
            .chain(exits)
            .collect();
        let sums = ranks.sum(own.iter().map(|sum| **sum).collect());
        own.into_iter().zip(sums).for_each(|(mean, sum)| *mean = sum / data.len() as f64);
        Evaluation {
            samples: data.len(),
            loss: loss[0] / Weight(loss[1]).divisor(),
            accuracy: self.right_by_timestep.last().copied(),
            accuracy_by_timestep: self.right_by_timestep,
            rmse: (data.kind() == TargetKind::Regression).then(|| self.squared_error.sqrt()),
            early_exit: self.exits,
        }
    }
}
