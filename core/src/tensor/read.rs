//! Bringing values to the host.

use std::fmt;

use burn::backend::{Dispatch, ops::FloatTensorOps, read_sync};

use super::Layout;
use crate::{Error, Result, Tensor, Traffic};

/// The values that printing shows before it abbreviates.
const PRINTED: usize = 24;

impl Tensor {
    /// All values, with the last axis varying fastest. On a GPU this waits for the queued work.
    pub fn to_vec(&self) -> Result<Vec<f32>> {
        if self.device().is_cpu() {
            return Ok(self.values(Layout::Plain).to_vec());
        }
        Traffic::count(true, false);
        let data = read_sync(Dispatch::float_into_data(self.detach().raw()));
        let data = data.map_err(|error| self.device().failure(error))?;
        data.try_into_vec_as().map_err(|error| self.device().failure(format_args!("{error:?}")))
    }

    /// The value of a tensor that holds just one.
    pub fn item(&self) -> Result<f32> {
        if self.len() != 1 {
            return Err(Error::shape("a single value", self.shape()));
        }
        Ok(self.to_vec()?[0])
    }

    /// For each row along the last axis, the position of its first largest value.
    pub fn argmax(&self) -> Result<Vec<usize>> {
        let width = self.shape()[self.rank() - 1].max(1);
        let largest = |row: &[f32]| {
            (1..row.len()).fold(0, |best, next| if row[next] > row[best] { next } else { best })
        };
        Ok(self.to_vec()?.chunks(width).map(largest).collect())
    }
}

impl fmt::Display for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Tensor{:?} ", self.shape())?;
        match self.to_vec() {
            Ok(values) => {
                let mut list = f.debug_list();
                list.entries(values.iter().take(PRINTED));
                if values.len() > PRINTED { list.finish_non_exhaustive() } else { list.finish() }
            }
            Err(error) => write!(f, "({error})"),
        }
    }
}

impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self} on {}", self.device())
    }
}
