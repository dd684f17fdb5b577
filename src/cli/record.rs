//! `record`

use std::path::PathBuf;

use clap::Args;
use feedbacknets::prelude::*;

use super::{Global, options, trained::Running};

/// Write activations at every timestep to an npz file, each as [timesteps, samples, ...]
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets record runs/lenet5-fb/best.ckpt --layer conv2 --layer 11 --out seen.npz"
)]
pub struct Record {
    #[command(flatten)]
    running: Running,
    /// Pictures, npy files or tables [default: the first samples of the test data, with their `labels`]
    #[arg(value_name = "INPUT", conflicts_with_all = ["data", "limit"])]
    inputs: Vec<PathBuf>,
    /// A splitter's name, or a position from `summary` such as 3 or 1.feedback [default: every splitter]
    #[arg(long, value_name = "NAME")]
    layer: Vec<String>,
    #[arg(long, help = options::TEST_DATA_HELP)]
    data: Option<PathBuf>,
    /// The number of test samples
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = options::at_least_one())]
    limit: usize,
    /// The file to write
    #[arg(long, value_name = "OUT.npz")]
    out: PathBuf,
}

impl Record {
    pub fn run(&self, global: &Global) -> Result<()> {
        let trained = self.running.load(global)?;
        global.write(&self.out, || {
            if self.inputs.is_empty() {
                let data = self.running.test_data(trained.task(), self.data.as_deref())?;
                return trained.record_data(&data.take(self.limit), &self.layer);
            }
            trained.record(&self.running.samples(trained.task(), &self.inputs)?, &self.layer)
        })
    }
}
