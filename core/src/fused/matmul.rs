//! Products of matrices on the CPU.

use feedbacknets_kernels::{Isa, Matmul};

use super::{Affine, Dense, cpu::node};
use crate::{Result, Tensor, cpu::Values, tensor::Layout};

/// With fewer multiply-adds in a product, or fewer rows or columns, packing would take longer than multiplying.
const LEAST: (usize, usize) = (1 << 12, 8);

/// The product, which has this `shape`, if the kernels suit it.
pub(crate) fn matmul(a: &Tensor, b: &Tensor, shape: &[usize]) -> Option<Result<Tensor>> {
    let (batch, &[rows, columns]) = shape.split_last_chunk()?;
    let depth = a.shape()[a.rank() - 1];
    if !a.suits_kernels() || a.len() * columns < 16 * LEAST.0 {
        return None;
    }
    let with = |weight| Affine { weight, bias: None, relu: false };
    let dense = |rows, outputs, inputs_first| Dense { rows, inputs: depth, outputs, inputs_first };
    if b.len() == depth * columns {
        return Some(match columns {
            1 => dense(1, a.len() / depth, false).apply(b, with(a), shape.to_vec()),
            _ => dense(a.len() / depth, columns, true).apply(a, with(b), shape.to_vec()),
        });
    }
    let are_pairs = [a, b].iter().all(|own| own.shape()[..own.rank() - 2] == *batch);
    let are_large = rows * depth * columns >= LEAST.0 && depth.min(columns) >= LEAST.1;
    (are_pairs && are_large).then(|| Ok(in_pairs(a, b, [rows, depth, columns], shape)))
}

fn in_pairs(left: &Tensor, right: &Tensor, sizes: [usize; 3], shape: &[usize]) -> Tensor {
    let ([rows, depth, columns], isa) = (sizes, Isa::best());
    let [(a, is_a_turned), (b, is_b_turned)] =
        [left, right].map(|own| Values::of_matrices(own.constant().raw()));
    let y = Matmul { sizes, turned: [is_a_turned, is_b_turned] }.apply(isa, &a, &b);
    let shapes = [left, right].map(|own| own.shape().to_vec());
    let inputs = [left, right].map(|own| Some((own, Layout::Plain)));
    node(inputs, (Values::new(y, shape.to_vec()), Layout::Plain), move |gradient, needed| {
        let of_a = Matmul { sizes: [rows, columns, depth], turned: [false, !is_b_turned] };
        let of_b = Matmul { sizes: [depth, rows, columns], turned: [!is_a_turned, false] };
        let [like_a, like_b] = shapes;
        [
            needed[0].then(|| Values::new(of_a.apply(isa, &gradient, &b), like_a)),
            needed[1].then(|| Values::new(of_b.apply(isa, &a, &gradient), like_b)),
        ]
    })
}
