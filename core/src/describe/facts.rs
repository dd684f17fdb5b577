//! What a layer states about itself, for the rest of a network.

/// What a layer states about itself, for the rest of a network.
#[derive(Clone, Debug, Default)]
pub struct Facts {}
