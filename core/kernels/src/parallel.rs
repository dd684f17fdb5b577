//! Cutting results into pieces that threads write side by side.

use std::ops::Range;

use crate::{
    Isa,
    buffer::arbitrary,
    lanewise::add_to,
    threads::{for_each, threads_for},
};

/// Floats that stay in the second-level cache, several times over.
pub(crate) const JOB: usize = 16_384;

/// The most floats in the copies of a [`sum`], if there are more than two.
pub(crate) const MAX_COPIED: usize = 1 << 21;

/// `0..len` in steps of `step`.
pub(crate) fn ranges(len: usize, step: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    (0..len).step_by(step).map(move |start| start..len.min(start + step))
}

/// `0..len` in up to `count` ranges of like length. All but the last are multiples of `unit`.
pub(crate) fn shares(
    len: usize,
    count: usize,
    unit: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    let units = len.div_ceil(unit);
    let count = count.clamp(1, units.max(1));
    let bound = move |share: usize| len.min(units * share / count * unit);
    (0..count).map(move |share| bound(share)..bound(share + 1))
}

/// Each job with the next `len` of `values`.
pub(crate) fn pieces<J>(
    mut values: &mut [f32],
    jobs: impl IntoIterator<Item = (J, usize)>,
) -> impl Iterator<Item = (J, &mut [f32])> {
    jobs.into_iter().map(move |(job, len)| (job, values.split_off_mut(..len).expect("it fits")))
}

/// Builds a vector from consecutive pieces: `write` gets each job with `len` floats, and must replace them all.
pub(crate) fn build<J: Send>(
    threads: usize,
    jobs: impl IntoIterator<Item = (J, usize)>,
    write: impl Fn(J, &mut [f32]) + Sync,
) -> Vec<f32> {
    let jobs = Vec::from_iter(jobs);
    let mut values = arbitrary(jobs.iter().map(|(_, len)| len).sum());
    for_each(threads, pieces(&mut values, jobs), |(job, piece)| write(job, piece));
    values
}

/// Builds `rows` rows of `width` floats, on as many threads as pay if each float takes about so many
/// multiply-adds. `write` gets the index of a row, and must replace all floats of a run from there.
pub fn build_rows(
    rows: usize,
    width: usize,
    work_per_float: usize,
    write: impl Fn(usize, &mut [f32]) + Sync,
) -> Vec<f32> {
    let threads = threads_for(rows * width * work_per_float);
    let step = rows_per_job(width).min(rows.div_ceil(threads).max(1));
    build(threads, ranges(rows, step).map(|rows| (rows.start, rows.len() * width)), write)
}

/// Changes `values` a piece at a time; `change` also gets where its piece starts.
pub(crate) fn change(
    values: &mut [f32],
    work_per_float: usize,
    change: impl Fn(usize, &mut [f32]) + Sync,
) {
    let threads = threads_for(values.len() * work_per_float);
    for_each(threads, (0..).step_by(JOB).zip(values.chunks_mut(JOB)), |(at, piece)| {
        change(at, piece)
    });
}

/// As many rows of `width` floats as make a [`JOB`].
pub(crate) fn rows_per_job(width: usize) -> usize {
    (JOB / width.max(1)).max(1)
}

/// The sum of the equal parts of `values`, each of `len` floats, in their order.
pub(crate) fn add_up(isa: Isa, mut values: Vec<f32>, len: usize) -> Vec<f32> {
    if values.len() == len {
        return values;
    }
    let threads = threads_for(values.len() * 8);
    let (first, others) = values.split_at_mut(len);
    let jobs = shares(len, threads.max(len / JOB), 16).map(|range| (range.start, range.len()));
    build(threads, jobs, |at, sums| {
        sums.copy_from_slice(&first[at..][..sums.len()]);
        others.chunks(len).for_each(|other| add_to(isa, sums, &other[at..]));
    })
}

/// A sum over `items` with `[rows, width]` floats, such as the gradient of a weight over a batch.
///
/// `write` replaces some rows by their sum over some items. The threads share the rows in up to
/// `bands` parts, and take copies of the sum only beyond that and within a bound, so memory hardly
/// grows with them. The shares are fixed, so the order of additions never varies.
pub(crate) fn sum<T: Sync>(
    isa: Isa,
    threads: usize,
    items: &[T],
    [rows, width]: [usize; 2],
    bands: usize,
    write: impl Fn(&[T], Range<usize>, &mut [f32]) + Sync,
) -> Vec<f32> {
    let len = rows * width;
    // Several small jobs for each thread even out threads of unequal speed.
    let jobs = if threads > 1 && len <= JOB { 4 * threads } else { threads };
    let copies = (jobs / bands).min((MAX_COPIED / len).max(2));
    let jobs = shares(items.len(), copies, 1).flat_map(|share| {
        shares(rows, bands, 2).map(move |rows| ((share.clone(), rows.clone()), rows.len() * width))
    });
    add_up(isa, build(threads, jobs, |(share, rows), sums| write(&items[share], rows, sums)), len)
}
