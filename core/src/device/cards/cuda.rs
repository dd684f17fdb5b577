//! Cards through CUDA.

use std::sync::OnceLock;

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
            cube::tried(&device, false).map_err(|reason| {
                format!("{reason} (it needs the CUDA toolkit, at CUDA_PATH or /usr/local/cuda)")
            })
        }),
        opened: OnceLock::new(),
    };
    found.map(card).collect()
}
