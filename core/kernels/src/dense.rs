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
    Conv2d, Epilogue, Isa, Weight, Window,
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
        let window = Window { size: [1, 1], stride: [1, 1], padding: [0, 0], dilation: [1, 1] };
        let Self { inputs, outputs, .. } = self;
        Conv2d { image: [1, 1], inputs, outputs, groups: 1, window }.patch_sums(isa, uses)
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
            let filters = weight.chunks(self.inputs).skip(first);
            with_simd!(isa, |simd| {
                for (out, filter) in out.chunks_mut(rows).zip(filters) {
                    for (out, row) in out.iter_mut().zip(x.chunks(self.inputs)) {
                        *out = dot(simd, row, filter);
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

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    // Four sums hide the latency of each other's additions.
    let mut sums = [Lanes::splat(simd, 0.0); 4];
    let (a, b) = (a.chunks_exact(4 * S::F32_LANES), b.chunks_exact(4 * S::F32_LANES));
    for (a, b) in a.remainder().chunks(S::F32_LANES).zip(b.remainder().chunks(S::F32_LANES)) {
        sums[0] = Lanes::load(simd, a).mul_add(Lanes::load(simd, b), sums[0]);
    }
    for (a, b) in a.zip(b) {
        for (index, sum) in sums.iter_mut().enumerate() {
            let at = index * S::F32_LANES;
            *sum = Lanes::load(simd, &a[at..]).mul_add(Lanes::load(simd, &b[at..]), *sum);
        }
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum()
}
