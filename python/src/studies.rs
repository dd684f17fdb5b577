//! `compare`, `report` and `fixed_points`.

use std::path::PathBuf;

use feedbacknets::{Comparison, FixedPoints, Report, State, binding};
use pyo3::prelude::*;
use serde_json::json;

use crate::{
    arrays::{Data, Numbers},
    calls::stoppable,
    derivatives::{Named, named},
    model::Model,
    tensor::Tensor,
};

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

/// A fixed point's state, output, speed, starts, Jacobian and eigenvalues.
type Point = (Named, Numbers, f32, usize, Option<Numbers>, Vec<(f64, f64)>);

/// The fixed points for one input `x`, which is in the units of the data if its flag says so.
#[pyfunction]
pub fn fixed_points(
    py: Python,
    model: &Model,
    x: (Py<Tensor>, bool),
    starts: Vec<(String, Py<Tensor>)>,
    settings: (f32, f32, usize, Option<usize>),
) -> PyResult<Vec<Point>> {
    let ((x, is_array), (tolerance, merge, iterations, leading)) = (x, settings);
    let search = FixedPoints::new().tolerance(tolerance).merge(merge).iterations(iterations);
    let search = leading.into_iter().fold(search, FixedPoints::leading);
    let (x, starts) =
        (x.get().get(), State::from_iter(starts.iter().map(|(name, own)| (name, own.get().get()))));
    stoppable(py, || {
        let task = model.0.task();
        let x = if is_array { binding::standardised(task, &x)?.unwrap_or(x) } else { x };
        let each = search.find(model.0.model(), &x, &starts)?.into_iter().map(|point| {
            let output = feedbacknets::Tensor::new(
                task.values(&point.output.to_vec()?),
                &point.output.shape()[1..],
            )?;
            let jacobian = point.jacobian.as_ref().map(Numbers::of).transpose()?;
            Ok((
                named(point.state),
                Numbers::of(&output)?,
                point.speed,
                point.starts,
                jacobian,
                point.eigenvalues,
            ))
        });
        each.collect()
    })
}
