//! What a text is read into. Names have become numbers.

use std::{ops::Range, sync::Arc};

use feedbacknets_core::{Error, ErrorKind, Operation, Value};

use crate::values::{Builtin, Operator};

/// The bytes of the text that something was read from.
pub(crate) type Span = Range<usize>;

/// The number of a variable. Nothing calls itself, so each has one place for its value.
pub(crate) type Slot = usize;

/// A formula that has been read and checked.
pub struct Script {
    pub(crate) text: Arc<str>,
    pub(crate) lines: Vec<Line>,
    /// The name of each slot. Those that were declared come first.
    pub(crate) slots: Vec<String>,
    /// The slots that lines outside any function assign to.
    pub(crate) assigned: Vec<Slot>,
}

pub(crate) enum Line {
    Assign(Target, Expression),
    If(Expression, Vec<Line>, Vec<Line>),
    For(Target, Expression, Vec<Line>),
    /// A condition, and what to say if it does not hold.
    Assert(Expression, Option<Expression>),
}

pub(crate) enum Target {
    Name(Slot),
    Several(Vec<Target>),
}

pub(crate) struct Function {
    pub parameters: Vec<Slot>,
    pub lines: Vec<Line>,
    pub result: Expression,
    /// As [`Expression::depth`], with the lines.
    pub depth: usize,
}

pub(crate) struct Expression {
    pub form: Form,
    pub span: Span,
    /// How deep running it goes.
    pub depth: usize,
}

pub(crate) enum Form {
    Literal(Value),
    Variable(Slot),
    Timestep,
    Training,
    List(Vec<Expression>),
    /// `*list`, among arguments or in a list.
    Spread(Box<Expression>),
    /// `start:end:step`, with `None` for what is left out.
    Range(Box<[Expression; 3]>),
    Operator(Operator, Vec<Expression>),
    /// `first if condition else second`, with the condition in front.
    Choice(Box<[Expression; 3]>),
    Attribute(Box<Expression>, String),
    /// The first is indexed by the others.
    Index(Vec<Expression>),
    /// The first, with the second at the places that the others give.
    Replaced(Vec<Expression>),
    Call(Callee, Vec<Expression>, Vec<(String, Expression)>),
}

#[derive(Clone)]
pub(crate) enum Callee {
    Operation(&'static Operation),
    Builtin(Builtin),
    Layer(usize),
    Function(Arc<Function>),
    /// The gradient of a function by its first argument.
    Gradient(Arc<Function>),
}

impl Form {
    /// The expressions directly inside it.
    pub fn parts(&self) -> Vec<&Expression> {
        match self {
            Self::Literal(_) | Self::Variable(_) | Self::Timestep | Self::Training => Vec::new(),
            Self::List(all) | Self::Operator(_, all) | Self::Index(all) | Self::Replaced(all) => {
                all.iter().collect()
            }
            Self::Spread(own) | Self::Attribute(own, _) => vec![own],
            Self::Range(all) | Self::Choice(all) => all.iter().collect(),
            Self::Call(_, ordered, named) => {
                ordered.iter().chain(named.iter().map(|(_, own)| own)).collect()
            }
        }
    }
}

/// The line, the column and the words of `span` in `text`.
pub(crate) fn place(text: &str, span: &Span) -> String {
    const SHOWN: usize = 60;
    let (before, words) = (&text[..span.start], text[span.clone()].split_whitespace());
    let (line, column) =
        (before.split('\n').count(), before.rsplit('\n').next().unwrap_or("").chars().count() + 1);
    let words = Vec::from_iter(words).join(" ");
    let shown = String::from_iter(words.chars().take(SHOWN));
    let quoted = if words.is_empty() {
        String::new()
    } else {
        format!(", at `{shown}{}`", if shown == words { "" } else { " ..." })
    };
    format!("line {line}, column {column} of the formula{quoted}")
}

/// An error about `span` in `text`.
pub(crate) fn mistake(text: &str, span: &Span, problem: impl std::fmt::Display) -> Error {
    located(Error::invalid(problem), place(text, span))
}

/// `error` with a `place` in the formula, which comes after the name of the layer unless the error must stay as it is.
pub(crate) fn located(error: Error, place: String) -> Error {
    match error.kind() {
        _ if error.layer().is_some() => error.context(place),
        ErrorKind::Name { name, .. } => Error::name(name, format!("{place}: {error}")),
        ErrorKind::Shape { .. } | ErrorKind::Invalid { .. } => {
            Error::invalid(format!("{place}: {error}"))
        }
        ErrorKind::Diverged { .. } => Error::diverged(format!("{place}: {error}")),
        _ => error.context(place),
    }
}
