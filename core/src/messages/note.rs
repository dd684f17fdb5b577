//! What the library has to say besides its results and errors.

/// What sort of thing a [`Note`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoteKind {
    /// What is going on, such as a download or a resume.
    Progress,
    /// What was guessed or left out, for the user to check.
    Remark,
    /// A warning of something that may spoil a result.
    Doubt,
    /// A warning of a setting that has no effect.
    Idle,
}

/// A remark or a warning. It goes to [`with_notes`](crate::with_notes), or else to the crate `log`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Note {
    kind: NoteKind,
    pub(super) key: Option<Key>,
    /// For an idle setting, only the reason.
    pub(super) text: String,
}

impl Note {
    /// A note of this `kind`, to [tell](Note::tell).
    pub fn new(kind: NoteKind, text: impl ToString) -> Self {
        Self { kind, key: None, text: text.to_string() }
    }

    /// A warning that the `setting` has no effect, for this `reason`.
    pub fn idle(setting: &str, reason: impl ToString) -> Self {
        Self::new(NoteKind::Idle, reason).about(setting)
    }

    /// Says which `setting` it is about, by its key in an experiment file if it has one.
    #[must_use]
    pub fn about(self, setting: &str) -> Self {
        Self { key: Some(key(setting)), ..self }
    }

    /// What sort of thing it says.
    pub fn kind(&self) -> NoteKind {
        self.kind
    }

    /// Whether the user should act on it.
    pub fn is_warning(&self) -> bool {
        matches!(self.kind, NoteKind::Doubt | NoteKind::Idle)
    }

    /// The setting that it is about, such as `time.timesteps`.
    pub fn setting(&self) -> Option<&str> {
        self.key.as_ref().map(|key| key.path.as_str())
    }
}

/// A setting in a message. It prints as the caller would write it: as a key of a file, a flag or an argument.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    /// Its key in an experiment file, or a single word if it has none.
    pub path: String,
    /// What the message advises for it.
    pub advice: Advice,
    /// Whether the user wrote it as a key, so that no other name will do.
    pub(super) is_verbatim: bool,
}

/// The value that a message advises for a setting.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Advice {
    /// It only names the setting.
    None,
    /// To turn it on.
    On,
    /// One of its choices.
    Word(&'static str),
    /// A number, as it is written.
    Number(String),
}

/// The setting with this key in an experiment file, for a message.
pub fn key(path: &str) -> Key {
    Key { path: path.to_owned(), advice: Advice::None, is_verbatim: false }
}

impl Key {
    /// Advises to turn the setting on.
    #[must_use]
    pub fn on(self) -> Self {
        Self { advice: Advice::On, ..self }
    }

    /// Advises one of the setting's choices.
    #[must_use]
    pub fn to(self, word: &'static str) -> Self {
        Self { advice: Advice::Word(word), ..self }
    }

    /// Advises a number for the setting.
    #[must_use]
    pub fn at(self, number: impl ToString) -> Self {
        Self { advice: Advice::Number(number.to_string()), ..self }
    }
}

/// `note`, with its setting named by its key for every audience, as suits one that stands in a file.
pub fn verbatim(mut note: Note) -> Note {
    note.key.iter_mut().for_each(|key| key.is_verbatim = true);
    note
}

/// A [`NoteKind::Progress`].
pub fn progress(text: impl ToString) -> Note {
    Note::new(NoteKind::Progress, text)
}

/// A [`NoteKind::Remark`].
pub fn remark(text: impl ToString) -> Note {
    Note::new(NoteKind::Remark, text)
}

/// A [`NoteKind::Doubt`].
pub fn doubt(text: impl ToString) -> Note {
    Note::new(NoteKind::Doubt, text)
}
