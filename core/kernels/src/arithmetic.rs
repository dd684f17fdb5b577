//! Sums and products of whole arrays, as the merges of a network make them.

use crate::{
    Epilogue, Isa,
    lanewise::{add_to, lanewise},
    parallel,
};

/// An operation on two arrays of one length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    /// `a + b`
    Add,
    /// `a - b`
    Subtract,
    /// `a * b`
    Multiply,
    /// `a * (1 + b)`
    Gain,
}

impl Arithmetic {
    /// The result for each pair of values.
    pub fn apply(self, isa: Isa, a: &[f32], b: &[f32]) -> Vec<f32> {
        assert_eq!(a.len(), b.len());
        parallel::build_rows(a.len(), 1, 8, |first, y| {
            let (a, b) = (&a[first..], &b[first..]);
            match self {
                Self::Add => lanewise!(isa, [a, b], [y], y = a + b),
                Self::Subtract => lanewise!(isa, [a, b], [y], y = a - b),
                Self::Multiply => lanewise!(isa, [a, b], [y], y = a * b),
                Self::Gain => lanewise!(isa, [a, b], [y], y = a * (b + 1.0)),
            }
        })
    }
}

/// Adds `values` to `sums` in place.
pub fn accumulate(isa: Isa, sums: &mut [f32], values: &[f32]) {
    assert_eq!(sums.len(), values.len());
    parallel::change(sums, 8, |at, sums| add_to(isa, sums, &values[at..]));
}

/// Each of `values` times `factor`.
pub fn scale(isa: Isa, values: &[f32], factor: f32) -> Vec<f32> {
    parallel::build_rows(values.len(), 1, 8, |first, y| {
        let x = &values[first..];
        lanewise!(isa, [x], [y], y = x * factor);
    })
}

/// The sum of two or more `terms` in their order, then a ReLU if asked. Each has `len` values, or
/// the `sample` values of one sample that stands for all.
pub fn sum(isa: Isa, terms: &[&[f32]], len: usize, sample: usize, relu: bool) -> Vec<f32> {
    /// Few enough floats to stay in the first-level cache from one term to the next.
    const RUN: usize = 2048;
    assert!(
        terms.iter().all(|term| [len, sample].contains(&term.len())) && len.is_multiple_of(sample)
    );
    let repeats = terms.iter().any(|term| term.len() < len);
    let width = if repeats { sample } else { 1 };
    parallel::build_rows(len / width, width, 4 * terms.len(), |row, out| {
        let stretch = if repeats { sample } else { out.len() };
        for (out, start) in out.chunks_mut(stretch).zip((row * width..).step_by(stretch)) {
            for (y, start) in out.chunks_mut(RUN).zip((start..).step_by(RUN)) {
                let term = |index: usize| &terms[index][start % terms[index].len()..];
                let (a, b) = (term(0), term(1));
                lanewise!(isa, [a, b], [y], y = a + b);
                (2..terms.len()).for_each(|index| add_to(isa, y, term(index)));
                Epilogue { bias: None, relu }.apply(isa, y);
            }
        }
    })
}
