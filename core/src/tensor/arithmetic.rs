//! Broadcasting arithmetic, its operators, and the matrix product.

use std::ops::{Add, Div, Mul, Neg, Sub};

use burn::backend::{Dispatch, ops::FloatTensorOps};

use feedbacknets_kernels::{Arithmetic, waiting};

use super::Layout;
use crate::{
    Error, Result, Tensor,
    ops::{arithmetic, scale, suits_arithmetic},
    pass::precision::multiplied,
    tensor::raw::Raw,
};

/// Burn's operation, and the kernel for large CPU tensors if there is one.
type Operation = (fn(Raw, Raw) -> Raw, Option<Arithmetic>);

/// Gives the result's tangent from the operands, their tangents and the result.
type Rule = fn([&Tensor; 2], [Tensor; 2], &Tensor) -> Tensor;

impl Tensor {
    /// The matrix product over the last two axes. Any axes before them broadcast.
    pub fn matmul(&self, other: &Self) -> Result<Self> {
        self.check_same_device(other)?;
        let ([batch @ .., _, depth], [other_batch @ .., rows, _]) = (self.shape(), other.shape())
        else {
            let short = if self.rank() < 2 { self } else { other };
            return Err(Error::shape("a matrix to multiply", short.shape()));
        };
        if depth != rows || !broadcasts(batch, other_batch) {
            let expected = format!("a matrix of {depth} rows to multiply {:?} with", self.shape());
            return Err(Error::shape(expected, other.shape()));
        }
        let rank = self.rank().max(other.rank());
        self.bilinear(other, |a, b| {
            let both = [a, b].map(|x| x.clone().with_rank(rank).raw());
            let product =
                Self::plain(multiplied(both, None, |a, b, _| Dispatch::float_matmul(a, b)));
            crate::pass::tally::add(product.len(), *depth);
            Ok(product)
        })
    }

    fn zip(self, other: Self, op: Operation, rule: Rule) -> Result<Self> {
        if self.has_tangent() || other.has_tangent() {
            let y =
                self.without_tangent().clone().zip(other.without_tangent().clone(), op, rule)?;
            let [da, db] = [&self, &other].map(Self::tangent_or_zeros);
            return Ok(y.with_tangent(rule(
                [self.without_tangent(), other.without_tangent()],
                [da, db],
                &y,
            )));
        }
        self.check_same_device(&other)?;
        if !broadcasts(self.shape(), other.shape()) {
            return Err(Error::shape(
                format!("a shape that broadcasts with {:?}", self.shape()),
                other.shape(),
            ));
        }
        let rank = self.rank().max(other.rank());
        let (left, right) = (self.with_rank(rank), other.with_rank(rank));
        let layout =
            if left.layout() == right.layout() { left.layout() } else { Layout::ChannelsLast };
        Ok(match op {
            (_, Some(kernel)) if suits_arithmetic(&left, &right) => {
                arithmetic(kernel, &left, &right)
            }
            (op, _) => {
                let (left, right) = (left.into_raw(layout), right.into_raw(layout));
                Self::wrap(waiting(|| op(left, right)), layout)
            }
        })
    }
}

fn broadcasts(left: &[usize], right: &[usize]) -> bool {
    left.iter()
        .rev()
        .zip(right.iter().rev())
        .all(|(&left, &right)| left == right || left == 1 || right == 1)
}

macro_rules! operator {
    ($trait:ident, $method:ident, $checked:ident, $symbol:literal, $op:expr, $scalar_op:expr,
     tangent: $rule:expr, with_number: $scaled:expr, number_first: $reversed:expr) => {
        impl Tensor {
            #[doc = concat!("`self ", $symbol, " other`, with an error where the operator would panic.")]
            pub fn $checked(&self, other: &Self) -> Result<Self> {
                self.clone().zip(other.clone(), $op, $rule)
            }
        }

        operator!(@tensors $trait, $method, $op, $rule, Tensor, Tensor);
        operator!(@tensors $trait, $method, $op, $rule, Tensor, &Tensor);
        operator!(@tensors $trait, $method, $op, $rule, &Tensor, Tensor);
        operator!(@tensors $trait, $method, $op, $rule, &Tensor, &Tensor);
        operator!(@number $trait, $method, $scalar_op, $scaled, $reversed, Tensor);
        operator!(@number $trait, $method, $scalar_op, $scaled, $reversed, &Tensor);
    };
    (@tensors $trait:ident, $method:ident, $op:expr, $rule:expr, $left:ty, $right:ty) => {
        /// Panics if the shapes do not broadcast or the devices differ.
        impl $trait<$right> for $left {
            type Output = Tensor;

            #[track_caller]
            fn $method(self, other: $right) -> Tensor {
                match Tensor::zip(self.into(), other.into(), $op, $rule) {
                    Ok(result) => result,
                    Err(error) => panic!("{error}"),
                }
            }
        }
    };
    (@number $trait:ident, $method:ident, $op:expr, $scaled:expr, $reversed:expr, $tensor:ty) => {
        impl $trait<f32> for $tensor {
            type Output = Tensor;

            fn $method(self, number: f32) -> Tensor {
                let scaled: fn(&Tensor, f32) -> Tensor = $scaled;
                match self.dual() {
                    Some([x, tangent]) => x.$method(number).with_tangent(scaled(tangent, number)),
                    None => $op(self.into(), number),
                }
            }
        }

        impl $trait<$tensor> for f32 {
            type Output = Tensor;

            fn $method(self, tensor: $tensor) -> Tensor {
                let reversed: fn(f32, Tensor) -> Tensor = $reversed;
                reversed(self, tensor.into())
            }
        }
    };
}

operator! {
    Add, add, try_add, "+", (Dispatch::float_add, Some(Arithmetic::Add)),
    |x: Tensor, number: f32| x.map_raw(|x| Dispatch::float_add_scalar(x, number.into())),
    tangent: |_, [da, db], _| da.add(db),
    with_number: |tangent, _| tangent.clone(),
    number_first: |number, x| x.add(number)
}
operator! {
    Sub, sub, try_sub, "-", (Dispatch::float_sub, Some(Arithmetic::Subtract)),
    |x: Tensor, number: f32| x.map_raw(|x| Dispatch::float_sub_scalar(x, number.into())),
    tangent: |_, [da, db], _| da.sub(db),
    with_number: |tangent, _| tangent.clone(),
    number_first: |number, x| x.neg().add(number)
}
operator! {
    Mul, mul, try_mul, "*", (Dispatch::float_mul, Some(Arithmetic::Multiply)),
    scale,
    tangent: |[a, b], [da, db], _| da.mul(b).add(a.mul(db)),
    with_number: |tangent, number| tangent.mul(number),
    number_first: |number, x| x.mul(number)
}
operator! {
    Div, div, try_div, "/", (Dispatch::float_div, None),
    |x: Tensor, number: f32| x.map_raw(|x| Dispatch::float_div_scalar(x, number.into())),
    tangent: |[_, b], [da, db], y| da.sub(y.mul(db)).div(b),
    with_number: |tangent, number| tangent.div(number),
    number_first: |number, x| Tensor::full_on([1], number, &x.device()).div(x)
}

impl Neg for Tensor {
    type Output = Tensor;

    fn neg(self) -> Tensor {
        self.linear(|x| x.clone().map_raw(Dispatch::float_neg))
    }
}

impl Neg for &Tensor {
    type Output = Tensor;

    fn neg(self) -> Tensor {
        -self.clone()
    }
}

impl From<&Tensor> for Tensor {
    fn from(tensor: &Tensor) -> Self {
        tensor.clone()
    }
}
