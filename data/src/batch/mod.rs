//! What a model is given in one step.

pub mod augment;
pub mod carried;
pub mod extras;
pub mod loader;
pub mod onehot;
pub mod rows;
pub mod sequence;
pub mod timing;

use std::{ops::Index, sync::Arc};

use feedbacknets_core::{Device, Error, Result, State, Tensor, TensorMap};
use rows::rows_at;

use crate::{Per, TargetKind, batch::onehot::one_hot_rows, schema::grid::Grid};

pub(crate) const INPUTS: &str = "inputs";
pub(crate) const TARGETS: &str = "targets";
const MASK: &str = "mask";
pub(crate) const LENGTHS: &str = "lengths";
pub(crate) const WEIGHTS: &str = "weights";

/// Some samples as named tensors, each with the samples along its first axis.
///
/// | Name | Holds |
/// |---|---|
/// | `inputs` | What the model sees |
/// | `targets` | Numbers to predict, or the class of each pixel, frame or token. One class for each sample is in [`Batch::labels`]. |
/// | `mask` | With targets for each pixel, frame or token: in their shape, zero where one is to be ignored, and else one |
/// | `lengths`, `weights` | If the data's arrays have them: the true length of each padded sample, and what each sample or target counts for |
/// | any other | What your own [`Samples`](crate::Samples) give |
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let batch = Batch::new(Tensor::zeros([2, 5]), vec![0, 1])?.with("contrast", Tensor::from([0.1, 0.9]))?;
/// assert_eq!(batch["contrast"].shape(), [batch.len()]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch {
    tensors: TensorMap,
    labels: Vec<usize>,
    len: usize,
    kind: TargetKind,
    placed: Option<Arc<Placed>>,
    /// Where targets that are made from the labels go.
    device: Device,
    /// Whether `lengths` and `weights` mean that. The tensors of a user's `Samples` may have any names.
    has_extras: bool,
    /// Where each place with a target has become a row: how many of those each sample has.
    rows_of_samples: Vec<usize>,
    /// The state that the first samples have been carried to.
    carried: State,
    /// In which order its stimuli are shown, if a sample has several.
    sequence: Option<sequence::Sequence>,
}

/// Targets for each place, with NaN where there is none.
#[derive(Debug)]
struct Placed {
    grid: Grid,
    outputs: usize,
    values: Vec<f32>,
    /// One for each of the values.
    weights: Option<Vec<f32>>,
}

impl Batch {
    /// One label for each sample along the first axis of `inputs`.
    pub fn new(inputs: Tensor, labels: Vec<usize>) -> Result<Self> {
        check_samples(&inputs, labels.len())?;
        Ok(Self { labels, ..Self::of(inputs, TargetKind::Classification) })
    }

    /// One row of `targets` for each sample, taken as numbers to predict.
    pub fn with_targets(inputs: Tensor, targets: Tensor) -> Result<Self> {
        check_samples(&inputs, targets.shape()[0])?;
        Self::of(inputs, TargetKind::Regression).with(TARGETS, targets)
    }

    /// A batch of `inputs` that has no targets so far.
    pub(crate) fn of(inputs: Tensor, kind: TargetKind) -> Self {
        let len = inputs.shape()[0];
        Self {
            tensors: TensorMap::from([(INPUTS, inputs)]),
            labels: Vec::new(),
            len,
            kind,
            placed: None,
            device: Device::cpu(),
            has_extras: false,
            rows_of_samples: Vec::new(),
            carried: State::new(),
            sequence: None,
        }
    }

    /// With `values` on a `grid` as targets for so many `outputs`. NaN stands for none.
    pub(crate) fn placed(self, grid: &Grid, outputs: usize, values: Vec<f32>) -> Result<Self> {
        self.placed_and_weighted(grid, outputs, values, None)
    }

    fn placed_and_weighted(
        self,
        grid: &Grid,
        outputs: usize,
        values: Vec<f32>,
        weights: Option<Vec<f32>>,
    ) -> Result<Self> {
        let width = (self.kind != TargetKind::Classification).then_some(outputs);
        let shape = [vec![self.len], grid.shape(width)].concat();
        let each = |of: fn(f32) -> f32| {
            Tensor::new(Vec::from_iter(values.iter().copied().map(of)), &shape)
        };
        let mask = each(|value| f32::from(!value.is_nan()))?;
        let targets = each(|value| if value.is_nan() { 0.0 } else { value })?;
        let placed = Some(Arc::new(Placed { grid: grid.clone(), outputs, values, weights }));
        Self { placed, ..self }.with(TARGETS, targets)?.with(MASK, mask)
    }

    /// With one more tensor, or another of that `name`.
    pub fn with(mut self, name: &str, tensor: Tensor) -> Result<Self> {
        check_samples(&tensor, self.len)?;
        self.tensors.insert(name, tensor);
        Ok(self)
    }

    /// The tensor called `name`, or an error that lists the names.
    pub fn get(&self, name: &str) -> Result<&Tensor> {
        self.tensors.require(name)
    }

    /// The samples, batch first.
    pub fn inputs(&self) -> &Tensor {
        &self.tensors[INPUTS]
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
        match self.tensors.get(TARGETS) {
            None if self.kind == TargetKind::Classification => {
                Ok(one_hot_rows(&self.labels, outputs)?.to_again(&self.device))
            }
            _ => self.get(TARGETS).cloned(),
        }
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// What the targets are.
    pub fn kind(&self) -> TargetKind {
        self.kind
    }

    /// Whether each step has targets of its own.
    pub fn has_targets_for_frames(&self) -> bool {
        self.placed.as_ref().is_some_and(|placed| placed.grid.per == Per::Frame)
    }

    /// With every tensor on `device`, as are the [targets](Batch::targets) that it gives.
    #[must_use]
    pub fn to(&self, device: &Device) -> Self {
        Self { tensors: self.tensors.to(device), device: device.clone(), ..self.clone() }
    }

    /// The `output` of a `step` and its targets, as if each place that has one were a sample, unless none has.
    ///
    /// So every loss and measure for rows serves pixels, frames and tokens too.
    pub fn rows(&self, output: &Tensor, step: usize) -> Result<Option<(Tensor, Self)>> {
        match self.placed {
            Some(_) => rows_at(self, output, step..step.saturating_add(1)),
            None => Ok(Some((output.clone(), self.clone()))),
        }
    }
}

/// Panics if there is no such tensor.
impl Index<&str> for Batch {
    type Output = Tensor;

    #[track_caller]
    fn index(&self, name: &str) -> &Tensor {
        &self.tensors[name]
    }
}

fn check_samples(tensor: &Tensor, samples: usize) -> Result<()> {
    if tensor.shape()[0] == samples {
        return Ok(());
    }
    Err(Error::shape(format!("{samples} samples, one for each target"), tensor.shape()))
}

/// All tensors of `batch`.
pub fn tensors_of(batch: &Batch) -> &TensorMap {
    &batch.tensors
}

/// A batch of `inputs` to show to a model.
pub fn unlabelled(inputs: Tensor) -> Batch {
    Batch::of(inputs, TargetKind::Unlabelled)
}
