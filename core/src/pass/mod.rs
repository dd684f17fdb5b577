//! What a forward pass is handed besides its input.

pub(crate) mod ambient;
pub(crate) mod captured;
mod changes;
mod clock;
mod context;
mod multiply_adds;
pub(crate) mod precision;
pub(crate) mod running;
pub(crate) mod tally;
pub(crate) mod tape;
pub(crate) mod trial;
pub(crate) mod unseeded;

pub use changes::{Change, changed, changes_to, changing, passed_on};
pub(crate) use context::Lengths;
pub use context::{Context, watching};
pub use multiply_adds::MultiplyAdds;
pub use precision::Precision;
pub use running::{evaluating, in_context, in_mode, in_running_context, on_own_clock};
