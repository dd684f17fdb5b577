//! `train`

use clap::Args;
use feedbacknets_experiment::{claim, untold_plan};
use serde_json::json;

use super::{
    Global,
    interrupt::Interrupt,
    messages::{introduce, say},
    setup::Setup,
};
use crate::prelude::*;

/// Train a model, then test its best checkpoint
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets train --model lenet5-fb --data fashion-mnist --epochs 5 --out runs/fashion"
)]
pub struct Train {
    #[command(flatten)]
    setup: Setup,
}

impl Train {
    pub fn run(&self, global: &Global) -> Result<u8> {
        with_ranks(|ranks| self.run_as(ranks, global))
    }

    fn run_as(&self, ranks: Ranks, global: &Global) -> Result<u8> {
        let (is_lead, interrupt) = (ranks.rank() == 0, Interrupt::default());
        let mut plan = untold_plan(&self.setup.experiment(global)?.across(ranks))?
            .trainer(|trainer| trainer.plugin(interrupt.clone()));
        claim(&mut plan)?;
        if is_lead {
            introduce(&plan);
            say(&plan);
            plan = plan.trainer(|trainer| {
                let bar = (!global.json).then(ProgressBar::new);
                bar.into_iter().fold(trainer, Trainer::plugin).plugin(PrintEpochs(global))
            });
        }
        interrupt.during(|| plan.train())?;
        if let Some(signal) = interrupt.signal() {
            if is_lead {
                say(format_args!(
                    "stopped and saved; go on with: {} --resume",
                    global.command("train", plan.folder())
                ));
            }
            return Ok(128 + signal);
        }
        if is_lead {
            let (best, result) = (plan.best(), plan.test()?);
            let text = format!("{}: test {result}", best.display());
            global.print(json!({ "checkpoint": best.to_string_lossy(), "test": result }), text)?;
            if !global.json {
                say(format_args!("next: {}", global.command("eval", &best)));
            }
        }
        Ok(0)
    }
}

struct PrintEpochs<'a>(&'a Global);

impl Plugin for PrintEpochs<'_> {
    // An epoch that has been printed has been saved.
    fn priority(&self) -> i32 {
        200
    }

    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        let Some(epoch) = run.history().last() else { return Ok(()) };
        // The same is in metrics.jsonl, so a failure to print must not end the run.
        self.0.print(json!(epoch), epoch).unwrap_or_else(say);
        Ok(())
    }
}
