//! Operators, attributes, indexing, and the few functions that are no operations on tensors. Plain numbers and lists behave as in Python.

use feedbacknets_core::{
    Error, Result, Tensor, Value, Written, dims,
    ops::{self, At, Kind},
};

/// The most items in a list, with those of the lists inside it.
const MAX_ITEMS: usize = 100_000;
const MAX_NESTING: usize = 16;

pub(crate) const ATTRIBUTES: [&str; 6] = ["shape", "ndim", "T", "mT", "values", "indices"];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operator {
    Add,
    Sub,
    Mul,
    Div,
    Floor,
    Remainder,
    Pow,
    Matmul,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    /// `&`
    Both,
    /// `|`
    Either,
    And,
    Or,
    Negate,
    Keep,
    Invert,
    Not,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Builtin {
    Tensor,
    Range,
    Len,
    Size,
    Dim,
    Numel,
    Cast(Kind),
}

const BUILTINS: [(&str, Builtin); 9] = [
    ("tensor", Builtin::Tensor),
    ("range", Builtin::Range),
    ("len", Builtin::Len),
    ("size", Builtin::Size),
    ("dim", Builtin::Dim),
    ("numel", Builtin::Numel),
    ("float", Builtin::Cast(Kind::Numbers)),
    ("long", Builtin::Cast(Kind::Places)),
    ("bool", Builtin::Cast(Kind::Truths)),
];

pub(crate) fn tensor(value: &Value) -> Result<Tensor> {
    Tensor::read(value)
        .ok_or_else(|| Error::invalid(format!("expected a tensor or a number, not {value}")))
}

/// What an `if` makes of `value`.
pub(crate) fn truth(value: &Value) -> Result<bool> {
    match *value {
        Value::Tensor(_) => Err(Error::invalid(
            "a branch cannot go by the values of a tensor; use `where(condition, a, b)`, `&`, `|` and `~`",
        )),
        _ => number(value)
            .map(|own| own != 0.0)
            .ok_or_else(|| Error::invalid(format!("{value} is neither true nor false"))),
    }
}

pub(crate) fn list(items: Vec<Value>) -> Result<Value> {
    fn count(value: &Value, nesting: usize) -> usize {
        match value {
            Value::List(_) if nesting == MAX_NESTING => MAX_ITEMS,
            Value::List(items) => {
                1 + items.iter().map(|own| count(own, nesting + 1)).sum::<usize>()
            }
            _ => 1,
        }
    }
    let list = Value::List(items);
    let problem =
        || Error::invalid(format!("a list may have {MAX_ITEMS} items, nested {MAX_NESTING} deep"));
    (count(&list, 0) <= MAX_ITEMS).then_some(list).ok_or_else(problem)
}

/// What `value` is unpacked into.
pub(crate) fn items(value: Value) -> Result<Vec<Value>> {
    match value {
        Value::List(items) => Ok(items),
        Value::Extremes(own) => Ok(vec![own.values.into(), own.indices.into()]),
        Value::Tensor(_) => {
            Err(Error::invalid("a tensor is no list; take it apart with `chunk` or `unbind`"))
        }
        other => Err(Error::invalid(format!("expected a list, not {other}"))),
    }
}

fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Float(own) => Some(own),
        _ => whole(value).map(|own| own as f64),
    }
}

fn whole(value: &Value) -> Option<i64> {
    match *value {
        Value::Int(own) => Some(own),
        Value::Bool(own) => Some(own.into()),
        _ => None,
    }
}

fn count(number: usize) -> Value {
    Value::Int(number as i64)
}

impl Operator {
    pub fn apply(self, operands: &[Value]) -> Result<Value> {
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        match (self, a, b) {
            (Self::Not, ..) => return Ok(Value::Bool(!truth(a)?)),
            (Self::Add, Value::List(a), Value::List(b)) => return list([&a[..], b].concat()),
            (Self::Mul, Value::List(items), Value::Int(times))
            | (Self::Mul, Value::Int(times), Value::List(items)) => {
                let len = items.len().saturating_mul((*times).max(0) as usize).min(MAX_ITEMS);
                if items.iter().any(|own| matches!(own, Value::List(_))) {
                    return Err(Error::invalid("a list of lists cannot be repeated"));
                }
                return list(items.iter().cycle().take(len).cloned().collect());
            }
            _ => {}
        }
        match (number(a), number(b)) {
            (Some(x), Some(y)) => self.of_numbers([x, y], whole(a).zip(whole(b)), a),
            _ => self.of_tensors(tensor(a)?, tensor(b)?).map(Value::Tensor),
        }
    }

    fn of_numbers(
        self,
        [a, b]: [f64; 2],
        wholes: Option<(i64, i64)>,
        first: &Value,
    ) -> Result<Value> {
        let result = match self {
            Self::Div | Self::Floor | Self::Remainder if b == 0.0 => {
                return Err(Error::invalid("this divides by zero"));
            }
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => return Ok(Value::Float(a / b)),
            Self::Floor => (a / b).floor(),
            Self::Remainder => a - (a / b).floor() * b,
            Self::Pow if b < 0.0 => return Ok(Value::Float(a.powf(b))),
            Self::Pow => a.powf(b),
            Self::Negate => -a,
            Self::Keep => a,
            Self::Equal => return Ok((a == b).into()),
            Self::Unequal => return Ok((a != b).into()),
            Self::Less => return Ok((a < b).into()),
            Self::AtMost => return Ok((a <= b).into()),
            Self::Greater => return Ok((a > b).into()),
            Self::AtLeast => return Ok((a >= b).into()),
            _ => {
                let truths = self.of_tensors(tensor(first)?, tensor(&Value::Bool(b != 0.0))?)?;
                return Ok((truths.item()? != 0.0).into());
            }
        };
        // Up to there, an `f64` holds each whole number.
        Ok(if wholes.is_some() && result.abs() < 2_f64.powi(53) {
            Value::Int(result as i64)
        } else {
            Value::Float(result)
        })
    }

    fn of_tensors(self, a: Tensor, b: Tensor) -> Result<Tensor> {
        if matches!(self, Self::Both | Self::Either | Self::Invert)
            && [a.kind(), b.kind()] != [Kind::Truths; 2]
        {
            return Err(Error::invalid(
                "`&`, `|` and `~` are for truths; put brackets round each comparison",
            ));
        }
        match self {
            Self::Add => ops::add(a, b),
            Self::Sub => ops::sub(a, b),
            Self::Mul => ops::mul(a, b),
            Self::Div => ops::div(a, b),
            Self::Floor => ops::div_rounded(a, b, "floor"),
            Self::Remainder => ops::remainder(a, b),
            Self::Pow => ops::pow(a, b),
            Self::Matmul => ops::matmul(a, b),
            Self::Equal => ops::eq(a, b),
            Self::Unequal => ops::ne(a, b),
            Self::Less => ops::lt(a, b),
            Self::AtMost => ops::le(a, b),
            Self::Greater => ops::gt(a, b),
            Self::AtLeast => ops::ge(a, b),
            Self::Both | Self::And => ops::logical_and(a, b),
            Self::Either | Self::Or => ops::logical_or(a, b),
            Self::Negate => ops::neg(a),
            Self::Keep => Ok(a),
            Self::Invert | Self::Not => ops::logical_not(a),
        }
    }
}

impl Builtin {
    pub fn called(name: &str) -> Option<Self> {
        BUILTINS.iter().find(|(own, _)| *own == name).map(|(_, own)| *own)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILTINS.iter().map(|(name, _)| *name)
    }

    pub fn call(self, arguments: &[Value]) -> Result<Value> {
        match (self, arguments) {
            (Self::Tensor, [values]) => tensor(values).map(Value::Tensor),
            (Self::Range, [Value::Int(end)]) => range(0, *end, 1),
            (Self::Range, [Value::Int(start), Value::Int(end)]) => range(*start, *end, 1),
            (Self::Range, [Value::Int(start), Value::Int(end), Value::Int(step)]) if *step != 0 => {
                range(*start, *end, *step)
            }
            (Self::Len, [Value::List(items)]) => Ok(count(items.len())),
            (Self::Len, [x]) => index(attribute(x, "shape")?, &[Value::Int(0)]),
            (Self::Size, [x]) => attribute(x, "shape"),
            (Self::Size, [x, axis]) => index(attribute(x, "shape")?, std::slice::from_ref(axis)),
            (Self::Dim, [x]) => attribute(x, "ndim"),
            (Self::Numel, [x]) => Ok(count(tensor(x)?.len())),
            (Self::Cast(kind), [x]) => ops::cast(tensor(x)?, kind).map(Value::Tensor),
            _ => Err(Error::invalid(format!("it cannot take {}", Value::List(arguments.to_vec())))),
        }
    }
}

fn range(start: i64, end: i64, step: i64) -> Result<Value> {
    let all = std::iter::successors(Some(start), |at| at.checked_add(step));
    list(
        all.take_while(|&at| if step > 0 { at < end } else { at > end })
            .take(MAX_ITEMS)
            .map(Value::Int)
            .collect(),
    )
}

pub(crate) fn attribute(of: &Value, name: &str) -> Result<Value> {
    match (of, name) {
        (Value::Extremes(own), "values") => Ok(own.values.clone().into()),
        (Value::Extremes(own), "indices") => Ok(own.indices.clone().into()),
        (Value::Tensor(x), "shape") => {
            Ok(Value::List(dims(x).iter().copied().map(count).collect()))
        }
        (Value::Tensor(x), "ndim") => Ok(count(dims(x).len())),
        (Value::Tensor(x), "T") => {
            ops::permute(x, &Vec::from_iter((0..dims(x).len()).rev())[..]).map(Value::Tensor)
        }
        (Value::Tensor(x), "mT") => ops::transpose(x, -2, -1).map(Value::Tensor),
        _ => Err(Error::invalid(format!("{of} has no `{name}`"))),
    }
}

/// `start:end:step`
pub(crate) fn slice(parts: &[Value]) -> Result<Value> {
    let bound = |own: &Value| match *own {
        Value::None => Ok(None),
        Value::Int(at) => Ok(Some(at)),
        _ => Err(Error::invalid(format!(
            "a slice takes whole numbers, not {own}; `//` divides to one"
        ))),
    };
    Ok(Value::At(At::Range {
        start: bound(&parts[0])?,
        end: bound(&parts[1])?,
        step: bound(&parts[2])?.unwrap_or(1),
    }))
}

pub(crate) fn places(index: &[Value]) -> Result<Vec<At>> {
    let read = |own: &Value| {
        At::read(own).filter(|own| !matches!(own, At::Places(own) if own.kind() == Kind::Numbers))
    };
    let wrong = |own: &Value| {
        Error::invalid(format!("an index takes whole numbers, slices and truths, not {own}"))
    };
    index.iter().map(|own| read(own).ok_or_else(|| wrong(own))).collect()
}

pub(crate) fn index(of: Value, index: &[Value]) -> Result<Value> {
    if let Value::Tensor(x) = of {
        return ops::index(x, places(index)?).map(Value::Tensor);
    }
    // A list is indexed as the tensor of its positions is.
    let items = items(of)?;
    let chosen = ops::index(&Vec::from_iter(0..items.len()), places(index)?)?;
    let mut picked = chosen.to_vec()?.into_iter().map(|at| items[at as usize].clone());
    if dims(&chosen).is_empty() {
        Ok(picked.next().unwrap_or(Value::None))
    } else {
        list(picked.collect())
    }
}
