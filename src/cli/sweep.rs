//! `sweep`

use clap::Args;
use feedbacknets_experiment::train_sweep;
use serde_json::json;

use super::{Global, interrupt::Interrupt, messages::say, setup::Setup};
use crate::Result;

/// Train every combination of the values in a file's `[sweep]`, and go on where an earlier start stopped
#[derive(Args)]
#[command(after_help = "Example: feedbacknets sweep examples/seeds.toml --out runs/seeds --jobs 2")]
#[command(
    mut_arg("out", |out| out.help("The folder for those of the runs [default: runs/ and the name of the file]")),
    mut_arg("resume", |resume| resume.help("A sweep always does")),
    mut_arg("experiment", |file| file.help("An experiment file with a [sweep], or the folder of a sweep"))
)]
pub struct Sweep {
    /// Runs to train at once. They share the CPU threads, and take the GPUs in turn
    #[arg(long, value_name = "N", default_value_t = 1)]
    jobs: usize,
    /// Train only the combination at this position, counted from 0
    #[arg(long, value_name = "I", conflicts_with = "jobs")]
    index: Option<usize>,
    /// Print each combination with its position, and train nothing
    #[arg(long, conflicts_with_all = ["index", "jobs"])]
    list: bool,
    #[command(flatten)]
    setup: Setup,
}

impl Sweep {
    pub fn run(&self, global: &Global) -> Result<u8> {
        let sweep = crate::Sweep::new(&self.setup.experiment(global)?)?.jobs(self.jobs);
        let sweep = self.index.into_iter().fold(sweep, crate::Sweep::index);
        if self.list {
            for (index, (name, _)) in sweep.runs().enumerate() {
                global.print(
                    json!({ "index": index, "run": name }),
                    format_args!("{index} {name}"),
                )?;
            }
            return Ok(0);
        }
        let interrupt = Interrupt::default();
        interrupt.listen()?;
        let (table, has_failed) = interrupt.during(|| train_sweep(&sweep, !global.json))?;
        if let Some(signal) = interrupt.signal() {
            say(format_args!(
                "stopped and saved; go on with: {}",
                global.command("sweep", sweep.folder())
            ));
            return Ok(128 + signal);
        }
        global.print(json!(table), &table)?;
        if !global.json && !table.rows.is_empty() {
            say(format_args!("next: {}", global.command("report", sweep.folder())));
        }
        Ok(u8::from(has_failed))
    }
}
