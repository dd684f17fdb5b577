//! `check`

use clap::Args;
use feedbacknets::prelude::*;
use serde_json::json;

use super::{Global, introduce, setup::Setup};

/// Find every problem that would stop `train`, and write nothing
#[derive(Args)]
#[command(after_help = "Example: feedbacknets check examples/blt.toml --batch 256")]
pub struct Check {
    #[command(flatten)]
    setup: Setup,
    /// Print the resolved experiment file in place of the summary
    #[arg(long, help_heading = None)]
    toml: bool,
}

impl Check {
    pub fn run(&self, global: &Global) -> Result<()> {
        let plan = self.setup.experiment(global)?.check()?;
        introduce(&plan);
        if self.toml {
            return global.print(json!({ "toml": plan.to_toml() }), plan.to_toml().trim_end());
        }
        let json = json!({ "summary": plan.summary(), "memory_bytes": plan.memory(), "out": plan.folder().to_string_lossy() });
        global.print(json, format_args!("{}\n\nready: {plan}", plan.summary()))
    }
}
