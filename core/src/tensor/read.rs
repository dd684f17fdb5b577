//! Bringing values to the host.

use std::{cell::Cell, fmt};

use burn::backend::{Dispatch, ops::FloatTensorOps, read_sync};

use super::Layout;
use crate::{Error, Result, Tensor};

/// The values that printing shows before it abbreviates.
const PRINTED: usize = 24;

thread_local! {
    static READ_BACKS: Cell<u64> = const { Cell::new(0) };
}

impl Tensor {
    /// How often this thread has taken values off a device other than the CPU, and so waited for it.
    #[doc(hidden)]
    pub fn read_backs() -> u64 {
        READ_BACKS.get()
    }

    pub(super) fn count_read_back(&self) {
        READ_BACKS.set(READ_BACKS.get() + u64::from(!self.device().is_cpu()));
    }

    /// All values, with the last axis varying fastest. On a GPU this waits for the queued work.
    pub fn to_vec(&self) -> Result<Vec<f32>> {
        if self.device().is_cpu() {
            return Ok(self.values(Layout::Plain).to_vec());
        }
        let failed = |reason: &dyn fmt::Debug| {
            Error::device(format!("cannot read from {}: {reason:?}", self.device()))
        };
        self.count_read_back();
        let data = read_sync(Dispatch::float_into_data(self.detach().raw()));
        data.map_err(|error| failed(&error))?.try_into_vec_as().map_err(|error| failed(&error))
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
