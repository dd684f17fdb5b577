//! Which files and folders are for training, validation and testing.

use crate::{formats::Parsed, schema::names::words};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Role {
    Train,
    Validation,
    Test,
}

/// The first word of each is the plain one.
const WORDS: [(Role, &[&str]); 3] = [
    (Role::Train, &["train", "training", "trainval", "trn"]),
    (Role::Test, &["test", "testing", "tst", "holdout"]),
    (Role::Validation, &["val", "valid", "validation", "validate", "dev", "eval", "evaluation"]),
];

impl Role {
    pub const ALL: [Self; 3] = [Self::Train, Self::Validation, Self::Test];

    /// That of a name such as `val`, `seg_test`, `TrainingSet` or `train2017`.
    pub fn of(name: &str) -> Option<Self> {
        let words = words(name);
        let is_among = |known: &[&str]| {
            let short = |word: &String| word.replace("set", "").replace("data", "");
            words.iter().any(|word| known.contains(&&*short(word)))
        };
        WORDS.iter().find(|(_, known)| is_among(known)).map(|(role, _)| *role)
    }

    /// That of the word which `name` begins with or has after a sign, as `trainannot` does, with the word's bytes.
    pub fn inside(name: &str) -> Option<(Self, std::ops::Range<usize>)> {
        let starts = name
            .char_indices()
            .filter(|(at, own)| own.is_uppercase() || !name[..*at].ends_with(char::is_alphabetic));
        starts.into_iter().find_map(|(at, _)| {
            let all = WORDS.iter().flat_map(|(role, known)| {
                known.iter().map(move |word| (*role, at..at + word.len(), word))
            });
            let fits = |(_, span, word): &(_, std::ops::Range<usize>, &&str)| {
                let is_whole =
                    !name.get(span.end..).is_some_and(|rest| rest.starts_with(char::is_lowercase));
                let is_joined = ["annot", "list", "mask", "label", "im", "set", "data", "gt"]
                    .iter()
                    .any(|own| name.get(span.end..).is_some_and(|rest| rest.starts_with(own)));
                name.get(span.clone()).is_some_and(|own| own.eq_ignore_ascii_case(word))
                    && (is_whole || is_joined)
            };
            all.filter(fits).max_by_key(|(_, span, _)| span.end).map(|(role, span, _)| (role, span))
        })
    }

    /// `name` with `{part}` for the word of a part, if it has one.
    pub fn pattern(name: &str) -> Option<String> {
        Self::inside(name)
            .map(|(_, span)| format!("{}{{part}}{}", &name[..span.start], &name[span.end..]))
    }

    pub fn word(self) -> &'static str {
        ["train", "validation", "test"][self as usize]
    }
}

/// What a source has for each role, with the name that its author gave it.
pub(super) struct Found<T>(pub [Option<(String, T)>; 3]);

impl<T> Found<T> {
    /// Data that is not in parts.
    pub fn whole(name: impl ToString, all: T) -> Self {
        Self([Some((name.to_string(), all)), None, None])
    }

    /// Those of `entries` whose names have a role. Of two for one role, `train` wins over `train_extra`.
    pub fn among(entries: impl IntoIterator<Item = (String, T)>) -> Parsed<Self> {
        let rank = |name: &str| {
            let stem = name.split('.').next().unwrap_or_default().to_lowercase();
            let mut known = WORDS.iter().flat_map(|(_, known)| known.iter());
            known.position(|word| *word == stem).unwrap_or(usize::MAX)
        };
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(name, _)| rank(name));
        let mut found = Self([None, None, None]);
        for (name, entry) in entries {
            let Some(role) = Role::of(&name) else { continue };
            match &found.0[role as usize] {
                None => found.0[role as usize] = Some((name, entry)),
                Some((first, _)) if rank(first) < rank(&name) => {}
                Some((first, _)) => {
                    return Err(format!(
                        "both {first:?} and {name:?} could be the {} part; keep one of them here",
                        role.word()
                    ));
                }
            }
        }
        Ok(found)
    }

    pub fn map<U>(self, change: impl Fn(T) -> U) -> Found<U> {
        Found(self.0.map(|part| part.map(|(name, own)| (name, change(own)))))
    }

    pub fn len(&self) -> usize {
        self.0.iter().flatten().count()
    }
}

/// The parts that were read. There is one for validation only beside one for testing.
pub(super) struct Parts<T> {
    pub main: T,
    pub validation: Option<T>,
    pub test: Option<T>,
}

impl<T> Parts<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        [&self.main].into_iter().chain(&self.validation).chain(&self.test)
    }

    pub fn try_map<U, E>(self, mut change: impl FnMut(T) -> Result<U, E>) -> Result<Parts<U>, E> {
        Ok(Parts {
            main: change(self.main)?,
            validation: self.validation.map(&mut change).transpose()?,
            test: self.test.map(change).transpose()?,
        })
    }
}
