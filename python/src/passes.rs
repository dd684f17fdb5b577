//! A forward pass that PyTorch takes back later.

use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
};

use feedbacknets::{
    Error, Result, TensorMap,
    binding::{ForeignPass, Pending},
    with_threads,
};
use pyo3::prelude::*;

use crate::{
    arrays::Numbers,
    calls::{caught, claim_process, compute},
    model::{Course, Model},
};

type Named = BTreeMap<String, Numbers>;

#[pyclass(frozen, module = "feedbacknets._native")]
pub struct Pass(Mutex<Option<Pending>>);

fn named(tensors: &TensorMap) -> Result<Named> {
    tensors.iter().map(|(name, tensor)| Ok((name.to_owned(), Numbers::of(tensor)?))).collect()
}

#[pymethods]
impl Pass {
    #[classattr]
    const INPUTS: &str = ForeignPass::INPUTS;

    /// A pass with its outputs, the names of any next state, and the running statistics that have changed.
    #[staticmethod]
    fn forward(
        py: Python,
        model: &Model,
        tensors: Vec<(Numbers, bool)>,
        layers: Vec<String>,
        seed: Option<u64>,
        course: Course,
        start: (Vec<String>, usize),
    ) -> PyResult<(Self, Vec<Numbers>, Vec<String>, Named)> {
        let (Course(shown), (state, timestep)) = (course, start);
        compute(py, || {
            let is_wanted = tensors.iter().any(|(_, is_wanted)| *is_wanted);
            let tensors = tensors
                .into_iter()
                .map(|(values, is_wanted)| Ok((values.into_tensor()?, is_wanted)));
            let (pending, names) = ForeignPass {
                tensors: tensors.collect::<Result<_>>()?,
                state,
                timestep,
                shown,
                layers,
                seed,
            }
            .forward(&model.0)?;
            let outputs = pending.outputs().iter().map(Numbers::of).collect::<Result<_>>()?;
            let statistics = named(pending.statistics())?;
            Ok((Self(Mutex::new(is_wanted.then_some(pending))), outputs, names, statistics))
        })
    }

    fn back(&self, py: Python, sensitivities: Vec<Option<Numbers>>) -> PyResult<Named> {
        compute(py, || {
            let pending = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
            let pending = pending.ok_or_else(|| Error::invalid("this pass has no way back"))?;
            let sensitivities =
                sensitivities.into_iter().map(|own| own.map(Numbers::into_tensor).transpose());
            named(&pending.back(&sensitivities.collect::<Result<Vec<_>>>()?)?)
        })
    }
}

/// Freeing a graph computes.
impl Drop for Pass {
    fn drop(&mut self) {
        let Some(pending) = self.0.get_mut().unwrap_or_else(PoisonError::into_inner).take() else {
            return;
        };
        match claim_process() {
            Ok(()) => drop(caught(|| {
                with_threads(|| drop(pending));
                Ok(())
            })),
            Err(_) => std::mem::forget(pending),
        }
    }
}
