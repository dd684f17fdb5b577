//! What an objective gives for one batch.

use std::collections::BTreeMap;

use feedbacknets_core::{Context, Error, Result, State, Tensor, TensorMap};
use feedbacknets_data::Batch;

use crate::{loss::Weight, means::Figures};

/// The mean loss of a batch, what that counts for among other batches, and any metrics.
#[derive(Clone, Debug)]
pub struct Measured {
    pub(crate) loss: Tensor,
    pub(crate) weight: Weight,
    pub(crate) metrics: TensorMap,
    /// The metrics that are not averaged as the loss is: the weight of each, and its factor in the loss.
    pub(crate) apart: BTreeMap<String, (Weight, f32)>,
    /// What is on the host already.
    pub(crate) figures: Figures,
    /// In test mode, one for each step where an objective has targets for the output.
    pub(crate) answers: Vec<Answer>,
    /// The state to carry to the next update, and whether each sample has halted.
    pub(crate) carried: Option<(State, Vec<bool>)>,
}

/// The output of one step as a row for each of the `targets`.
#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub rows: Tensor,
    pub targets: Batch,
    /// What the step counts for in the accuracy or the error.
    pub share: f32,
    pub step: usize,
    pub is_last: bool,
}

impl Measured {
    /// A single number that is the mean over so many `samples`.
    pub fn new(loss: Tensor, samples: usize) -> Self {
        Self {
            loss,
            weight: Weight(samples as f64),
            metrics: TensorMap::new(),
            apart: BTreeMap::new(),
            figures: Figures::default(),
            answers: Vec::new(),
            carried: None,
        }
    }

    /// For a weighted mean: the batch counts by this `total` of its weights wherever batches or ranks are averaged.
    #[must_use]
    pub fn weighing(self, total: f32) -> Self {
        Self { weight: Weight(total.into()), ..self }
    }

    /// With a single number to report. It is averaged as the loss is, but for batches where it is not finite.
    #[must_use]
    pub fn with(mut self, name: &str, metric: Tensor) -> Self {
        self.metrics.insert(name, metric.detach());
        self
    }

    /// For [`Timing::carry`](feedbacknets_data::Timing::carry): the `state` to go on from, and which samples have `halted` before their time, if any have.
    #[must_use]
    pub fn carrying(self, state: State, halted: Vec<bool>) -> Self {
        Self { carried: Some((state.detach(), halted)), ..self }
    }

    /// The loss.
    pub fn loss(&self) -> &Tensor {
        &self.loss
    }

    /// The metrics.
    pub fn metrics(&self) -> &TensorMap {
        &self.metrics
    }

    /// Checked, and with what the layers have measured on so many `samples` in `context`.
    pub(crate) fn completed(mut self, context: &Context, samples: usize) -> Result<Self> {
        let mut of_layers = BTreeMap::<_, Vec<_>>::new();
        context
            .measured()
            .for_each(|(name, value)| of_layers.entry(name).or_default().push(value.detach()));
        for (name, values) in of_layers {
            if self.metrics.get(name).is_some() {
                return Err(Error::name(
                    name,
                    format!("both a layer and the objective measure {name:?}"),
                ));
            }
            self.metrics.insert(name, Tensor::concat(&values, 0)?.mean());
            self.apart.insert(name.to_owned(), (Weight(samples as f64), 0.0));
        }
        if let Some((name, wrong)) =
            self.metrics.iter().chain([("loss", &self.loss)]).find(|(_, number)| number.len() != 1)
        {
            return Err(Error::shape(
                format!("a single number as {name:?}, such as a mean"),
                wrong.shape(),
            ));
        }
        if !(0.0..f64::INFINITY).contains(&self.weight.0) {
            return Err(Error::invalid(format!(
                "a batch cannot have the weight {}",
                self.weight.0
            )));
        }
        // A penalty is a part of each sample's loss, and so is weighed with it.
        if context.is_training() && self.weight.0 > 0.0 {
            self.loss = context.penalised(self.loss)?;
        }
        Ok(self)
    }

    /// The loss and the metrics of each of `all`, brought to the host in one transfer.
    pub(crate) fn read<'a>(
        all: impl Iterator<Item = &'a Self> + Clone,
    ) -> Result<Vec<(f32, Figures)>> {
        let numbers = all.clone().flat_map(|one| {
            let metrics = one.metrics.iter().map(|(_, metric)| metric.to(&one.loss.device()));
            [one.loss.clone()].into_iter().chain(metrics).map(|number| number.reshape([1]))
        });
        let mut numbers =
            Tensor::concat(&numbers.collect::<Result<Vec<_>>>()?, 0)?.to_vec()?.into_iter();
        let each = all.map(|one| {
            let (loss, mut figures) = (numbers.next().unwrap_or_default(), one.figures.clone());
            for (name, mean) in one.metrics.names().zip(&mut numbers) {
                let (weight, factor) = one.apart.get(name).copied().unwrap_or((one.weight, 0.0));
                figures.metrics.add(name, mean, weight.0);
                if factor != 0.0 {
                    figures.add_part(name, factor * mean, weight, one.weight);
                }
            }
            (loss, figures)
        });
        Ok(each.collect())
    }
}
