//! Bringing each feature or channel to mean zero and variance one.

use feedbacknets_core::{Result, Tensor};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    /// The mean and standard deviation of each channel.
    channels: Vec<[f32; 2]>,
    /// The values in a row that belong to one channel.
    run: usize,
}

impl Scaling {
    /// Of `batches` in which `channels` runs of `run` values follow each other again and again.
    ///
    /// Missing values do not count.
    pub fn measure(
        channels: usize,
        run: usize,
        batches: impl Iterator<Item = Result<Vec<f32>>>,
    ) -> Result<Self> {
        // Welford's update, which loses nothing to a large mean.
        let mut moments = vec![(0.0_f64, 0.0_f64, 0.0_f64); channels];
        for batch in batches {
            let values = batch?.into_iter().map(f64::from).enumerate();
            for (index, value) in values.filter(|(_, value)| !value.is_nan()) {
                let (count, mean, squares) = &mut moments[index / run % channels];
                let error = value - *mean;
                *count += 1.0;
                *mean += error / *count;
                *squares += error * (value - *mean);
            }
        }
        let channel = |(count, mean, squares): (f64, f64, f64)| {
            let deviation = (squares / count).sqrt() as f32;
            [mean as f32, if deviation.is_normal() { deviation } else { 1.0 }]
        };
        Ok(Self { channels: moments.into_iter().map(channel).collect(), run })
    }

    /// The mean of a channel whose deviation is lost in the rounding of its values.
    pub(crate) fn blurred(&self) -> Option<f32> {
        let is_blurred =
            |[mean, deviation]: &&[f32; 2]| 8.0 * f32::EPSILON * mean.abs() > *deviation;
        self.channels.iter().find(is_blurred).map(|[mean, _]| *mean)
    }

    pub fn means(&self) -> Vec<f32> {
        self.channels.iter().map(|[mean, _]| *mean).collect()
    }

    /// This scaling for the same channels in a `frame` that may have another size.
    pub fn for_frame(&self, frame: &[usize]) -> Self {
        let run =
            if frame[0] == self.channels.len() { frame[1..].iter().product() } else { self.run };
        Self { run, ..self.clone() }
    }

    pub fn apply(&self, values: &mut [f32]) {
        self.change(values, |value, [mean, deviation]| (value - mean) / deviation);
    }

    pub fn undo(&self, values: &mut [f32]) {
        self.change(values, |value, [mean, deviation]| value * deviation + mean);
    }

    /// The mean and the deviation of each value of a sample of this `shape`.
    pub fn spread_over(&self, shape: &[usize]) -> Result<[Tensor; 2]> {
        let [means, deviations] = [0, 1].map(|moment| {
            let mut values = vec![0.0; shape.iter().product()];
            self.change(&mut values, |_, channel| channel[moment]);
            Tensor::new(values, shape)
        });
        Ok([means?, deviations?])
    }

    fn change(&self, values: &mut [f32], change: impl Fn(f32, [f32; 2]) -> f32) {
        for (run, &channel) in values.chunks_mut(self.run.max(1)).zip(self.channels.iter().cycle())
        {
            run.iter_mut().for_each(|value| *value = change(*value, channel));
        }
    }
}
