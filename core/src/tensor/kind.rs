//! What the values of a tensor stand for, and whether it has axes. Only the functions in `ops` go by that.

use std::sync::Arc;

use crate::Tensor;

/// What the values of a tensor stand for. All are stored as `f32`.
///
/// Arithmetic on two kinds gives the later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Kind {
    /// One for true and zero for false, as a comparison gives them.
    Truths,
    /// Whole numbers up to 2^24, such as the results of `argmax`.
    Places,
    /// Any numbers. Only these have a gradient.
    Numbers,
}

/// The shape of `x` as the functions in `ops` see it: one of their single numbers has no axes.
pub fn dims(x: &Tensor) -> &[usize] {
    if x.0.is_single { &[] } else { x.shape() }
}

impl Tensor {
    /// What the values stand for. The methods of `Tensor` and the layers take and give numbers.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    pub(crate) fn is_single(&self) -> bool {
        self.0.is_single
    }

    pub(crate) fn marked(mut self, kind: Kind, is_single: bool) -> Self {
        if (self.0.kind, self.0.is_single) != (kind, is_single) {
            let inner = Arc::make_mut(&mut self.0);
            (inner.kind, inner.is_single) = (kind, is_single);
        }
        self
    }

    pub(crate) fn marked_like(self, other: &Self) -> Self {
        self.marked(other.kind(), other.is_single())
    }
}
