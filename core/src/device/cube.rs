//! What all GPUs share: CubeCL, the layer under Burn that compiles and launches their kernels.

use std::sync::{
    Arc, Once,
    atomic::{AtomicU64, Ordering},
};

use burn::{
    backend::{Backend, Dispatch, DispatchDevice},
    cubecl::{
        config::{CubeClRuntimeConfig, RuntimeConfig, cache::CacheConfig},
        logging::{LaunchObservation, LaunchObserver},
    },
};
use cubecl_environment::stream::{StreamPolicy, set_policy};

use super::info::DeviceMemory;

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
