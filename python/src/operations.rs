//! The members of `fb.ops`.

use std::sync::atomic::{AtomicIsize, Ordering};

use feedbacknets::{
    Ranks,
    binding::{self, Refusal, Value},
};
use pyo3::{
    exceptions::PyTypeError,
    prelude::*,
    sync::PyOnceLock,
    types::{PyDict, PyTuple, PyType},
};
use serde_json::json;

use crate::{
    calls::{compute, quickly},
    devices::to_one_device,
    values::{Given, result},
};

/// The functions that are being traced, on all threads.
static TRACES: AtomicIsize = AtomicIsize::new(0);

/// Tells that a trace begins, with 1, or ends, with -1.
#[pyfunction]
pub fn count_traces(change: isize) {
    TRACES.fetch_add(change, Ordering::Relaxed);
}

/// An operation, which serves as a function and as a method.
#[pyclass(frozen, dict, module = "feedbacknets._native")]
pub struct Operation {
    own: &'static binding::Operation,
}

/// A measure of the work that an operation has with `value`.
fn size(value: &Value) -> usize {
    match value {
        Value::Tensor(tensor) => tensor.len(),
        Value::List(items) => items.iter().map(size).sum(),
        _ => 0,
    }
}

#[pymethods]
impl Operation {
    #[pyo3(signature = (*ordered, **named))]
    fn __call__(
        &self,
        ordered: &Bound<PyTuple>,
        named: Option<&Bound<PyDict>>,
    ) -> PyResult<Py<PyAny>> {
        let py = ordered.py();
        if TRACES.load(Ordering::Relaxed) > 0 {
            let noted = py
                .import("feedbacknets._tracing")?
                .call_method1("operation", (self.own.name(), ordered, named))?;
            if !noted.is_none() {
                return Ok(noted.unbind());
            }
        }
        let read = |given: Bound<PyAny>| given.extract().map(|Given(value)| value);
        let mut ordered = ordered.iter().map(read).collect::<PyResult<Vec<_>>>()?;
        let named = named.into_iter().flatten().map(|(name, given)| {
            match (name.extract::<String>()?, read(given)?) {
                (name, Value::Text(device)) if name == "device" => Ok((
                    name,
                    Value::Text(compute(py, || Ranks::default().device(&device))?.to_string()),
                )),
                other => Ok(other),
            }
        });
        let mut named = named.collect::<PyResult<Vec<_>>>()?;
        let size = ordered.iter().chain(named.iter().map(|(_, value)| value)).map(size).sum();
        let work = || {
            let all = ordered.iter_mut().chain(named.iter_mut().map(|(_, value)| value));
            to_one_device(self.own.name(), all.collect());
            match self.own.call(&ordered, &named) {
                Ok(value) => Ok(Ok(value)),
                Err(Refusal::Arguments(problem)) => Ok(Err(PyTypeError::new_err(problem))),
                Err(Refusal::Failed(error)) => Err(error),
            }
        };
        result(py, quickly(py, size, work)??)
    }

    fn __get__<'py>(
        this: Bound<'py, Self>,
        object: Bound<'py, PyAny>,
        _class: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        static METHOD: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        match object.is_none() {
            true => Ok(this.into_any()),
            false => METHOD.import(this.py(), "types", "MethodType")?.call1((this, object)),
        }
    }

    fn __reduce__(&self) -> &'static str {
        self.own.name()
    }

    fn __repr__(&self) -> String {
        self.own.to_string()
    }
}

/// Each operation, with its family, its documentation and its signature as JSON.
#[pyfunction]
pub fn operations() -> Vec<(Operation, String)> {
    let all = binding::families()
        .iter()
        .flat_map(|family| family.operations.iter().map(move |own| (family, own)));
    let entry = |(family, own): (&binding::Family, &'static binding::Operation)| {
        let ((parameters, result), overloads) =
            (own.signature(), Vec::from_iter(own.overloads().map(|own| own.name())));
        let facts = json!({
            "name": own.name(), "family": family.title, "doc": own.doc(), "parameters": parameters,
            "result": result, "gathers": own.gathers(), "overloads": overloads,
        });
        (Operation { own }, facts.to_string())
    };
    all.map(entry).collect()
}
