//! Gradients of Python's functions, and optimisers that are stepped by hand.

use std::sync::{Mutex, PoisonError};

use feedbacknets::{
    Build, Checkpoint, Error, Gradients, Init, Param, Parameters, Result, Rule, TensorMap,
    binding::{self, with_changed_model},
    identity, with_gradient,
};
use pyo3::prelude::*;

use crate::{
    calls::{attached, compute, here, parse},
    model::Model,
    tensor::Tensor,
};

pub type Named = Vec<(String, Tensor)>;

pub fn named(tensors: TensorMap) -> Named {
    tensors.into_iter().map(|(name, tensor)| (name, tensor.into())).collect()
}

/// What a gradient is taken by. Their gradients are called `tensors.0`, `models.0.NAME` and so on.
#[derive(Clone, Parameters)]
struct Operands {
    tensors: Vec<Param>,
    models: Vec<feedbacknets::Model>,
}

impl Operands {
    fn new(tensors: &[Py<Tensor>], models: &[Py<Model>]) -> Self {
        let holding =
            |own: &Py<Tensor>| Param::new([1], Init::Constant(0.0)).with_value(own.get().get());
        let apart = |own: &Py<Model>| {
            // A model that was made from another has its weights, and still gets gradients of its own.
            let mut model = own.get().0.model().clone();
            model.update(&mut |_, param| param.with_value(param.value().clone()));
            model
        };
        Self {
            tensors: tensors.iter().map(holding).collect(),
            models: models.iter().map(apart).collect(),
        }
    }

    /// These for Python. The models take the places of the `earlier` ones.
    fn given(&self, earlier: &[Py<Model>]) -> Result<(Vec<Tensor>, Vec<Model>)> {
        let renewed = |(earlier, model): (&Py<Model>, &feedbacknets::Model)| {
            let replace = |own: &mut feedbacknets::Model| {
                own.clone_from(model);
                Ok(())
            };
            with_changed_model(&earlier.get().0, replace).map(Model)
        };
        let models = earlier.iter().zip(&self.models).map(renewed).collect::<Result<_>>()?;
        Ok((self.tensors.iter().map(|own| own.value().clone().into()).collect(), models))
    }
}

/// The value of `f(tensors, models)`, its gradients, and the running statistics that have changed.
#[pyfunction]
pub fn gradient(
    py: Python,
    tensors: Vec<Py<Tensor>>,
    models: Vec<Py<Model>>,
    f: Py<PyAny>,
) -> PyResult<(Tensor, Named, Named)> {
    let (value, gradients) = here(py, || {
        with_gradient(&Operands::new(&tensors, &models), |own| {
            let given = own.given(&models)?;
            attached(|py| Ok(f.call1(py, given)?.extract::<Py<Tensor>>(py)?.get().get()))
        })
    })?;
    Ok((value.into(), named(TensorMap::clone(&gradients)), named(gradients.statistics().clone())))
}

/// The `outputs`, whose gradients `backward` turns into those of the `inputs`.
#[pyfunction]
pub fn with_rule(
    py: Python,
    inputs: Vec<Py<Tensor>>,
    outputs: Vec<Py<Tensor>>,
    backward: Py<PyAny>,
) -> PyResult<Vec<Tensor>> {
    let plain = |all: Vec<Py<Tensor>>| Vec::from_iter(all.iter().map(|own| own.get().get()));
    let (inputs, outputs) = (plain(inputs), plain(outputs));
    let rule = move |given: Vec<Option<feedbacknets::Tensor>>| {
        let given = Vec::from_iter(given.into_iter().map(|own| own.map(Tensor::from)));
        attached(|py| backward.call1(py, (given,))?.extract(py).map(plain))
    };
    let linked =
        crate::calls::quickly(py, 0, || binding::repeatable_gradients(&inputs, &outputs, rule))?;
    Ok(linked.into_iter().map(Tensor::from).collect())
}

/// Calls `f` until it gives false, with the same random numbers each time.
#[pyfunction]
pub fn with_same_draws(f: &Bound<PyAny>) -> PyResult<()> {
    binding::with_same_draws(|| f.call0()?.extract())
}

/// Calls `f` with its random numbers drawn from `seed`.
#[pyfunction]
pub fn with_seed<'py>(seed: u64, f: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    feedbacknets::with_seed(seed, || f.call0())
}

#[pyfunction]
pub fn reseed(seed: u64) {
    binding::reseed(seed);
}

#[pyclass(frozen, module = "feedbacknets._native")]
pub struct Optimiser(Mutex<feedbacknets::Optimiser>);

impl Optimiser {
    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut feedbacknets::Optimiser) -> Result<T> + Send,
    ) -> PyResult<T> {
        compute(py, || work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

#[pymethods]
impl Optimiser {
    /// The tables `[optimiser]` and `[schedule]`, as JSON.
    #[new]
    fn new(py: Python, rule: &str, schedule: &str) -> PyResult<Self> {
        let (rule, schedule) = (parse(rule)?, parse(schedule)?);
        compute(py, || {
            let own = feedbacknets::Optimiser::new(<Box<dyn Rule>>::build(&rule)?)
                .schedule(Build::build(&schedule)?);
            own.check().map(|()| Self(Mutex::new(own)))
        })
    }

    /// The operands after an update.
    fn step(
        &self,
        py: Python,
        tensors: Vec<Py<Tensor>>,
        models: Vec<Py<Model>>,
        gradients: Vec<(String, Py<Tensor>)>,
    ) -> PyResult<(Vec<Tensor>, Vec<Model>)> {
        self.with(py, |optimiser| {
            let gradients = TensorMap::from_iter(gradients.iter().map(|(name, own)| (name, own.get().get())));
            if gradients.iter().any(|(_, own)| binding::is_differentiated(own)) {
                return Err(Error::invalid("a step of an optimiser cannot be differentiated; write the update with tensors, and use `with_parameters`"));
            }
            let mut operands = Operands::new(&tensors, &models);
            optimiser.step(&mut operands, &Gradients::from(gradients))?;
            operands.given(&models)
        })
    }

    /// What it remembers, as a checkpoint without weights.
    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        self.with(py, |own| Checkpoint::new(&identity).with_optimiser(own).to_bytes())
    }

    fn restore(&self, py: Python, bytes: &[u8]) -> PyResult<()> {
        self.with(py, |own| Checkpoint::from_bytes(bytes)?.restore(&mut identity, own))
    }

    fn rate(&self, py: Python) -> PyResult<Option<f32>> {
        self.with(py, |own| Ok(own.rate()))
    }

    fn set_rate(&self, py: Python, rate: f32) -> PyResult<()> {
        self.with(py, |own| own.set_rate(rate))
    }
}
