//! Paths with places for a part, a class, an id and a frame.

use crate::formats::Parsed;

/// Matching takes time that grows with this power of a name's length.
const MAX_PLACES_IN_NAME: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Part,
    Class,
    Id,
    Frame,
}

const FIELDS: [(&str, Field); 4] = [
    ("{part}", Field::Part),
    ("{class}", Field::Class),
    ("{id}", Field::Id),
    ("{frame}", Field::Frame),
];

#[derive(Debug, PartialEq)]
enum Piece {
    Text(String),
    /// `*` has no field.
    Place(Option<Field>),
}

pub(super) struct Pattern {
    /// The pieces of each name. `**` has none.
    names: Vec<Vec<Piece>>,
}

/// What a path has at the places of a pattern.
#[derive(Clone, Copy, Default)]
pub(super) struct Values<'a>([Option<&'a str>; 4]);

impl<'a> Values<'a> {
    pub fn get(&self, field: Field) -> Option<&'a str> {
        self.0[field as usize]
    }
}

/// `name` as a pattern that stands for itself.
pub(super) fn escaped(name: &str) -> String {
    name.replace('{', "{{").replace('}', "}}")
}

impl Pattern {
    pub fn new(text: &str) -> Parsed<Self> {
        let plain = text.replace('\\', "/");
        let names = Vec::from_iter(plain.split('/').filter(|name| !["", "."].contains(name)));
        if names.is_empty() || plain.starts_with('/') || names.contains(&"..") {
            return Err(format!("{text:?} must be a path under the source"));
        }
        if names.iter().filter(|name| **name == "**").count() > 1 || names.last() == Some(&"**") {
            return Err(format!("{text:?} may have `**` once, for folders, as in \"**/*.png\""));
        }
        let names =
            names.into_iter().map(|name| if name == "**" { Ok(Vec::new()) } else { pieces(name) });
        let names =
            names.collect::<Parsed<_>>().map_err(|problem| format!("{text:?} {problem}"))?;
        Ok(Self { names })
    }

    pub fn has(&self, field: Field) -> bool {
        self.names.iter().flatten().any(|piece| *piece == Piece::Place(Some(field)))
    }

    /// The folders that it names before its first place.
    pub fn leading_folders(&self) -> impl Iterator<Item = &str> {
        self.names[..self.names.len() - 1].iter().map_while(|pieces| match &pieces[..] {
            [Piece::Text(name)] => Some(name.as_str()),
            _ => None,
        })
    }

    /// The values in `path`, if that fits. Of two places in a row, the first takes as much as it can.
    pub fn find<'a>(&self, path: &'a str) -> Option<Values<'a>> {
        let pairs = Vec::from_iter(self.beside(path)?.filter(|(pieces, _)| !pieces.is_empty()));
        fit(&[], ("", 0), &pairs, Values::default())
    }

    /// The folders of `path` for which it has only `*` or `**`.
    pub fn loose_folders<'a>(&self, path: &'a str) -> Vec<&'a str> {
        let mut all = Vec::from_iter(self.beside(path).into_iter().flatten());
        all.pop();
        all.retain(|(pieces, _)| matches!(pieces, [] | [Piece::Place(None)]));
        all.into_iter().map(|(_, name)| name).collect()
    }

    /// Each name of `path` with the pieces that it must fit.
    fn beside<'a>(&self, path: &'a str) -> Option<impl Iterator<Item = (&[Piece], &'a str)>> {
        let (count, any) = (path.split('/').count(), self.names.iter().position(Vec::is_empty));
        let spare = (count + usize::from(any.is_some())).checked_sub(self.names.len())?;
        let times = move |at: usize| if any == Some(at) { spare } else { 1 };
        let each = self
            .names
            .iter()
            .enumerate()
            .flat_map(move |(at, own)| std::iter::repeat_n(&own[..], times(at)));
        (any.is_some() || spare == 0).then(|| each.zip(path.split('/')))
    }
}

fn pieces(mut rest: &str) -> Parsed<Vec<Piece>> {
    let mut all = Vec::new();
    while let Some(letter) = rest.chars().next() {
        let field = FIELDS.into_iter().find(|(name, _)| rest.starts_with(name));
        let is_escaped = rest.starts_with("{{") || rest.starts_with("}}");
        match (field, letter, all.last_mut()) {
            (Some((_, field)), ..) => all.push(Piece::Place(Some(field))),
            (_, '*', _) => all.push(Piece::Place(None)),
            (_, '{' | '}', _) if !is_escaped => {
                return Err("has braces that are none of {part}, {class}, {id} and {frame}".into());
            }
            (.., Some(Piece::Text(text))) => text.push(letter),
            _ => all.push(Piece::Text(letter.into())),
        }
        rest = &rest
            [field.map_or(letter.len_utf8() + usize::from(is_escaped), |(name, _)| name.len())..];
    }
    if all.iter().filter(|piece| matches!(piece, Piece::Place(_))).count() > MAX_PLACES_IN_NAME {
        return Err(format!("is over the limit of {MAX_PLACES_IN_NAME} places in one name"));
    }
    Ok(all)
}

/// The `values` with those that `pieces` take in a `name` from some byte on, and those of the `later` names.
fn fit<'a>(
    pieces: &[Piece],
    (name, from): (&'a str, usize),
    later: &[(&[Piece], &'a str)],
    values: Values<'a>,
) -> Option<Values<'a>> {
    match (pieces, later) {
        ([], _) if from < name.len() => None,
        ([], []) => Some(values),
        ([], [(pieces, name), later @ ..]) => fit(pieces, (name, 0), later, values),
        ([Piece::Text(text), rest @ ..], _) => {
            name.get(from..from + text.len()).filter(|own| own.eq_ignore_ascii_case(text))?;
            fit(rest, (name, from + text.len()), later, values)
        }
        ([Piece::Place(field), rest @ ..], _) => {
            let first = if rest.is_empty() { name.len() } else { from };
            (first..=name.len()).rev().find_map(|end| {
                let (value, mut values) = (name.get(from..end)?, values);
                if let Some(field) = *field {
                    let is_digit = |letter: char| letter.is_ascii_digit();
                    let cuts_number =
                        name[..from].ends_with(is_digit) && value.starts_with(is_digit);
                    let is_sound =
                        field != Field::Frame || value.contains(is_digit) && !cuts_number;
                    let known = values.0[field as usize].replace(value);
                    (is_sound && !value.is_empty() && known.is_none_or(|own| own == value))
                        .then_some(())?;
                }
                fit(rest, (name, end), later, values)
            })
        }
    }
}
