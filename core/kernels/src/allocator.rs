//! An allocator that suits training.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::Once,
};

use libmimalloc_sys::{mi_is_in_heap_region, mi_option_set_default, mi_option_t};
use mimalloc::MiMalloc;

use crate::threads::is_in_job;

/// The allocator that the published speeds were measured with: mimalloc, set to keep freed memory for a minute.
///
/// A training step frees its large buffers, and the next one takes them again. Other allocators hand
/// them back to the system in between, which then has to zero every page anew.
///
/// ```
/// # use feedbacknets_kernels::Allocator;
/// #[global_allocator]
/// static ALLOCATOR: Allocator = Allocator::new();
/// # fn main() {
/// #     // A block that starts small inside a job, and grows large.
/// #     let grown = |_| (0..400_000).fold(Vec::new(), |mut all, n| { all.push(n as f32); all });
/// #     let rows = feedbacknets_kernels::build_rows(2, 20_000, 99, |row, out| out.fill(grown(row)[300]));
/// #     assert_eq!(rows, [300.0; 40_000]);
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Allocator(());

impl Allocator {
    /// The allocator, for a `static` that is marked `#[global_allocator]`.
    pub const fn new() -> Self {
        Self(())
    }
}

/// Blocks of this many bytes or more always belong to mimalloc.
const LARGE: usize = 1 << 20;

/// Whether a block is to come from the system.
///
/// mimalloc keeps megabytes for each thread that it serves. What a job takes is small and short-lived,
/// so the system serves that, and memory hardly grows with the threads.
#[inline]
fn is_for_system(layout: Layout) -> bool {
    /// `mi_option_purge_delay` of mimalloc.h, in milliseconds. `MIMALLOC_PURGE_DELAY` still overrides it.
    const PURGE_DELAY: mi_option_t = 15;
    static CONFIGURED: Once = Once::new();
    if layout.size() < LARGE {
        return is_in_job();
    }
    // Here, because nothing runs before an allocator's first use.
    // SAFETY: it stores one aligned word, which mimalloc only ever reads as a number.
    CONFIGURED.call_once(|| unsafe { mi_option_set_default(PURGE_DELAY, 60_000) });
    false
}

#[inline]
fn is_from_system(pointer: *mut u8, layout: Layout) -> bool {
    // SAFETY: it looks the address up in mimalloc's own map, and reads nothing there.
    layout.size() < LARGE && !unsafe { mi_is_in_heap_region(pointer.cast()) }
}

/// Calls the same method of the system's allocator or of mimalloc.
macro_rules! forward {
    ($is_system:expr, $method:ident $arguments:tt) => {
        // SAFETY: the caller keeps the contract of this method, and a block goes back to where it came from.
        if $is_system { unsafe { System.$method $arguments } } else { unsafe { MiMalloc.$method $arguments } }
    };
}

// SAFETY: each method hands its arguments on to another allocator, and returns what that does.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        forward!(is_for_system(layout), alloc(layout))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        forward!(is_for_system(layout), alloc_zeroed(layout))
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        forward!(is_from_system(pointer, layout), dealloc(pointer, layout))
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let is_system = is_from_system(pointer, layout);
        if !is_system || size < LARGE {
            return forward!(is_system, realloc(pointer, layout, size));
        }
        // SAFETY: the caller has checked the new size, which is larger, so the old bytes fit the new block.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(pointer, layout.size());
                System.dealloc(pointer, layout);
            }
            moved
        }
    }
}
