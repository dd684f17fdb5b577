//! `predict`

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::{Global, messages::idle, output, trained::Running};
use crate::prelude::*;

/// Answer for pictures, arrays or tables, one line for each sample
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets predict runs/lenet5-fb/best.ckpt seven.png batch.npy"
)]
pub struct Predict {
    #[command(flatten)]
    running: Running,
    /// Pictures, folders of pictures, npy files or tables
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
            return global.write(out, || {
                let arrays = trained.answers(&self.running.stimuli(task, &self.inputs)?)?;
                write_npz(out, &arrays)?;
                Ok(arrays.into_iter().map(|(name, array)| (name, array.shape().to_vec())).collect())
            });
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
            "confidence",
            self.confidence.is_some() && has_one_step,
            "the model answers only once",
        );
        let stimuli = self.running.stimuli(task, &self.inputs)?;
        let mut origins = stimuli.origins().into_iter();
        stimuli.for_each_batch(trained.batch_size(), |batch| {
            for (prediction, (path, index)) in
                evaluator.predict(model, batch.inputs())?.into_iter().zip(&mut origins)
            {
                let prediction =
                    self.confidence.iter().fold(prediction, |all, &enough| all.stopped_at(enough));
                let (mut json, text) = answer(task, &prediction);
                (json["input"], json["index"]) =
                    (path.to_string_lossy().into(), index.unwrap_or(0).into());
                // One line for each sample, whatever its file is called.
                let name = path.to_string_lossy().replace('\n', "\\u000a");
                let position = index.map(|index| format!("[{index}]")).unwrap_or_default();
                global.print(json, format_args!("{name}{position}: {text}"))?;
            }
            Ok(())
        })
    }
}

fn answer(task: &Task, prediction: &Prediction) -> (Value, String) {
    let (labels, logits) = (task.labels(prediction), &prediction.logits_by_timestep);
    let names =
        Vec::from_iter(labels.iter().map(|label| label.escape_debug().to_string())).join(", ");
    let labels = Vec::from_iter(labels.into_iter().map(label));
    match task.kind() {
        TargetKind::Classification => {
            let mut json = json!({
                "label": labels[0], "class": prediction.class, "probability": prediction.probability, "logits_by_timestep": logits
            });
            if task.classes().len() > 5 {
                let entry = |(class, share): (usize, f32)| json!({ "label": label(&task.classes()[class]), "class": class, "probability": share });
                json["top5"] = prediction.top(5).into_iter().map(entry).collect();
            }
            (json, format!("{names} ({})", output::percent(prediction.probability.into())))
        }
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
