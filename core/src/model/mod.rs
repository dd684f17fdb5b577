//! The traits that models implement, and the layers that need nothing but those.

mod autosize;
mod burn_layer;
mod burn_module;
mod cell;
pub mod functions;
mod layer;
pub(crate) mod outline;
mod reuse;

pub use autosize::{autosize, output_size};
pub use burn_layer::BurnLayer;
pub use burn_module::BurnModule;
pub use cell::Cell;
pub use layer::{IntoTensor, Layer};
pub use outline::outline;
pub use reuse::Reuse;
