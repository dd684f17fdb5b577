//! What a part of a model says about itself, and how it is built again from that.

mod description;
mod facts;
mod registry;

pub use registry::Registry;

pub(crate) mod for_users {
    pub use super::{
        description::{Build, Description},
        facts::Facts,
    };
}
