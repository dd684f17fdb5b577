//! Equations as text, in a part of Python's syntax. They can reach nothing but tensors.
//!
//! Depend on the `feedbacknets` crate, whose `Formula` is built on this.
//!
//! | File | Job |
//! |---|---|
//! | `tokens.rs` | From letters to words, lines and blocks |
//! | `syntax.rs` | What a text is read into |
//! | `names.rs` | What each name stands for |
//! | `lines.rs`, `expressions.rs` | Reading |
//! | `traits.rs` | What can be said of a formula without running it |
//! | `run.rs` | Running |
//! | `values.rs` | Operators, attributes and the few functions that are no operations on tensors |

mod expressions;
mod lines;
mod names;
mod run;
mod syntax;
mod tokens;
mod traits;
mod values;

use feedbacknets_core::{Error, Result};
pub use names::Declared;
pub use run::{Host, Outcome, Way};
pub use syntax::Script;

/// The version of the grammar, which is stored with each formula.
pub const GRAMMAR: usize = 1;

/// Refuses a stored formula whose grammar this release does not know.
pub fn check_grammar(version: usize) -> Result<()> {
    if version == GRAMMAR {
        return Ok(());
    }
    let problem = format!(
        "this formula has grammar {version}, and this release reads {GRAMMAR}; upgrade feedbacknets"
    );
    Err(Error::name("grammar", problem))
}
