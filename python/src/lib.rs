//! `feedbacknets._native`: conversions between Python and the library. The package beside it gives the names and defaults.

#![cfg(feature = "module")]

mod arrays;
mod calls;
mod derivatives;
mod devices;
mod lending;
mod model;
mod operations;
mod passes;
mod ranks;
mod stepping;
mod studies;
mod tensor;
mod training;
mod values;

use std::ffi::OsString;

use feedbacknets::{Allocator, Build, Description, Element, ErrorKind, Loss, binding};
use pyo3::prelude::*;
use serde_json::json;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator::new();

/// The kinds of layer and the names of the functions, as JSON.
#[pyfunction]
fn registry() -> String {
    let functions = Vec::from_iter(binding::function_names().chain(binding::merge_names()));
    json!({ "kinds": Vec::from_iter(binding::kinds()), "functions": functions }).to_string()
}

#[pyfunction]
fn check_layer(layer: &str) -> PyResult<()> {
    let layer: Description = calls::parse(layer)?;
    let layer = layer.without("label");
    let check = || match Element::build(&layer) {
        // A formula may be meant as an `op` or as a loss.
        Err(error) if layer.kind() == "Formula" => match error.kind() {
            ErrorKind::Name { name, .. } if name == "f" || name == "neutral" => Element::build(
                &Description::new("Merger").with("name", "f").with_part("op", layer.clone()),
            )
            .map(drop),
            ErrorKind::Name { name, .. } if name == "target" || name == "logits" => {
                Loss::build(&layer).map(drop)
            }
            _ => Err(error),
        },
        built => built.map(drop),
    };
    calls::caught(check).map_err(calls::exception)
}

#[pyfunction]
fn usual_sample_shape(shape: Vec<usize>) -> Vec<usize> {
    binding::usual_sample_shape(&shape)
}

#[pyfunction]
fn set_threads(count: usize) -> PyResult<()> {
    calls::claim_process()?;
    feedbacknets::set_threads(count).map_err(calls::exception)
}

#[pyfunction]
fn read_backs() -> u64 {
    binding::read_backs()
}

#[pyfunction]
fn run_command(py: Python, words: Vec<OsString>) -> PyResult<u8> {
    calls::claim_process()?;
    py.detach(|| calls::caught(|| Ok(binding::run_command(words)))).map_err(calls::exception)
}

#[pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use super::{
        check_layer,
        derivatives::{Optimiser, gradient, reseed, with_rule, with_same_draws, with_seed},
        model::Model,
        operations::{Operation, count_traces, operations},
        passes::Pass,
        ranks::{leave_ranks, rank},
        read_backs, registry, run_command, set_threads,
        studies::{compare, fixed_points, report},
        tensor::Tensor,
        training::{sweep, train},
        usual_sample_shape,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn start(_module: &pyo3::Bound<pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        super::binding::show_tuning();
        Ok(())
    }
}
