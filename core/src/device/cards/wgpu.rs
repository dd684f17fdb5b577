//! Cards through Vulkan or Metal.

use std::{env, sync::OnceLock};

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

fn instance() -> wgpu::Instance {
    wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends: API.0,
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    })
}

/// Discrete cards first, software last.
pub(super) fn find() -> Vec<Card> {
    let found = pollster::block_on(instance().enumerate_adapters(API.0));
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
            let software = sort == Sort::Software;
            // This one crashes on SPIR-V, which no trial would survive.
            let needs_wgsl = software && mesa.is_some_and(|major| major < 23)
                || env::var_os("FEEDBACKNETS_SHADERS").is_some_and(|own| own == "wgsl");
            let (bus, driver) = (own.device_pci_bus_id, own.driver_info);
            let place = if bus.is_empty() { String::new() } else { format!("at {bus}") };
            let mut words = vec![own.name, format!("{:?}", own.backend), driver, place];
            words.retain(|part| !part.is_empty());
            let info = DeviceInfo::new(&format!("gpu:{}", cards.len()), words.join(", "));
            let start = Box::new(move || {
                cube::prepare();
                let native = || {
                    let device =
                        Device::wgpu_options().device_kind(kind(index)).graphics_api(API.1).init();
                    cube::tried(&device.map_err(|error| error.to_string())?, software)
                };
                let Some(with_wgsl) = WITH_WGSL else { return native() };
                let plain = || {
                    let opened =
                        with_wgsl(device_type, index).and_then(|own| cube::tried(&own, software));
                    opened.map_err(|problem| format!("with WGSL shaders, {problem}"))
                };
                match needs_wgsl {
                    true => plain(),
                    false => {
                        native().or_else(|first| plain().map_err(|then| format!("{first}; {then}")))
                    }
                }
            });
            let info = DeviceInfo { software, ..info };
            cards.push(Card { info, sort, bus, start, opened: OnceLock::new() });
        }
    }
    cards
}

type Open = fn(wgpu::DeviceType, usize) -> Result<Device, String>;

/// Opens the card at an index among those of its type with WGSL shaders, in a build that would take SPIR-V.
const WITH_WGSL: Option<Open> = cfg_select! {
    all(feature = "gpu", not(target_vendor = "apple")) => Some(|device_type, index| {
        let instance = feedbacknets_kernels::vulkan::without_spirv(instance()).ok_or("Vulkan does not start")?;
        let all = pollster::block_on(instance.enumerate_adapters(API.0)).into_iter();
        let mut own = all.filter(|own| own.get_info().device_type == device_type);
        let adapter = own.nth(index).ok_or("it is not found")?;
        let unwanted = wgpu::Features::MAPPABLE_PRIMARY_BUFFERS | wgpu::Features::all_experimental_mask();
        let wanted = wgpu::DeviceDescriptor {
            required_features: adapter.features().difference(unwanted),
            required_limits: adapter.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let opened = pollster::block_on(adapter.request_device(&wanted));
        let (device, queue) = opened.map_err(|error| error.to_string())?;
        let backend = wgpu::Backend::Vulkan;
        let setup = burn::tensor::wgpu::WgpuSetup { instance, adapter, device, queue, backend };
        Device::wgpu_options().setup(setup).init().map_err(|error| error.to_string())
    }),
    _ => None,
};
