//! A sparse random projection (Kane and Nelson 2014). It keeps distances as a dense one does,
//! whose matrix would take gigabytes for an early layer.

use crate::Rng;

/// The outputs are cut into so many runs, and each feature is added to one output of each, with a random sign.
const RUNS: usize = 4;

pub(super) struct Projection {
    pub outputs: usize,
    runs: usize,
    /// For each feature and run, the output and the weight.
    entries: Vec<(u32, f32)>,
}

impl Projection {
    pub fn new(features: usize, outputs: usize, mut rng: Rng) -> Self {
        let runs = RUNS.min(outputs);
        let entry = |index: usize| {
            let [first, end] = [index % runs, index % runs + 1].map(|run| run * outputs / runs);
            (
                (first + rng.below(end - first)) as u32,
                [1.0, -1.0][rng.below(2)] / (runs as f32).sqrt(),
            )
        };
        Self { outputs, runs, entries: (0..features * runs).map(entry).collect() }
    }

    pub fn features(&self) -> usize {
        self.entries.len() / self.runs
    }

    /// Projects any number of rows of features.
    pub fn apply(&self, values: &[f32]) -> Vec<f32> {
        let features = self.features();
        let mut projected = vec![0.0; values.len() / features * self.outputs];
        for (row, sums) in values.chunks(features).zip(projected.chunks_mut(self.outputs)) {
            for (value, entries) in row.iter().zip(self.entries.chunks(self.runs)) {
                entries
                    .iter()
                    .for_each(|&(output, weight)| sums[output as usize] += weight * value);
            }
        }
        projected
    }
}
