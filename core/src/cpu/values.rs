//! The values of a CPU tensor as one slice.

use std::ops::{Deref, DerefMut};

use burn::{
    backend::{
        Flex, Shape, TensorMetadata,
        flex::{FlexTensor, Layout},
    },
    tensor::TensorData,
};
use feedbacknets_kernels::{Activation, Arithmetic, Isa, Repeat, accumulate, copy_view};

use super::census;
use crate::tensor::raw::{Raw, erase, primitive, untracked};

/// The values of a CPU tensor, adjacent in memory. Clones share them until one is written to.
#[derive(Clone)]
pub(crate) struct Values(FlexTensor);

impl Values {
    /// From this many values on, an operation that Burn would run on one thread goes to the kernels.
    pub const MANY: usize = 1 << 12;

    pub fn new(values: Vec<f32>, shape: impl Into<Shape>) -> Self {
        let tensor = FlexTensor::from_data(TensorData::new(values, shape));
        census::note(&tensor);
        Self(tensor)
    }

    /// The values of `raw`, which are copied only from a view.
    pub fn of(raw: Raw) -> Self {
        let view = primitive::<Flex>(untracked(raw));
        if view.is_contiguous() || view.layout().num_elements() < Self::MANY {
            return Self(view.to_contiguous());
        }
        let (shape, layout) = (view.shape(), view.layout());
        let axes = || shape.iter().copied().zip(layout.strides().iter().copied());
        let distinct =
            Vec::from_iter(axes().map(|(size, stride)| if stride == 0 { 1 } else { size }));
        if distinct != shape.to_vec() {
            let short =
                Layout::new(distinct.into(), layout.strides().to_vec(), layout.start_offset());
            return Self::of(erase::<Flex>(view.clone().with_layout(short))).spread_to(&shape);
        }
        Self::new(copy_view(view.storage(), layout.start_offset(), axes()), shape.clone())
    }

    /// The values of matrices, and whether they are those of their transposes, which spares a copy.
    pub fn of_matrices(raw: Raw) -> (Self, bool) {
        let view = primitive::<Flex>(untracked(raw));
        let turned = view.transpose(view.shape().len() - 2, view.shape().len() - 1);
        let is_turned = turned.is_contiguous() && !view.is_contiguous();
        (Self::of(erase::<Flex>(if is_turned { turned } else { view })), is_turned)
    }

    /// `raw` as a constant of another `shape`. If only axes of size one come or go, a view stays a view.
    pub fn reshaped(raw: Raw, shape: &[usize]) -> Raw {
        let view = primitive::<Flex>(untracked(raw));
        let (old, layout) = (view.shape(), view.layout());
        let mut axes = old.iter().zip(layout.strides()).filter(|(size, _)| **size > 1);
        let stride = |size: &usize| match size {
            1 => Some(1),
            _ => axes.next().filter(|(own, _)| *own == size).map(|(_, stride)| *stride),
        };
        let strides = shape.iter().map(stride).collect::<Option<Vec<_>>>();
        let shape = Shape::from(shape.to_vec());
        erase::<Flex>(match strides {
            _ if view.is_contiguous() => view.reshape(shape),
            Some(strides) => {
                view.clone().with_layout(Layout::new(shape, strides, layout.start_offset()))
            }
            None => Self::of(erase::<Flex>(view)).0.reshape(shape),
        })
    }

    pub fn shape(&self) -> Shape {
        self.0.shape()
    }

    /// Other `values` in the shape of these.
    pub fn like(&self, values: Vec<f32>) -> Self {
        Self::new(values, self.shape())
    }

    /// These values repeated along the axes of size one that are larger in `shape`.
    pub fn spread_to(self, shape: &[usize]) -> Self {
        match self.nearly_spread_to(shape) {
            (values, Repeat { times: 1, .. }) => values,
            (values, repeat) => Self::new(repeat.spread(&values), shape.to_vec()),
        }
    }

    /// [`Values::spread_to`] but for its last repeat, which is left to a kernel.
    pub fn nearly_spread_to(self, shape: &[usize]) -> (Self, Repeat) {
        let (mut next, whole) = (self.shape().to_vec(), Repeat { times: 1, inner: self.len() });
        let Some((axes, times)) = first_repeat(&next, shape) else { return (self, whole) };
        next[axes.clone()].copy_from_slice(&shape[axes.clone()]);
        let repeat = Repeat { times, inner: next[axes.end..].iter().product() };
        if next == shape {
            return (self, repeat);
        }
        Self::new(repeat.spread(&self), next).nearly_spread_to(shape)
    }

    /// These values summed along the axes that have size one in `shape`.
    pub fn summed_to(self, shape: &[usize]) -> Self {
        let Some((axes, times)) = first_repeat(shape, &self.shape()) else { return self };
        let mut next = self.shape().to_vec();
        next[axes.clone()].fill(1);
        let repeat = Repeat { times, inner: next[axes.end..].iter().product() };
        Self::new(repeat.sum(Isa::best(), &self), next).summed_to(shape)
    }

    /// The sum, in the memory of either if nothing else holds that.
    pub fn plus(self, other: Self) -> Self {
        let (mut sums, other) = if self.0.is_unique() { (self, other) } else { (other, self) };
        if !sums.0.is_unique() {
            return sums.like(Arithmetic::Add.apply(Isa::best(), &*sums, &*other));
        }
        accumulate(Isa::best(), &mut sums, &other);
        sums
    }

    /// This gradient carried back through a ReLU, if there was one with this `output`.
    pub fn before_relu(self, output: Option<Self>) -> Self {
        match output {
            Some(y) => y.like(Activation::Relu.input_gradient(Isa::best(), &y, &self)),
            None => self,
        }
    }

    pub fn into_raw(self) -> Raw {
        erase::<Flex>(self.0)
    }
}

/// The first adjacent axes that `short` lacks of `long`, and how many repeats they hold.
fn first_repeat(short: &[usize], long: &[usize]) -> Option<(std::ops::Range<usize>, usize)> {
    let start = (0..long.len()).find(|&axis| short[axis] != long[axis])?;
    let end = (start..long.len()).find(|&axis| short[axis] != 1).unwrap_or(long.len());
    Some((start..end, long[start..end].iter().product()))
}

impl Deref for Values {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        self.0.storage()
    }
}

impl DerefMut for Values {
    fn deref_mut(&mut self) -> &mut [f32] {
        self.0.storage_mut()
    }
}
