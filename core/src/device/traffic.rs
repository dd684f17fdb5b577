//! Counting what passes between the host and a GPU.

use serde::Serialize;

use crate::pass::ambient;

/// What some work has asked of a device other than the CPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Traffic {
    /// How often this thread took values off it, and so waited for it.
    pub read_backs: u64,
    /// The tensors that this thread sent there.
    pub uploads: u64,
    /// The kernels that the whole process launched. With fusion they count once the device has been waited for.
    pub launches: u64,
}

impl Traffic {
    /// Runs `work`, and counts.
    pub fn of<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let (before, result, after) = (Self::so_far(), work(), Self::so_far());
        let traffic = Self {
            read_backs: after.read_backs - before.read_backs,
            uploads: after.uploads - before.uploads,
            launches: after.launches - before.launches,
        };
        (result, traffic)
    }

    fn so_far() -> Self {
        let own = ambient::with(|ambient| ambient.traffic);
        #[cfg(feature = "cube")]
        let own = Self { launches: super::cube::launches(), ..own };
        own
    }

    pub(crate) fn count(is_read_back: bool, is_upload: bool) {
        ambient::with(|ambient| {
            ambient.traffic.read_backs += u64::from(is_read_back);
            ambient.traffic.uploads += u64::from(is_upload);
        });
    }
}

/// How often this thread has taken values off a device so far.
pub fn read_backs() -> u64 {
    ambient::with(|ambient| ambient.traffic.read_backs)
}
