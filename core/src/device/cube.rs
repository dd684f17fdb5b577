//! What all GPUs share: CubeCL, the layer under Burn that compiles and launches their kernels.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{
    Arc, Once,
    atomic::{AtomicU64, Ordering},
};

use burn::{
    backend::{Backend, Dispatch, DispatchDevice},
    cubecl::{
        config::{CubeClRuntimeConfig, RuntimeConfig, cache::CacheConfig},
        logging::{LaunchObservation, LaunchObserver},
        prelude::Scalar,
        tf32,
    },
};
use cubecl_environment::stream::{StreamPolicy, set_policy};

use super::{info::DeviceMemory, tuning};
use crate::messages::error::panic_text;

/// Configures CubeCL, before a card is opened. The settings of a `cubecl.toml` still count.
pub(super) fn prepare() {
    // Each stream has its own pool of memory, and by default each thread would have its own stream.
    set_policy(StreamPolicy::Single);
    let mut config = CubeClRuntimeConfig::from_current_dir().override_from_env();
    // By default the tuning would be kept for each project, and be lost to `cargo clean`.
    if matches!(config.environment.path, CacheConfig::Target) {
        config.environment.path = CacheConfig::Global;
    }
    CubeClRuntimeConfig::try_set(config);
}

/// A `device` that has just been opened, once it has compiled and run a kernel. CUDA needs its toolkit for that.
pub(super) fn tried(
    device: &burn::tensor::Device,
    is_software: bool,
) -> Result<DispatchDevice, String> {
    let trial = || {
        if let DispatchDevice::Cube(card) = device.as_dispatch() {
            tuning::keep_for(&card.client().properties().identity.name);
            if cfg!(feature = "tuned") {
                tuning::settle_early(&card.client(), is_software);
            }
        }
        burn::Tensor::<1>::zeros([2], device)
            .exp()
            .try_into_data()
            .map(drop)
            .map_err(|error| error.to_string())
    };
    let tried = panic::catch_unwind(AssertUnwindSafe(trial));
    tried
        .unwrap_or_else(|cause| Err(panic_text(&*cause).trim().into()))
        .map(|()| device.as_dispatch().clone())
}

pub(super) fn has_tf32(device: &DispatchDevice) -> bool {
    matches!(device, DispatchDevice::Cube(card) if card.client().properties().supports_type(tf32::elem_type_native()))
}

pub(super) fn memory(device: &DispatchDevice) -> Option<DeviceMemory> {
    let DispatchDevice::Cube(card) = device else { return None };
    let (client, usage) = (card.client(), Dispatch::memory_pool_usage(device));
    let limits = &client.properties().memory;
    Some(DeviceMemory {
        largest_buffer: limits.max_page_size,
        total: limits.max_memory(),
        held: usage.map_or(0, |usage| usage.bytes_reserved),
    })
}

/// The kernels that this process has launched since it first asked.
pub(super) fn launches() -> u64 {
    static LAUNCHES: AtomicU64 = AtomicU64::new(0);
    static OBSERVING: Once = Once::new();
    struct Counter;

    impl LaunchObserver for Counter {
        fn launched(&self, _kernel: &'static str) {
            LAUNCHES.fetch_add(1, Ordering::Relaxed);
        }
    }

    OBSERVING.call_once(|| std::mem::forget(LaunchObservation::new(Arc::new(Counter))));
    LAUNCHES.load(Ordering::Relaxed)
}
