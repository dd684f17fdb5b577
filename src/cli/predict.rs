//! `predict`

use std::path::PathBuf;

use clap::Args;
use feedbacknets::prelude::*;
use serde_json::{Value, json};

use super::{Global, idle, output, trained::Running};

/// Answer for pictures, arrays or tables, one line for each sample
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets predict runs/lenet5-fb/best.ckpt seven.png batch.npy"
)]
pub struct Predict {
    #[command(flatten)]
    running: Running,
    /// Pictures, npy files or tables
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// Answer at the first step that is this confident
    #[arg(long, value_name = "P", value_parser = probability)]
    confidence: Option<f64>,
    /// Write the outputs of all samples to this file, as a model of pixels, frames or tokens needs
    #[arg(long, value_name = "OUT.npz", conflicts_with = "confidence")]
    out: Option<PathBuf>,
}

impl Predict {
    pub fn run(&self, global: &Global) -> Result<()> {
        let trained = self.running.load(global)?;
        let (model, task) = (trained.model(), trained.task());
        if let Some(out) = &self.out {
            return global
                .write(out, || trained.answers(&self.running.samples(task, &self.inputs)?));
        }
        if !task.gives_rows() {
            return Err(Error::invalid(
                "this model answers with arrays; name a file for them with --out",
            ));
        }
        let evaluator = trained.evaluator()?;
        if self.confidence.is_some() && task.kind() != TargetKind::Classification {
            return Err(Error::invalid(format!(
                "--confidence is for classification, and this model is for {}",
                task.kind()
            )));
        }
        let has_one_step = !model.is_recurrent() && !task.timing().is_frames();
        idle(
            "--confidence",
            self.confidence.is_some() && has_one_step,
            "the model answers only once",
        );
        for path in &self.inputs {
            let predictions =
                evaluator.predict(model, &task.read_samples(self.running.source(path))?)?;
            for (index, prediction) in predictions.iter().enumerate() {
                let prediction = self
                    .confidence
                    .map_or_else(|| prediction.clone(), |enough| prediction.stopped_at(enough));
                let (mut json, text) = answer(task, &prediction);
                (json["input"], json["index"]) = (path.to_string_lossy().into(), index.into());
                let position =
                    if predictions.len() > 1 { format!("[{index}]") } else { String::new() };
                global.print(json, format_args!("{}{position}: {text}", path.display()))?;
            }
        }
        Ok(())
    }
}

fn answer(task: &Task, prediction: &Prediction) -> (Value, String) {
    let (labels, logits) = (task.labels(prediction), &prediction.logits_by_timestep);
    let names =
        Vec::from_iter(labels.iter().map(|label| label.escape_debug().to_string())).join(", ");
    let labels = Vec::from_iter(labels.into_iter().map(label));
    match task.kind() {
        TargetKind::Classification => (
            json!({ "label": labels[0], "probability": prediction.probability, "logits_by_timestep": logits }),
            format!("{names} ({})", output::percent(prediction.probability.into())),
        ),
        TargetKind::MultiLabel => {
            (json!({ "labels": labels, "logits_by_timestep": logits }), format!("[{names}]"))
        }
        _ => {
            let by_timestep = Vec::from_iter(logits.iter().map(|outputs| task.values(outputs)));
            let values = &by_timestep[by_timestep.len() - 1];
            let pairs = task
                .classes()
                .iter()
                .zip(values)
                .map(|(name, value)| format!("{} = {value}", name.escape_debug()));
            (
                json!({ "targets": task.classes(), "values": values, "values_by_timestep": by_timestep }),
                Vec::from_iter(pairs).join(", "),
            )
        }
    }
}

/// A class that was a number in the data is a number here too.
fn label(class: &str) -> Value {
    class
        .parse::<i64>()
        .ok()
        .filter(|number| number.to_string() == class)
        .map_or_else(|| json!(class), Value::from)
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number| (0.0..=1.0).contains(number))
        .ok_or("expected a number from 0 to 1")
}
