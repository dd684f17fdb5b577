//! What a model is given in one step.

use feedbacknets_core::{Error, Result, Tensor};

use crate::{TargetKind, onehot::one_hot_rows};

/// Some samples with their labels or other targets.
#[derive(Clone, Debug)]
pub struct Batch {
    inputs: Tensor,
    labels: Vec<usize>,
    targets: Option<Tensor>,
    pub(crate) kind: TargetKind,
}

impl Batch {
    /// One label for each sample along the first axis of `inputs`.
    pub fn new(inputs: Tensor, labels: Vec<usize>) -> Result<Self> {
        check_samples(&inputs, labels.len())?;
        Ok(Self { inputs, labels, targets: None, kind: TargetKind::Classification })
    }

    /// One row of `targets` for each sample, taken as numbers to predict.
    pub fn with_targets(inputs: Tensor, targets: Tensor) -> Result<Self> {
        check_samples(&inputs, targets.shape()[0])?;
        Ok(Self {
            inputs,
            labels: Vec::new(),
            targets: Some(targets),
            kind: TargetKind::Regression,
        })
    }

    /// The samples, batch first.
    pub fn inputs(&self) -> &Tensor {
        &self.inputs
    }

    /// The class of each sample. It is empty where the targets are not single classes.
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// The targets for a model with this many `outputs`: those that were given, or the labels one-hot.
    pub fn targets(&self, outputs: usize) -> Result<Tensor> {
        if let Some(label) = self.labels.iter().find(|&&label| label >= outputs) {
            return Err(Error::invalid(format!(
                "the label {label} is beyond the model's {outputs} outputs"
            )));
        }
        self.targets.clone().map_or_else(|| one_hot_rows(&self.labels, outputs), Ok)
    }

    /// What the targets are.
    #[doc(hidden)]
    pub fn kind(&self) -> TargetKind {
        self.kind
    }

    /// The number of samples.
    #[doc(hidden)]
    pub fn size(&self) -> usize {
        self.inputs.shape()[0]
    }
}

fn check_samples(inputs: &Tensor, samples: usize) -> Result<()> {
    if inputs.shape()[0] == samples {
        return Ok(());
    }
    Err(Error::shape(format!("{samples} samples, one for each target"), inputs.shape()))
}
