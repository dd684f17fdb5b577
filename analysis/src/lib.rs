//! What is asked of a trained model in `feedbacknets`: recordings, fixed points, reports and its form in ONNX.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.

#[cfg(feature = "dynamics")]
mod dynamics;
#[cfg(feature = "onnx")]
mod onnx;
mod recording;
#[cfg(feature = "report")]
mod report;
pub mod showing;

pub use api::*;
use feedbacknets_core::api::*;
use feedbacknets_data::api::*;
use feedbacknets_experiment::api::*;
use feedbacknets_feedback::api::*;
use feedbacknets_train::api::*;
#[cfg(feature = "report")]
pub use report::{csv_beside, diagram_html};

/// What users get from the `feedbacknets` crate.
pub mod api {
    #[cfg(feature = "dynamics")]
    pub use crate::dynamics::{FixedPoint, FixedPoints};
    #[cfg(feature = "onnx")]
    pub use crate::onnx::Onnx;
    pub use crate::recording::{Distance, Recording};
    #[cfg(feature = "report")]
    pub use crate::report::Report;
}
