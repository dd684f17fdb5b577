//! Self-attention, one head of one sample at a time.
//!
//! Scores exist only for a block of queries, and the backward pass computes them again, so memory
//! grows with the length and not with its square. They are stored with a row for each key: then
//! the softmax runs down the rows, with a query in each lane.

use std::ops::Range;

use crate::{
    Isa,
    buffer::arbitrary,
    lanewise::{lanewise, lanewise_sums},
    panels::Panels,
    parallel::{self, shares},
    product::{Product, Row, Write, offsets},
    threads::{for_each_with_scratch, threads_for},
    vector::LINE,
};

/// The most queries in a block.
const QUERIES: usize = 96;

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

impl Attention<'_> {
    /// The output, and the logarithm of each softmax's divisor as `[batch, heads, queries]`.
    pub fn forward(&self, isa: Isa, input: &[f32]) -> [Vec<f32>; 2] {
        let (Self { length, depth, .. }, count) = (*self, self.head_count(input));
        let (mut output, mut divisors) =
            (arbitrary(count * length * depth), arbitrary(count * length));
        let jobs = output.chunks_mut(length * depth).zip(divisors.chunks_mut(length)).enumerate();
        for_each_with_scratch(
            self.threads(input),
            jobs,
            length * QUERIES,
            |(head, (output, divisors)), scratch| {
                let [queries, keys, values] = self.parts(input, head);
                let values = Panels::from_rows(isa, values.0, [length, depth], values.1[0]);
                for block in self.blocks() {
                    let scores = self.scores(isa, queries, keys, &block, scratch);
                    let (width, scale) = (block.len().next_multiple_of(LINE), self.scale());
                    let (top, total) =
                        (&mut [f32::NEG_INFINITY; QUERIES][..width], &mut [0.0; QUERIES][..width]);
                    for score in scores.chunks(width) {
                        lanewise!(isa, [score], [top], top = top.at_least(score));
                    }
                    for score in scores.chunks_mut(width) {
                        lanewise!(isa, [top], [score, total], {
                            score = ((score - top) * scale).exp();
                            total = total + score;
                        });
                    }
                    self.drop_out(head, &block, scores);
                    let output = &mut output[block.start * depth..block.end * depth];
                    multiply(
                        (scores, [1, width]),
                        [block.len(), scores.len() / width],
                        &values,
                        output,
                        depth,
                        Write::STORE,
                    );
                    for (index, y) in output.chunks_mut(depth).enumerate() {
                        let share = 1.0 / total[index];
                        lanewise!(isa, [], [y], y = y * share);
                        divisors[block.start + index] = top[index] * scale + total[index].ln();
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
            2 * length * QUERIES,
            |(head, (out, divisors)), scratch| {
                let ([queries, keys, values], step) = (self.parts(input, head), heads * depth);
                let (of_queries, out) = out.split_at_mut(length * depth);
                out.fill(0.0);
                let (of_keys, of_values) = out.split_at_mut(length * depth);
                let all_keys = Panels::from_rows(isa, keys.0, [length, depth], 3 * step);
                let (scratch, slopes) = scratch.split_at_mut(length * QUERIES);
                for block in self.blocks() {
                    let weights = self.scores(isa, queries, keys, &block, scratch);
                    let (count, width) = (block.len(), block.len().next_multiple_of(LINE));
                    let (seen, slopes) = (weights.len() / width, &mut slopes[..weights.len()]);
                    let first = (head / heads * length + block.start) * step + head % heads * depth;
                    let (y, dy) = (&output[first..], &gradient[first..]);
                    let (divisor, along) =
                        (&mut [0.0; QUERIES][..width], &mut [0.0; QUERIES][..width]);
                    divisor[..count].copy_from_slice(&divisors[block.clone()]);
                    for (along, (y, dy)) in
                        along[..count].iter_mut().zip(y.chunks(step).zip(dy.chunks(step)))
                    {
                        let y = &y[..depth];
                        [*along] = lanewise_sums!(isa, [y, dy], [], [y * dy]);
                    }
                    self.times_columns(isa, values, (dy, step), count, slopes);
                    self.drop_out(head, &block, slopes);
                    for (weight, slope) in weights.chunks_mut(width).zip(slopes.chunks_mut(width)) {
                        lanewise!(isa, [divisor, along], [weight, slope], {
                            weight = (weight * scale - divisor).exp();
                            slope = weight * (slope - along) * scale;
                        });
                    }
                    self.drop_out(head, &block, weights);

                    let dy = Panels::from_rows(isa, dy, [count, depth], step);
                    multiply(
                        (weights, [width, 1]),
                        [seen, count],
                        &dy,
                        of_values,
                        depth,
                        Write::Add,
                    );
                    let asking = Panels::from_rows(
                        isa,
                        &queries.0[block.start * 3 * step..],
                        [count, depth],
                        3 * step,
                    );
                    multiply(
                        (slopes, [width, 1]),
                        [seen, count],
                        &asking,
                        of_keys,
                        depth,
                        Write::Add,
                    );
                    let of_queries = &mut of_queries[block.start * depth..block.end * depth];
                    multiply(
                        (slopes, [1, width]),
                        [count, seen],
                        &all_keys,
                        of_queries,
                        depth,
                        Write::STORE,
                    );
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

    fn blocks(&self) -> impl Iterator<Item = Range<usize>> {
        shares(self.length, self.length.div_ceil(QUERIES), LINE)
    }

    /// The queries, keys and values of a head, which is numbered through the batch.
    fn parts<'a>(&self, input: &'a [f32], head: usize) -> [View<'a>; 3] {
        let step = self.heads * self.depth;
        let first = head / self.heads * self.length * 3 * step + head % self.heads * self.depth;
        [0, 1, 2].map(|part| (&input[first + part * step..], [3 * step, 1]))
    }

    /// The products of each key that a `block` of queries can see with each of those.
    fn scores<'a>(
        &self,
        isa: Isa,
        queries: View,
        keys: View,
        block: &Range<usize>,
        scratch: &'a mut [f32],
    ) -> &'a mut [f32] {
        let (seen, width) =
            (if self.causal { block.end } else { self.length }, block.len().next_multiple_of(LINE));
        let (scores, step) = (&mut scratch[..seen * width], queries.1[0]);
        self.times_columns(
            isa,
            keys,
            (&queries.0[block.start * step..], step),
            block.len(),
            scores,
        );
        if self.causal {
            for (earlier, row) in scores.chunks_mut(width).skip(block.start).enumerate() {
                row[..earlier].fill(f32::NEG_INFINITY);
            }
        }
        scores
    }

    /// Fills `out` with the products of the rows of `left` and `count` others, in rows of whole cache lines.
    fn times_columns(
        &self,
        isa: Isa,
        left: View,
        (others, step): (&[f32], usize),
        count: usize,
        out: &mut [f32],
    ) {
        let (b, width) = (
            Panels::from_columns(isa, others, [self.depth, count], step),
            count.next_multiple_of(LINE),
        );
        // Narrow vectors leave the end of a line unwritten, where leftovers could be slow subnormal numbers.
        if isa.fitted_to(count).lanes() < LINE {
            out.fill(0.0);
        }
        multiply(left, [out.len() / width, self.depth], &b, out, width, Write::STORE);
    }

    fn drop_out(&self, head: usize, block: &Range<usize>, weights: &mut [f32]) {
        let Some(factors) = self.dropout else { return };
        let factors = &factors[(head * self.length + block.start) * self.length..];
        for (key, row) in weights.chunks_mut(block.len().next_multiple_of(LINE)).enumerate() {
            let column = factors[key..].iter().step_by(self.length);
            row[..block.len()]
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

/// Writes `rows` rows of `a`, of `depth` values each, times `b` to rows of `out` that are `step` apart.
fn multiply(
    (a, steps): View,
    [rows, depth]: [usize; 2],
    b: &Panels,
    out: &mut [f32],
    step: usize,
    write: Write,
) {
    let (rows, depth) = (&Row::evenly(rows, steps[0], step), &offsets(depth, steps[1]));
    Product { a, rows, depth, b: b.matrix(0), write }.write_to(out);
}
