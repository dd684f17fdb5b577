//! Reading lines and blocks.

use feedbacknets_core::{Error, Result};

use crate::{
    names::{Declared, Names},
    syntax::{Expression, Form, Function, Line, Script, Span, Target, located, mistake, place},
    tokens::{Kind, Token, tokens},
    values::Operator,
};

pub(crate) struct Reader<'a> {
    pub text: &'a str,
    tokens: Vec<Token>,
    at: usize,
    pub names: Names,
    /// The expressions and blocks that are being read, one inside the other.
    pub open: usize,
    /// The greatest depth of an expression in the function that is being read.
    pub deepest: usize,
}

impl Script {
    /// Reads `text`, which may use the `declared` names and must assign to `y`.
    pub fn read(text: &str, declared: &Declared) -> Result<Self> {
        let mut reader = Reader {
            text,
            tokens: tokens(text)?,
            at: 0,
            names: Names::new(declared)?,
            open: 0,
            deepest: 0,
        };
        let lines = reader.lines()?;
        if reader.token().kind != Kind::End {
            return Err(reader.unexpected("a line such as `y = relu(x)`"));
        }
        reader.names.check_used(declared)?;
        let Names { slots, assigned, .. } = reader.names;
        Ok(Self { text: text.into(), lines, slots, assigned: assigned.into_iter().collect() })
    }
}

impl<'a> Reader<'a> {
    pub fn token(&self) -> &Token {
        &self.tokens[self.at]
    }

    /// The letters of the token so many `ahead`.
    pub fn word(&self, ahead: usize) -> &'a str {
        self.tokens.get(self.at + ahead).map_or("", |token| &self.text[token.span.clone()])
    }

    pub fn advance(&mut self) -> Span {
        let span = self.token().span.clone();
        self.at += usize::from(self.token().kind != Kind::End);
        span
    }

    /// From `start` to the end of the last token that was taken.
    pub fn since(&self, start: usize) -> Span {
        start..self.tokens[self.at.saturating_sub(1)].span.end.max(start)
    }

    pub fn takes(&mut self, sign: &str) -> bool {
        self.word(0) == sign && self.takes_kind(Kind::Sign)
    }

    pub fn expect(&mut self, sign: &str) -> Result<()> {
        self.takes(sign).then_some(()).ok_or_else(|| self.unexpected(&format!("`{sign}`")))
    }

    fn takes_kind(&mut self, kind: Kind) -> bool {
        // Not as a sum with the comparison, which Rust 1.95 optimises wrongly.
        if self.token().kind != kind {
            return false;
        }
        self.at += 1;
        true
    }

    pub fn unexpected(&self, expected: &str) -> Error {
        let found = match (self.token().kind, self.word(0)) {
            (Kind::EndOfLine | Kind::End, _) => ", but the line ends",
            (Kind::Indent, _) => ", but this line is indented more than the one before",
            (_, "^") => "; a power is written `**`",
            _ => "",
        };
        mistake(self.text, &self.token().span, format!("expected {expected}{found}"))
    }

    /// Takes a name, and gives what `meaning` makes of it.
    pub fn name<T>(&mut self, meaning: impl FnOnce(&mut Self, &'a str) -> Result<T>) -> Result<T> {
        if self.token().kind != Kind::Name {
            return Err(self.unexpected("a name"));
        }
        let (name, span) = (self.word(0), self.advance());
        meaning(self, name).map_err(|error| located(error, place(self.text, &span)))
    }

    /// Whether a line starts by assigning to `name`.
    pub fn assigns(&self, name: &str) -> bool {
        let words =
            |at: usize| self.tokens.get(at).map_or("", |token| &self.text[token.span.clone()]);
        let starts_line = |at: usize| at == 0 || words(at - 1).is_empty() || words(at - 1) == ";";
        (0..self.tokens.len()).any(|at| {
            words(at) == name
                && starts_line(at)
                && ["=", "+=", "-=", "*=", "/="].contains(&words(at + 1))
        })
    }

    fn lines(&mut self) -> Result<Vec<Line>> {
        let mut lines = Vec::new();
        while self.token().kind == Kind::Name
            || ["if", "for", "def", "assert", "("].contains(&self.word(0))
        {
            if self.takes("def") {
                self.definition()?;
            } else if self.takes("if") {
                lines.push(self.branches()?);
            } else if self.takes("for") {
                let target = self.targets()?;
                self.expect("in")?;
                let over = self.expressions()?;
                lines.push(Line::For(self.resolved(target)?, over, self.block()?));
            } else if self.takes("assert") {
                let condition = self.expression()?;
                lines.push(Line::Assert(
                    condition,
                    self.takes(",").then(|| self.expression()).transpose()?,
                ));
                self.end_of_line()?;
            } else {
                lines.push(self.assignment()?);
                self.end_of_line()?;
            }
        }
        Ok(lines)
    }

    fn end_of_line(&mut self) -> Result<()> {
        let is_over = self.takes(";") | self.takes_kind(Kind::EndOfLine);
        is_over.then_some(()).ok_or_else(|| self.unexpected("an operator, or the end of the line"))
    }

    fn open_block(&mut self) -> Result<()> {
        self.expect(":")?;
        let is_open = self.takes_kind(Kind::EndOfLine) && self.takes_kind(Kind::Indent);
        is_open.then_some(()).ok_or_else(|| self.unexpected("indented lines below this one"))
    }

    fn close_block(&mut self) -> Result<()> {
        self.takes_kind(Kind::Dedent)
            .then_some(())
            .ok_or_else(|| self.unexpected("an assignment, or the end of the block"))
    }

    fn block(&mut self) -> Result<Vec<Line>> {
        self.open_block()?;
        let lines = self.nested(Self::lines)?;
        self.close_block().map(|()| lines)
    }

    fn branches(&mut self) -> Result<Line> {
        let (condition, first) = (self.expression()?, self.block()?);
        let second = match () {
            () if self.takes("elif") => vec![self.nested(Self::branches)?],
            () if self.takes("else") => self.block()?,
            () => Vec::new(),
        };
        Ok(Line::If(condition, first, second))
    }

    fn definition(&mut self) -> Result<()> {
        let (name, span) = (self.word(0), self.token().span.clone());
        self.name(|_, _| Ok(()))?;
        self.expect("(")?;
        let function = self.function(")", |reader| {
            reader.open_block()?;
            let lines = reader.nested(Self::lines)?;
            reader.expect("return")?;
            let result = reader.expressions()?;
            reader.end_of_line()?;
            reader.close_block().map(|()| (lines, result))
        })?;
        self.names.define(name, function).map_err(|error| located(error, place(self.text, &span)))
    }

    /// Reads parameters up to the sign at their `end`, and then the lines and the result with `body`.
    pub fn function(
        &mut self,
        end: &str,
        body: impl FnOnce(&mut Self) -> Result<(Vec<Line>, Expression)>,
    ) -> Result<Function> {
        self.names.enter_function();
        let outer = std::mem::take(&mut self.deepest);
        let parameters =
            self.separated(end, |reader| reader.name(|reader, name| reader.names.assign(name)))?;
        let (lines, result) = body(self)?;
        self.names.leave_function();
        Ok(Function {
            parameters,
            lines,
            result,
            depth: std::mem::replace(&mut self.deepest, outer),
        })
    }

    fn assignment(&mut self) -> Result<Line> {
        let (start, first) = (self.token().span.start, self.at);
        let (written, part) = match self.word(1) {
            "[" if self.token().kind == Kind::Name => {
                let span = self.token().span.clone();
                let whole = self.name(|reader, name| reader.names.value(name, || false))?;
                let whole = self.made(whole, start)?;
                self.advance();
                (Written::Name(span), Some((whole, self.separated("]", Self::subscript)?)))
            }
            _ => (self.targets()?, None),
        };
        let combined = [
            ("+=", Operator::Add),
            ("-=", Operator::Sub),
            ("*=", Operator::Mul),
            ("/=", Operator::Div),
        ];
        let value = match combined.into_iter().find(|(sign, _)| self.word(0) == *sign) {
            Some((_, operator)) => {
                self.at = first;
                let old = self.expression()?;
                self.advance();
                let operands = vec![old, self.expressions()?];
                self.made(Form::Operator(operator, operands), start)?
            }
            None if self.takes("=") => self.expressions()?,
            None => return Err(self.unexpected("`=`, since each line assigns to a name")),
        };
        let value = match part {
            Some((whole, index)) => {
                self.made(Form::Replaced([whole, value].into_iter().chain(index).collect()), start)?
            }
            None => value,
        };
        // Only now, so that the value cannot read a name that this very line brings in.
        Ok(Line::Assign(self.resolved(written)?, value))
    }

    fn targets(&mut self) -> Result<Written> {
        let mut all = vec![self.target()?];
        if self.word(0) != "," {
            return Ok(all.remove(0));
        }
        while self.takes(",") && !["=", "in", ")"].contains(&self.word(0)) {
            all.push(self.target()?);
        }
        Ok(Written::Several(all))
    }

    fn target(&mut self) -> Result<Written> {
        if self.takes("(") {
            let inner = self.targets()?;
            return self.expect(")").map(|()| inner);
        }
        let span = self.token().span.clone();
        self.name(|_, _| Ok(Written::Name(span)))
    }

    fn resolved(&mut self, written: Written) -> Result<Target> {
        match written {
            Written::Several(all) => all
                .into_iter()
                .map(|own| self.resolved(own))
                .collect::<Result<_>>()
                .map(Target::Several),
            Written::Name(span) => {
                let slot = self.names.assign(&self.text[span.clone()]);
                slot.map(Target::Name).map_err(|error| located(error, place(self.text, &span)))
            }
        }
    }
}

/// A [`Target`] whose names have no slots yet.
enum Written {
    Name(Span),
    Several(Vec<Written>),
}
