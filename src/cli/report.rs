//! `report`

use std::path::PathBuf;

use clap::Args;
use feedbacknets::prelude::*;
use serde_json::json;

use super::{Global, note, options};

/// Write one HTML page about runs: curves, accuracy by timestep, lesions and what feedback put right
#[derive(Args)]
#[command(after_help = "Example: feedbacknets report runs/b runs/blt --out compared.html")]
pub struct Write {
    /// The folders that `train` wrote, and any files that `record --rdm` wrote
    #[arg(value_name = "RUN_DIR", required = true)]
    runs: Vec<PathBuf>,
    /// The page to write [default: report.html in the first folder, or beside the first file]
    #[arg(long, value_name = "OUT.html")]
    out: Option<PathBuf>,
    #[arg(long, help = options::TEST_DATA_HELP)]
    data: Option<PathBuf>,
    /// Use only the first N test samples
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    limit: Option<usize>,
}

impl Write {
    pub fn run(&self, global: &Global) -> Result<()> {
        let out = self.out.clone().unwrap_or_else(|| match &self.runs[0] {
            recording if recording.is_file() => recording.with_extension("html"),
            run => run.join("report.html"),
        });
        let report = Report::new(&self.runs)
            .device(global.device()?)
            .limit(self.limit.unwrap_or(usize::MAX));
        for warning in self.data.iter().fold(report, Report::data).save(&out)? {
            note(format_args!("warning: {warning}"));
        }
        global.print(
            json!({ "path": out.to_string_lossy() }),
            format_args!("wrote {}", out.display()),
        )
    }
}
