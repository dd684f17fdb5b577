//! The model zoo and the published networks of `feedbacknets`, one family a file.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

mod alexnet;
mod bl_net;
mod by_name;
mod config;
mod cornet;
mod family;
mod names;
mod resnet;
mod small;
mod vgg;
mod vit;
pub mod zoo;

pub use by_name::build_like;
pub use config::Config;
pub use family::Architecture;
pub use names::{is_in_zoo, unknown_model};
