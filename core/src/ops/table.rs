//! The declaration of an operation, which gives its Rust function and its call by name.

use std::fmt;

use super::value::{Value, Written};
use crate::{Error, Result, Tensor};

/// Declares operations as functions whose arguments may have a default, as in `dim: i64 = -1`.
macro_rules! operations {
    ($family:literal; $(
        $(#[doc = $doc:literal])+
        fn $name:ident($($argument:ident: $type:ty $(= $default:expr)?),* $(,)?) -> $result:ty $body:block
    )*) => {
        $(
            $(#[doc = $doc])+
            #[allow(clippy::too_many_arguments, reason = "they are those of PyTorch")]
            pub fn $name($($argument: impl $crate::ops::Arg<$type>),*) -> $crate::Result<$result> {
                fn run($($argument: $type),*) -> $crate::Result<$result> $body
                run($($argument.into_argument()),*)
                    .map_err(|error| error.during(stringify!($name).trim_start_matches("r#")))
            }
        )*

        pub(super) const FAMILY: $crate::ops::table::Family = {
            use $crate::ops::{table::*, value::*};
            Family { title: $family, operations: &[$(Operation {
                identifier: stringify!($name),
                doc: concat!($($doc),+),
                parameters: &[$(Parameter {
                    name: stringify!($argument),
                    hint: <$type>::hint,
                    is_list: <$type>::IS_LIST,
                    default: operations!(@default $($default)?),
                }),*],
                result: <$result>::hint,
                run: |given| {
                    $(let $argument: $type = given.take(stringify!($argument))?;)*
                    Ok(self::$name($($argument),*).map(Value::from))
                },
            }),*] }
        };
    };
    (@default) => { None };
    (@default $default:expr) => { Some(|| Value::from($default)) };
}

/// PyTorch has these under the first name too. They are tried in turn if the arguments do not fit that.
const OVERLOADS: [(&str, &str); 7] = [
    ("max", "maximum"),
    ("max", "amax"),
    ("min", "minimum"),
    ("min", "amin"),
    ("max_pool2d", "max_pool2d_with_indices"),
    ("div", "div_rounded"),
    ("arange", "arange_to"),
];

/// Other names that PyTorch has for an argument.
const SYNONYMS: [(&str, &str); 9] = [
    ("axis", "dim"),
    ("keepdims", "keepdim"),
    ("unbiased", "correction"),
    ("size", "shape"),
    ("tensor", "input"),
    ("split_size", "split_size_or_sections"),
    ("A", "a"),
    ("B", "b"),
    ("other", "exponent"),
];

/// Whether PyTorch's argument `name` with this `value` asks for nothing but what is done anyway.
fn is_usual(name: &str, value: &Value) -> bool {
    match (name, value) {
        ("stable" | "sorted", Value::Bool(_)) => true,
        ("left" | "return_indices", Value::Bool(on)) => *on == (name == "left"),
        ("inplace" | "requires_grad" | "sparse" | "sparse_grad" | "antialias", Value::Bool(on))
        | ("scale_grad_by_freq" | "pin_memory", Value::Bool(on)) => !on,
        ("p", Value::Text(order)) => order == "fro",
        ("out" | "dtype" | "generator" | "rounding_mode" | "max_norm", Value::None)
        | ("size_average" | "reduce" | "output_size" | "weight", Value::None) => true,
        _ => false,
    }
}

/// Operations that the manual lists together.
pub struct Family {
    /// Their heading.
    pub title: &'static str,
    /// They themselves.
    pub operations: &'static [Operation],
}

/// An operation that can be called by its name. It prints as its signature in Python.
pub struct Operation {
    pub(super) identifier: &'static str,
    pub(super) doc: &'static str,
    pub(super) parameters: &'static [Parameter],
    pub(super) result: fn() -> String,
    /// The outer error says that the arguments do not fit.
    pub(super) run: fn(&mut Bound) -> Result<Result<Value>, String>,
}

pub(super) struct Parameter {
    pub name: &'static str,
    pub hint: fn() -> String,
    pub is_list: bool,
    pub default: Option<fn() -> Value>,
}

/// The name, the type and any default of an argument, as Python writes them.
type Spelt = (&'static str, String, Option<String>);

/// A value for each parameter, in order.
pub(super) struct Bound(std::vec::IntoIter<Value>);

/// Why a call by name gave no result.
pub enum Refusal {
    /// The arguments are not those of the operation.
    Arguments(String),
    /// The operation has failed.
    Failed(Error),
}

/// Every operation.
pub fn families() -> &'static [Family] {
    &super::FAMILIES
}

/// The operation with this `name`.
pub fn operation(name: &str) -> Option<&'static Operation> {
    families().iter().flat_map(|family| family.operations).find(|own| own.name() == name)
}

impl Bound {
    pub fn take<T: Written>(&mut self, name: &str) -> Result<T, String> {
        let value = self.0.next().expect("there is a value for each parameter");
        T::read(&value).ok_or_else(|| format!("`{name}` must be {}, not {value}", T::hint()))
    }
}

impl Operation {
    /// Its name in Python and in the manual.
    pub fn name(&self) -> &'static str {
        self.identifier.strip_prefix("r#").unwrap_or(self.identifier)
    }

    /// What it does, in one line.
    pub fn doc(&self) -> &'static str {
        self.doc.trim()
    }

    /// Its arguments, and the type of its result in Python.
    pub fn signature(&self) -> (Vec<Spelt>, String) {
        let written = |own: &Parameter| {
            (own.name, (own.hint)(), own.default.map(|default| default().to_string()))
        };
        (self.parameters.iter().map(written).collect(), (self.result)())
    }

    /// Whether its last list may be given as several arguments, as in `reshape(x, 2, 3)`.
    pub fn gathers(&self) -> Option<usize> {
        let last = self.parameters.iter().rposition(|own| !["dtype", "device"].contains(&own.name));
        last.filter(|&at| self.parameters[at].is_list && self.parameters[at].default.is_none())
    }

    /// The operations that its name stands for too.
    pub fn overloads(&self) -> impl Iterator<Item = &'static Self> {
        let own = OVERLOADS.iter().filter(|(name, _)| *name == self.name());
        own.filter_map(|(_, other)| operation(other))
    }

    /// Calls it as Python would, with arguments by position and by name.
    pub fn call(&self, ordered: &[Value], named: &[(String, Value)]) -> Result<Value, Refusal> {
        let attempt = |own: &Self| (own.run)(&mut own.bind(ordered, named)?);
        let first = match (self.identifier, ordered) {
            // A tensor with one place could be taken for an axis.
            ("max" | "min", [_, Value::Tensor(_)]) => self.overloads().next().unwrap_or(self),
            _ => self,
        };
        let result = attempt(first).or_else(|problem| {
            let other = self.overloads().find_map(|other| attempt(other).ok());
            other.ok_or_else(|| Refusal::Arguments(format!("{problem}; the call is {self}")))
        });
        result?.map_err(Refusal::Failed)
    }

    fn bind(&self, ordered: &[Value], named: &[(String, Value)]) -> Result<Bound, String> {
        let mut slots = Vec::from_iter(ordered.iter().cloned().map(Some));
        if let Some(at) = self.gathers().filter(|at| slots.len() > at + 1) {
            slots.splice(at.., [Some(Value::List(ordered[at..].to_vec()))]);
        }
        if slots.len() > self.parameters.len() {
            return Err(format!("{} arguments are too many", slots.len()));
        }
        if let ("var" | "std", [_, Some(Value::Bool(_))]) = (self.name(), &slots[..]) {
            slots.insert(1, None);
        }
        slots.resize(self.parameters.len(), None);
        let mut factor = None;
        for (name, value) in named {
            let place = |name: &str| self.parameters.iter().position(|own| own.name == name);
            let synonym = || place(SYNONYMS.iter().find(|(other, _)| other == name)?.1);
            match (place(name).or_else(synonym), super::Kind::read(value), &mut slots[..]) {
                (Some(at), _, slots) => {
                    if slots[at].replace(value.clone()).is_some() {
                        return Err(format!("`{name}` is given twice"));
                    }
                }
                (None, Some(kind), [Some(Value::Tensor(input)), ..]) if name == "dtype" => {
                    *input = super::cast(&*input, kind).map_err(|error| error.to_string())?;
                }
                (None, ..) if name == "alpha" && ["add", "sub"].contains(&self.name()) => {
                    factor = Some(value.clone());
                }
                (None, ..) if is_usual(name, value) => {}
                (None, ..) => return Err(format!("it does not take `{name}={value}`")),
            }
        }
        if let (Some(factor), [_, Some(other)]) = (factor, &mut slots[..]) {
            let both = Vec::<Tensor>::read(&Value::List(vec![other.clone(), factor]));
            let both = both.ok_or("`other` and `alpha` must be numbers")?;
            *other = super::mul(&both[0], &both[1]).map_err(|error| error.to_string())?.into();
        }
        let filled = slots.into_iter().zip(self.parameters).map(|(given, own)| {
            let given = given.filter(|value| own.default.is_none() || !is_usual(own.name, value));
            let value = given.or_else(|| own.default.map(|default| default()));
            value.ok_or_else(|| format!("`{}` is missing", own.name))
        });
        Ok(Bound(filled.collect::<Result<Vec<_>, _>>()?.into_iter()))
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let written = self.signature().0.into_iter().map(|(name, _, default)| {
            default.map_or_else(|| name.to_owned(), |default| format!("{name}={default}"))
        });
        write!(f, "{}({})", self.name(), Vec::from_iter(written).join(", "))
    }
}
