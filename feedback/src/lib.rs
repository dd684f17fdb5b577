//! Networks with feedback: splitters, mergers, unrolling and equilibria of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports what is meant for users.

mod build;
mod cell_fn;
mod early_exit;
mod equilibrium;
mod merger;
mod model;
mod net;
mod record;
mod recur;
mod sensitivity;
mod splitter;
mod stepped;
mod summary;
mod wrapper;

pub use build::{kinds, read_settings};
pub use cell_fn::cell_fn;
pub use early_exit::{Answers, Stop, answer_early, decide, decide_along};
pub use equilibrium::{Equilibrium, Settled, Settling, Solver};
pub use feedbacknets_core::with_labels;
pub use merger::Merger;
pub use model::Model;
pub use net::{
    Element, FeedbackChain, FeedbackNet, FeedbackTree, LINKS, Link, appended, inserted, linked,
    looped, needed_samples,
};
pub use record::{record, record_in_parts};
pub use recur::Recur;
pub use sensitivity::{gradient_by, gradients_in};
pub use splitter::Splitter;
pub use summary::{Summary, SummaryRow, with_multiply_adds, with_replay};

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use crate::{
        Answers, Element, Equilibrium, FeedbackChain, FeedbackNet, FeedbackTree, Link, Merger,
        Model, Recur, Settled, Solver, Splitter, Stop, Summary, SummaryRow, answer_early, cell_fn,
        decide, feedback_chain, feedback_tree, gradient_by, read_settings, record,
    };
}
