//! `metrics.jsonl`

use std::{io::Write, path::PathBuf};

use feedbacknets_core::Result;
use feedbacknets_data::{files, paths};

use crate::{Plugin, Run};

/// Keeps a file with a line of JSON for each [`Epoch`](crate::Epoch).
#[derive(Clone, Debug)]
pub struct Metrics {
    path: PathBuf,
}

impl Metrics {
    /// Writes to the file at `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: paths::whole(&path.into()) }
    }
}

impl Plugin for Metrics {
    fn setup(&mut self, run: &mut Run) -> Result<()> {
        self.after_epoch(run)
    }

    // The file is rewritten whole, so that no crash can double or drop a line.
    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        if !run.is_lead() {
            return Ok(());
        }
        files::replace(&self.path, |file| {
            run.history()
                .iter()
                .try_for_each(|epoch| writeln!(file, "{}", serde_json::to_string(epoch)?))
        })
    }
}
