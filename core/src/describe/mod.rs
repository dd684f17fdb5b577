//! What a part of a model says about itself, and how it is built again from that.

mod description;
mod facts;
mod places;
mod registry;

pub use registry::{Registry, check_kept, unbuildable};

pub(crate) mod for_users {
    pub use super::{
        description::{Build, Description},
        facts::{Axes, Fact, Facts},
        places::Places,
    };
}
