//! Python's functions as the objective and the data of a run. They are called on the thread that needs them.

use std::sync::Arc;

use feedbacknets::{
    Batch, Experiment, Measured, Result, Samples, TargetKind, TensorMap,
    binding::{self, Made},
    ops::{self, Arg, Kind},
};
use pyo3::prelude::*;

use crate::{
    calls::{attached, exception},
    derivatives::named,
    model::Model,
    tensor::Tensor,
};

type Tensors = Vec<(String, Py<Tensor>)>;

fn plain(tensors: Tensors) -> TensorMap {
    tensors.into_iter().map(|(name, tensor)| (name, tensor.get().get())).collect()
}

/// The tensors of `batch`, with its classes as places. One class for each sample stays on the CPU, where it is checked.
fn tensors_of(batch: &Batch) -> Result<TensorMap> {
    let mut all = binding::tensors_of(batch).clone();
    if batch.kind() == TargetKind::Classification {
        let classes = all.remove("targets").unwrap_or_else(|| batch.labels().into_argument());
        all.insert("targets", ops::cast(classes, Kind::Places)?);
    }
    Ok(all)
}

/// `experiment` with `function` as its objective, which turns a model and a batch into a loss and its metrics.
pub fn with_objective(
    experiment: Experiment,
    name: &str,
    function: Py<PyAny>,
) -> Result<Experiment> {
    binding::lend_objective(experiment, name, move |model, batch, is_training| {
        let given = (Model(model), named(tensors_of(batch)?), is_training);
        let (loss, metrics): (Py<Tensor>, Tensors) =
            attached(|py| function.call1(py, given)?.extract(py))?;
        let measured = Measured::new(loss.get().get(), batch.len());
        Ok(plain(metrics).into_iter().fold(measured, |all, (name, metric)| all.with(&name, metric)))
    })
}

/// The package's `Made`.
struct Maker {
    object: Py<PyAny>,
    count: usize,
}

pub fn made(object: &Bound<PyAny>) -> PyResult<Made> {
    let samples = Arc::new(Maker {
        object: object.clone().unbind(),
        count: object.getattr("count")?.extract()?,
    });
    let kind = object.getattr("task")?.extract::<String>()?.parse().map_err(exception)?;
    Ok(Made { samples, kind, classes: object.getattr("classes")?.extract()? })
}

impl Samples for Maker {
    fn count(&self) -> usize {
        self.count
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        attached(|py| self.object.call_method1(py, "sample", (index,))?.extract(py).map(plain))
    }

    fn batch(&self, indices: &[usize], seed: u64) -> Option<Result<TensorMap>> {
        Some(attached(|py| {
            self.object.call_method1(py, "batch", (indices, seed))?.extract(py).map(plain)
        }))
    }
}
