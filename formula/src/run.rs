//! Running a formula, by calling the operations on tensors. So it is traced, fused and differentiated as any other code is.

use feedbacknets_core::{
    Device, Error, Refusal, Result, Tensor, Value, check_stopped, dims, gradient,
    is_checking_values, ops, text::printable,
};

use crate::{
    syntax::{Callee, Expression, Form, Function, Line, Script, Span, Target, located, place},
    values::{self, Operator, items, list, tensor, truth},
};

/// The most expressions that one run may work out, with its loops and functions.
const MAX_WORK: usize = 1_000_000;

/// What a formula asks of whoever runs it.
pub trait Host {
    /// The output of the layer with this number.
    fn layer(&mut self, number: usize, x: &Tensor, is_in_gradient: bool) -> Result<Tensor>;

    /// The timestep, from zero.
    fn timestep(&self) -> Result<usize>;

    /// Whether this is train mode.
    fn is_training(&self) -> bool;

    /// What takes the place of a tensor that is assigned to `name`.
    fn assigned(&mut self, _name: &str, x: Tensor) -> Result<Tensor> {
        Ok(x)
    }
}

/// What a formula is run for.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// For its results.
    Plain,
    /// For shapes. It also tries each branch that is not taken, so that every layer gets an input.
    Shapes,
    /// For a guess at shapes while some values are missing. What works value by value passes on its largest operand that is there, and a line that fails is left out.
    Guess,
}

/// The variables after a run.
pub struct Outcome<'a> {
    script: &'a Script,
    values: Vec<Option<Value>>,
    /// The first expression that was not finite, while values are being checked and all that was given is finite.
    first_not_finite: Option<Span>,
}

struct Run<'a, 'h> {
    outcome: Outcome<'a>,
    host: &'h mut dyn Host,
    device: &'h Device,
    way: Way,
    work: usize,
    open_gradients: usize,
    is_checking: bool,
}

impl Script {
    /// Runs the lines on `device`, with a value for each declared name that is no layer.
    pub fn run(
        &self,
        mut values: Vec<Option<Value>>,
        device: &Device,
        host: &mut dyn Host,
        way: Way,
    ) -> Result<Outcome<'_>> {
        let is_checking =
            way == Way::Plain && is_checking_values() && values.iter().flatten().all(is_finite);
        values.resize(self.slots.len(), None);
        let outcome = Outcome { script: self, values, first_not_finite: None };
        let mut run = Run { outcome, host, device, way, work: 0, open_gradients: 0, is_checking };
        run.lines(&self.lines).map(|()| run.outcome)
    }
}

fn is_finite(value: &Value) -> bool {
    match value {
        Value::Tensor(own) => own.to_vec().is_ok_and(|all| all.iter().all(|own| own.is_finite())),
        Value::List(items) => items.iter().all(is_finite),
        _ => true,
    }
}

impl Outcome<'_> {
    /// Each name that the formula has assigned a tensor to.
    pub fn tensors(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.script.assigned.iter().filter_map(|&slot| match &self.values[slot] {
            Some(Value::Tensor(own)) => Some((self.script.slots[slot].as_str(), own)),
            _ => None,
        })
    }

    /// The value of `name` as numbers. While values are being checked, it is an error if they are not finite.
    pub fn numbers(&self, name: &str) -> Result<Tensor> {
        let slot = self.script.assigned.iter().find(|&&slot| self.script.slots[slot] == name);
        let value = slot.and_then(|&slot| self.values[slot].as_ref());
        let value = value.ok_or_else(|| {
            Error::name(name, format!("no line that has run assigns to `{name}`"))
        })?;
        if let Some(span) = self.first_not_finite.as_ref().filter(|_| !is_finite(value)) {
            return Err(located(
                Error::diverged("this is the first value that is not finite"),
                place(&self.script.text, span),
            ));
        }
        match value {
            Value::List(_) => Err(Error::name(
                name,
                format!("`{name}` must be a tensor, and is a list; join it with `cat` or `stack`"),
            )),
            _ => ops::cast(
                tensor(value).map_err(|error| error.context(format_args!("`{name}`")))?,
                ops::Kind::Numbers,
            ),
        }
    }
}

impl Run<'_, '_> {
    fn lines(&mut self, lines: &[Line]) -> Result<()> {
        lines
            .iter()
            .try_for_each(|line| self.line(line).or_else(|error| self.unless_guessing(error)))
    }

    fn unless_guessing(&self, error: Error) -> Result<()> {
        if self.way == Way::Guess && self.work <= MAX_WORK { Ok(()) } else { Err(error) }
    }

    fn line(&mut self, line: &Line) -> Result<()> {
        match line {
            Line::Assign(target, expression) => {
                let value = self.value(expression)?;
                self.assign(target, value).map_err(|error| self.at(&expression.span, &[], error))
            }
            Line::Assert(condition, _) if self.truth(condition)? => Ok(()),
            Line::Assert(condition, message) => {
                match message.as_ref().map(|own| self.value(own)).transpose()? {
                    Some(Value::Text(text)) => Err(Error::invalid(printable(text))),
                    _ => Err(self.at(&condition.span, &[], Error::invalid("this does not hold"))),
                }
            }
            Line::If(condition, first, second) => {
                let [taken, other] =
                    if self.truth(condition)? { [first, second] } else { [second, first] };
                self.with_other(|run| run.lines(taken), |run| run.lines(other))
            }
            Line::For(target, over, block) => {
                let all =
                    items(self.value(over)?).map_err(|error| self.at(&over.span, &[], error))?;
                all.into_iter().try_for_each(|item| {
                    check_stopped()?;
                    self.assign(target, item).map_err(|error| self.at(&over.span, &[], error))?;
                    self.lines(block)
                })
            }
        }
    }

    /// Takes one branch, and for shapes tries the other too.
    fn with_other<T>(
        &mut self,
        taken: impl FnOnce(&mut Self) -> Result<T>,
        other: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let before = (self.way == Way::Shapes).then(|| self.outcome.values.clone());
        let result = taken(self)?;
        if let Some(before) = before {
            self.work += before.len() / 16;
            let after = std::mem::replace(&mut self.outcome.values, before);
            // What is wrong with it shows if it is ever taken.
            other(self).ok();
            self.outcome.values = after;
        }
        Ok(result)
    }

    fn assign(&mut self, target: &Target, value: Value) -> Result<()> {
        match target {
            Target::Name(slot) => {
                let script = self.outcome.script;
                self.outcome.values[*slot] = Some(match value {
                    Value::Tensor(x) if script.assigned.binary_search(slot).is_ok() => {
                        Value::Tensor(self.host.assigned(&script.slots[*slot], x)?)
                    }
                    other => other,
                });
            }
            Target::Several(targets) => {
                let all = items(value)?;
                if all.len() != targets.len() {
                    return Err(Error::invalid(format!(
                        "this gives {} values for {} names",
                        all.len(),
                        targets.len()
                    )));
                }
                targets.iter().zip(all).try_for_each(|(target, own)| self.assign(target, own))?;
            }
        }
        Ok(())
    }

    /// `error` with its place, and the shapes of the tensors among the `operands`.
    fn at(&self, span: &Span, operands: &[Value], error: Error) -> Error {
        let all = operands.iter().flat_map(|own| {
            if let Value::List(items) = own { &items[..] } else { std::slice::from_ref(own) }
        });
        let shapes = all.filter_map(|own| {
            if let Value::Tensor(x) = own { Some(format!("{:?}", dims(x))) } else { None }
        });
        let shapes = match &Vec::from_iter(shapes.take(8))[..] {
            [] => String::new(),
            [one] => format!(", with shape {one}"),
            [others @ .., last] => format!(", with shapes {} and {last}", others.join(", ")),
        };
        located(error, format!("{}{shapes}", place(&self.outcome.script.text, span)))
    }

    fn truth(&mut self, condition: &Expression) -> Result<bool> {
        truth(&self.value(condition)?).map_err(|error| self.at(&condition.span, &[], error))
    }

    fn values<'e>(
        &mut self,
        expressions: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<Vec<Value>> {
        let mut all = Vec::new();
        for own in expressions {
            match (&own.form, self.value(own)?) {
                (Form::Spread(_), Value::List(items)) => all.extend(items),
                (_, value) => all.push(value),
            }
        }
        Ok(all)
    }

    fn value(&mut self, Expression { form, span, .. }: &Expression) -> Result<Value> {
        if self.work > MAX_WORK {
            return Err(self.at(
                span,
                &[],
                Error::invalid(format!("a formula may take {MAX_WORK} operations in a step")),
            ));
        }
        let operands = match form {
            Form::Choice(parts) => {
                let [taken, other] =
                    if self.truth(&parts[0])? { [1, 2] } else { [2, 1] }.map(|at| &parts[at]);
                return self.with_other(|run| run.value(taken), |run| run.value(other));
            }
            Form::Operator(operator @ (Operator::And | Operator::Or), both) => {
                let first = self.value(&both[0])?;
                let is_true = truth(&first).map_err(|error| self.at(span, &[], error))?;
                return if is_true == (*operator == Operator::Or) {
                    Ok(first)
                } else {
                    self.value(&both[1])
                };
            }
            _ if self.way == Way::Guess && form.is_value_by_value() => {
                let all = Vec::from_iter(form.parts().into_iter().map(|own| self.value(own)));
                let known = all
                    .iter()
                    .flatten()
                    .filter_map(|own| if let Value::Tensor(x) = own { Some(x) } else { None });
                match known
                    .max_by_key(|own| (own.rank(), own.len()))
                    .filter(|_| all.iter().any(Result::is_err))
                {
                    Some(largest) => return Ok(largest.clone().into()),
                    None => all.into_iter().collect::<Result<_>>()?,
                }
            }
            _ => self.values(form.parts())?,
        };
        let result = match form {
            Form::Call(Callee::Function(function), ..) => self.call(function, operands, span)?,
            Form::Call(Callee::Gradient(function), ..) => {
                self.gradient(function, operands, span)?
            }
            _ => self.apply(form, &operands).map_err(|error| self.at(span, &operands, error))?,
        };
        self.work += 1 + size(&result);
        if self.is_checking && self.outcome.first_not_finite.is_none() && !is_finite(&result) {
            self.outcome.first_not_finite = Some(span.clone());
        }
        Ok(match result {
            // What is made from nothing starts on the CPU.
            Value::Tensor(x) if !dims(&x).is_empty() && x.device() != *self.device => {
                Value::Tensor(x.to_again(self.device))
            }
            other => other,
        })
    }

    fn apply(&mut self, form: &Form, operands: &[Value]) -> Result<Value> {
        match form {
            Form::Literal(value) => Ok(value.clone()),
            Form::Variable(slot) => self.outcome.values[*slot]
                .clone()
                .ok_or_else(|| Error::invalid("no line that has run has assigned to this")),
            Form::Timestep => Ok(Value::Int(self.host.timestep()? as i64)),
            Form::Training => Ok(self.host.is_training().into()),
            Form::List(_) => list(operands.to_vec()),
            Form::Spread(_) => items(operands[0].clone()).map(Value::List),
            Form::Range(_) => values::slice(operands),
            Form::Operator(operator, _) => operator.apply(operands),
            Form::Attribute(_, name) => values::attribute(&operands[0], name),
            Form::Index(_) => values::index(operands[0].clone(), &operands[1..]),
            Form::Replaced(_) => ops::assign(
                tensor(&operands[0])?,
                values::places(&operands[2..])?,
                tensor(&operands[1])?,
            )
            .map(Value::Tensor),
            Form::Call(Callee::Builtin(own), ..) => own.call(operands),
            Form::Call(Callee::Layer(number), ..) => match operands {
                [Value::Tensor(x)] => self
                    .host
                    .layer(*number, &ops::cast(x, ops::Kind::Numbers)?, self.open_gradients > 0)
                    .map(Value::Tensor),
                _ => Err(Error::invalid("a layer takes one tensor")),
            },
            Form::Call(Callee::Operation(own), _, named) => {
                let (ordered, given) = operands.split_at(operands.len() - named.len());
                let mut named = Vec::from_iter(
                    named.iter().map(|(name, _)| name.clone()).zip(given.iter().cloned()),
                );
                if own.name() == "dropout"
                    && ordered.len() < 3
                    && named.iter().all(|(name, _)| name != "training")
                {
                    named.push(("training".into(), self.host.is_training().into()));
                }
                own.call(ordered, &named).map_err(|refusal| match refusal {
                    Refusal::Arguments(problem) => Error::invalid(problem),
                    Refusal::Failed(error) => error,
                })
            }
            Form::Choice(_) | Form::Call(Callee::Function(_) | Callee::Gradient(_), ..) => {
                unreachable!("they run lines of their own")
            }
        }
    }

    fn call(&mut self, function: &Function, arguments: Vec<Value>, span: &Span) -> Result<Value> {
        if arguments.len() != function.parameters.len() {
            let problem = format!(
                "it takes {} arguments, not {}",
                function.parameters.len(),
                arguments.len()
            );
            return Err(self.at(span, &[], Error::invalid(problem)));
        }
        function
            .parameters
            .iter()
            .zip(arguments)
            .for_each(|(&slot, own)| self.outcome.values[slot] = Some(own));
        self.lines(&function.lines)?;
        self.value(&function.result)
    }

    fn gradient(
        &mut self,
        function: &Function,
        mut arguments: Vec<Value>,
        span: &Span,
    ) -> Result<Value> {
        let Some(Value::Tensor(at)) = arguments.first().cloned() else {
            return Err(self.at(
                span,
                &[],
                Error::invalid("a gradient is taken by a tensor, which is the first argument"),
            ));
        };
        self.open_gradients += 1;
        let found = gradient(&at, |at| {
            arguments[0] = at.clone().into();
            let result = self.call(function, arguments, span)?;
            let problem = || {
                Error::invalid(format!(
                    "a gradient needs a single number, such as a sum, and this function gives {result}"
                ))
            };
            tensor(&result)
                .ok()
                .filter(|own| own.len() == 1)
                .ok_or_else(|| self.at(span, &[], problem()))
        });
        self.open_gradients -= 1;
        found.map(Value::Tensor)
    }
}

/// The items of `value`, if it is a list, since each is copied wherever it is used.
fn size(value: &Value) -> usize {
    if let Value::List(items) = value {
        items.len() + items.iter().map(size).sum::<usize>()
    } else {
        0
    }
}
