//! Self-attention, one head of one sample at a time.
//!
//! Scores exist only for a block of queries and keys, which stays in cache, and the backward pass computes
//! them again. So memory grows with the length and not with its square. They are stored with a row for
//! each key: then the softmax runs down the rows, with a query in each lane.

use std::{f32::consts::LOG2_E, ops::Range};

use pulp::Simd;

use crate::{
    Isa,
    buffer::arbitrary,
    isa::with_simd,
    lanewise::{lanewise, lanewise_sums},
    panels::{Panels, Right},
    parallel::{self, shares},
    product::{Product, Row, Write, offsets},
    threads::{for_each_with_scratch, threads_for},
    vector::{LINE, Lanes},
};

/// The most queries and keys in a block.
const QUERIES: usize = 96;
const KEYS: usize = 120;

/// `softmax(q k' / sqrt(depth)) v`, from `[batch, length, 3, heads, depth]` to `[batch, length, heads, depth]`.
#[derive(Clone, Copy, Debug)]
pub struct Attention<'a> {
    /// The positions of a sequence.
    pub length: usize,
    /// The heads.
    pub heads: usize,
    /// The features of one head.
    pub depth: usize,
    /// Whether a position sees only itself and those before it.
    pub causal: bool,
    /// What the weights are multiplied by after the softmax, as `[batch, heads, queries, keys]`.
    pub dropout: Option<&'a [f32]>,
}

/// A matrix of one head, with the distances between its rows and between the values in a row.
type View<'a> = (&'a [f32], [usize; 2]);

/// Some queries of a head, which is numbered through the batch, and some keys that they see.
struct Block {
    head: usize,
    queries: Range<usize>,
    keys: Range<usize>,
}

impl Attention<'_> {
    /// The output, and the logarithm of each softmax's divisor as `[batch, heads, queries]`.
    pub fn forward(&self, isa: Isa, input: &[f32]) -> [Vec<f32>; 2] {
        let (Self { length, depth, .. }, count, scale) =
            (*self, self.head_count(input), self.scale());
        let (mut output, mut divisors) =
            (arbitrary(count * length * depth), arbitrary(count * length));
        let jobs = output.chunks_mut(length * depth).zip(divisors.chunks_mut(length)).enumerate();
        for_each_with_scratch(
            self.threads(input),
            jobs,
            KEYS * QUERIES,
            |(head, (output, divisors)), scratch| {
                let ([queries, keys, values], step) =
                    (self.parts(input, head), 3 * self.heads * depth);
                let values = Panels::from_rows(isa, values, [length, depth], step);
                for own in self.query_blocks() {
                    let (count, width) = (own.len(), own.len().next_multiple_of(LINE));
                    let asking = Panels::from_columns(
                        isa,
                        &queries[own.start * step..],
                        [depth, count],
                        step,
                    );
                    let output = &mut output[own.start * depth..own.end * depth];
                    let mut running = [[f32::MIN; QUERIES], [0.0; QUERIES], [0.0; QUERIES]];
                    for block in self.blocks(head, &own) {
                        let scores = self.scores(keys, &asking, &block, scratch);
                        with_simd!(isa, |simd| exponentials(
                            simd,
                            scores,
                            width,
                            scale,
                            &mut running
                        ));
                        self.drop_out(&block, scores);
                        let write = if block.keys.start == 0 { Write::STORE } else { Write::Add };
                        for (y, &factor) in output.chunks_mut(depth).zip(&running[2]) {
                            if block.keys.start > 0 && factor != 1.0 {
                                lanewise!(isa, [], [y], y = y * factor);
                            }
                        }
                        let values = values.matrix(0).without_rows(block.keys.start);
                        multiply(
                            (scores, [1, width]),
                            [count, block.keys.len()],
                            values,
                            (output, depth),
                            write,
                        );
                    }
                    let [top, total, _] = running;
                    for (index, y) in output.chunks_mut(depth).enumerate() {
                        let share = 1.0 / total[index];
                        lanewise!(isa, [], [y], y = y * share);
                        divisors[own.start + index] = top[index] * scale + total[index].ln();
                    }
                }
            },
        );
        [self.by_position(&output, 1), divisors]
    }

    /// The gradient of the input, from what [`Attention::forward`] gave and the `gradient` of its output.
    pub fn input_gradient(
        &self,
        isa: Isa,
        input: &[f32],
        [output, divisors]: [&[f32]; 2],
        gradient: &[f32],
    ) -> Vec<f32> {
        let (Self { length, heads, depth, .. }, scale) = (*self, self.scale());
        let mut by_head = arbitrary(input.len());
        let jobs = by_head.chunks_mut(3 * length * depth).zip(divisors.chunks(length)).enumerate();
        for_each_with_scratch(
            self.threads(input),
            jobs,
            2 * KEYS * QUERIES,
            |(head, (out, divisors)), scratch| {
                let ([queries, keys, values], step) = (self.parts(input, head), heads * depth);
                out.fill(0.0);
                let (of_queries, out) = out.split_at_mut(length * depth);
                let (of_keys, of_values) = out.split_at_mut(length * depth);
                let all_keys = Panels::from_rows(isa, keys, [length, depth], 3 * step);
                let (scratch, spare) = scratch.split_at_mut(KEYS * QUERIES);
                for own in self.query_blocks() {
                    let (count, width) = (own.len(), own.len().next_multiple_of(LINE));
                    let first = (head / heads * length + own.start) * step + head % heads * depth;
                    let (y, dy) = (&output[first..], &gradient[first..]);
                    let [mut divisor, mut along] = [[0.0; QUERIES]; 2];
                    divisor[..count].copy_from_slice(&divisors[own.clone()]);
                    for (along, (y, dy)) in
                        along[..count].iter_mut().zip(y.chunks(step).zip(dy.chunks(step)))
                    {
                        let y = &y[..depth];
                        [*along] = lanewise_sums!(isa, [y, dy], [], [y * dy]);
                    }
                    let both = [(&queries[own.start * 3 * step..], 3 * step), (dy, step)];
                    let [asking, dy] = both
                        .map(|(rows, step)| Panels::from_columns(isa, rows, [depth, count], step));
                    let [query_rows, dy_rows] =
                        both.map(|(rows, step)| Panels::from_rows(isa, rows, [count, depth], step));
                    for block in self.blocks(head, &own) {
                        let (weights, seen) =
                            (self.scores(keys, &asking, &block, scratch), block.keys.len());
                        let slopes = self.times_columns(values, &dy, &block, spare);
                        self.drop_out(&block, slopes);
                        with_simd!(isa, |simd| through_softmax(
                            simd,
                            [weights, slopes],
                            width,
                            scale,
                            [&divisor, &along]
                        ));
                        self.drop_out(&block, weights);

                        for (a, b, sums) in [
                            (&*weights, &dy_rows, &mut *of_values),
                            (&*slopes, &query_rows, &mut *of_keys),
                        ] {
                            let sums = &mut sums[block.keys.start * depth..block.keys.end * depth];
                            multiply(
                                (a, [width, 1]),
                                [seen, count],
                                b.matrix(0),
                                (sums, depth),
                                Write::Add,
                            );
                        }
                        let keys = all_keys.matrix(0).without_rows(block.keys.start);
                        let sums = &mut of_queries[own.start * depth..own.end * depth];
                        multiply(
                            (slopes, [1, width]),
                            [count, seen],
                            keys,
                            (sums, depth),
                            Write::Add,
                        );
                    }
                }
            },
        );
        self.by_position(&by_head, 3)
    }

    fn head_count(&self, input: &[f32]) -> usize {
        input.len() / (3 * self.length * self.depth)
    }

    fn threads(&self, input: &[f32]) -> usize {
        threads_for(input.len() * (self.length + 16))
    }

    fn scale(&self) -> f32 {
        1.0 / (self.depth as f32).sqrt()
    }

    fn query_blocks(&self) -> impl Iterator<Item = Range<usize>> {
        shares(self.length, self.length.div_ceil(QUERIES), LINE)
    }

    fn blocks(&self, head: usize, queries: &Range<usize>) -> impl Iterator<Item = Block> {
        let seen = if self.causal { queries.end } else { self.length };
        shares(seen, seen.div_ceil(KEYS), 24).map(move |keys| Block {
            head,
            queries: queries.clone(),
            keys,
        })
    }

    /// The queries, keys and values of a head.
    fn parts<'a>(&self, input: &'a [f32], head: usize) -> [&'a [f32]; 3] {
        let step = self.heads * self.depth;
        let first = head / self.heads * self.length * 3 * step + head % self.heads * self.depth;
        [0, 1, 2].map(|part| &input[first + part * step..])
    }

    /// The products of each key of a `block` with each of its queries, which are `asking`.
    fn scores<'a>(
        &self,
        keys: &[f32],
        asking: &Panels,
        block: &Block,
        scratch: &'a mut [f32],
    ) -> &'a mut [f32] {
        let scores = self.times_columns(keys, asking, block, scratch);
        if self.causal {
            for (key, row) in block.keys.clone().zip(scores.chunks_mut(block.width())) {
                row[..key.saturating_sub(block.queries.start)].fill(f32::NEG_INFINITY);
            }
        }
        scores
    }

    /// The products of the keys or values of a `block` with a column for each of its queries.
    fn times_columns<'a>(
        &self,
        rows: &[f32],
        columns: &Panels,
        block: &Block,
        scratch: &'a mut [f32],
    ) -> &'a mut [f32] {
        let (step, width) = (3 * self.heads * self.depth, block.width());
        let out = &mut scratch[..block.keys.len() * width];
        // The end of a row may stay unwritten, where leftovers could be slow subnormal numbers.
        if block.queries.len() < width {
            out.fill(0.0);
        }
        let left = (&rows[block.keys.start * step..], [step, 1]);
        multiply(
            left,
            [block.keys.len(), self.depth],
            columns.matrix(0),
            (out, width),
            Write::STORE,
        );
        out
    }

    fn drop_out(&self, block: &Block, weights: &mut [f32]) {
        let Some(factors) = self.dropout else { return };
        let factors = &factors[(block.head * self.length + block.queries.start) * self.length..];
        for (key, row) in block.keys.clone().zip(weights.chunks_mut(block.width())) {
            let column = factors[key..].iter().step_by(self.length);
            row[..block.queries.len()]
                .iter_mut()
                .zip(column)
                .for_each(|(weight, factor)| *weight *= factor);
        }
    }

    /// Turns `[batch, heads, parts, length, depth]` into `[batch, length, parts, heads, depth]`.
    fn by_position(&self, values: &[f32], parts: usize) -> Vec<f32> {
        let (Self { length, heads, depth, .. }, width) = (*self, parts * self.heads * self.depth);
        parallel::build_rows(values.len() / width, width, 8, |first, out| {
            for (row, out) in (first..).zip(out.chunks_mut(width)) {
                let position =
                    &values[(row / length * heads * parts * length + row % length) * depth..];
                for (part, out) in out.chunks_mut(heads * depth).enumerate() {
                    for (head, out) in out.chunks_mut(depth).enumerate() {
                        out.copy_from_slice(
                            &position[(head * parts + part) * length * depth..][..depth],
                        );
                    }
                }
            }
        })
    }
}

impl Block {
    /// The floats in a row of its scores: whole cache lines.
    fn width(&self) -> usize {
        self.queries.len().next_multiple_of(LINE)
    }
}

/// Replaces `scores` by their exponentials, relative to the largest score of each query so far.
///
/// `running` has that largest score, the sum of the exponentials, and the factor by which the earlier ones have just shrunk.
#[inline(always)]
fn exponentials<S: Simd>(
    simd: S,
    scores: &mut [f32],
    width: usize,
    scale: f32,
    running: &mut [[f32; QUERIES]; 3],
) {
    for at in (0..width).step_by(S::F32_LANES) {
        let before = Lanes::whole(simd, &running[0][at..]);
        let (mut top, mut sum) = (before, before.all(0.0));
        // What this makes of NaN does not matter, since its exponential is NaN anyway.
        for row in scores.chunks_exact(width) {
            top.1 = simd.max_f32s(Lanes::whole(simd, &row[at..]).1, top.1);
        }
        for row in scores.chunks_exact_mut(width) {
            let weight =
                ((Lanes::whole(simd, &row[at..]) - top) * (scale * LOG2_E)).exp2_of_negative();
            weight.store(&mut row[at..][..S::F32_LANES]);
            sum = sum + weight;
        }
        let factor = ((before - top) * scale).exp();
        let total = Lanes::whole(simd, &running[1][at..]).mul_add(factor, sum);
        for (own, found) in running.iter_mut().zip([top, total, factor]) {
            found.store(&mut own[at..]);
        }
    }
}

/// Replaces scores by their weights, and the gradients of those by the gradients of the scores.
#[inline(always)]
fn through_softmax<S: Simd>(
    simd: S,
    [scores, slopes]: [&mut [f32]; 2],
    width: usize,
    scale: f32,
    [divisors, along]: [&[f32]; 2],
) {
    for at in (0..width).step_by(S::F32_LANES) {
        let (lowered, along) =
            (Lanes::whole(simd, &divisors[at..]) * -LOG2_E, Lanes::whole(simd, &along[at..]));
        for (scores, slopes) in scores.chunks_exact_mut(width).zip(slopes.chunks_exact_mut(width)) {
            let (score, slope) =
                (&mut scores[at..][..S::F32_LANES], &mut slopes[at..][..S::F32_LANES]);
            let weight = lowered.plus(scale * LOG2_E, Lanes::whole(simd, score)).exp2_of_negative();
            weight.store(score);
            (weight * (Lanes::whole(simd, slope) - along) * scale).store(slope);
        }
    }
}

/// Writes `rows` rows of `a`, of `depth` values each, times `b` to rows of `out` that are `step` apart.
fn multiply(
    (a, steps): View,
    [rows, depth]: [usize; 2],
    b: Right,
    (out, step): (&mut [f32], usize),
    write: Write,
) {
    let (rows, depth) = (&Row::evenly(rows, steps[0], step), &offsets(depth, steps[1]));
    Product { a, rows, depth, b, write }.write_to(out);
}
