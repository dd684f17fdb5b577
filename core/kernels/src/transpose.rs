//! Swapping the rows and columns of matrices.

use crate::{
    parallel::{self, ranges},
    threads::threads_for,
    vector::LINE,
};

/// Each of the matrices in `values`, of `rows` by `columns`, with its rows and columns swapped.
pub fn transpose(values: &[f32], rows: usize, columns: usize) -> Vec<f32> {
    transpose_rows(values, [rows, columns], |row| row)
}

/// [`transpose`] where column `i` of a result is the row `order(i)`.
pub(crate) fn transpose_rows(
    values: &[f32],
    [rows, columns]: [usize; 2],
    order: impl Fn(usize) -> usize + Sync,
) -> Vec<f32> {
    let band = parallel::rows_per_job(rows).next_multiple_of(LINE);
    let jobs = values.chunks(rows * columns).flat_map(|matrix| {
        ranges(columns, band).map(|band| (&matrix[band.start..], band.len() * rows))
    });
    parallel::build(threads_for(values.len() * 8), jobs, |source, out| {
        transpose_into(|row| &source[order(row) * columns..], [rows, out.len() / rows], out, rows);
    })
}

/// `target[column * step + row] = source(row)[column]`
#[inline]
pub(crate) fn transpose_into<'a>(
    source: impl Fn(usize) -> &'a [f32],
    [rows, columns]: [usize; 2],
    target: &mut [f32],
    step: usize,
) {
    // Few enough columns at a time that the lines of the target stay in cache until they are full.
    for band in ranges(columns, 2 * LINE) {
        let target = &mut target[band.start * step..];
        for row in (0..rows - rows % 4).step_by(4) {
            let line = |index: usize| source(row + index)[band.clone()].as_chunks::<4>();
            let (a, b, c, d) = (line(0), line(1), line(2), line(3));
            let whole = 4 * a.0.len();
            for (column, (((a, b), c), d)) in
                (0..).step_by(4).zip(a.0.iter().zip(b.0).zip(c.0).zip(d.0))
            {
                for (index, line) in swapped([*a, *b, *c, *d]).iter().enumerate() {
                    target[(column + index) * step + row..][..4].copy_from_slice(line);
                }
            }
            for (column, at) in (whole..band.len()).zip(0..) {
                target[column * step + row..][..4]
                    .copy_from_slice(&[a.1[at], b.1[at], c.1[at], d.1[at]]);
            }
        }
        for row in rows - rows % 4..rows {
            for (column, &value) in source(row)[band.clone()].iter().enumerate() {
                target[column * step + row] = value;
            }
        }
    }
}

#[inline(always)]
fn swapped(square: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    #[cfg(target_arch = "x86_64")]
    {
        let [mut a, mut b, mut c, mut d] = bytemuck::cast(square);
        // SAFETY: SSE is part of x86-64.
        unsafe { std::arch::x86_64::_MM_TRANSPOSE4_PS(&mut a, &mut b, &mut c, &mut d) };
        bytemuck::cast([a, b, c, d])
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::array::from_fn(|column| square.map(|row| row[column]))
}
