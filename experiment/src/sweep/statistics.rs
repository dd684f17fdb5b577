//! Intervals and paired tests.

use serde::Serialize;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, StudentsT};

/// The mean of a few values, such as the results of several seeds.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_experiment::*, feedbacknets_layers::*};
/// let Estimate { mean, interval: Some([low, high]), .. } = Estimate::of(&[1.0, 2.0, 3.0]) else { panic!() };
/// assert_eq!(format!("{mean} ({low:.2} to {high:.2})"), "2 (-0.48 to 4.48)");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean of the values.
    pub mean: f64,
    /// Student's 95 % confidence interval of the mean, unless all are the same, as a single one is.
    pub interval: Option<[f64; 2]>,
}

impl Estimate {
    /// The mean of `values`, with its interval.
    pub fn of(values: &[f64]) -> Self {
        let mean = mean(values);
        let reach = spread(values).map(|(error, student)| error * student.inverse_cdf(0.975));
        Self { mean, interval: reach.map(|reach| [mean - reach, mean + reach]) }
    }
}

/// The mean of `values`.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The standard error of the mean, and the distribution of the mean in units of that.
fn spread(values: &[f64]) -> Option<(f64, StudentsT)> {
    let (mean, count) = (mean(values), values.len() as f64);
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    let error = (squares / (count - 1.0) / count).sqrt();
    // Values that differ only by rounding would give a certainty that they do not have.
    Some((error, StudentsT::new(0.0, 1.0, count - 1.0).ok()?))
        .filter(|_| error > 1e-12 * mean.abs())
}

/// The two-sided p-value of the paired t-test, from the difference in each pair.
pub(crate) fn paired_t(differences: &[f64]) -> Option<f64> {
    let (error, student) = spread(differences)?;
    Some(2.0 * student.sf((mean(differences) / error).abs()))
}

/// The two-sided p-value of McNemar's exact test, from the pairs that went each way.
pub(crate) fn mcnemar(one_way: usize, other_way: usize) -> f64 {
    let tosses = Binomial::new(0.5, (one_way + other_way) as u64).expect("a half is a probability");
    (2.0 * tosses.cdf(one_way.min(other_way) as u64)).min(1.0)
}

/// A p-value as papers print it.
pub(crate) fn p_in_words(p: f64) -> String {
    match p {
        ..1e-99 => "< 1e-99".into(),
        ..0.001 => format!("{p:.0e}"),
        _ => format!("{p:.3}"),
    }
}
