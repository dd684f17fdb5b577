//! The values of a CPU tensor as one slice.

use std::ops::{Deref, DerefMut};

use burn::{
    backend::{
        Flex, Shape, TensorMetadata,
        flex::{FlexTensor, Layout},
    },
    tensor::TensorData,
};
use feedbacknets_kernels::{Activation, Arithmetic, Isa, Repeat, accumulate, transpose, waiting};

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

    /// The values of `raw`, which are copied only from a view. The usual views, repeats and changes of layout, take all threads.
    pub fn of(raw: Raw) -> Self {
        let view = primitive::<Flex>(untracked(raw));
        if view.is_contiguous() || view.layout().num_elements() < Self::MANY {
            return Self(view.to_contiguous());
        }
        let (shape, strides) = (view.shape(), view.layout().strides().to_vec());
        let part = |shape: Vec<usize>, strides: Vec<isize>| {
            let layout = Layout::new(shape.into(), strides, view.layout().start_offset());
            view.clone().with_layout(layout)
        };
        let distinct =
            shape.iter().zip(&strides).map(|(&size, &stride)| if stride == 0 { 1 } else { size });
        let distinct = Vec::from_iter(distinct);
        if distinct != shape.to_vec() {
            return Self::of(erase::<Flex>(part(distinct, strides))).spread_to(&shape);
        }
        for turn in 1..shape.len().saturating_sub(1) {
            let (mut sizes, mut steps) = (shape.to_vec(), strides.clone());
            sizes[1..].rotate_left(turn);
            steps[1..].rotate_left(turn);
            let stored = part(sizes, steps);
            if stored.is_contiguous() {
                let [columns, rows] =
                    [&shape[1..=turn], &shape[turn + 1..]].map(|axes| axes.iter().product());
                return Self::new(transpose(&Self(stored.to_contiguous()), rows, columns), shape);
            }
        }
        Self(waiting(|| view.to_contiguous()))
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
        let Some((axes, times)) = first_repeat(&self.shape(), shape) else { return self };
        let mut next = self.shape().to_vec();
        next[axes.clone()].copy_from_slice(&shape[axes.clone()]);
        let repeat = Repeat { times, inner: next[axes.end..].iter().product() };
        Self::new(repeat.spread(&self), next).spread_to(shape)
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
            return sums.like(Arithmetic::Add.apply(Isa::best(), &sums, &other));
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
