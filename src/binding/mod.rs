//! For the `feedbacknets` binary and the Python package only. None of this is promised to stay.

mod foreign_pass;

#[cfg(feature = "report")]
pub use feedbacknets_analysis::diagram_html;
pub use feedbacknets_core::{
    Audience, Pending, caught, every_use,
    functions::names as function_names,
    is_stopped, labelled, note,
    sharing::{aliases, is_exported},
    with_thread_count,
};
pub use feedbacknets_data::{Frame, lend_pictures, lend_table, memory, usual_sample_shape};
pub use feedbacknets_experiment::{
    Named, claim, early_evaluator, given, preprocessed, short_name, tested, train_sweep,
    untold_plan, untrained, with_stimuli,
};
pub use feedbacknets_feedback::kinds;
pub use feedbacknets_layers::registry::merge_names;
pub use foreign_pass::ForeignPass;

#[cfg(feature = "cli")]
pub use crate::cli::run_command;
