//! Repeating values along an axis, and its gradient, the sum along that axis.

use crate::{
    Isa,
    buffer::arbitrary,
    lanewise::{add_to, lanewise_sums},
    parallel::{self, JOB, shares},
    threads::threads_for,
};

/// Few enough floats to stay in the first-level cache.
pub(crate) const RUN: usize = 2048;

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
        let long = Repeated { values, repeat: self };
        parallel::build_rows(long.len(), 1, 4, |first, out| long.write(first, out))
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

/// A long array that is not written out.
#[derive(Clone, Copy, Debug)]
pub struct Repeated<'a> {
    /// The short array.
    pub values: &'a [f32],
    /// How the long one follows from it.
    pub repeat: Repeat,
}

impl<'a> From<&'a [f32]> for Repeated<'a> {
    fn from(values: &'a [f32]) -> Self {
        Self { values, repeat: Repeat { times: 1, inner: values.len().max(1) } }
    }
}

impl Repeated<'_> {
    fn len(self) -> usize {
        self.values.len() * self.repeat.times
    }

    /// Fills `out` with the long array from `first` on.
    fn write(self, first: usize, mut out: &mut [f32]) {
        let Repeat { times, inner } = self.repeat;
        let mut passed = first % (times * inner);
        for row in self.values[first / (times * inner) * inner..].chunks(inner) {
            let Some(all) = out
                .split_off_mut(..out.len().min(times * inner - passed))
                .filter(|all| !all.is_empty())
            else {
                return;
            };
            let start = std::mem::take(&mut passed) % inner;
            if inner == 1 {
                all.fill(row[0]);
                continue;
            }
            let (head, rest) = all.split_at_mut(all.len().min(inner - start));
            head.copy_from_slice(&row[start..][..head.len()]);
            let mut done = rest.len().min(inner);
            rest[..done].copy_from_slice(&row[..done]);
            // Doubling takes few copies however short a row is.
            while done < rest.len() {
                let more = done.min(rest.len() - done);
                rest.copy_within(..more, done);
                done += more;
            }
        }
    }
}

/// Builds an array as long as the `operands`. `write` gets a run of each, and must replace as many floats.
pub(crate) fn zip<const N: usize>(
    operands: [Repeated; N],
    write: impl Fn([&[f32]; N], &mut [f32]) + Sync,
) -> Vec<f32> {
    assert!(operands.iter().all(|own| own.len() == operands[0].len()));
    parallel::build_rows(operands[0].len(), 1, 8, |first, out| {
        let mut spread = operands.map(|own| arbitrary(if own.repeat.times > 1 { RUN } else { 0 }));
        for (at, out) in (first..).step_by(RUN).zip(out.chunks_mut(RUN)) {
            let mut each = operands.iter();
            let runs = spread.each_mut().map(|spread| {
                let own = each.next().expect("there are as many");
                if spread.is_empty() {
                    return &own.values[at..];
                }
                own.write(at, &mut spread[..out.len()]);
                spread
            });
            write(runs, out);
        }
    })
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
