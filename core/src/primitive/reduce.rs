//! Functions of a whole axis.

use burn::{
    backend::{
        Dispatch,
        ops::{ActivationOps, FloatTensorOps},
    },
    tensor::IntDType,
};
use feedbacknets_kernels::{Isa, Repeat, Softmax, build_rows, transpose, waiting};

use super::{
    Back, Binary, Choose, Listed, Op, Put, Take, Unary, WayBack, apply, no_gradient, of_places,
    operands,
};
use crate::{
    Error, Result, Tensor,
    cpu::Values,
    fused::cpu::{node, unary},
    listing::{Attribute, Graph, Id, Type},
    tensor::{Layout, check_axis},
};

/// The sum of all values.
#[derive(Clone, PartialEq)]
pub(crate) struct Total;

/// A function of the axis with this number. One that gives a single value keeps the axis with size one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Along {
    Sum(usize),
    /// The largest value, whose first place gets the gradient.
    Winner(usize),
    /// The largest value or any NaN, whose places share the gradient.
    Largest(usize),
    /// The first place of the largest value, or of NaN.
    FirstLargest(usize),
    RunningSum(usize),
    Softmax(usize),
    LogSoftmax(usize),
}

/// The places along the last axis that would sort it. NaN counts as the largest, and ties keep their order.
pub(crate) struct Ranking {
    pub is_descending: bool,
    /// How many of the first are wanted.
    pub count: usize,
}

impl Op for Total {
    fn shape(&self, _: &[&[usize]]) -> Result<Vec<usize>> {
        Ok(vec![1])
    }

    fn evaluate(&self, inputs: Vec<Tensor>, _: &[usize]) -> Result<Tensor> {
        let [x] = operands(inputs);
        // Burn adds long runs in an order that depends on the timing of its threads.
        if !x.suits_kernels() || x.len() < Values::MANY {
            let raw = x.stored();
            return Ok(Tensor::plain(waiting(|| Dispatch::float_sum(raw))));
        }
        let values = x.values(x.layout());
        let (shape, ones) = (values.shape(), vec![1; x.rank()]);
        let sum = Values::new(values.summed_to(&ones).to_vec(), [1]);
        Ok(node([Some((&x, x.layout()))], (sum, Layout::Plain), move |gradient, _| {
            [Some(Values::new(gradient.to_vec(), ones).spread_to(&shape))]
        }))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        step.gradient.broadcast_to(step.inputs[0].shape())
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let sum = graph.apply("ReduceSum", step.operands);
        Ok(graph.with_sizes("Reshape", sum, step.shape))
    }
}

impl Along {
    pub fn of(self, x: &Tensor) -> Result<Tensor> {
        apply(self, vec![x.clone()])
    }

    pub fn with_axis(mut self, axis: usize) -> Self {
        *self.axis_mut() = axis;
        self
    }

    fn axis(mut self) -> usize {
        *self.axis_mut()
    }

    fn axis_mut(&mut self) -> &mut usize {
        let (Self::Sum(axis)
        | Self::Winner(axis)
        | Self::Largest(axis)
        | Self::FirstLargest(axis)
        | Self::RunningSum(axis)
        | Self::Softmax(axis)
        | Self::LogSoftmax(axis)) = self;
        axis
    }
}

impl Op for Along {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        let (mut shape, axis) = (inputs[0].to_vec(), self.axis());
        check_axis(&shape, axis)?;
        match self {
            Self::RunningSum(_) | Self::Softmax(_) | Self::LogSoftmax(_) => {}
            Self::Winner(_) | Self::Largest(_) | Self::FirstLargest(_) if shape[axis] == 0 => {
                return Err(Error::shape("at least one value to choose from", &shape));
            }
            _ => shape[axis] = 1,
        }
        Ok(shape)
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let ([x], axis) = (operands(inputs), self.axis());
        let first_largest = |x: &Tensor| {
            x.map_along(axis, |x, axis| of_places(Dispatch::float_argmax(x, axis, IntDType::I32)))
        };
        Ok(match self {
            Self::Sum(_) => sum(&x, axis),
            Self::Winner(_) => x.map_along(axis, Dispatch::float_max_dim),
            Self::Largest(_) => Take::each(&x, axis, &Self::FirstLargest(axis).of(&x)?)?,
            // The kernel's vectors lie across the axis.
            Self::FirstLargest(_) if x.suits_kernels() && repeat(&x, axis).inner >= 8 => {
                scanned(&x, axis, shape, Repeat::first_largest)
            }
            Self::RunningSum(_) if x.suits_kernels() => {
                scanned(&x, axis, shape, Repeat::running_sums)
            }
            Self::FirstLargest(_) if x.device().is_cpu() => first_largest(&x),
            Self::FirstLargest(_) => {
                let is_nan = Unary::IsNan.of(&x);
                let numbers = Choose::filled(&x, &is_nan, 0.0)?;
                let [of_nan, of_numbers] = [&is_nan, &numbers].map(first_largest);
                Choose::of(&is_nan.sum_along(axis)?, &of_nan, &of_numbers)?
            }
            Self::RunningSum(_) => x.map_along(axis, Dispatch::float_cumsum),
            Self::Softmax(_) => shares(&x, axis, false),
            Self::LogSoftmax(_) => shares(&x, axis, true),
        })
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        let (x, y, gradient, axis) = (&step.inputs[0], step.output, step.gradient, self.axis());
        match self {
            Self::Sum(_) => gradient.broadcast_to(x.shape()),
            Self::Winner(_) => {
                Put::each(gradient, axis, &Self::FirstLargest(axis).of(x)?, x.shape()[axis])
            }
            Self::Largest(_) => {
                let winners = Binary::Equal.of(x, y)? + Unary::IsNan.of(x);
                Ok(gradient / winners.sum_along(axis)? * winners)
            }
            Self::FirstLargest(_) => no_gradient(step),
            Self::RunningSum(_) => self.of(&gradient.flip(axis)?)?.flip(axis),
            Self::Softmax(_) => Ok(y * (gradient - (y * gradient).sum_along(axis)?)),
            Self::LogSoftmax(_) => Ok(gradient - y.exp() * gradient.sum_along(axis)?),
        }
    }

    fn way_back(&self) -> WayBack {
        match self {
            Self::Largest(_) | Self::RunningSum(_) => WayBack::Rule,
            Self::FirstLargest(_) => WayBack::None,
            _ => WayBack::Own,
        }
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let (x, axis) = (step.operands[0], self.axis());
        let along = [("axis", axis.into())];
        Ok(match self {
            Self::Sum(_) => graph.with_sizes("ReduceSum", x, &[axis]),
            Self::Winner(_) | Self::Largest(_) => graph.with_sizes("ReduceMax", x, &[axis]),
            Self::FirstLargest(_) => {
                let places = graph.apply_with("ArgMax", &[x], along);
                graph.cast(places, Type::Float)
            }
            Self::RunningSum(_) => {
                let axis = graph.integer(axis as i64);
                graph.apply("CumSum", &[x, axis])
            }
            Self::Softmax(_) => graph.apply_with("Softmax", &[x], along),
            Self::LogSoftmax(_) => graph.apply_with("LogSoftmax", &[x], along),
        })
    }
}

/// How `axis` lies among the stored values of `x`.
fn repeat(x: &Tensor, axis: usize) -> Repeat {
    let (stored, position) = (x.layout().arranged(x.shape()), x.layout().position(axis, x.rank()));
    Repeat { times: stored[position], inner: stored[position + 1..].iter().product() }
}

/// The constant of this `shape` that a `kernel` makes of an `axis`.
fn scanned(
    x: &Tensor,
    axis: usize,
    shape: &[usize],
    kernel: fn(Repeat, Isa, &[f32]) -> Vec<f32>,
) -> Tensor {
    let found = kernel(repeat(x, axis), Isa::best(), &x.values(x.layout()));
    Tensor::wrap(Values::new(found, x.layout().arranged(shape)).into_raw(), x.layout())
}

fn sum(x: &Tensor, axis: usize) -> Tensor {
    if !x.suits_kernels() || x.len() < Values::MANY {
        return x.map_along(axis, Dispatch::float_sum_dim);
    }
    let values = x.values(x.layout());
    let (shape, mut short) = (values.shape(), values.shape());
    short[x.layout().position(axis, x.rank())] = 1;
    unary(x, (values.summed_to(&short), x.layout()), move |gradient| gradient.spread_to(&shape))
}

fn shares(x: &Tensor, axis: usize, is_log: bool) -> Tensor {
    let (kernel, layout) = (Softmax { width: x.shape()[axis], is_log }, x.layout());
    if !x.suits_kernels() {
        return x.map_along(axis, if is_log { Dispatch::log_softmax } else { Dispatch::softmax });
    }
    let (values, inner) = (x.values(layout), repeat(x, axis).inner);
    // The kernel needs the axis to be the last.
    let turn = move |values: Values, [rows, columns]: [usize; 2]| {
        if inner == 1 { values } else { values.like(transpose(&values, rows, columns)) }
    };
    let (there, back) = ([kernel.width, inner], [inner, kernel.width]);
    let y = values.like(kernel.forward(Isa::best(), &turn(values.clone(), there)));
    unary(x, (turn(y.clone(), back), layout), move |gradient| {
        turn(y.like(kernel.input_gradient(Isa::best(), &y, &turn(gradient, there))), back)
    })
}

impl Ranking {
    /// A number that sorts as `value` does at this `place`, and ends with that.
    fn key(&self, (place, &value): (u32, &f32)) -> u64 {
        // Adding zero makes one of the two zeros.
        let bits = (value + 0.0).to_bits();
        let rising = if value.is_nan() {
            u32::MAX
        } else if value < 0.0 {
            !bits
        } else {
            bits | 1 << 31
        };
        u64::from(if self.is_descending { !rising } else { rising }) << 32 | u64::from(place)
    }
}

impl Op for Ranking {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>> {
        Ok([&inputs[0][..inputs[0].len() - 1], &[self.count]].concat())
    }

    fn evaluate(&self, inputs: Vec<Tensor>, shape: &[usize]) -> Result<Tensor> {
        let (x, count) = (&inputs[0], self.count);
        let (values, width) = (x.to_host()?.values(Layout::Plain), x.shape()[x.rank() - 1]);
        let places = build_rows(values.len() / width, count, 64 * width / count, |first, out| {
            let mut keys = Vec::new();
            for (out, row) in out.chunks_mut(count).zip(values[first * width..].chunks(width)) {
                keys.clear();
                keys.extend((0..).zip(row).map(|own| self.key(own)));
                keys.select_nth_unstable(count - 1).0.sort_unstable();
                out.iter_mut().zip(&keys).for_each(|(place, &key)| *place = key as u32 as f32);
            }
        });
        Ok(Tensor::new(places, shape)?.to(&x.device()))
    }

    fn backward(&self, step: Back) -> Result<Tensor> {
        no_gradient(step)
    }

    fn way_back(&self) -> WayBack {
        WayBack::None
    }

    fn export(&self, graph: &mut Graph, step: Listed) -> Result<Id> {
        let (count, order) =
            (graph.sizes(&[self.count]), Attribute::Int(self.is_descending.into()));
        let places = graph.apply_with("TopK", &[step.operands[0], count], [("largest", order)]);
        Ok(graph.cast(places, Type::Float))
    }
}
