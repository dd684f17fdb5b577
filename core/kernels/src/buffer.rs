//! Memory for results and for work in between. It is never zeroed, since that would wait for memory
//! that a kernel fetches while it computes.

use std::{
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
};

use crate::vector::LINE;

/// `len` floats that hold anything. Debug builds make that NaN, so that tests see one that was skipped.
pub(crate) fn arbitrary(len: usize) -> Vec<f32> {
    let mut values = Vec::with_capacity(len);
    let spare = &mut values.spare_capacity_mut()[..len];
    if cfg!(any(debug_assertions, miri, not(any(target_arch = "x86_64", target_arch = "aarch64"))))
    {
        spare.fill(MaybeUninit::new(f32::NAN));
    }
    #[cfg(all(not(miri), any(target_arch = "x86_64", target_arch = "aarch64")))]
    // SAFETY: it executes nothing. The compiler must assume that it wrote through the pointer.
    unsafe {
        std::arch::asm!("/* {} */", in(reg) spare.as_mut_ptr(), options(nostack, preserves_flags));
    }
    // SAFETY: the fill or the assembly has given them values, and any bits are an `f32`.
    unsafe { values.set_len(len) };
    values
}

/// [`arbitrary`] floats that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub(crate) struct Aligned {
    values: Vec<f32>,
    start: usize,
}

impl Aligned {
    pub fn new(len: usize) -> Self {
        let mut values = arbitrary(len + LINE);
        let start = values.as_ptr().align_offset(4 * LINE).min(LINE);
        values.truncate(start + len);
        Self { values, start }
    }
}

impl Deref for Aligned {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.values[self.start..]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.values[self.start..]
    }
}
