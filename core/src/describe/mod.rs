//! What a part of a model says about itself, and how it is built again from that.

mod arrays;
mod description;
mod facts;
mod places;
mod registry;
mod schema;
mod settings;
mod sizing;

pub use feedbacknets_derive::with_labels;
pub use registry::{Registry, check_kept, unbuildable};
pub use settings::{Builder, Switch, built_layer, has_state, read_with};
pub use sizing::Sizing;

pub(crate) mod for_users {
    pub use feedbacknets_derive::Settings;

    pub use super::{
        description::{Build, Description},
        facts::{Axes, Fact, Facts},
        places::Places,
        schema::Schema,
        settings::{Setting, Settings},
    };
}
