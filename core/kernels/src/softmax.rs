//! The softmax of each row, and its logarithm.

use crate::{
    Isa,
    lanewise::{lanewise, lanewise_sums},
    parallel,
    vector::LINE,
};

/// `e^x / sum(e^x)` along rows.
#[derive(Clone, Copy, Debug)]
pub struct Softmax {
    /// The values in a row.
    pub width: usize,
    /// Whether the result is the logarithm, computed so that it stays finite.
    pub is_log: bool,
}

impl Softmax {
    /// The result for each row of `input`.
    pub fn forward(self, isa: Isa, input: &[f32]) -> Vec<f32> {
        let width = self.width;
        parallel::build_rows(input.len() / width, width, 32, |first, out| {
            for (y, x) in out.chunks_mut(width).zip(input[first * width..].chunks(width)) {
                self.row(isa, x, y);
            }
        })
    }

    pub(crate) fn row(self, isa: Isa, x: &[f32], y: &mut [f32]) {
        let top = largest(x);
        let [total] = lanewise_sums!(isa, [x], [y], {
            y = (x - top).exp();
            [y]
        });
        let (log, share) = (total.ln(), 1.0 / total);
        lanewise!(isa, [x], [y], y = if self.is_log { x - top - log } else { y * share });
    }

    /// The gradient of the input, from the `output` and its `gradient`.
    pub fn input_gradient(self, isa: Isa, output: &[f32], gradient: &[f32]) -> Vec<f32> {
        let Self { width, is_log } = self;
        parallel::build_rows(output.len() / width, width, 16, |first, out| {
            let rows = output.chunks(width).zip(gradient.chunks(width)).skip(first);
            for (dx, (y, dy)) in out.chunks_mut(width).zip(rows) {
                let [total] = lanewise_sums!(isa, [y, dy], [], [if is_log { dy } else { y * dy }]);
                lanewise!(
                    isa,
                    [y, dy],
                    [dx],
                    dx = if is_log { dy - y.exp() * total } else { y * (dy - total) }
                );
            }
        })
    }
}

/// In a form that the compiler turns into vector code. NaN is passed over.
fn largest(values: &[f32]) -> f32 {
    let larger = |a: f32, b: f32| if b > a { b } else { a };
    let (lines, rest) = values.as_chunks::<LINE>();
    let tops = lines.iter().fold([f32::NEG_INFINITY; LINE], |tops, line| {
        std::array::from_fn(|lane| larger(tops[lane], line[lane]))
    });
    tops.into_iter().chain(rest.iter().copied()).fold(f32::NEG_INFINITY, larger)
}
