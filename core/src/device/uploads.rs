//! Small tensors that go to a GPU again and again: labels at each timestep, masks, tables of positions.

use std::{
    collections::VecDeque,
    sync::{Mutex, PoisonError},
};

use burn::{
    backend::{
        Dispatch, DispatchDevice,
        ops::{FloatTensorOps, IntTensorOps},
    },
    tensor::TensorData,
};

use super::Traffic;
use crate::tensor::raw::Raw;

/// What is kept of the last uploads.
const MAX_TENSORS: usize = 64;
const MAX_BYTES: usize = 1 << 25;

/// The last uploads, the most recently used first.
static KEPT: Mutex<VecDeque<(TensorData, DispatchDevice, Raw)>> = Mutex::new(VecDeque::new());

/// `data` on `device`, which is uploaded unless the same values were lately.
pub(crate) fn remembered(data: TensorData, device: &DispatchDevice) -> Raw {
    let fresh = |data: TensorData| match data.dtype().is_float() {
        true => Dispatch::float_from_data(data, device),
        false => Dispatch::int_from_data(data, device),
    };
    if matches!(device, DispatchDevice::Flex(_)) {
        return fresh(data);
    }
    if data.as_bytes().len() > MAX_BYTES / 4 {
        Traffic::count(false, true);
        return fresh(data);
    }
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let place = kept.iter().position(|(own, place, _)| place == device && *own == data);
    let entry = place.and_then(|place| kept.remove(place)).unwrap_or_else(|| {
        Traffic::count(false, true);
        (data.clone(), device.clone(), fresh(data))
    });
    let (raw, mut bytes) = (entry.2.clone(), 0);
    kept.push_front(entry);
    kept.truncate(MAX_TENSORS);
    kept.retain(|(data, ..)| {
        bytes += data.as_bytes().len();
        bytes <= MAX_BYTES
    });
    raw
}

/// Forgets all uploads after a fault, since one may have failed.
pub(super) fn forget() {
    KEPT.lock().unwrap_or_else(PoisonError::into_inner).clear();
}
