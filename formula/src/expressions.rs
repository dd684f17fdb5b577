//! Reading expressions, with Python's order of operators.

use feedbacknets_core::{Error, Result, Value, ops::At};

use crate::{
    lines::Reader,
    names::{method, operations},
    syntax::{Callee, Expression, Form, mistake},
    tokens::Kind,
    values::{ATTRIBUTES, Operator},
};

/// How deep operations may be nested, with those of the functions that they call. A sum of so many terms is as deep.
const MAX_DEPTH: usize = 128;

/// A gradient takes as much of the stack as so many operations.
const DEPTH_OF_GRADIENT: usize = 16;

const NOT: usize = 3;
const COMPARISON: usize = 4;
const SIGN: usize = 9;

/// Each operator between two values, with how tightly it binds.
const BETWEEN: [(&str, Operator, usize); 18] = [
    ("or", Operator::Or, 1),
    ("and", Operator::And, 2),
    ("==", Operator::Equal, COMPARISON),
    ("!=", Operator::Unequal, COMPARISON),
    ("<", Operator::Less, COMPARISON),
    ("<=", Operator::AtMost, COMPARISON),
    (">", Operator::Greater, COMPARISON),
    (">=", Operator::AtLeast, COMPARISON),
    ("|", Operator::Either, 5),
    ("&", Operator::Both, 6),
    ("+", Operator::Add, 7),
    ("-", Operator::Sub, 7),
    ("*", Operator::Mul, 8),
    ("/", Operator::Div, 8),
    ("//", Operator::Floor, 8),
    ("%", Operator::Remainder, 8),
    ("@", Operator::Matmul, 8),
    ("**", Operator::Pow, SIGN + 1),
];

impl Reader<'_> {
    /// Reads something inside what is being read.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.open == MAX_DEPTH {
            return Err(self.too_deep(self.token().span.start));
        }
        self.open += 1;
        let result = read(self);
        self.open -= 1;
        result
    }

    fn too_deep(&self, start: usize) -> Error {
        let problem =
            format!("operations may be nested {MAX_DEPTH} deep; assign a part of this to a name");
        mistake(self.text, &self.since(start), problem)
    }

    /// The expression that began at `start`, and has just ended.
    pub fn made(&mut self, form: Form, start: usize) -> Result<Expression> {
        let called = match &form {
            Form::Call(Callee::Function(function), ..) => function.depth,
            Form::Call(Callee::Gradient(function), ..) => function.depth + DEPTH_OF_GRADIENT,
            _ => 0,
        };
        let depth = 1 + form.parts().iter().map(|part| part.depth).fold(called, usize::max);
        if depth > MAX_DEPTH {
            return Err(self.too_deep(start));
        }
        self.deepest = self.deepest.max(depth + self.open);
        Ok(Expression { form, span: self.since(start), depth })
    }

    /// Reads items with commas between them, and the sign at their `end`.
    pub fn separated<T>(
        &mut self,
        end: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        while !self.takes(end) {
            all.push(item(self)?);
            if !self.takes(",") && self.word(0) != end {
                return Err(self.unexpected(&format!("an operator, `,` or `{end}`")));
            }
        }
        Ok(all)
    }

    /// One expression, or several with commas as a list.
    pub fn expressions(&mut self) -> Result<Expression> {
        let (start, mut all) = (self.token().span.start, vec![self.item()?]);
        if self.word(0) != "," && !matches!(all[0].form, Form::Spread(_)) {
            return Ok(all.remove(0));
        }
        while self.takes(",") && !["", ")", ":"].contains(&self.word(0)) {
            all.push(self.item()?);
        }
        self.made(Form::List(all), start)
    }

    pub fn expression(&mut self) -> Result<Expression> {
        let (start, first) = (self.token().span.start, self.operation(0)?);
        if !self.takes("if") {
            return Ok(first);
        }
        let condition = self.operation(0)?;
        self.expect("else")?;
        let second = self.nested(Self::expression)?;
        self.made(Form::Choice([condition, first, second].into()), start)
    }

    /// An expression, or `*list`.
    fn item(&mut self) -> Result<Expression> {
        let start = self.token().span.start;
        if !self.takes("*") {
            return self.expression();
        }
        let list = self.operation(COMPARISON)?;
        self.made(Form::Spread(list.into()), start)
    }

    /// An expression, or `start:end:step`.
    pub fn subscript(&mut self) -> Result<Expression> {
        let start = self.token().span.start;
        let part = |reader: &mut Self, is_there: bool| match is_there
            && ![":", ",", "]"].contains(&reader.word(0))
        {
            true => reader.expression(),
            false => reader.made(Form::Literal(Value::None), start),
        };
        let first = if self.word(0) == ":" { part(self, false)? } else { self.expression()? };
        if !self.takes(":") {
            return Ok(first);
        }
        let (end, has_step) = (part(self, true)?, self.takes(":"));
        let step = part(self, has_step)?;
        self.made(Form::Range([first, end, step].into()), start)
    }

    /// An expression whose operators bind more tightly than `looser`.
    fn operation(&mut self, looser: usize) -> Result<Expression> {
        self.nested(|reader| {
            let (start, mut left, mut has_compared) =
                (reader.token().span.start, reader.signed()?, false);
            while let Some(&(_, operator, binding)) =
                BETWEEN.iter().find(|(sign, _, own)| *sign == reader.word(0) && *own > looser)
            {
                let span = reader.advance();
                if binding == COMPARISON && std::mem::replace(&mut has_compared, true) {
                    return Err(mistake(
                        reader.text,
                        &span,
                        "comparisons cannot be chained; write `(a < b) & (b < c)`",
                    ));
                }
                // A power groups from the right, and its exponent may have a sign.
                let right = reader.operation(binding.min(SIGN))?;
                left = reader.made(Form::Operator(operator, vec![left, right]), start)?;
            }
            Ok(left)
        })
    }

    fn signed(&mut self) -> Result<Expression> {
        let start = self.token().span.start;
        let signs = [
            ("-", Operator::Negate, SIGN),
            ("+", Operator::Keep, SIGN),
            ("~", Operator::Invert, SIGN),
            ("not", Operator::Not, NOT),
        ];
        if let Some((_, operator, binding)) = signs.into_iter().find(|(sign, ..)| self.takes(sign))
        {
            let operand = self.operation(binding)?;
            return self.made(Form::Operator(operator, vec![operand]), start);
        }
        let mut own = self.atom()?;
        loop {
            let form = if self.takes("[") {
                Form::Index(
                    [own].into_iter().chain(self.separated("]", Self::subscript)?).collect(),
                )
            } else if !self.takes(".") {
                return Ok(own);
            } else if self.word(1) == "(" {
                let callee = self.name(|_, name| {
                    method(name).ok_or_else(|| Error::unknown("method", name, operations()))
                })?;
                self.call(callee, Some(own))?
            } else {
                let known = |name: &str| ATTRIBUTES.contains(&name).then(|| name.to_owned());
                let name = self.name(|_, name| {
                    known(name).ok_or_else(|| Error::unknown("attribute", name, ATTRIBUTES))
                })?;
                Form::Attribute(own.into(), name)
            };
            own = self.made(form, start)?;
        }
    }

    fn atom(&mut self) -> Result<Expression> {
        let (start, word, kind) = (self.token().span.start, self.word(0), self.token().kind);
        let form = match kind {
            Kind::Name if word == "grad" && self.word(1) == "(" => self.gradient()?,
            Kind::Name if self.word(1) == "(" => {
                let callee = self.name(|reader, name| reader.names.callee(name))?;
                self.call(callee, None)?
            }
            Kind::Name => self.name(|reader, name| {
                let is_known = reader.names.value(name, || false);
                is_known.or_else(|_| {
                    let is_later = reader.assigns(name);
                    reader.names.value(name, || is_later)
                })
            })?,
            Kind::Number => {
                let (digits, span) = (word.replace('_', ""), self.advance());
                let number =
                    digits.parse().map(Value::Int).or_else(|_| digits.parse().map(Value::Float));
                Form::Literal(number.map_err(|_| {
                    mistake(self.text, &span, "this is no number; a product needs its `*`")
                })?)
            }
            _ if self.takes("[") => {
                let item = |reader: &mut Self| {
                    if reader.word(0) == "*" { reader.item() } else { reader.subscript() }
                };
                Form::List(self.separated("]", item)?)
            }
            _ if self.word(1) == ")" && self.takes("(") && self.takes(")") => {
                Form::List(Vec::new())
            }
            _ if self.takes("(") => {
                let inner = self.expressions()?;
                return self.expect(")").map(|()| Expression { span: self.since(start), ..inner });
            }
            _ => {
                let value = match word {
                    _ if kind == Kind::Text => Value::Text(word[1..word.len() - 1].to_owned()),
                    "True" | "False" => Value::Bool(word == "True"),
                    "None" => Value::None,
                    "..." => Value::At(At::Rest),
                    _ => return Err(self.unexpected("a name, a number or a bracket")),
                };
                self.advance();
                Form::Literal(value)
            }
        };
        self.made(form, start)
    }

    /// `grad(function)(arguments)`
    fn gradient(&mut self) -> Result<Form> {
        const USAGE: &str =
            "a gradient is written `grad(lambda r: ...)(r)`, or with the name of a `def`";
        let span = self.advance();
        self.expect("(")?;
        let function = match self.takes("lambda") {
            true => self.function(":", |reader| Ok((Vec::new(), reader.expression()?)))?.into(),
            false => match self.name(|reader, name| reader.names.callee(name)) {
                Ok(Callee::Function(function)) => function,
                _ => return Err(mistake(self.text, &span, USAGE)),
            },
        };
        if !self.takes(")") || self.word(0) != "(" {
            return Err(mistake(self.text, &span, USAGE));
        }
        self.call(Callee::Gradient(function), None)
    }

    /// The arguments in brackets, after the `first` if it is a method.
    fn call(&mut self, callee: Callee, first: Option<Expression>) -> Result<Form> {
        let (mut ordered, mut named) = (Vec::from_iter(first), Vec::new());
        let is_method = !ordered.is_empty();
        self.expect("(")?;
        self.separated(")", |reader| {
            if reader.word(1) != "=" && named.is_empty() {
                return reader.item().map(|own| ordered.push(own));
            }
            let name = reader.name(|_, name| match &callee {
                _ if name == "device" => {
                    Err(Error::invalid("a formula computes on the device of its input"))
                }
                Callee::Operation(_) => Ok(name.to_owned()),
                _ => Err(Error::invalid("only operations on tensors take arguments by name")),
            })?;
            reader.expect("=")?;
            reader.expression().map(|own| named.push((name, own)))
        })?;
        // In PyTorch, `a.where(condition, b)` has its first two the other way round.
        if is_method
            && ordered.len() > 1
            && matches!(callee, Callee::Operation(own) if own.name() == "where")
        {
            ordered.swap(0, 1);
        }
        Ok(Form::Call(callee, ordered, named))
    }
}
