//! The foundation of `feedbacknets`: tensors, devices, gradients, parameters, and the traits that
//! layers and recurrent cells implement. Only this crate knows which back end a tensor lives on.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

mod autosize;
mod burn_layer;
mod burn_module;
mod cell;
mod context;
mod cpu;
mod description;
mod device;
mod error;
pub mod functions;
mod gradient;
mod init;
mod layer;
mod loaded;
mod multiply_adds;
pub mod ops;
mod param;
mod parameters;
mod precision;
mod pytorch_names;
mod random;
mod raw;
mod registry;
mod reuse;
pub mod sharing;
mod tally;
mod tape;
mod tensor;
mod tensor_map;
pub mod text;
mod unroll;
mod unseeded;
mod walk;

pub use autosize::{autosize, output_size};
pub use burn;
pub use burn_layer::BurnLayer;
pub use burn_module::BurnModule;
pub use cell::Cell;
pub use context::Context;
pub use cpu::census::Kept;
pub use description::{Build, Description};
pub use device::{
    Device, DeviceInfo, DeviceMemory, Traffic, help_threads, set_threads, thread_count,
    with_thread_count, with_threads,
};
pub use error::{Error, ErrorKind, Result, nearest};
pub use feedbacknets_derive::Parameters;
pub use gradient::{
    Differentiable, Gradients, Pending, custom_gradient, custom_gradients, gradient, hessian,
    hessian_vector_product, jacobian, jacobian_vector_products, kept_for_backward, pull_back_all,
    pullback, with_gradient, with_gradient_mut,
};
pub use init::{CustomInit, Init};
pub use layer::{IntoTensor, Layer};
pub use loaded::Loaded;
pub use multiply_adds::MultiplyAdds;
pub use param::{AUTO, Param};
pub use parameters::{Parameters, check_names, constant, every_use, for_testing, is_inside};
pub use precision::Precision;
pub use random::Rng;
pub use registry::Registry;
pub use reuse::Reuse;
pub use tensor::Tensor;
pub use tensor_map::{State, TensorMap, Weights};
pub use unroll::{Trace, Unroll};
pub use walk::{Walk, WalkMut};
