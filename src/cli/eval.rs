//! `eval`

use clap::Args;
use feedbacknets_experiment::early_evaluator;
use feedbacknets_train::figures;
use serde_json::json;

use super::{
    Global, options, output,
    trained::{Running, Testing},
};
use crate::prelude::*;

/// Measure a checkpoint on test data
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets eval runs/lenet5-fb/best.ckpt --timesteps 8 --lesion conv2"
)]
pub struct Eval {
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    testing: Testing,
    /// Use only the first N test samples
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    limit: Option<usize>,
    /// Report accuracy and mean steps if each sample answers once it is this confident [default: 0.5,0.7,0.9,0.99]
    #[arg(long, value_name = "P,...", value_delimiter = ',')]
    confidence: Vec<f64>,
}

impl Eval {
    pub fn run(&self, global: &Global) -> Result<()> {
        let (trained, test) = self.running.test_data(global, &self.testing)?;
        let (model, task) = (trained.model(), trained.task());
        let test = test.take(self.limit.unwrap_or(usize::MAX));
        let evaluator = early_evaluator(&trained, &self.confidence, &[0.5, 0.7, 0.9, 0.99])?;
        let result = evaluator.evaluate(model, &test)?;

        let mut text = format!("samples   {}\nloss      {:.4}", result.samples, result.loss);
        for (name, figure) in figures(&result) {
            text += &format!("\n{name:<9} {figure}");
        }
        // With few classes it says little.
        if let Some(share) = result.top5_accuracy.filter(|_| task.classes().len() > 10) {
            text += &format!("\ntop-5     {}", output::percent(share));
        }
        if !result.early_exit.is_empty() {
            text += "\n\nanswering at  accuracy  mean steps";
        }
        for EarlyExit { confidence, accuracy, mean_steps, .. } in &result.early_exit {
            text += &format!(
                "\n{confidence:>12}  {:>8}  {mean_steps:>10.2}",
                output::percent(*accuracy)
            );
        }
        global.print(json!(result), text)
    }
}
