//! For the `feedbacknets` binary and the Python package only. None of this is promised to stay.

mod foreign_pass;

#[cfg(feature = "report")]
pub use feedbacknets_analysis::diagram_html;
pub use feedbacknets_analysis::showing::{Seen, Showing, Shown, standardised};
pub use feedbacknets_core::{
    Audience, Family, Operation, Pending, Refusal, Value, Written, caught, dims, every_use,
    families,
    functions::names as function_names,
    in_mode, is_differentiated, is_stopped, labelled, note, operation, read_backs,
    repeatable_gradients, reseed,
    sharing::{aliases, is_exported},
    with_same_draws, with_thread_count,
};
pub use feedbacknets_data::{
    Course, Frame, Made, Phase, Sequence, lend_padding, lend_pictures, lend_samples, lend_sequence,
    lend_table, memory, tensors_of, usual_sample_shape,
};
pub use feedbacknets_experiment::{
    Converted, Named, check_padded_axis, claim, early_evaluator, given, is_foreign, lend_objective,
    outputs_for, preprocessed, short_name, tested_by_all, train_sweep, untold_plan, untrained,
    with_changed_model,
};
pub use feedbacknets_feedback::kinds;
pub use feedbacknets_layers::registry::merge_names;
pub use feedbacknets_train::ranks;
pub use foreign_pass::ForeignPass;

#[cfg(feature = "cli")]
pub use crate::cli::{run_command, show_tuning};
