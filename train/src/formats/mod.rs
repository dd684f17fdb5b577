//! The file formats of other programs.

mod array;
pub(crate) mod csv;
pub(crate) mod foreign;
pub(crate) mod idx;
pub(crate) mod npy;
mod pickle;
pub(crate) mod picture;
mod pytorch;
mod safetensors;
mod weights;

pub(crate) use array::{Array, Values, write_floats};
pub use npy::write_npz;
pub use safetensors::write_safetensors;
pub use weights::read_weights;

/// What is wrong with a file's content. The caller knows the file, and adds its name.
pub(crate) type Parsed<T> = Result<T, String>;
