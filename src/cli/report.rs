//! `report`

use std::path::PathBuf;

use clap::Args;
use feedbacknets_analysis::csv_beside;
use serde_json::json;

use super::{Global, options};
use crate::prelude::*;

/// Write one HTML page about runs: curves, accuracy by timestep, lesions and what feedback put right
#[derive(Args)]
#[command(after_help = "Example: feedbacknets report runs/b runs/blt --out compared.html")]
pub struct Write {
    /// The folders that `train` wrote and any files that `record --rdm` wrote, or one folder that `sweep` wrote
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
        let report = Report::new(&self.runs)
            .device(global.device()?)
            .limit(self.limit.unwrap_or(usize::MAX));
        let out = self.out.clone().unwrap_or_else(|| report.usual_path());
        let csv = csv_beside(&report, &out);
        self.data.iter().fold(report, Report::data).save(&out)?;
        let mut json = json!({ "path": out.to_string_lossy() });
        let mut text = format!("wrote {}", out.display());
        if let Some(csv) = csv {
            json["csv"] = csv.to_string_lossy().into();
            text += &format!(" and {}", csv.display());
        }
        global.print(json, text)
    }
}
