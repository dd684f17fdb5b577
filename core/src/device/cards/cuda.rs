//! Cards through CUDA.

use std::{panic, sync::OnceLock};

use burn::tensor::{Device, DeviceType};

use super::{Card, Sort};
use crate::device::{cube, info::DeviceInfo};

/// There are none without a driver.
pub(super) fn find() -> Vec<Card> {
    let found = Device::enumerate(DeviceType::Cuda).into_vec().into_iter().enumerate();
    // Asking a card for its name would take memory on it, in every process of a job.
    let card = |(index, device): (usize, Device)| Card {
        info: DeviceInfo::new(&format!("cuda:{index}"), format!("NVIDIA card {index}, CUDA")),
        sort: Sort::Cuda,
        bus: String::new(),
        start: Box::new(move || {
            cube::prepare();
            // Burn panics where the driver refuses a context.
            let ready = panic::catch_unwind(panic::AssertUnwindSafe(|| device.sync()));
            let ready = ready.map_err(|_| "its driver refused".to_owned())?;
            ready.map(|()| device.as_dispatch().clone()).map_err(|error| error.to_string())
        }),
        opened: OnceLock::new(),
    };
    found.map(card).collect()
}
