//! How the dissimilarity matrices of a recording change over time.

use std::path::Path;

use feedbacknets_core::key;
use feedbacknets_data::read_npz;

use super::{
    chart,
    html::{card, section, text},
    picture,
};
use crate::{Error, Result, recording::MATRICES};

const MAX_SHOWN_STEPS: usize = 16;

/// A section with a card for each layer of the recording at `path`.
pub(super) fn describe(path: &Path) -> Result<String> {
    let mut arrays = read_npz(path, |name| name.ends_with(MATRICES) || name == "labels")?;
    let labels = arrays
        .remove("labels")
        .filter(|labels| labels.rank() == 1)
        .map_or(Ok(Vec::new()), |labels| labels.to_vec())?;
    if arrays.is_empty() {
        return Err(Error::file(
            path,
            format!(
                "it has no dissimilarity matrices; record it with {}",
                key("rdm").to("correlation")
            ),
        ));
    }
    let cards = arrays.into_iter().map(|(name, matrices)| match *matrices.shape() {
        [(1..), rows @ (2..), columns] if rows == columns => Ok(card(
            &text(name.trim_end_matches(MATRICES)),
            &layer(&matrices.to_vec()?, rows, &labels)?,
        )),
        _ => Err(Error::file(
            path,
            format!("{name:?} is no [timesteps, samples, samples] of two or more samples"),
        )),
    });
    let lead = format!(
        "From {}. Each square compares all stimuli at one timestep, from dark for alike to yellow for far apart. \
         The curve is the correlation of each with the last.",
        text(&path.to_string_lossy())
    );
    Ok(section("Dissimilarity over time", &lead, cards.collect::<Result<Vec<_>>>()?))
}

fn layer(values: &[f32], side: usize, labels: &[f32]) -> Result<String> {
    let (steps, mut order) = (Vec::from_iter(values.chunks(side * side)), Vec::from_iter(0..side));
    if labels.len() == side {
        order.sort_by(|&one, &other| labels[one].total_cmp(&labels[other]));
    }
    let high =
        values.iter().copied().filter(|value| value.is_finite()).fold(f32::MIN_POSITIVE, f32::max);
    let shown = (0..steps.len()).rev().step_by(steps.len().div_ceil(MAX_SHOWN_STEPS)).rev();
    let figures = String::from_iter(shown.filter_map(|step| {
        let png = picture::heat_map(side, high, |row, column| steps[step][order[row] * side + order[column]])?;
        let name = format!("step {}", step + 1);
        Some(format!(r#"<figure><img alt="{name}" src="data:image/png;base64,{png}"><figcaption>{name}</figcaption></figure>"#))
    }));
    let likeness =
        Vec::from_iter(steps.iter().map(|own| correlation(own, steps[steps.len() - 1], side)));
    let curve =
        chart::lines(&[likeness], "timestep")?.filter(|_| steps.len() > 1).unwrap_or_default();
    Ok(format!(r#"<div class="samples">{figures}</div><p>Yellow is {high:.3}.</p>{curve}"#))
}

/// The correlation of the pairs above the diagonal that both matrices have. It is zero if either is flat.
fn correlation(one: &[f32], other: &[f32], side: usize) -> f64 {
    let above = (0..side * side).filter(|at| at % side > at / side);
    let pairs =
        above.map(|at| [one[at], other[at]].map(f64::from)).filter(|[x, y]| (x + y).is_finite());
    let add = |sums: [f64; 6], [x, y]: [f64; 2]| {
        std::array::from_fn(|at| sums[at] + [1.0, x, y, x * x, y * y, x * y][at])
    };
    let [count, x, y, xx, yy, xy] = pairs.fold([0.0; 6], add);
    let correlation = (count * xy - x * y) / ((count * xx - x * x) * (count * yy - y * y)).sqrt();
    if correlation.is_finite() { correlation.clamp(-1.0, 1.0) } else { 0.0 }
}
