//! `compare` and `report`.

use std::path::PathBuf;

use feedbacknets::{Comparison, Report};
use pyo3::prelude::*;
use serde_json::json;

use crate::{arrays::Data, calls::stoppable, model::Model};

/// The comparison of two models, as JSON.
#[pyfunction]
pub fn compare(py: Python, first: &Model, second: &Model, data: Option<Data>) -> PyResult<String> {
    let data = data.map(|Data(source)| source);
    stoppable(py, || Ok(json!(Comparison::of(&first.0, &second.0, data.as_ref())?).to_string()))
}

/// Writes a report, and gives the path of its page.
#[pyfunction]
pub fn report(
    py: Python,
    runs: Vec<PathBuf>,
    out: Option<PathBuf>,
    data: Option<Data>,
) -> PyResult<PathBuf> {
    stoppable(py, || {
        let report =
            data.into_iter().fold(Report::new(runs), |report, Data(source)| report.data(source));
        let out = out.unwrap_or_else(|| report.usual_path());
        report.save(&out).map(|_| out)
    })
}
