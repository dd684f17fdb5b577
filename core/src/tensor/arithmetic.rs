//! Broadcasting arithmetic, its operators, and the matrix product.

use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::{
    Result, Tensor,
    primitive::{Binary, Matmul, Unary, apply},
};

impl Tensor {
    /// The matrix product over the last two axes. Any axes before them broadcast.
    pub fn matmul(&self, other: &Self) -> Result<Self> {
        apply(Matmul, vec![self.clone(), other.clone()])
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $checked:ident, $symbol:literal, $with_number:expr, $number_first:expr) => {
        impl Tensor {
            #[doc = concat!("`self ", $symbol, " other`, with an error where the operator would panic.")]
            pub fn $checked(&self, other: &Self) -> Result<Self> {
                Binary::$trait.of(self, other)
            }
        }

        operator!(@tensors $trait, $method, Tensor, Tensor);
        operator!(@tensors $trait, $method, Tensor, &Tensor);
        operator!(@tensors $trait, $method, &Tensor, Tensor);
        operator!(@tensors $trait, $method, &Tensor, &Tensor);
        operator!(@number $trait, $method, $with_number, $number_first, Tensor);
        operator!(@number $trait, $method, $with_number, $number_first, &Tensor);
    };
    (@tensors $trait:ident, $method:ident, $left:ty, $right:ty) => {
        /// Panics if the shapes do not broadcast or the devices differ.
        impl $trait<$right> for $left {
            type Output = Tensor;

            #[track_caller]
            fn $method(self, other: $right) -> Tensor {
                match Binary::$trait.of(self, other) {
                    Ok(result) => result,
                    Err(error) => panic!("{error}"),
                }
            }
        }
    };
    (@number $trait:ident, $method:ident, $with_number:expr, $number_first:expr, $tensor:ty) => {
        impl $trait<f32> for $tensor {
            type Output = Tensor;

            fn $method(self, number: f32) -> Tensor {
                let op: fn(f32) -> Unary = $with_number;
                op(number).of(self)
            }
        }

        impl $trait<$tensor> for f32 {
            type Output = Tensor;

            fn $method(self, tensor: $tensor) -> Tensor {
                let reversed: fn(f32, Tensor) -> Tensor = $number_first;
                reversed(self, tensor.into())
            }
        }
    };
}

operator!(Add, add, try_add, "+", Unary::Plus, |number, x| x.add(number));
operator!(Sub, sub, try_sub, "-", |number| Unary::Plus(-number), |number, x| x.neg().add(number));
operator!(Mul, mul, try_mul, "*", Unary::Times, |number, x| x.mul(number));
operator!(Div, div, try_div, "/", Unary::Over, |number, x| {
    Tensor::full_on([1], number, &x.device()).div(x)
});

impl Neg for Tensor {
    type Output = Tensor;

    fn neg(self) -> Tensor {
        Unary::Neg.of(self)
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
