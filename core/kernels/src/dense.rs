//! The products of a dense layer. With few rows the weight is the larger operand, and is never copied.
//!
//! | Path | Taken when |
//! |---|---|
//! | dot products | there are up to three rows, and the weight is stored by outputs |
//! | scaled rows | there are up to three rows, and the weight is stored by inputs |
//! | pack the rows, transpose the result | that moves fewer floats than packing the weight |
//! | pack the weight, once | otherwise |

use pulp::Simd;

use crate::{
    Conv, Epilogue, Isa, Weight, Window,
    isa::with_simd,
    lanewise::lanewise,
    panels::{Panels, Right},
    parallel::{self, ranges, shares},
    product::{Product, Row, Write, offsets},
    threads::threads_for,
    transpose,
    vector::Lanes,
};

/// The shape of `x * weight`, for `x` of any number of rows of `inputs` values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dense {
    /// The values in a row of the input.
    pub inputs: usize,
    /// The values in a row of the output.
    pub outputs: usize,
    /// Whether the weight is `[inputs, outputs]`, and not `[outputs, inputs]`.
    pub inputs_first: bool,
}

impl Dense {
    /// The rows of the output.
    pub fn forward(self, isa: Isa, x: &[f32], weight: Weight, epilogue: Epilogue) -> Vec<f32> {
        let (Self { inputs, outputs, inputs_first }, rows) = (self, x.len() / self.inputs);
        assert!(rows > 0 && [x.len(), weight.values.len()] == [rows * inputs, inputs * outputs]);
        let mut product = if rows <= 3 && inputs_first {
            self.scaled_rows(isa, x, weight.values)
        } else if rows == 1 {
            self.dot_products(isa, x, weight.values)
        } else if rows <= 3 {
            transpose(&self.dot_products(isa, x, weight.values), outputs, rows)
        } else if rows >= isa.lanes() / 2 && rows * (inputs + outputs) < inputs * outputs {
            let b = Panels::from_columns(isa, x, [inputs, rows], inputs);
            let steps = if inputs_first { [1, outputs] } else { [inputs, 1] };
            let a = Left { values: weight.values, rows: outputs, depth: inputs, steps };
            transpose(&a.times(b.matrix(0), Epilogue::default()), outputs, rows)
        } else {
            return self.forward_packed(isa, x, weight, epilogue);
        };
        epilogue.apply(isa, &mut product);
        product
    }

    /// The map whose forward pass is the gradient of this one's input.
    pub fn transposed(self) -> Self {
        Self { inputs: self.outputs, outputs: self.inputs, inputs_first: !self.inputs_first }
    }

    /// The gradient of the weight, summed over pairs of an input and the gradient of its output.
    pub fn weight_gradient(self, isa: Isa, uses: &[[&[f32]; 2]]) -> Vec<f32> {
        if !self.inputs_first {
            let swapped = Vec::from_iter(uses.iter().map(|&[x, gradient]| [gradient, x]));
            return self.transposed().weight_gradient(isa, &swapped);
        }
        // Each row is an image of one pixel.
        let Self { inputs, outputs, .. } = self;
        Conv { image: [1; 3], inputs, outputs, groups: 1, window: Window::PIXEL }
            .patch_sums(isa, uses)
    }

    /// [`Dense::forward`] by the path that pays if the weight is used many times.
    pub(crate) fn forward_packed(
        self,
        isa: Isa,
        x: &[f32],
        weight: Weight,
        epilogue: Epilogue,
    ) -> Vec<f32> {
        let a = Left {
            values: x,
            rows: x.len() / self.inputs,
            depth: self.inputs,
            steps: [self.inputs, 1],
        };
        a.times(self.packed(isa, weight).matrix(0), epilogue)
    }

    pub(crate) fn packed(self, isa: Isa, weight: Weight) -> std::sync::Arc<Panels> {
        let (Self { inputs, outputs, inputs_first }, values) = (self, weight.values);
        weight.packed(isa, "dense", &[inputs, inputs_first.into()], || match inputs_first {
            true => Panels::from_rows(isa, values, [inputs, outputs], outputs),
            false => Panels::from_columns(isa, values, [inputs, outputs], inputs),
        })
    }

    fn scaled_rows(self, isa: Isa, x: &[f32], weight: &[f32]) -> Vec<f32> {
        let threads = threads_for(2 * x.len() * self.outputs);
        let columns = ranges(self.outputs, self.outputs.div_ceil(threads).min(4096));
        let jobs = x.chunks(self.inputs).flat_map(|row| {
            columns.clone().map(move |columns| ((row, columns.start), columns.len()))
        });
        parallel::build(threads, jobs, |(row, first), sums| {
            sums.fill(0.0);
            for (&factor, weights) in row.iter().zip(weight[first..].chunks(self.outputs)) {
                lanewise!(isa, [weights], [sums], sums = sums.plus(factor, weights));
            }
        })
    }

    /// The result is `[outputs, rows]`.
    fn dot_products(self, isa: Isa, x: &[f32], weight: &[f32]) -> Vec<f32> {
        let (threads, rows) = (threads_for(2 * x.len() * self.outputs), x.len() / self.inputs);
        let jobs =
            shares(self.outputs, threads, 1).map(|outputs| (outputs.start, outputs.len() * rows));
        parallel::build(threads, jobs, |first, out| {
            let (filters, len) = (&weight[first * self.inputs..], self.inputs);
            with_simd!(isa, |simd| {
                for (out, filters) in out.chunks_mut(4 * rows).zip(filters.chunks(4 * len)) {
                    // A short group repeats its last filter, and drops the repeats.
                    let filter = |index: usize| &filters[(index * len).min(filters.len() - len)..];
                    let four = [filter(0), filter(1), filter(2), filter(3)];
                    for (row, x) in x.chunks(len).enumerate() {
                        let sums = dots(simd, x, four);
                        out[row..]
                            .iter_mut()
                            .step_by(rows)
                            .zip(sums)
                            .for_each(|(out, sum)| *out = sum);
                    }
                }
            });
        })
    }
}

/// A matrix whose rows, and whose values in a row, are `steps` apart.
struct Left<'a> {
    values: &'a [f32],
    rows: usize,
    depth: usize,
    steps: [usize; 2],
}

impl Left<'_> {
    fn times(&self, b: Right, epilogue: Epilogue) -> Vec<f32> {
        let (depth, [row_step, depth_step]) = (self.depth, self.steps);
        let threads = threads_for(self.rows * depth * b.columns);
        // A job's rows are read once for each panel, so they should stay in cache.
        let cached = (32_768 / depth).clamp(48, 192);
        let count = self.rows.div_ceil(cached).next_multiple_of(threads);
        let jobs =
            shares(self.rows, count, b.tile.rows).map(|rows| (rows.start, rows.len() * b.columns));
        let depth = &offsets(depth, depth_step);
        parallel::build(threads, jobs, |first, out| {
            let rows = &Row::evenly(out.len() / b.columns, row_step, b.columns);
            let (a, write) =
                (&self.values[first * row_step..], Write::Store { epilogue, may_run_over: true });
            Product { a, rows, depth, b, write }.write_to(out);
        })
    }
}

/// The products of `x` with the starts of four `filters`. Their eight sums hide the latency of each other's additions.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "loops over constants are unrolled")]
fn dots<S: Simd>(simd: S, x: &[f32], mut filters: [&[f32]; 4]) -> [f32; 4] {
    let (mut sums, lanes) = ([[Lanes::splat(simd, 0.0); 2]; 4], S::F32_LANES);
    for filter in &mut filters {
        *filter = &filter[..x.len()];
    }
    let mut at = 0;
    while at + 2 * lanes <= x.len() {
        for half in 0..2 {
            let part = at + half * lanes..at + (half + 1) * lanes;
            let own = Lanes::whole(simd, &x[part.clone()]);
            for index in 0..4 {
                sums[index][half] = own
                    .mul_add(Lanes::whole(simd, &filters[index][part.clone()]), sums[index][half]);
            }
        }
        at += 2 * lanes;
    }
    while at < x.len() {
        let own = Lanes::load(simd, &x[at..]);
        for index in 0..4 {
            sums[index][0] = own.mul_add(Lanes::load(simd, &filters[index][at..]), sums[index][0]);
        }
        at += lanes;
    }
    let mut totals = [0.0; 4];
    for index in 0..4 {
        totals[index] = (sums[index][0] + sums[index][1]).sum();
    }
    totals
}
