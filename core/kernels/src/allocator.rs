//! An allocator that suits training.

use std::{
    alloc::{GlobalAlloc, Layout},
    sync::Once,
};

use mimalloc::MiMalloc;

/// The allocator that the published speeds were measured with: mimalloc, set to keep freed memory for a minute.
///
/// A training step frees its large buffers, and the next one takes them again. Other allocators hand
/// them back to the system in between, which then has to zero every page anew.
///
/// ```
/// # use feedbacknets_kernels::Allocator;
/// #[global_allocator]
/// static ALLOCATOR: Allocator = Allocator::new();
/// # fn main() { assert_eq!(vec![1_u8; 1 << 21][5], 1); }
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Allocator(());

impl Allocator {
    /// For a `static` that is marked `#[global_allocator]`.
    pub const fn new() -> Self {
        Self(())
    }
}

/// Before the first large allocation, since nothing runs before an allocator's first use.
#[inline]
fn configure(layout: Layout) {
    /// `mi_option_purge_delay` of mimalloc.h, in milliseconds. `MIMALLOC_PURGE_DELAY` still overrides it.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    static CONFIGURED: Once = Once::new();
    if layout.size() >= 1 << 20 {
        // SAFETY: it stores one aligned word, which mimalloc only ever reads as a number.
        CONFIGURED
            .call_once(|| unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 60_000) });
    }
}

// SAFETY: each method hands its arguments to the same method of `MiMalloc`, and returns what that does.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        configure(layout);
        // SAFETY: the caller keeps the contract of this method.
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of this method.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the contract of this method.
        unsafe { MiMalloc.dealloc(pointer, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the contract of this method.
        unsafe { MiMalloc.realloc(pointer, layout, size) }
    }
}
