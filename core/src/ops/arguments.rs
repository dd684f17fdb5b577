//! What Rust may give as the argument of an operation.

use std::ops::{Range, RangeFrom, RangeFull, RangeTo};

use super::{At, Kind, Number, Padding};
use crate::{Device, Tensor};

/// What an operation takes where it needs a `T`.
///
/// | `T` | Takes too |
/// |---|---|
/// | `Tensor` | `&Tensor`, a number, a `bool`, and a slice of `usize` as places |
/// | `i64`, `f64`, `Number` | Other numbers |
/// | `Vec<i64>` | One whole number, and an array or a slice of them |
/// | `Vec<Tensor>` | An array or a slice of tensors |
/// | `Vec<At>` | A whole number, a range, a tensor, an [`At`], or a tuple of those |
/// | `Option<T>` | `None`, and whatever `T` takes |
pub trait Arg<T> {
    /// This value as a `T`.
    fn into_argument(self) -> T;
}

impl<T> Arg<T> for T {
    fn into_argument(self) -> T {
        self
    }
}

macro_rules! takes {
    ($($target:ty { $($([$($generics:tt)*])? for $source:ty => $made:expr;)* })*) => {$(
        impl Arg<Option<$target>> for $target {
            fn into_argument(self) -> Option<$target> {
                Some(self)
            }
        }
        $(
            impl<$($($generics)*)?> Arg<$target> for $source {
                fn into_argument(self) -> $target {
                    let made: fn(Self) -> $target = $made;
                    made(self)
                }
            }

            impl<$($($generics)*)?> Arg<Option<$target>> for $source {
                fn into_argument(self) -> Option<$target> {
                    Some(self.into_argument())
                }
            }
        )*
    )*};
}

fn single(value: f32, kind: Kind) -> Tensor {
    Tensor::from_values(vec![value], &[1]).marked(kind, true)
}

fn places(places: &[usize]) -> Tensor {
    Tensor::from(Vec::from_iter(places.iter().map(|&at| at as f32))).marked(Kind::Places, false)
}

fn whole(number: usize) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

takes! {
    bool {}
    Kind {}
    Device { for &Device => Device::clone; }
    String { for &str => str::to_owned; }
    i64 {
        for i32 => i64::from;
        for usize => whole;
    }
    f64 {
        for f32 => f64::from;
        for i32 => f64::from;
    }
    Number {
        for i32 => |own| Number(own.into(), Kind::Places);
        for usize => |own| Number(own as f64, Kind::Places);
        for f32 => |own| Number(own.into(), Kind::Numbers);
        for f64 => |own| Number(own, Kind::Numbers);
    }
    Tensor {
        for &Tensor => Tensor::clone;
        for bool => |own| single(own.into(), Kind::Truths);
        for i32 => |own| single(own as f32, Kind::Places);
        for i64 => |own| single(own as f32, Kind::Places);
        for f32 => |own| single(own, Kind::Numbers);
        for f64 => |own| single(own as f32, Kind::Numbers);
        for &[usize] => places;
        for &Vec<usize> => |own| places(own);
        [const N: usize] for [usize; N] => |own| places(&own);
    }
    Vec<Tensor> {
        for &[Tensor] => <[_]>::to_vec;
        for &Vec<Tensor> => Vec::clone;
        [const N: usize] for [Tensor; N] => Vec::from;
        [const N: usize] for [&Tensor; N] => |own| own.map(Tensor::clone).into();
    }
    Vec<i64> {
        for i32 => |own| vec![own.into()];
        for i64 => |own| vec![own];
        for usize => |own| vec![whole(own)];
        for &[usize] => |own| own.iter().copied().map(whole).collect();
        [T: Arg<i64>, const N: usize] for [T; N] => |own| own.map(T::into_argument).into();
    }
    Vec<Option<i64>> {
        for i32 => |own| vec![Some(own.into())];
        for usize => |own| vec![Some(whole(own))];
        [T: Arg<Option<i64>>, const N: usize] for [T; N] => |own| own.map(T::into_argument).into();
    }
    Vec<f64> {
        for f64 => |own| vec![own];
        [const N: usize] for [f64; N] => Vec::from;
    }
    Padding {
        for &str => |name| Padding::Named(name.to_owned());
        for i32 => |own| Padding::Sides(own.into_argument());
        for usize => |own| Padding::Sides(own.into_argument());
        [T: Arg<i64>, const N: usize] for [T; N] => |own| Padding::Sides(own.into_argument());
    }
}

macro_rules! indexes {
    ($($source:ty => $made:expr;)*) => {$(
        impl From<$source> for At {
            fn from(own: $source) -> Self {
                let made: fn($source) -> Self = $made;
                made(own)
            }
        }

        impl Arg<Vec<At>> for $source {
            fn into_argument(self) -> Vec<At> {
                vec![self.into()]
            }
        }
    )*};
}

fn range(start: Option<impl Arg<i64>>, end: Option<impl Arg<i64>>) -> At {
    At::Range { start: start.map(Arg::into_argument), end: end.map(Arg::into_argument), step: 1 }
}

indexes! {
    i32 => |own| At::Place(own.into());
    usize => |own| At::Place(whole(own));
    Tensor => At::Places;
    &Tensor => |own| At::Places(own.clone());
    RangeFull => |_| range(None::<i64>, None::<i64>);
    Range<i32> => |own| range(Some(own.start), Some(own.end));
    Range<usize> => |own| range(Some(own.start), Some(own.end));
    RangeFrom<i32> => |own| range(Some(own.start), None::<i64>);
    RangeFrom<usize> => |own| range(Some(own.start), None::<i64>);
    RangeTo<i32> => |own| range(None::<i64>, Some(own.end));
    RangeTo<usize> => |own| range(None::<i64>, Some(own.end));
}

impl Arg<Vec<At>> for At {
    fn into_argument(self) -> Vec<At> {
        vec![self]
    }
}

macro_rules! tuples {
    ($(($($type:ident $at:tt),*))*) => {$(
        impl<$($type: Into<At>),*> Arg<Vec<At>> for ($($type,)*) {
            fn into_argument(self) -> Vec<At> {
                vec![$(self.$at.into()),*]
            }
        }
    )*};
}

tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4));
