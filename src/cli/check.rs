//! `check`

use std::collections::HashSet;

use clap::Args;
use feedbacknets_core::labelled;
use feedbacknets_experiment::untold_plan;
use serde_json::json;

use super::{
    Global,
    messages::{idle, introduce, say},
    setup::Setup,
};
use crate::prelude::*;

/// Find every problem that would stop `train` or `sweep`, and write nothing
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
        let experiment = self.setup.experiment(global)?;
        if experiment.is_sweep() {
            return self.check_each(&Sweep::new(&experiment)?, global);
        }
        let plan = untold_plan(&experiment)?;
        introduce(&plan);
        if self.toml {
            return global.print(json!({ "toml": plan.to_toml() }), plan.to_toml().trim_end());
        }
        let json = json!({ "summary": plan.summary(), "memory_bytes": plan.memory(), "out": plan.folder().to_string_lossy() });
        global.print(json, format_args!("{}\n\nready: {plan}", plan.summary()))
    }

    fn check_each(&self, sweep: &Sweep, global: &Global) -> Result<()> {
        idle("toml", self.toml, "a sweep stands for many files");
        let (mut ready, mut problems, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for (name, run) in sweep.runs() {
            match run.and_then(|run| untold_plan(&run)) {
                Ok(plan) => {
                    plan.notes()
                        .iter()
                        .for_each(|note| say(format_args!("{} (in {name})", labelled(note))));
                    let json = json!({ "memory_bytes": plan.memory(), "out": plan.folder().to_string_lossy() });
                    ready.push((json, format!("ready: {plan}")));
                }
                Err(error) if !seen.insert(error.to_string()) => {}
                Err(error) => problems.push(format!("{error} (in {name})")),
            }
        }
        if !problems.is_empty() {
            return Err(Error::invalid(problems.join("\n")));
        }
        ready.into_iter().try_for_each(|(json, text)| global.print(json, text))
    }
}
