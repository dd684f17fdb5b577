//! Line charts. They hold only numbers: names go into the page as text.

use plotters::prelude::*;

use super::html::text;
use crate::{Error, Estimate, Result};

/// Okabe and Ito's colours, which stay apart for the colour-blind.
const COLOURS: [(u8, u8, u8); 7] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (60, 60, 60),
];

pub(super) fn colour(run: usize) -> RGBColor {
    let ((red, green, blue), round) = (COLOURS[run % COLOURS.len()], run / COLOURS.len());
    let [red, green, blue] =
        [red, green, blue].map(|level| (f64::from(level) * 0.65_f64.powi(round as i32)) as u8);
    RGBColor(red, green, blue)
}

/// The dot that stands for a `run` in the charts, before its `name`.
pub(super) fn key(run: usize, name: &str) -> String {
    let RGBColor(red, green, blue) = colour(run);
    format!(
        r#"<span class="run"><i style="background:rgb({red},{green},{blue})"></i>{}</span>"#,
        text(name)
    )
}

/// A place along the axis, and the value there. Intervals make a band.
pub(super) type Point = (f64, Estimate);

/// A line for each run through its values at 1, 2 and so on, as SVG, unless there are no values.
pub(super) fn lines(runs: &[Vec<f64>], across: &str) -> Result<Option<String>> {
    let points = |values: &Vec<f64>| {
        (1..).map(f64::from).zip(values.iter().map(|&value| Estimate::of(&[value]))).collect()
    };
    curves(&Vec::from_iter(runs.iter().map(points)), across, true)
}

/// A line through the points of each run. If the axis `is_counted`, it has whole numbers from 1, and otherwise any from 0.
pub(super) fn curves(
    runs: &[Vec<Point>],
    across: &str,
    is_counted: bool,
) -> Result<Option<String>> {
    let ends = |(_, value): &Point| value.interval.unwrap_or([value.mean; 2]);
    let values = || runs.iter().flatten().flat_map(ends);
    let Some(low) = values().reduce(f64::min) else { return Ok(None) };
    let high = values().fold(low, f64::max);
    let margin = 0.08 * (high - low).max(1e-3 * high.abs()).max(1e-9);
    let last = runs.iter().flatten().map(|(place, _)| *place).fold(1e-9, f64::max);
    let (places, mut svg) =
        (if is_counted { 1.0..last.max(2.0) } else { 0.0..1.05 * last }, String::new());
    let mut draw = || {
        let area = SVGBackend::with_string(&mut svg, (380, 240)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(44)
            .build_cartesian_2d(places.clone(), low - margin..high + margin)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_labels(if is_counted { (places.end as usize).min(10) } else { 6 })
            .x_label_formatter(&|place| format!("{}", *place as f32))
            .y_labels(6)
            .max_light_lines(1)
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.08));
        mesh.label_style(("sans-serif", 16)).x_desc(across).draw()?;
        for (run, points) in runs
            .iter()
            .enumerate()
            .filter(|(_, points)| points.iter().any(|(_, value)| value.interval.is_some()))
        {
            let edge = |end: usize| points.iter().map(move |point| (point.0, ends(point)[end]));
            let outline = Vec::from_iter(edge(0).chain(edge(1).rev()));
            // A band without a width is a bar.
            match points.iter().all(|point| point.0 == points[0].0) {
                true => chart.draw_series([PathElement::new(
                    outline,
                    colour(run).mix(0.3).stroke_width(5),
                )])?,
                false => chart.draw_series([Polygon::new(outline, colour(run).mix(0.15))])?,
            };
        }
        for (run, points) in runs.iter().enumerate() {
            let means = points.iter().map(|(place, value)| (*place, value.mean));
            let line = LineSeries::new(means, colour(run).filled().stroke_width(2));
            chart.draw_series(line.point_size(if points.len() > 40 { 0 } else { 3 }))?;
        }
        area.present()
    };
    draw().map_err(|error| Error::invalid(format!("cannot draw a chart: {error}")))?;
    Ok(Some(svg))
}
