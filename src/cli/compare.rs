//! `compare`

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::{Global, options};
use crate::prelude::*;

/// Test whether two models differ, sample by sample on the same test data
#[derive(Args)]
#[command(after_help = "Example: feedbacknets compare runs/blt runs/b")]
pub struct Compare {
    /// A checkpoint, a run's folder for its best.ckpt, or hf:OWNER/NAME
    first: PathBuf,
    /// The model to compare it with, named in any of the same ways
    second: PathBuf,
    #[arg(long, help = options::TEST_DATA_HELP)]
    data: Option<PathBuf>,
}

impl Compare {
    pub fn run(&self, global: &Global) -> Result<()> {
        let device = global.device()?;
        let (first, second) = (Trained::load(&self.first)?, Trained::load(&self.second)?);
        let data = self.data.as_ref().map(Source::new);
        let comparison = Comparison::of(&first.to(&device), &second.to(&device), data.as_ref())?;
        global.print(json!(comparison), &comparison)
    }
}
