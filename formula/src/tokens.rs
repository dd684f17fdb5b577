//! From letters to words, lines and blocks.

use feedbacknets_core::{Error, Result};

use crate::syntax::{Span, mistake};

/// The most bytes in a formula.
const MAX_LEN: usize = 1 << 18;

/// The most brackets, and the most blocks, that may be open at once.
const MAX_OPEN: usize = 32;

/// The signs of more than one letter.
const SIGNS: [&str; 11] = ["...", "**", "//", "==", "!=", "<=", ">=", "+=", "-=", "*=", "/="];

const KEYWORDS: [&str; 15] = [
    "and", "assert", "def", "elif", "else", "for", "if", "in", "lambda", "not", "or", "return",
    "None", "True", "False",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Name,
    Number,
    Text,
    /// An operator, a bracket or a keyword.
    Sign,
    EndOfLine,
    Indent,
    Dedent,
    End,
}

#[derive(Clone)]
pub(crate) struct Token {
    pub kind: Kind,
    pub span: Span,
}

pub(crate) fn is_name(name: &str) -> bool {
    name.starts_with(starts_name) && name.chars().all(continues_name) && !KEYWORDS.contains(&name)
}

fn starts_name(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}

fn continues_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// The tokens of `text`. All its lines may be indented alike.
pub(crate) fn tokens(text: &str) -> Result<Vec<Token>> {
    if text.len() > MAX_LEN {
        return Err(Error::invalid(format!(
            "a formula may have {MAX_LEN} bytes, and this one has {}",
            text.len()
        )));
    }
    let (mut all, mut brackets, mut indents) =
        (Vec::<Token>::new(), Vec::<Span>::new(), Vec::new());
    let (mut at, mut line_start, mut is_first) = (0, 0, true);
    while let Some(letter) = text[at..].chars().next() {
        let rest = &text[at..];
        let joins = ["\\\n", "\\\r\n"].into_iter().find(|own| rest.starts_with(own));
        if letter == '\n' && brackets.is_empty() {
            all.extend((!is_first).then_some(Token { kind: Kind::EndOfLine, span: at..at }));
            (line_start, is_first) = (at + 1, true);
        }
        let skipped = match letter {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '\u{feff}' if at == 0 => {
                line_start = letter.len_utf8();
                line_start
            }
            _ if letter.is_whitespace() => letter.len_utf8(),
            _ => joins.map_or(0, str::len),
        };
        if skipped > 0 {
            at += skipped;
            continue;
        }
        if std::mem::take(&mut is_first) {
            all.extend(indented(text, line_start..at, &mut indents)?);
        }
        let token = word(text, at)?;
        match &text[token.span.clone()] {
            "(" | "[" if brackets.len() == MAX_OPEN => {
                return Err(mistake(
                    text,
                    &token.span,
                    format!("brackets may be nested {MAX_OPEN} deep"),
                ));
            }
            "(" | "[" => brackets.push(token.span.clone()),
            closing @ (")" | "]") => match brackets.pop().map(|open| &text[open]) {
                Some(open) if (open == "(") == (closing == ")") => {}
                Some(open) => {
                    return Err(mistake(
                        text,
                        &token.span,
                        format!("this does not close the `{open}` before it"),
                    ));
                }
                None => return Err(mistake(text, &token.span, "this bracket closes nothing")),
            },
            _ => {}
        }
        at = token.span.end;
        all.push(token);
    }
    if let Some(open) = brackets.pop() {
        return Err(mistake(text, &open, "this bracket is never closed"));
    }
    let last = (!is_first).then_some(Kind::EndOfLine).into_iter();
    let ends = last.chain(indents.iter().skip(1).map(|_| Kind::Dedent)).chain([Kind::End]);
    all.extend(ends.map(|kind| Token { kind, span: at..at }));
    Ok(all)
}

/// The blocks that a line with this `indent` opens or closes. `open` has the indent of each that is open.
fn indented(text: &str, indent: Span, open: &mut Vec<usize>) -> Result<Vec<Token>> {
    let width = text[indent.clone()].chars().map(|letter| if letter == '\t' { 8 } else { 1 }).sum();
    let here = indent.end..indent.end;
    let token = |kind| Token { kind, span: here.clone() };
    if open.last().is_none_or(|&last| width > last) {
        open.push(width);
        return match open.len() {
            1 => Ok(Vec::new()),
            ..=MAX_OPEN => Ok(vec![token(Kind::Indent)]),
            _ => Err(mistake(text, &here, format!("blocks may be nested {MAX_OPEN} deep"))),
        };
    }
    let level = open.iter().position(|&own| own == width);
    let level =
        level.ok_or_else(|| mistake(text, &here, "this line is indented as none before it"))?;
    Ok(open.drain(level + 1..).map(|_| token(Kind::Dedent)).collect())
}

/// The token that starts at byte `at`.
fn word(text: &str, at: usize) -> Result<Token> {
    let rest = &text[at..];
    let until = |ends: &dyn Fn(usize, char) -> bool| {
        rest.char_indices().find(|&(at, own)| ends(at, own)).map_or(rest.len(), |(at, _)| at)
    };
    let (kind, len) = if rest.starts_with(starts_name) {
        let len = until(&|_, letter| !continues_name(letter));
        (if is_name(&rest[..len]) { Kind::Name } else { Kind::Sign }, len)
    } else if rest
        .strip_prefix('.')
        .unwrap_or(rest)
        .starts_with(|letter: char| letter.is_ascii_digit())
    {
        let is_exponent =
            |at: usize, letter| matches!(letter, '+' | '-') && rest[..at].ends_with(['e', 'E']);
        (
            Kind::Number,
            until(&|at, letter| {
                !(continues_name(letter) || letter == '.' || is_exponent(at, letter))
            }),
        )
    } else if let Some(quote) = rest.chars().next().filter(|letter| matches!(letter, '"' | '\'')) {
        let len = until(&|at, letter| at > 0 && (letter == quote || letter == '\n'));
        if !rest[len..].starts_with(quote) {
            return Err(mistake(text, &(at..at + len), "this text is never closed"));
        }
        (Kind::Text, len + 1)
    } else {
        let other = rest.chars().next().map_or(0, char::len_utf8);
        (
            Kind::Sign,
            SIGNS.iter().find(|sign| rest.starts_with(**sign)).map_or(other, |sign| sign.len()),
        )
    };
    Ok(Token { kind, span: at..at + len })
}
