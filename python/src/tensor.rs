//! `fb.Tensor`. The package adds the methods that need not be fast.

use std::sync::{Mutex, PoisonError};

use feedbacknets::{
    Ranks, Result,
    binding::{Value, Written, dims, is_differentiated},
    ops::{self, At, Kind},
};
use pyo3::{
    exceptions::{PyIndexError, PyTypeError, PyValueError},
    prelude::*,
    types::{PyComplex, PyTuple},
};

use crate::{
    arrays::Numbers,
    calls::{compute, quickly},
    devices::following,
    values::{Given, operand},
};

/// An array of numbers, places or truths on some device, through which `fb.grad` sees.
///
/// `fb.tensor` makes one. It has the operations of `fb.ops` as methods.
#[pyclass(frozen, module = "feedbacknets")]
pub struct Tensor(Mutex<feedbacknets::Tensor>);

type Plain = feedbacknets::Tensor;

impl From<Plain> for Tensor {
    fn from(tensor: Plain) -> Self {
        Self(Mutex::new(tensor))
    }
}

impl Tensor {
    pub fn get(&self) -> Plain {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// An operator, which leaves to `other` what it cannot take.
    fn with(
        &self,
        other: &Bound<PyAny>,
        op: fn(Plain, Plain) -> Result<Plain>,
    ) -> PyResult<Py<PyAny>> {
        let (py, own) = (other.py(), self.get());
        let Some(other) = operand(other).filter(|_| !other.is_instance_of::<PyComplex>()) else {
            return Ok(py.NotImplemented());
        };
        let size =
            own.len().saturating_mul(if own.shape() == other.shape() { 1 } else { other.len() });
        let (here, there) = (own.device(), other.device());
        let work = || op(following(own, &there), following(other, &here));
        Ok(Py::new(py, Self::from(quickly(py, size, work)?))?.into_any())
    }
}

fn index(key: &Bound<PyAny>) -> PyResult<Vec<At>> {
    let part = |key: Bound<PyAny>| {
        let Given(value) = key.extract()?;
        let own = At::read(&value)
            .filter(|own| !matches!(own, At::Places(own) if own.kind() == Kind::Numbers));
        own.ok_or_else(|| {
            PyIndexError::new_err(format!(
                "an index takes whole numbers, slices and truths, not {value}"
            ))
        })
    };
    match key.cast::<PyTuple>() {
        Ok(parts) => parts.iter().map(part).collect(),
        Err(_) => Ok(vec![part(key.clone())?]),
    }
}

fn as_index_error(py: Python, error: PyErr) -> PyErr {
    match error.is_instance_of::<PyValueError>(py) {
        true => PyIndexError::new_err(error.value(py).to_string()),
        false => error,
    }
}

#[pymethods]
impl Tensor {
    /// From an array of `float32`.
    #[staticmethod]
    fn _of(py: Python, values: Numbers, dtype: String) -> PyResult<Self> {
        let kind = Kind::read(&Value::Text(dtype.clone()));
        let kind = kind.ok_or_else(|| {
            PyTypeError::new_err(format!("a tensor is float32, int64 or bool, not {dtype}"))
        })?;
        let made = || {
            let (shape, values) = (values.shape().to_vec(), values.into_tensor()?);
            ops::reshape(ops::cast(values, kind)?, &shape[..])
        };
        quickly(py, 1, made).map(Self::from)
    }

    /// A copy of the values as `float32`.
    fn _values(&self, py: Python) -> PyResult<Numbers> {
        let own = self.get();
        quickly(py, own.len(), || Numbers::of(&own))
    }

    fn _moved(&self, py: Python, device: &str) -> PyResult<Self> {
        let own = self.get();
        compute(py, || Ok(own.to(&Ranks::default().device(device)?))).map(Self::from)
    }

    /// Makes this object stand for the values of `other`.
    fn _become(&self, other: &Self) {
        let new = other.get();
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = new;
    }

    #[getter]
    fn _dtype(&self) -> &'static str {
        match self.get().kind() {
            Kind::Truths => "bool",
            Kind::Places => "int64",
            _ => "float32",
        }
    }

    /// The size of each axis.
    #[getter]
    fn shape<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, dims(&self.get()))
    }

    /// Where the values are, such as `"cpu"`.
    #[getter]
    fn device(&self) -> String {
        self.get().device().to_string()
    }

    /// Whether a gradient is being taken through it.
    #[getter]
    fn requires_grad(&self) -> bool {
        is_differentiated(&self.get())
    }

    fn __getitem__(&self, key: &Bound<PyAny>) -> PyResult<Self> {
        let (py, own, index) = (key.py(), self.get(), index(key)?);
        let found = quickly(py, own.len(), || ops::index(own, index));
        found.map(Self::from).map_err(|error| as_index_error(py, error))
    }

    fn __setitem__(&self, key: &Bound<PyAny>, value: &Bound<PyAny>) -> PyResult<()> {
        let (py, own, index) = (key.py(), self.get(), index(key)?);
        let value = operand(value)
            .ok_or_else(|| PyTypeError::new_err(format!("a tensor cannot hold {value}")))?;
        let (size, here, there) = (own.len(), own.device(), value.device());
        let changed = quickly(py, size, || {
            ops::assign(following(own, &there), index, following(value, &here))
        });
        self._become(&changed.map_err(|error| as_index_error(py, error))?.into());
        Ok(())
    }

    fn __neg__(&self, py: Python) -> PyResult<Self> {
        let own = self.get();
        quickly(py, own.len(), || ops::neg(own)).map(Self::from)
    }

    fn __add__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, ops::add)
    }

    fn __radd__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, |own, other| ops::add(other, own))
    }

    fn __sub__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, ops::sub)
    }

    fn __rsub__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, |own, other| ops::sub(other, own))
    }

    fn __mul__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, ops::mul)
    }

    fn __rmul__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, |own, other| ops::mul(other, own))
    }

    fn __truediv__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, ops::div)
    }

    fn __rtruediv__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, |own, other| ops::div(other, own))
    }

    fn __matmul__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, ops::matmul)
    }

    fn __rmatmul__(&self, other: &Bound<PyAny>) -> PyResult<Py<PyAny>> {
        self.with(other, |own, other| ops::matmul(other, own))
    }

    fn __richcmp__(&self, other: &Bound<PyAny>, op: pyo3::basic::CompareOp) -> PyResult<Py<PyAny>> {
        use pyo3::basic::CompareOp::*;
        self.with(
            other,
            match op {
                Lt => ops::lt,
                Le => ops::le,
                Eq => ops::eq,
                Ne => ops::ne,
                Gt => ops::gt,
                Ge => ops::ge,
            },
        )
    }

    /// By identity, as in PyTorch.
    fn __hash__(this: &Bound<Self>) -> usize {
        this.as_ptr().addr()
    }
}
