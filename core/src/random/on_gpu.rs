//! The host's stream of random numbers, drawn by a kernel. Each block of ChaCha depends only on its number.

use burn::{
    backend::{
        Backend, Dispatch, DispatchDevice, backend_extension, ops::FloatTensorOps,
        tensor::FloatTensor,
    },
    cubecl::{self, prelude::*, std::tensor::layout::linear::LinearViewMut},
    tensor::FloatDType,
};
use burn_cubecl::CubeBackend;

use crate::{fused::gpu::arrays, tensor::raw::Raw};

/// A draw takes two of a block's 16 words.
const DRAWS: usize = 8;

/// The draws from `first` on of the stream with this `key`, as `count` numbers from 0 to below 1.
pub(super) fn units(key: [u32; 8], first: u32, count: usize, device: &DispatchDevice) -> Raw {
    Dispatch::draws_like(Dispatch::float_empty([count].into(), device, FloatDType::F32), key, first)
}

#[backend_extension(Cube, Fusion: cfg(feature = "tuned"))]
trait Draws: Backend {
    #[fusion(dtype = like, shape = like)]
    fn draws_like(like: FloatTensor<Self>, key: [u32; 8], first: u32) -> FloatTensor<Self>;
}

impl Draws for CubeBackend {
    fn draws_like(like: FloatTensor<Self>, key: [u32; 8], first: u32) -> FloatTensor<Self> {
        let shape = like.meta.shape().clone();
        let blocks = (first as usize % DRAWS + shape.num_elements()).div_ceil(DRAWS);
        let (out, (cubes, cube)) = (arrays::beside(&like, shape), arrays::spread(&like, blocks));
        let mut words = SequenceArg::new();
        // "expand 32-byte k"
        [0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574]
            .into_iter()
            .chain(key)
            .for_each(|word| words.push(word));
        chacha::launch(&like.client, cubes, cube, out.clone().into_linear_view(), words, first);
        out
    }
}

/// Each unit computes one block of ChaCha8, whose state starts with `words`.
#[cube(launch)]
fn chacha(mut out: LinearViewMut<'_, f32>, words: Sequence<u32>, first: u32) {
    let (mut start, mut state) = (Array::<u32>::new(16usize), Array::<u32>::new(16usize));
    #[unroll]
    for word in 0..16usize {
        if comptime![word < 12] {
            start[word] = *words.index(word);
        } else if comptime![word == 12] {
            start[word] = first / 8 + ABSOLUTE_POS as u32;
        } else {
            start[word] = 0;
        }
        state[word] = start[word];
    }
    for _ in 0..4u32 {
        // The columns, and then the diagonals.
        #[unroll]
        for shift in 0..2usize {
            #[unroll]
            for a in 0..4usize {
                let b = comptime![4 + (a + shift) % 4];
                let c = comptime![8 + (a + 2 * shift) % 4];
                let d = comptime![12 + (a + 3 * shift) % 4];
                mix(&mut state, a, b, d, 16u32);
                mix(&mut state, c, d, b, 12u32);
                mix(&mut state, a, b, d, 8u32);
                mix(&mut state, c, d, b, 7u32);
            }
        }
    }
    let skipped = (first % 8) as usize;
    #[unroll]
    for draw in 0..8usize {
        let at = ABSOLUTE_POS * 8 + draw;
        if at >= skipped && out.is_in_bounds(at - skipped) {
            let high = state[2 * draw + 1] + start[2 * draw + 1];
            out.write(at - skipped, f32::cast_from(high >> 8) * 5.960_464_5e-8);
        }
    }
}

#[cube]
#[allow(clippy::manual_rotate, reason = "CubeCL has no rotation")]
fn mix(state: &mut Array<u32>, sum: usize, other: usize, turned: usize, bits: u32) {
    state[sum] += state[other];
    let word = state[turned] ^ state[sum];
    state[turned] = (word << bits) | (word >> (32 - bits));
}
