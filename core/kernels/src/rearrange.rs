//! Copying values into another order: out of a view, side by side, and from or to given places.

use std::ops::Range;

use crate::{
    Isa,
    lanewise::lanewise,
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
                    -1 => out
                        .iter_mut()
                        .zip(values[..=first as usize].iter().rev())
                        .for_each(|(out, value)| *out = *value),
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
        let (Self { size, count, inner, .. }, runs) = (self, self.runs());
        let (rows, len) = (values.len() / (size * inner) * count, size * inner);
        parallel::build_rows(rows, inner, 8, |mut row, mut out| {
            while !out.is_empty() {
                let part = out
                    .split_off_mut(..out.len().min((count - row % count) * inner))
                    .expect("it fits");
                let (source, rows) =
                    (&values[row / count * len..][..len], row..row + part.len() / inner);
                row = rows.end;
                self.pair(rows, runs.as_deref(), |from, to, run| match run {
                    1 => part[to] = source[from],
                    // The C library is slow to copy to a place just after the same one in another page.
                    _ => {
                        let (from, to) = (&source[from..], &mut part[to..][..run]);
                        lanewise!(Isa::best(), [from], [to], to = from);
                    }
                });
            }
        })
    }

    /// Zeros, to which the `values` are added at these places.
    pub fn put(self, values: &[f32]) -> Vec<f32> {
        let (Self { size, count, inner, .. }, runs) = (self, self.runs());
        let len = count * inner;
        parallel::build_rows(values.len() / len, size * inner, 8, |first, out| {
            for (outer, sums) in (first..).zip(out.chunks_mut(size * inner)) {
                let (source, rows) =
                    (&values[outer * len..][..len], outer * count..(outer + 1) * count);
                sums.fill(0.0);
                self.pair(rows, runs.as_deref(), |to, from, run| match run {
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

    /// For each entry of a list, how many from there on are consecutive places, if those are many on average.
    fn runs(&self) -> Option<Vec<usize>> {
        let pairs = || self.places.windows(2).map(|pair| pair[0] + 1 == pair[1]);
        let has_few_breaks = || pairs().filter(|follows| !follows).count() < self.count / 8;
        let mut runs = (self.is_list() && has_few_breaks()).then(|| vec![1; self.count])?;
        pairs()
            .enumerate()
            .rev()
            .for_each(|(at, follows)| runs[at] += usize::from(follows) * runs[at + 1]);
        Some(runs)
    }

    /// Calls `pair` with each run of the values that some `rows` take from one array: its start in that, its start
    /// among the rows, and its length.
    #[inline(always)]
    fn pair(
        &self,
        rows: Range<usize>,
        runs: Option<&[usize]>,
        mut pair: impl FnMut(usize, usize, usize),
    ) {
        let (inner, first) = (self.inner, rows.start % self.count);
        let places = &self.places[if self.is_list() { first } else { rows.start * inner }..];
        if let Some(runs) = runs {
            let mut at = 0;
            while at < rows.len() {
                let run = runs[first + at].min(rows.len() - at);
                pair(places[at] as usize * inner, at * inner, run * inner);
                at += run;
            }
        } else if inner == 1 {
            (0..rows.len()).zip(places).for_each(|(at, &place)| pair(place as usize, at, 1));
        } else if self.is_list() {
            (0..rows.len())
                .zip(places)
                .for_each(|(at, &place)| pair(place as usize * inner, at * inner, inner));
        } else {
            for at in (0..rows.len() * inner).step_by(inner) {
                let row = (0..inner).zip(&places[at..]);
                row.for_each(|(column, &place)| {
                    pair(place as usize * inner + column, at + column, 1)
                });
            }
        }
    }
}

/// Whole `numbers` from 0 to below 2^24, as places.
pub fn as_places(numbers: &[f32]) -> Vec<u32> {
    /// From here to twice as much, an `f32`'s lowest bits count in ones. Unlike `as`, reading them runs in vectors.
    const WHOLE: f32 = (1 << 23) as f32;
    let place = |number: f32| match number < WHOLE {
        true => (number + WHOLE).to_bits().wrapping_sub(WHOLE.to_bits()),
        false => number.to_bits().wrapping_sub(WHOLE.to_bits() - (1 << 23)),
    };
    bytemuck::cast_vec(parallel::build_rows(numbers.len(), 1, 8, |first, out| {
        out.iter_mut()
            .zip(&numbers[first..])
            .for_each(|(out, &own)| *out = f32::from_bits(place(own)));
    }))
}
