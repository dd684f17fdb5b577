//! What the library tells its user: errors, notes and their text.

mod audience;
pub(crate) mod error;
pub mod note;
mod telling;
pub mod text;

pub use audience::{Audience, check_stopped, is_stopped};
pub use error::{caught, nearest, panic_text};
pub use note::key;
pub use telling::{as_remarks, labelled};

pub(crate) mod for_users {
    pub use super::{
        error::{Error, ErrorKind, Result},
        note::{Note, NoteKind},
        telling::with_notes,
    };
}
