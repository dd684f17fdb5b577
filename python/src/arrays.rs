//! NumPy's arrays and the library's. The package has made them contiguous, and `float32` or `uint8`.

use std::path::PathBuf;

use feedbacknets::{
    Arrays, Error, Result, Source, Tensor,
    binding::{
        Frame, Phase, Sequence, dims, lend_padding, lend_pictures, lend_samples, lend_sequence,
        lend_table, memory,
    },
};
use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
use pyo3::{
    exceptions::{PyMemoryError, PyValueError},
    prelude::*,
};

use crate::{calls::exception, lending::made};

/// Values that can go to and from a thread without the interpreter's lock.
#[derive(Default)]
pub struct Numbers {
    values: Vec<f32>,
    shape: Vec<usize>,
}

/// The one copy that an array gets.
fn copied<T: Element + Copy>(array: &PyReadonlyArrayDyn<T>) -> PyResult<Vec<T>> {
    if !array.is_c_contiguous() {
        return Err(PyValueError::new_err("the array is not contiguous"));
    }
    let (values, mut copy) = (array.as_slice()?, Vec::new());
    memory::reserve(&mut copy, values.len()).map_err(PyMemoryError::new_err)?;
    copy.extend_from_slice(values);
    Ok(copy)
}

impl Numbers {
    pub fn of(tensor: &Tensor) -> Result<Self> {
        Ok(Self { values: tensor.to_vec()?, shape: dims(tensor).to_vec() })
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The values of `object`, if it is a plain and contiguous array of `float32` or `float64`.
    pub fn of_floats(object: &Bound<PyAny>) -> Option<Self> {
        if let Ok(array) = object.cast_exact::<PyArrayDyn<f32>>() {
            return Some(Self {
                values: copied(&array.try_readonly().ok()?).ok()?,
                shape: array.shape().to_vec(),
            });
        }
        let array = object.cast_exact::<PyArrayDyn<f64>>().ok()?.try_readonly().ok()?;
        let values = copied(&array).ok()?.into_iter().map(|value| value as f32).collect();
        Some(Self { values, shape: array.shape().to_vec() })
    }

    /// Without an `axis` of size one.
    pub fn without_axis(mut self, axis: usize) -> Self {
        self.shape.remove(axis);
        self
    }

    pub fn into_tensor(self) -> Result<Tensor> {
        Tensor::new(self.values, self.shape)
    }

    /// Adds a `batch` along the first axis, which will come to `samples`.
    pub fn push(&mut self, batch: &Tensor, samples: usize) -> Result<()> {
        if self.shape.is_empty() {
            self.shape = [&[samples], &batch.shape()[1..]].concat();
            memory::reserve(
                &mut self.values,
                samples.saturating_mul(batch.len() / batch.shape()[0]),
            )
            .map_err(|problem| {
                Error::invalid(format!("cannot hold a result of shape {:?}: {problem}", self.shape))
            })?;
        }
        self.values.extend(batch.to_vec()?);
        Ok(())
    }
}

impl<'py> FromPyObject<'_, 'py> for Numbers {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArrayDyn<f32>>()?.try_readonly()?;
        Ok(Self { values: copied(&array)?, shape: array.shape().to_vec() })
    }
}

impl<'py> IntoPyObject<'py> for Numbers {
    type Target = PyArrayDyn<f32>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        PyArray1::from_vec(py, self.values).reshape(self.shape)
    }
}

/// For each phase: the number of its stimulus or else what fills it, and its steps.
pub struct Phases(pub Sequence);

impl<'py> FromPyObject<'_, 'py> for Phases {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let all: Vec<(Option<usize>, f32, usize)> = object.extract()?;
        let each = all.into_iter().map(|(number, fill, steps)| {
            (number.map_or(Phase::Filled(fill), Phase::Stimulus), steps)
        });
        Ok(Self(Sequence(each.collect())))
    }
}

/// Arrays by name. A tuple is a table, a number the axis that was padded, a list a sequence with its later stimuli, and anything else makes samples.
pub struct Lent(pub Arrays);

impl<'py> FromPyObject<'_, 'py> for Lent {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let mut arrays = Arrays::new();
        for (name, array) in object.cast::<pyo3::types::PyDict>()?.iter() {
            let name: String = name.extract()?;
            if let Ok(axis) = array.cast::<pyo3::types::PyInt>() {
                arrays = lend_padding(arrays, axis.extract()?);
                continue;
            }
            if array.is_instance_of::<pyo3::types::PyList>() {
                let (Phases(sequence), later): (_, Vec<Lent>) =
                    (array.get_item(0)?.extract()?, array.get_item(1)?.extract()?);
                arrays =
                    lend_sequence(arrays, sequence, later.into_iter().map(|own| own.0).collect());
                continue;
            }
            if let Ok(table) = array.cast::<pyo3::types::PyTuple>() {
                let (columns, targets, rows) = table.extract()?;
                arrays = lend_table(arrays, &name, Frame { columns, targets, rows });
                continue;
            }
            if array.cast::<numpy::PyUntypedArray>().is_err() {
                arrays = lend_samples(arrays, &name, made(&array)?);
                continue;
            }
            let added = match array.cast::<PyArrayDyn<u8>>() {
                Ok(bytes) => arrays.pixels(&name, copied(&bytes.try_readonly()?)?, bytes.shape()),
                Err(_) => {
                    let Numbers { values, shape } = array.extract()?;
                    arrays.numbers(&name, values, shape)
                }
            };
            arrays = added.map_err(exception)?;
        }
        Ok(Self(arrays))
    }
}

/// Arrays by name, a list of the contents of picture files, a path, or in a tuple the keys of `[data]` as JSON.
pub struct Data(pub Source);

impl<'py> FromPyObject<'_, 'py> for Data {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<pyo3::types::PyList>() {
            return Ok(Self(Source::of_arrays(lend_pictures(object.extract()?))));
        }
        if let Ok((keys,)) = object.extract::<(String,)>() {
            return crate::calls::parse(&keys).map(Self);
        }
        Ok(Self(match object.is_instance_of::<pyo3::types::PyDict>() {
            true => Source::of_arrays(object.extract::<Lent>()?.0),
            false => Source::new(object.extract::<PathBuf>()?),
        }))
    }
}
