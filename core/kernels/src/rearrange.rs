//! Copying values into another order: out of a view, side by side, and from or to given places.

use crate::{
    parallel::{self, ranges},
    threads::threads_for,
    transpose::transpose_into,
    vector::LINE,
};

/// The values of a view that begins at `start`, with its last axis varying fastest. Each axis has a size and a step.
pub fn copy_view(
    values: &[f32],
    start: usize,
    axes: impl IntoIterator<Item = (usize, isize)>,
) -> Vec<f32> {
    let mut merged = vec![(1, 0); 2];
    for (size, step) in axes.into_iter().filter(|&(size, _)| size != 1) {
        let outer =
            merged.pop_if(|(outer, its_step)| *outer > 1 && *its_step == step * size as isize);
        merged.push((size * outer.map_or(1, |(outer, _)| outer), step));
    }
    let (outer, &[(rows, down), (columns, across)]) =
        merged.split_last_chunk().expect("it began with two");
    let corner = |matrix: usize| {
        let along = |(rest, at): (usize, isize), &(size, step): &(usize, isize)| {
            (rest / size, at + (rest % size) as isize * step)
        };
        outer.iter().rfold((matrix, start as isize), along).1
    };
    let count = outer.iter().map(|&(size, _)| size).product::<usize>() * rows;
    let band = parallel::rows_per_job(columns).next_multiple_of(if down == 1 { LINE } else { 1 });
    let jobs = ranges(count, band).map(|rows| (rows.start, rows.len() * columns));
    parallel::build(threads_for(count * columns * 8), jobs, |mut row, mut out| {
        while let Some(part) = out
            .split_off_mut(..out.len().min((rows - row % rows) * columns))
            .filter(|part| !part.is_empty())
        {
            let (first, height) =
                (corner(row / rows) + (row % rows) as isize * down, part.len() / columns);
            row += height;
            if down == 1 && across != 1 {
                let column = |index: usize| &values[(first + index as isize * across) as usize..];
                transpose_into(column, [columns, height], part, columns);
                continue;
            }
            for (index, out) in (0..).zip(part.chunks_mut(columns)) {
                let first = first + index * down;
                match across {
                    1 => out.copy_from_slice(&values[first as usize..][..columns]),
                    _ => (0..)
                        .zip(out)
                        .for_each(|(at, out)| *out = values[(first + at * across) as usize]),
                }
            }
        }
    })
}

/// Matrices of so many `rows`, side by side. Each part has a width, and is zeros if it has no values.
pub fn join(parts: &[(Option<&[f32]>, usize)], rows: usize) -> Vec<f32> {
    let width: usize = parts.iter().map(|&(_, width)| width).sum();
    parallel::build_rows(rows * width, 1, 8, |first, mut out| {
        let mut passed = first % width;
        for row in first / width.. {
            for &(values, width) in parts {
                let start = passed.min(width);
                passed -= start;
                let run = out.split_off_mut(..out.len().min(width - start)).expect("it fits");
                match values {
                    Some(values) => {
                        run.copy_from_slice(&values[row * width + start..][..run.len()])
                    }
                    None => run.fill(0.0),
                }
                if out.is_empty() {
                    return;
                }
            }
        }
    })
}

/// Places along the middle axis of `[any number, size, inner]`.
#[derive(Clone, Copy, Debug)]
pub struct Places<'a> {
    /// One list of `count` that serves all, or a place for each value that is taken.
    pub places: &'a [u32],
    /// The size of that axis.
    pub size: usize,
    /// Its size in what is taken.
    pub count: usize,
    /// The size of the last axis.
    pub inner: usize,
}

impl Places<'_> {
    /// The `values` at these places.
    pub fn take(self, values: &[f32]) -> Vec<f32> {
        let Self { size, count, inner, .. } = self;
        let (rows, len) = (values.len() / (size * inner) * count, size * inner);
        parallel::build_rows(rows, inner, 8, |mut row, mut out| {
            while !out.is_empty() {
                let part = out
                    .split_off_mut(..out.len().min((count - row % count) * inner))
                    .expect("it fits");
                let (source, places) = (&values[row / count * len..][..len], self.after(row));
                row += part.len() / inner;
                self.pair(places, part.len(), |from, to, run| match run {
                    1 => part[to] = source[from],
                    _ => part[to..][..run].copy_from_slice(&source[from..][..run]),
                });
            }
        })
    }

    /// Zeros, to which the `values` are added at these places.
    pub fn put(self, values: &[f32]) -> Vec<f32> {
        let Self { size, count, inner, .. } = self;
        let len = count * inner;
        parallel::build_rows(values.len() / len, size * inner, 8, |first, out| {
            for (outer, sums) in (first..).zip(out.chunks_mut(size * inner)) {
                let source = &values[outer * len..][..len];
                sums.fill(0.0);
                self.pair(self.after(outer * count), len, |to, from, run| match run {
                    1 => sums[to] += source[from],
                    _ => sums[to..][..run]
                        .iter_mut()
                        .zip(&source[from..])
                        .for_each(|(sum, term)| *sum += term),
                });
            }
        })
    }

    fn is_list(&self) -> bool {
        self.places.len() == self.count
    }

    /// The places from a `row` of what is taken on.
    fn after(&self, row: usize) -> &[u32] {
        &self.places[if self.is_list() { row % self.count } else { row * self.inner }..]
    }

    /// Calls `pair` with each run of `len` taken values: its start among all, its start among those, and its length.
    #[inline(always)]
    fn pair(&self, places: &[u32], len: usize, mut pair: impl FnMut(usize, usize, usize)) {
        let inner = self.inner;
        if inner == 1 {
            (0..len).zip(places).for_each(|(at, &place)| pair(place as usize, at, 1));
        } else if self.is_list() {
            (0..len)
                .step_by(inner)
                .zip(places)
                .for_each(|(at, &place)| pair(place as usize * inner, at, inner));
        } else {
            for at in (0..len).step_by(inner) {
                let row = (0..inner).zip(&places[at..]);
                row.for_each(|(column, &place)| {
                    pair(place as usize * inner + column, at + column, 1)
                });
            }
        }
    }
}
