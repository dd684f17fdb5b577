//! What the library tells its user: errors, notes and their text.

pub(crate) mod error;
pub mod text;

pub use error::nearest;

pub(crate) mod for_users {
    pub use super::error::{Error, ErrorKind, Result};
}
