//! The arguments and results of an operation that is called by its name.

use std::{convert::Infallible, fmt};

use super::{Arg, At, Extremes, Kind, Number, Padding};
use crate::{Device, Tensor, dims};

/// An argument or a result of any type. It prints as Python writes it.
#[doc(hidden)]
#[derive(Clone)]
#[allow(missing_docs, reason = "the variants are named after their types")]
pub enum Value {
    None,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(String),
    Tensor(Tensor),
    List(Vec<Value>),
    Extremes(Extremes),
    /// A range or an ellipsis.
    At(At),
}

/// A type that a [`Value`] can hold.
#[doc(hidden)]
pub trait Written: Sized {
    /// Whether it is a list.
    const IS_LIST: bool = false;

    /// Its name in Python.
    fn hint() -> String;

    /// What `value` holds, if that is of this type.
    fn read(value: &Value) -> Option<Self>;
}

macro_rules! written {
    ($($type:ty, $hint:literal { $($pattern:pat $(if $guard:expr)? => $own:expr),* })*) => {$(
        impl Written for $type {
            fn hint() -> String {
                $hint.into()
            }

            fn read(value: &Value) -> Option<Self> {
                match value {
                    $($pattern $(if $guard)? => $own,)*
                    _ => None,
                }
            }
        }
    )*};
}

written! {
    bool, "bool" { Value::Bool(own) => Some(*own) }
    String, "str" { Value::Text(own) => Some(own.clone()) }
    Kind, "DTypeLike" {
        Value::Text(name) if name == "float32" => Some(Kind::Numbers),
        Value::Text(name) if name == "int64" => Some(Kind::Places),
        Value::Text(name) if name == "bool" => Some(Kind::Truths)
    }
    Device, "str" { Value::Text(name) => name.parse().ok() }
    Extremes, "Extremes" { Value::Extremes(own) => Some(own.clone()) }
    i64, "int" {
        Value::Int(own) => Some(*own),
        Value::Tensor(own) => constant(own).filter(|_| own.kind() == Kind::Places).map(|own| own as i64)
    }
    f64, "float" {
        Value::Float(own) => Some(*own),
        Value::Int(own) => Some(*own as f64),
        Value::Bool(own) => Some(f64::from(*own)),
        Value::Tensor(own) => constant(own)
    }
    Number, "float" {
        Value::Int(own) => Some(Number(*own as f64, Kind::Places)),
        Value::Bool(own) => Some(Number(f64::from(*own), Kind::Places)),
        Value::Float(own) => Some(Number(*own, Kind::Numbers)),
        Value::Tensor(own) => constant(own).map(|value| Number(value, own.kind()))
    }
    Tensor, "TensorLike" {
        Value::Tensor(own) => Some(own.clone()),
        Value::Bool(own) => Some((*own).into_argument()),
        Value::Int(own) => Some((*own).into_argument()),
        Value::Float(own) => Some((*own).into_argument()),
        Value::List(rows) => match Vec::<Tensor>::read(&Value::List(rows.clone()))? {
            rows if rows.is_empty() => Some(<&[usize]>::default().into_argument()),
            rows => super::stack(rows, 0).ok(),
        }
    }
    Padding, "int | Sequence[int] | str" {
        Value::Text(name) => Some(name.as_str().into_argument()),
        sides @ (Value::Int(_) | Value::List(_)) => Vec::read(sides).map(Padding::Sides)
    }
    At, "Any" {
        Value::At(own) => Some(own.clone()),
        Value::None => Some(At::NewAxis),
        Value::Int(place) => Some(At::Place(*place)),
        places @ (Value::Tensor(_) | Value::List(_) | Value::Bool(_)) => Tensor::read(places).map(At::Places)
    }
}

/// The value of a single number. One that is being differentiated would lose its gradient as a setting.
fn constant(x: &Tensor) -> Option<f64> {
    (dims(x).is_empty() && !x.is_differentiated()).then(|| x.item().ok().map(f64::from))?
}

impl<T: Written> Written for Option<T> {
    fn hint() -> String {
        format!("{} | None", T::hint())
    }

    fn read(value: &Value) -> Option<Self> {
        if matches!(value, Value::None) { Some(None) } else { T::read(value).map(Some) }
    }
}

/// A single value stands for a list of one.
impl<T: Written> Written for Vec<T> {
    const IS_LIST: bool = true;

    fn hint() -> String {
        format!("{0} | Sequence[{0}]", T::hint())
    }

    fn read(value: &Value) -> Option<Self> {
        match value {
            Value::List(items) => items.iter().map(T::read).collect(),
            single => T::read(single).map(|own| vec![own]),
        }
    }
}

macro_rules! values {
    ($($type:ty => $made:expr),* $(,)?) => {$(
        impl From<$type> for Value {
            fn from(own: $type) -> Self {
                let made: fn($type) -> Self = $made;
                made(own)
            }
        }
    )*};
}

values! {
    Option<Infallible> => |_| Value::None,
    bool => Value::Bool,
    i64 => Value::Int,
    i32 => |own| Value::Int(own.into()),
    f64 => Value::Float,
    &str => |own| Value::Text(own.into()),
    Tensor => Value::Tensor,
    Extremes => Value::Extremes,
    Vec<Tensor> => |all| Value::List(all.into_iter().map(Value::Tensor).collect()),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::None => f.write_str("None"),
            Self::Bool(own) => f.write_str(if *own { "True" } else { "False" }),
            Self::Int(own) => write!(f, "{own}"),
            Self::Float(own) => write!(f, "{own:?}"),
            Self::Text(own) => write!(f, "{own:?}"),
            Self::Tensor(own) => write!(f, "a tensor of shape {:?}", dims(own)),
            Self::List(items) => {
                let shown = Vec::from_iter(items.iter().take(8).map(Self::to_string));
                write!(f, "[{}{}]", shown.join(", "), if items.len() > 8 { ", ..." } else { "" })
            }
            Self::Extremes(_) => f.write_str("values with their indices"),
            Self::At(_) => f.write_str("a slice"),
        }
    }
}
