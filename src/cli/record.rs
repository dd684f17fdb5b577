//! `record`

use std::path::PathBuf;

use crate::prelude::*;
use clap::Args;

use super::{
    Global, options,
    trained::{Running, Testing},
};

/// Write activations at every timestep to an npz file, each as [timesteps, samples, ...]
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets record runs/lenet5-fb/best.ckpt --layer conv2 --layer 11 --out seen.npz"
)]
pub struct Record {
    #[command(flatten)]
    running: Running,
    /// Pictures, folders of pictures, npy files or tables [default: the first samples of the test data, with their `labels`]
    #[arg(value_name = "INPUT", conflicts_with_all = ["data", "size", "limit", "input_files", "target_files", "part_files"])]
    inputs: Vec<PathBuf>,
    /// A splitter's name, or a place from `summary` such as layer3, 3 or 1.feedback [default: every splitter]
    #[arg(long, value_name = "NAME")]
    layer: Vec<String>,
    #[command(flatten)]
    testing: Testing,
    /// The number of test samples
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = options::at_least_one())]
    limit: usize,
    /// Average over space until no side is longer than this; 1 leaves only the channels
    #[arg(long, value_name = "SIDE", value_parser = options::at_least_one())]
    pool: Option<usize>,
    /// Keep only this many random sums of each layer's units
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    project: Option<usize>,
    /// Fixes those sums
    #[arg(long, value_name = "N", default_value_t = 0, requires = "project")]
    seed: u64,
    /// Write each layer as [samples, features, timesteps], which is what rsatoolbox takes
    #[arg(long)]
    time_last: bool,
    /// Add a dissimilarity matrix for each layer and timestep: correlation or euclidean
    #[arg(long, value_name = "DISTANCE")]
    rdm: Option<Distance>,
    /// The file to write
    #[arg(long, value_name = "OUT.npz")]
    out: PathBuf,
}

impl Record {
    pub fn run(&self, global: &Global) -> Result<()> {
        let mut recording = self.pool.into_iter().fold(Recording::of(&self.layer), Recording::pool);
        recording = self
            .project
            .into_iter()
            .fold(recording, |all, outputs| all.project(outputs, self.seed));
        recording = self.rdm.into_iter().fold(recording, Recording::dissimilarities);
        recording = if self.time_last { recording.time_last() } else { recording };
        global.write(&self.out, || {
            let (trained, stimuli) = match &self.inputs[..] {
                [] => {
                    let (trained, test) = self.running.test_data(global, &self.testing)?;
                    (trained, test.take(self.limit).into())
                }
                inputs => self.running.stimuli(global, inputs)?,
            };
            recording.write(&trained, &stimuli, &self.out)
        })
    }
}
