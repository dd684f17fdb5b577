//! Rearranging, cutting and joining tensors.

use std::ops::Range;

use burn::{
    backend::{Dispatch, Slice, TensorMetadata, ops::FloatTensorOps},
    tensor::TensorData,
};
use feedbacknets_kernels::waiting;

use super::{checked_len, create::burn_shape};
use crate::{
    Error, Result, Tensor, cpu::Values, device::remembered, ops::backward::attach, tensor::raw::Raw,
};

impl Tensor {
    /// The same values in another shape.
    pub fn reshape(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        let shape = shape.as_ref();
        match checked_len(shape) {
            _ if shape == self.shape() => Ok(self.clone()),
            Some(len) if len == self.len() => Ok(self.reshaped(shape)),
            len => {
                let len = len.map_or("too many".into(), |len| len.to_string());
                Err(Error::shape(format!("{len} values to reshape to {shape:?}"), self.shape()))
            }
        }
    }

    /// The axes in another order: axis `i` of the result is axis `order[i]` of this tensor.
    pub fn permute(&self, order: impl AsRef<[usize]>) -> Result<Self> {
        let order = order.as_ref();
        if order.len() != self.rank() || (0..self.rank()).any(|axis| !order.contains(&axis)) {
            return Err(Error::shape(
                format!("exactly the axes {order:?}, each once"),
                self.shape(),
            ));
        }
        Ok(self.linear(|x| Self::plain(Dispatch::float_permute(x.raw(), order))))
    }

    /// The last two axes swapped.
    pub fn transpose(&self) -> Result<Self> {
        match self.rank() {
            1 => Err(Error::shape("a matrix to transpose", self.shape())),
            rank => Ok(self
                .linear(|x| Self::plain(Dispatch::float_swap_dims(x.raw(), rank - 2, rank - 1)))),
        }
    }

    /// This tensor repeated along its axes of size one, and along new ones in front.
    pub fn broadcast_to(&self, shape: impl AsRef<[usize]>) -> Result<Self> {
        let shape = shape.as_ref();
        let fits = self
            .shape()
            .iter()
            .rev()
            .zip(shape.iter().rev())
            .all(|(&from, &to)| from == to || from == 1);
        if !fits || shape.len() < self.rank() {
            return Err(Error::shape(
                format!("a shape that broadcasts to {shape:?}"),
                self.shape(),
            ));
        }
        Ok(self.clone().with_rank(shape.len()).linear(|source| {
            let mut stored = shape.to_vec();
            for (axis, &size) in shape.iter().enumerate() {
                stored[source.layout().position(axis)] = size;
            }
            let expanded = |x: Self| x.map_raw(|x| Dispatch::float_expand(x, burn_shape(&stored)));
            if !source.suits_kernels() || shape.contains(&0) {
                return expanded(source.clone());
            }
            let short = source.stored().shape();
            let rule = move |gradient, _| [Some(Values::of(gradient).summed_to(&short).into_raw())];
            Self::wrap(
                attach([Some(source.stored())], expanded(source.detach()).stored(), rule),
                source.layout(),
            )
        }))
    }

    /// The positions along `axis` in reverse order.
    pub fn flip(&self, axis: usize) -> Result<Self> {
        self.along(axis, |x, axis| Dispatch::float_flip(x, &[axis]))
    }

    /// This tensor with `before` zeros in front of `axis`, and `after` behind it.
    pub fn pad(&self, axis: usize, before: usize, after: usize) -> Result<Self> {
        self.check_axis(axis)?;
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
        self.check_axis(axis)?;
        if range.is_empty() || range.end > self.shape()[axis] {
            return Err(Error::shape(
                format!("one or more positions {range:?} along axis {axis}"),
                self.shape(),
            ));
        }
        self.along(axis, |x, axis| {
            let mut slices = vec![Slice::full(); self.rank()];
            slices[axis] = Slice::new(range.start as isize, Some(range.end as isize), 1);
            Dispatch::float_slice(x, &slices)
        })
    }

    /// The given positions along `axis`, in their order. A position may come more than once.
    pub fn select(&self, axis: usize, positions: &[usize]) -> Result<Self> {
        self.check_axis(axis)?;
        let positions = self.indices(axis, positions, &[positions.len()])?;
        self.along(axis, |x, axis| Dispatch::float_select(x, axis, positions.clone()))
    }

    /// The rows of a matrix whose numbers are in `positions`, as `[positions, columns]`.
    ///
    /// Unlike [`Tensor::select`] it does not make a GPU wait, and so cannot refuse a position: a row that the matrix lacks is NaN.
    pub fn rows_at(&self, positions: &Self) -> Result<Self> {
        if self.rank() != 2 || self.is_empty() {
            return Err(Error::shape("a matrix to take rows from", self.shape()));
        }
        self.check_same_device(positions)?;
        let wanted = positions.detach().reshape([positions.len()])?.to_burn::<1>()?;
        let nearest = wanted.clone().clamp(0.0, (self.shape()[0] - 1) as f32).round();
        let is_wrong = nearest.clone().equal(wanted).bool_not();
        let spoilt = Self::from(nearest.zeros_like().mask_fill(is_wrong.clone(), f32::NAN));
        let rows = nearest.mask_fill(is_wrong, 0.0).int().into_dispatch();
        let chosen = self.along(0, |x, axis| Dispatch::float_select(x, axis, rows.clone()))?;
        chosen.try_add(&spoilt.reshape([positions.len(), 1])?)
    }

    /// From each row of a matrix, the value in the given column. The result is `[rows, 1]`.
    pub fn pick(&self, columns: &[usize]) -> Result<Self> {
        if self.rank() != 2 || self.shape()[0] != columns.len() {
            return Err(Error::shape(format!("a matrix of {} rows", columns.len()), self.shape()));
        }
        let columns = self.indices(1, columns, &[columns.len(), 1])?;
        self.along(1, |x, axis| Dispatch::float_gather(axis, x, columns.clone()))
    }

    /// Tensors joined along an axis that they have.
    pub fn concat(parts: &[Self], axis: usize) -> Result<Self> {
        let first = parts.first().ok_or_else(|| Error::invalid("there are no tensors to join"))?;
        first.check_axis(axis)?;
        for part in parts {
            first.check_same_device(part)?;
            let agrees =
                |other: usize| other == axis || part.shape()[other] == first.shape()[other];
            if part.rank() != first.rank() || !(0..first.rank()).all(agrees) {
                return Err(Error::shape(
                    format!("{:?} except along axis {axis}", first.shape()),
                    part.shape(),
                ));
            }
        }
        if parts.len() == 1 {
            return Ok(first.clone());
        }
        if parts.iter().any(Self::has_tangent) {
            let (values, tangents): (Vec<_>, Vec<_>) = parts
                .iter()
                .map(|part| (part.without_tangent().clone(), part.tangent_or_zeros()))
                .unzip();
            return Ok(Self::concat(&values, axis)?.with_tangent(Self::concat(&tangents, axis)?));
        }
        let layout = first.layout();
        let parts = parts.iter().map(|part| part.clone().into_raw(layout)).collect();
        Ok(Self::wrap(waiting(|| Dispatch::float_cat(parts, layout.position(axis))), layout))
    }

    /// Tensors of one shape joined along a new axis.
    pub fn stack(parts: &[Self], axis: usize) -> Result<Self> {
        let with_axis = |part: &Self| {
            part.check_axis(axis.saturating_sub(1))?;
            part.reshape([&part.shape()[..axis], &[1], &part.shape()[axis..]].concat())
        };
        Self::concat(&parts.iter().map(with_axis).collect::<Result<Vec<_>>>()?, axis)
    }

    /// [`Tensor::reshape`] to a `shape` that is known to hold the same number of values.
    pub(crate) fn reshaped(&self, shape: &[usize]) -> Self {
        self.linear(|x| x.map_plain(|x| Dispatch::float_reshape(x, burn_shape(shape))))
    }

    /// This tensor with axes of size one in front, up to `rank`.
    pub(super) fn with_rank(self, rank: usize) -> Self {
        if self.rank() == rank {
            return self;
        }
        self.reshaped(&[&vec![1; rank - self.rank()], self.shape()].concat())
    }

    fn indices(&self, axis: usize, positions: &[usize], shape: &[usize]) -> Result<Raw> {
        let size = self.shape()[axis].min(i32::MAX as usize);
        match positions.iter().max() {
            None => Err(Error::invalid("there are no positions to take")),
            Some(&last) if last >= size => {
                Err(Error::shape(format!("a position {last} along axis {axis}"), self.shape()))
            }
            Some(_) => {
                let positions = positions.iter().map(|&position| position as i32).collect();
                Ok(remembered(
                    TensorData::new::<i32, _>(positions, burn_shape(shape)),
                    &self.device().0,
                ))
            }
        }
    }
}
