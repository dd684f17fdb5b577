//! The file formats of other programs.

mod array;
pub(crate) mod csv;
pub(crate) mod foreign;
mod held;
pub(crate) mod idx;
pub(crate) mod npy;
mod npz_writer;
mod palette;
mod pickle;
pub(crate) mod picture;
mod pytorch;
pub mod safetensors;
mod tensors;
mod weights;

pub use array::write_floats;
pub(crate) use array::{Array, Values};
pub(crate) use held::{Held, OnDisk};
pub use npy::read_npz;
pub use npz_writer::{NpzWriter, write_npz};
pub(crate) use pickle::Pickle;
pub use weights::{read_tensors, shards};

/// What is wrong with a file's content. The caller knows the file, and adds its name.
pub(crate) type Parsed<T> = Result<T, String>;
