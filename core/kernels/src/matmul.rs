//! Products of many pairs of matrices.

use crate::{
    Isa,
    panels::Panels,
    parallel::{self, shares},
    product::{Product, Row, Write, offsets},
    threads::threads_for,
};

/// The shape of the product of `[rows, depth]` and `[depth, columns]`, for any number of such pairs.
#[derive(Clone, Copy, Debug)]
pub struct Matmul {
    /// The rows, the depth and the columns.
    pub sizes: [usize; 3],
    /// Whether each of the two is stored as its transpose.
    pub turned: [bool; 2],
}

impl Matmul {
    /// The products.
    pub fn apply(self, isa: Isa, a: &[f32], b: &[f32]) -> Vec<f32> {
        let [rows, depth, columns] = self.sizes;
        let (pairs, threads) = (a.len() / (rows * depth), threads_for(a.len() * columns));
        assert_eq!(b.len(), pairs * depth * columns);
        let [down, across] = if self.turned[0] { [1, rows] } else { [depth, 1] };
        let (all_rows, offsets) = (Row::evenly(rows, down, columns), offsets(depth, across));
        let jobs = a.chunks(rows * depth).zip(b.chunks(depth * columns)).flat_map(|(a, b)| {
            let of_share = move |own: std::ops::Range<usize>| {
                ((&a[own.start * down..], b), own.len() * columns)
            };
            shares(rows, threads.div_ceil(pairs), 6).map(of_share)
        });
        parallel::build(threads, jobs, |(a, b), out| {
            let b = match self.turned[1] {
                true => Panels::from_columns(isa, b, [depth, columns], depth),
                false => Panels::from_rows(isa, b, [depth, columns], columns),
            };
            let rows = &all_rows[..out.len() / columns];
            Product { a, rows, depth: &offsets, b: b.matrix(0), write: Write::STORE }.write_to(out);
        })
    }
}
