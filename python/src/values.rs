//! Python's objects as the arguments of an operation, and its results as Python's objects.

use feedbacknets::{
    binding::{Value, Written},
    ops::At,
};
use pyo3::{
    IntoPyObjectExt,
    exceptions::PyValueError,
    prelude::*,
    types::{PyBool, PyEllipsis, PyFloat, PyInt, PyList, PySlice, PyString, PyTuple},
};

use crate::tensor::Tensor;

/// Far above the axes of any tensor. A list may hold itself.
const MAX_DEPTH: usize = 32;

pub struct Given(pub Value);

impl<'py> FromPyObject<'_, 'py> for Given {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        read(&object, 0).map(Self)
    }
}

fn read(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    if let Ok(tensor) = object.cast::<Tensor>() {
        return Ok(Value::Tensor(tensor.get().get()));
    }
    Ok(match () {
        () if object.is_instance_of::<PyFloat>() => Value::Float(object.extract()?),
        () if object.is_instance_of::<PyBool>() => Value::Bool(object.extract()?),
        () if object.is_instance_of::<PyInt>() => {
            object.extract().map(Value::Int).or_else(|_| object.extract().map(Value::Float))?
        }
        () if object.is_none() => Value::None,
        () if object.is_instance_of::<PyString>() => Value::Text(object.extract()?),
        () if object.is_instance_of::<PyEllipsis>() => Value::At(At::Rest),
        () if object.is_instance_of::<PySlice>() => {
            let part = |name| object.getattr(name)?.extract::<Option<i64>>();
            Value::At(At::Range {
                start: part("start")?,
                end: part("stop")?,
                step: part("step")?.unwrap_or(1),
            })
        }
        () if depth > MAX_DEPTH => {
            return Err(PyValueError::new_err(format!("lists are nested over {MAX_DEPTH} deep")));
        }
        () if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() => {
            Value::List(
                object.try_iter()?.map(|item| read(&item?, depth + 1)).collect::<PyResult<_>>()?,
            )
        }
        () => read(&helper(object.py(), "as_argument")?.call1((object,))?, depth + 1)?,
    })
}

fn helper<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("feedbacknets._tensor")?.getattr(name)
}

/// `object` as a tensor, if it is one, a number, or an array or a list of numbers.
pub fn operand(object: &Bound<PyAny>) -> Option<feedbacknets::Tensor> {
    Written::read(&read(object, 0).ok()?)
}

pub fn result(py: Python, value: Value) -> PyResult<Py<PyAny>> {
    match value {
        Value::Tensor(tensor) => Tensor::from(tensor).into_py_any(py),
        Value::Extremes(own) => helper(py, "Extremes")?
            .call1((Tensor::from(own.values), Tensor::from(own.indices)))?
            .into_py_any(py),
        Value::List(all) => {
            let all = all.into_iter().map(|own| result(py, own)).collect::<PyResult<Vec<_>>>()?;
            PyTuple::new(py, all)?.into_py_any(py)
        }
        _ => Ok(py.None()),
    }
}
