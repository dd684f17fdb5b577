//! What is known of a device.

/// A device that this build can use on this machine.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// What a [`Device`](crate::Device) is parsed from, such as `gpu:0`.
    pub name: String,
    /// The hardware, in words.
    pub description: String,
    /// Whether this is a GPU that software emulates, which is much slower than `cpu`.
    pub software: bool,
}

impl DeviceInfo {
    pub(super) fn new(name: &str, description: String) -> Self {
        Self { name: name.into(), description, software: false }
    }
}

/// The memory of a GPU, in bytes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DeviceMemory {
    /// What one tensor can have.
    pub largest_buffer: u64,
    /// What the card has in all, if its driver says.
    pub total: Option<u64>,
    /// What this process holds of the card.
    pub held: u64,
}
