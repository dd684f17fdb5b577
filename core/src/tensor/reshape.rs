//! Rearranging, cutting and joining tensors.

use std::ops::Range;

use super::check_axis;
use crate::{
    Error, Result, Tensor,
    primitive::{
        Binary, Broadcast, Choose, Concat, Flip, Op, Permute, Reshape, Slice, Take, Unary, apply,
    },
    program::film,
};

impl Tensor {
    /// The same values in another shape.
    pub fn reshape(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        match shape.as_ref() {
            shape if shape == self.shape() => Ok(self.clone()),
            shape => apply(Reshape(shape.to_vec()), vec![self.clone()]),
        }
    }

    /// The axes in another order: axis `i` of the result is axis `order[i]` of this tensor.
    pub fn permute(&self, order: impl AsRef<[usize]>) -> Result<Self> {
        apply(Permute(order.as_ref().to_vec()), vec![self.clone()])
    }

    /// The last two axes swapped.
    pub fn transpose(&self) -> Result<Self> {
        match self.rank() {
            1 => Err(Error::shape("a matrix to transpose", self.shape())),
            rank => self.permute(Vec::from_iter((0..rank - 2).chain([rank - 1, rank - 2]))),
        }
    }

    /// This tensor repeated along its axes of size one, and along new ones in front.
    pub fn broadcast_to(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        apply(Broadcast(shape.as_ref().to_vec()), vec![self.clone()])
    }

    /// The positions along `axis` in reverse order.
    pub fn flip(&self, axis: usize) -> Result<Self> {
        apply(Flip(axis), vec![self.clone()])
    }

    /// This tensor with `before` zeros in front of `axis`, and `after` behind it.
    pub fn pad(&self, axis: usize, before: usize, after: usize) -> Result<Self> {
        check_axis(self.shape(), axis)?;
        let zeros = |count: usize| {
            let mut shape = self.shape().to_vec();
            shape[axis] = count;
            (count > 0).then(|| Self::full_on(shape, 0.0, &self.device()))
        };
        Self::concat(
            &Vec::from_iter(
                [zeros(before), Some(self.clone()), zeros(after)].into_iter().flatten(),
            ),
            axis,
        )
    }

    /// The positions in `range` along `axis`.
    pub fn slice(&self, axis: usize, range: Range<usize>) -> Result<Self> {
        check_axis(self.shape(), axis)?;
        if range.is_empty() || range.end > self.shape()[axis] {
            return Err(Error::shape(
                format!("one or more positions {range:?} along axis {axis}"),
                self.shape(),
            ));
        }
        apply(Slice(axis, range), vec![self.clone()])
    }

    /// The given positions along `axis`, in their order. A position may come more than once.
    pub fn select(&self, axis: usize, positions: &[usize]) -> Result<Self> {
        self.at(axis, positions, &[positions.len()])
    }

    /// The rows of a matrix whose numbers are in `positions`, as `[positions, columns]`.
    ///
    /// Unlike [`Tensor::select`] it does not make a GPU wait, and so cannot refuse a position: a row that the matrix lacks is NaN.
    pub fn rows_at(&self, positions: &Self) -> Result<Self> {
        if self.rank() != 2 || self.is_empty() {
            return Err(Error::shape("a matrix to take rows from", self.shape()));
        }
        self.check_same_device(positions)?;
        let wanted = positions.detach().reshape([positions.len()])?;
        let nearest = Unary::Round.of(wanted.clamp(0.0, (self.shape()[0] - 1) as f32));
        let is_wrong = 1.0 - Binary::Equal.of(&nearest, wanted)?;
        let spoilt = Choose::filled(&nearest.zeros_like(), &is_wrong, f32::NAN)?;
        let chosen = Take::listed(self, 0, &Choose::filled(&nearest, &is_wrong, 0.0)?)?;
        chosen.try_add(&spoilt.reshape([positions.len(), 1])?)
    }

    /// From each row of a matrix, the value in the given column. The result is `[rows, 1]`.
    pub fn pick(&self, columns: &[usize]) -> Result<Self> {
        if self.rank() != 2 || self.shape()[0] != columns.len() {
            return Err(Error::shape(format!("a matrix of {} rows", columns.len()), self.shape()));
        }
        self.at(1, columns, &[columns.len(), 1])
    }

    /// Tensors joined along an axis that they have.
    pub fn concat(parts: &[Self], axis: usize) -> Result<Self> {
        let first = parts.first().ok_or_else(|| Error::invalid("there are no tensors to join"))?;
        parts.iter().try_for_each(|part| first.check_same_device(part))?;
        let shape = Concat(axis).shape(&Vec::from_iter(parts.iter().map(Self::shape)))?;
        let mut filled = Vec::from_iter(parts.iter().filter(|part| !part.is_empty()).cloned());
        match filled.len() {
            0 => Ok(Self::full_on(shape, 0.0, &first.device())),
            1 => Ok(filled.remove(0)),
            _ => apply(Concat(axis), filled),
        }
    }

    /// Tensors of one shape joined along a new axis.
    pub fn stack(parts: &[Self], axis: usize) -> Result<Self> {
        let with_axis = |part: &Self| {
            check_axis(part.shape(), axis.saturating_sub(1))?;
            part.reshape([&part.shape()[..axis], &[1], &part.shape()[axis..]].concat())
        };
        let mut joined = Vec::new();
        for run in film::runs(parts) {
            match (axis == 1).then(|| film::rejoined(run)).flatten() {
                Some(whole) => joined.push(whole?),
                None => joined.extend(run.iter().map(with_axis).collect::<Result<Vec<_>>>()?),
            }
        }
        Self::concat(&joined, axis)
    }

    /// [`Tensor::reshape`] to a `shape` that is known to hold the same number of values.
    pub(crate) fn reshaped(&self, shape: &[usize]) -> Self {
        apply(Reshape(shape.to_vec()), vec![self.clone()]).expect("the values were counted")
    }

    /// This tensor with axes of size one in front, up to `rank`.
    pub(crate) fn with_rank(self, rank: usize) -> Self {
        if self.rank() == rank {
            return self;
        }
        self.reshaped(&[&vec![1; rank - self.rank()], self.shape()].concat())
    }

    /// The values at `positions` of this `shape`.
    fn at(&self, axis: usize, positions: &[usize], shape: &[usize]) -> Result<Self> {
        check_axis(self.shape(), axis)?;
        let size = self.shape()[axis].min(i32::MAX as usize);
        match positions.iter().max() {
            None => Err(Error::invalid("there are no positions to take")),
            Some(&last) if last >= size => {
                Err(Error::shape(format!("a position {last} along axis {axis}"), self.shape()))
            }
            Some(_) => {
                apply(Take::given(axis, positions, shape, &self.device()), vec![self.clone()])
            }
        }
    }
}
