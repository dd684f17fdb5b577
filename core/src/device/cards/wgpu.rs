//! Cards through Vulkan or Metal.

use std::sync::OnceLock;

use burn::tensor::{
    Device, DeviceKind,
    wgpu::{WgpuBackend, wgpu},
};

use super::{Card, Sort};
use crate::device::{cube, info::DeviceInfo};

/// One API only, so that each card is listed once.
const API: (wgpu::Backends, WgpuBackend) = if cfg!(target_vendor = "apple") {
    (wgpu::Backends::METAL, WgpuBackend::Metal)
} else {
    (wgpu::Backends::VULKAN, WgpuBackend::Vulkan)
};

/// Discrete cards first, software last.
pub(super) fn find() -> Vec<Card> {
    let options = wgpu::InstanceDescriptor {
        backends: API.0,
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let found = pollster::block_on(wgpu::Instance::new(options).enumerate_adapters(API.0));
    let sorts = [
        (
            wgpu::DeviceType::DiscreteGpu,
            Sort::Discrete,
            DeviceKind::DiscreteGpu as fn(usize) -> DeviceKind,
        ),
        (wgpu::DeviceType::IntegratedGpu, Sort::Integrated, DeviceKind::IntegratedGpu),
        (wgpu::DeviceType::VirtualGpu, Sort::Virtual, DeviceKind::VirtualGpu),
        (wgpu::DeviceType::Cpu, Sort::Software, |_| DeviceKind::Cpu),
    ];
    let mut cards = Vec::new();
    for (device_type, sort, kind) in sorts {
        let own =
            found.iter().map(wgpu::Adapter::get_info).filter(|own| own.device_type == device_type);
        // Burn can name only one adapter in software.
        for (index, own) in
            own.enumerate().filter(|(index, _)| sort != Sort::Software || *index == 0)
        {
            let mesa = own
                .driver_info
                .strip_prefix("Mesa ")
                .and_then(|rest| rest.split('.').next()?.parse::<u32>().ok());
            let crashes = cfg!(feature = "gpu")
                && sort == Sort::Software
                && mesa.is_some_and(|major| major < 23);
            let (bus, driver) = (own.device_pci_bus_id, own.driver_info);
            let place = if bus.is_empty() { String::new() } else { format!("at {bus}") };
            let mut words = vec![own.name, format!("{:?}", own.backend), driver, place];
            words.retain(|part| !part.is_empty());
            let info = DeviceInfo::new(&format!("gpu:{}", cards.len()), words.join(", "));
            let start = Box::new(move || {
                if crashes {
                    return Err("this Mesa crashes on the SPIR-V of the feature `gpu`, where `gpu-wgsl` and `wgpu` work".into());
                }
                cube::prepare();
                let device =
                    Device::wgpu_options().device_kind(kind(index)).graphics_api(API.1).init();
                cube::tried(&device.map_err(|error| error.to_string())?)
            });
            let info = DeviceInfo { software: sort == Sort::Software, ..info };
            cards.push(Card { info, sort, bus, start, opened: OnceLock::new() });
        }
    }
    cards
}
