//! Putting notes into words, and passing them to their audience.

use std::{
    collections::BTreeSet,
    fmt,
    sync::{Mutex, PoisonError},
};

use super::{
    audience::{Audience, Told},
    note::{Advice, Key, Note, NoteKind},
    text::printable,
};

/// Runs `work`, and gives each note of the calls in it to `hear` in place of the crate `log`.
///
/// The notes of other threads' calls do not come here.
///
/// ```
/// # use feedbacknets_core::*;
/// let (sender, notes) = std::sync::mpsc::channel();
/// with_notes(move |note| drop(sender.send(note.clone())), || Note::idle("time.timesteps", "there is no state").tell());
/// let note = notes.recv().unwrap();
/// assert_eq!((note.kind(), note.setting()), (NoteKind::Idle, Some("time.timesteps")));
/// assert_eq!(note.to_string(), "`time.timesteps` has no effect, since there is no state");
/// ```
pub fn with_notes<R>(hear: impl Fn(&Note) + Send + Sync + 'static, work: impl FnOnce() -> R) -> R {
    Audience::current().hearing(hear).during(work)
}

impl Note {
    /// Passes it to whoever made the call that is under way.
    pub fn tell(&self) {
        let audience = Audience::current();
        match audience.hear.clone() {
            // What the listener tells in turn must not come back to it.
            Some(hear) => Audience { hear: None, ..audience }.during(|| hear(self)),
            None if self.is_warning() => log::warn!(target: "feedbacknets", "{self}"),
            None => log::info!(target: "feedbacknets", "{self}"),
        }
    }

    /// [`Note::tell`], unless the same audience has been told so before. It suits what is found at every step.
    pub fn tell_once(&self) {
        static LOGGED: Told = Mutex::new(BTreeSet::new());
        let own = Audience::current().told;
        let told = own.as_deref().unwrap_or(&LOGGED);
        let is_new = told.lock().unwrap_or_else(PoisonError::into_inner).insert(self.to_string());
        if is_new {
            self.tell();
        }
    }
}

/// `note` as a line for a terminal, which starts with `warning: ` or `note: ` unless it tells of progress.
pub fn labelled(note: &Note) -> String {
    match note.kind() {
        NoteKind::Progress => note.to_string(),
        NoteKind::Remark => format!("note: {note}"),
        NoteKind::Doubt | NoteKind::Idle => format!("warning: {note}"),
    }
}

/// The notes as `remarks` gives them, where a warning starts with `warning: `.
pub fn as_remarks(notes: &[Note]) -> Vec<String> {
    let line = |note: &Note| format!("{}{note}", if note.is_warning() { "warning: " } else { "" });
    notes.iter().map(line).collect()
}

/// One line for a person, in which nothing can steer a terminal.
impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&match (self.kind(), &self.key) {
            (NoteKind::Idle, Some(key)) => {
                printable(format_args!("{key} has no effect, since {}", self.text))
            }
            _ => printable(&self.text),
        })
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let spell = Audience::current().spell.filter(|_| !self.is_verbatim);
        match (spell.and_then(|spell| spell(self)), &self.path, &self.advice) {
            (Some(own), ..) => f.write_str(&own),
            (_, path, Advice::None) => write!(f, "`{path}`"),
            (_, path, Advice::On) => write!(f, "`{path} = true`"),
            (_, path, Advice::Word(word)) => write!(f, "`{path} = {word:?}`"),
            (_, path, Advice::Number(number)) => write!(f, "`{path} = {number}`"),
        }
    }
}
