//! What a forward pass is handed besides its input.

mod context;
mod multiply_adds;
pub(crate) mod precision;
pub(crate) mod tally;
pub(crate) mod tape;
pub(crate) mod unseeded;

pub use context::Context;
pub use multiply_adds::MultiplyAdds;
pub use precision::Precision;
