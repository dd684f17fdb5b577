//! Repeating values along an axis, and its gradient, the sum along that axis.

use crate::{
    Isa,
    lanewise::{add_to, lanewise_sums},
    parallel::{self, JOB, shares},
    threads::threads_for,
};

/// The long array is `[any number, times, inner]`, and the short one lacks the middle axis.
#[derive(Clone, Copy, Debug)]
pub struct Repeat {
    /// The size of the middle axis.
    pub times: usize,
    /// The size of the last.
    pub inner: usize,
}

impl Repeat {
    /// The long array, from the short `values`.
    pub fn spread(self, values: &[f32]) -> Vec<f32> {
        let Self { times, inner } = self;
        if inner == 1 {
            return parallel::build_rows(values.len(), times, 4, |first, out| {
                out.chunks_mut(times)
                    .zip(&values[first..])
                    .for_each(|(out, &value)| out.fill(value));
            });
        }
        parallel::build_rows(values.len() / inner * times, inner, 4, |first, out| {
            for (row, out) in (first..).zip(out.chunks_mut(inner)) {
                out.copy_from_slice(&values[row / times * inner..][..inner]);
            }
        })
    }

    /// The short array of sums, from the long `values`.
    pub fn sum(self, isa: Isa, values: &[f32]) -> Vec<f32> {
        let (Self { times, inner }, threads) = (self, threads_for(values.len() * 4));
        let len = times * inner;
        if len <= JOB {
            let jobs = values.chunks(JOB / len * len).map(|values| (values, values.len() / times));
            return parallel::build(threads, jobs, |values, out| {
                values
                    .chunks(len)
                    .zip(out.chunks_mut(inner))
                    .for_each(|(rows, out)| sum_rows(isa, rows, inner, out));
            });
        }
        // Long sums go in two stages, which also rounds better. Neither depends on the threads.
        let (stages, bands) = (times.div_ceil((JOB / inner).max(128)), inner.div_ceil(JOB / 16));
        let jobs = values.chunks(len).flat_map(|values| {
            shares(times, stages, 1).flat_map(move |rows| {
                let rows = &values[rows.start * inner..rows.end * inner];
                shares(inner, bands, 16).map(|band| (&rows[band.start..], band.len()))
            })
        });
        let sums = parallel::build(threads, jobs, |rows, out| sum_rows(isa, rows, inner, out));
        if stages == 1 { sums } else { Self { times: stages, inner }.sum(isa, &sums) }
    }
}

/// The sum of each of the `channels` over all pixels: the gradient of a bias.
pub fn channel_sums(isa: Isa, values: &[f32], channels: usize) -> Vec<f32> {
    Repeat { times: values.len() / channels, inner: channels }.sum(isa, values)
}

/// Sets `sums` to the sum of the starts of `rows`, which are `step` apart.
fn sum_rows(isa: Isa, rows: &[f32], step: usize, sums: &mut [f32]) {
    const WIDE: usize = 512;
    sums.fill(0.0);
    if step == 1 {
        [sums[0]] = lanewise_sums!(isa, [rows], [], [rows]);
    } else if step <= WIDE / 4 && rows.len() > 2 * WIDE {
        // Several rows side by side fill the vectors however short they are.
        let wide = &mut [0.0; WIDE][..step << (WIDE / step).ilog2()];
        rows.chunks(wide.len()).for_each(|run| add_to(isa, &mut wide[..run.len()], run));
        wide.chunks(step).for_each(|row| add_to(isa, sums, row));
    } else {
        rows.chunks(step).for_each(|row| add_to(isa, sums, row));
    }
}
