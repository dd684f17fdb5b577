//! Functions of two or three values at a time, and sums of whole arrays, as the merges of a network make them.

use crate::{
    Epilogue, Isa,
    lanewise::{add_to, lanewise},
    parallel,
    repeat::{RUN, Repeated, zip},
};

/// A function of two values. A comparison gives one or zero.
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
    /// `a / b`
    Divide,
    /// `a` to the power of `b`.
    Power,
    /// The angle of the point at the height `a` above the position `b`.
    Atan2,
    /// What is left of `a` after dividing by `b`, with the sign of `b`.
    Remainder,
    /// The larger, or NaN if either is.
    Maximum,
    /// `a == b`
    Equal,
    /// `a < b`
    Less,
    /// `a <= b`
    AtMost,
}

impl Arithmetic {
    /// The result for each pair of values.
    pub fn apply<'a>(
        self,
        isa: Isa,
        a: impl Into<Repeated<'a>>,
        b: impl Into<Repeated<'a>>,
    ) -> Vec<f32> {
        zip([a.into(), b.into()], |[a, b], y| self.write(isa, a, b, y))
    }

    pub(crate) fn write(self, isa: Isa, a: &[f32], b: &[f32], y: &mut [f32]) {
        match self {
            Self::Add => lanewise!(isa, [a, b], [y], y = a + b),
            Self::Subtract => lanewise!(isa, [a, b], [y], y = a - b),
            Self::Multiply => lanewise!(isa, [a, b], [y], y = a * b),
            Self::Gain => lanewise!(isa, [a, b], [y], y = a * (b + 1.0)),
            Self::Divide => lanewise!(isa, [a, b], [y], y = a / b),
            Self::Power => lanewise!(isa, [a, b], [y], y = a.pow(b)),
            Self::Atan2 => lanewise!(isa, [a, b], [y], y = a.atan2(b)),
            Self::Maximum => lanewise!(isa, [a, b], [y], y = b.if_equal(b, a.at_least(b), b)),
            Self::Equal => lanewise!(isa, [a, b], [y], y = a.if_equal(b, a.all(1.0), a.all(0.0))),
            Self::Less => lanewise!(isa, [a, b], [y], y = a.if_below(b, a.all(1.0), a.all(0.0))),
            Self::AtMost => lanewise!(
                isa,
                [a, b],
                [y],
                y = a.if_below(b, a.all(1.0), a.if_equal(b, a.all(1.0), a.all(0.0)))
            ),
            Self::Remainder => lanewise!(isa, [a, b], [y], y = a.remainder(b)),
        }
    }
}

/// The second operand where the first is not zero, and else the third.
pub fn choose(isa: Isa, operands: [Repeated; 3]) -> Vec<f32> {
    zip(operands, |[condition, a, b], y| {
        lanewise!(isa, [condition, a, b], [y], y = condition.if_equal(a.all(0.0), b, a));
    })
}

/// Adds `values` to `sums` in place.
pub fn accumulate(isa: Isa, sums: &mut [f32], values: &[f32]) {
    assert_eq!(sums.len(), values.len());
    parallel::change(sums, 8, |at, sums| add_to(isa, sums, &values[at..]));
}

/// The sum of two or more `terms` in their order, then a ReLU if asked. Each has `len` values, or
/// the `sample` values of one sample that stands for all.
pub fn sum(isa: Isa, terms: &[&[f32]], len: usize, sample: usize, relu: bool) -> Vec<f32> {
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
