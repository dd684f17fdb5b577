//! Vulkan as CubeCL must see it to write WGSL in a build that can write SPIR-V.

use wgpu::hal::{api::Vulkan, vulkan};
use wgpu_vulkan as wgpu;

/// `VK_API_VERSION_1_0`.
const FIRST_VERSION: u32 = 1 << 22;

/// The `real` instance of Vulkan, with only the abilities of version 1.0.
///
/// CubeCL has no setting for its shaders' language, but takes WGSL where it cannot ask a driver for further features.
pub fn without_spirv(real: wgpu::Instance) -> Option<wgpu::Instance> {
    // SAFETY: Nothing is destroyed through the handle.
    let shared = unsafe { real.as_hal::<Vulkan>() }?.shared_instance();
    let (entry, raw) = (shared.entry().clone(), shared.raw_instance().clone());
    let mut extensions = shared.extensions().to_vec();
    extensions.retain(|name| *name != c"VK_KHR_get_physical_device_properties2");
    let (flags, keep) = (wgpu::InstanceFlags::empty(), Box::new(move || drop(real)));
    // SAFETY: wgpu made `raw` from `entry`, with at least this version and these extensions. It treats the one that is
    // left out as optional. `keep` holds the owner of `raw` for as long as that is used.
    unsafe {
        let lesser = vulkan::Instance::from_raw(
            entry,
            raw,
            FIRST_VERSION,
            0,
            None,
            extensions,
            flags,
            Default::default(),
            false,
            Some(keep),
        );
        Some(wgpu::Instance::from_hal::<Vulkan>(lesser.ok()?))
    }
}
