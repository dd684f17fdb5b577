//! `predict`

use std::path::PathBuf;

use clap::Args;
use feedbacknets_experiment::{check_stop, decided, logits_for};
use feedbacknets_train::predictions;
use serde_json::{Value, json};

use super::{Global, messages::idle, options, output, trained::Running};
use crate::prelude::*;

/// Answer for pictures, arrays or tables, one line for each sample
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets predict runs/lenet5-fb/best.ckpt seven.png batch.npy"
)]
pub struct Predict {
    #[command(flatten)]
    running: Running,
    /// Pictures, folders of pictures, npy or npz files, or tables
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    stopping: Stopping,
    /// Write the outputs of all samples to this file, as a model of pixels, frames or tokens needs
    #[arg(long, value_name = "OUT.npz")]
    out: Option<PathBuf>,
}

/// When each sample answers.
#[derive(Args)]
#[group(multiple = false)]
struct Stopping {
    /// Answer at the first step that is this confident
    #[arg(long, value_name = "P", value_parser = probability)]
    confidence: Option<f64>,
    /// Answer at the first step whose classes have at most this entropy
    #[arg(long, value_name = "NATS", value_parser = options::finite)]
    entropy: Option<f64>,
    /// Answer at the first step that changes the state by at most this share
    #[arg(long, value_name = "SHARE", value_parser = options::finite)]
    settled: Option<f64>,
    /// Answer at the first step at which the logit of this halting head is above zero
    #[arg(long, value_name = "NAME")]
    halting: Option<String>,
    /// Keep only the last step, so that memory does not grow with the steps
    #[arg(long)]
    last_only: bool,
}

impl Stopping {
    fn rule(&self) -> Option<Stop> {
        (self.confidence.map(Stop::Confidence))
            .or(self.entropy.map(Stop::Entropy))
            .or(self.settled.map(Stop::Settled))
            .or(self.halting.clone().map(Stop::Halting))
            .or(self.last_only.then_some(Stop::AtEnd))
    }
}

impl Predict {
    pub fn run(&self, global: &Global) -> Result<()> {
        let stop = self.stopping.rule();
        if let Some(out) = &self.out {
            return global.write(out, || {
                let (trained, stimuli) = self.running.stimuli(global, &self.inputs)?;
                let arrays = match &stop {
                    Some(stop) => trained.decide(&stimuli, stop)?,
                    None => trained.answers(&stimuli)?,
                };
                write_npz(out, &arrays)?;
                Ok(arrays.into_iter().map(|(name, array)| (name, array.shape().to_vec())).collect())
            });
        }
        let (trained, stimuli) = self.running.stimuli(global, &self.inputs)?;
        if !trained.task().gives_rows() {
            return Err(Error::invalid(
                "this model answers with arrays; name a file for them with --out",
            ));
        }
        let has_steps = trained.model().is_recurrent() || trained.task().timing().is_frames();
        idle("last_only", self.stopping.last_only && !has_steps, "the model answers only once");
        stop.iter().try_for_each(|stop| check_stop(&trained, stop))?;
        let mut origins = stimuli.origins().into_iter();
        stimuli.for_each_batch(trained.batch_size(), |batch| {
            for ((prediction, step), (path, index)) in
                predicted(&trained, batch, stop.as_ref())?.into_iter().zip(&mut origins)
            {
                let (mut json, mut text) = answer(trained.task(), &prediction);
                (json["input"], json["index"], json["step"]) =
                    (path.to_string_lossy().into(), index.unwrap_or(0).into(), step.into());
                if !matches!(stop, None | Some(Stop::Confidence(_))) {
                    text += &format!(" at step {step}");
                }
                // One line for each sample, whatever its file is called.
                let name = path.to_string_lossy().replace('\n', "\\u000a");
                let position = index.map(|index| format!("[{index}]")).unwrap_or_default();
                global.print(json, format_args!("{name}{position}: {text}"))?;
            }
            Ok(())
        })
    }
}

/// The answer for each sample of `batch`, and the steps that it took.
fn predicted(
    trained: &Trained,
    batch: &Batch,
    stop: Option<&Stop>,
) -> Result<Vec<(Prediction, usize)>> {
    let enough = match stop {
        None => None,
        // With a confidence, the logits of all steps up to the answer are printed.
        Some(Stop::Confidence(enough)) => Some(*enough),
        Some(stop) => {
            let Answers { logits, steps, .. } = decided(trained, batch, stop)?;
            return Ok(predictions(&ops::unsqueeze(logits, 1)?)?.into_iter().zip(steps).collect());
        }
    };
    let ends = batch.lengths()?.filter(|_| trained.task().timing().is_frames());
    let each =
        predictions(&logits_for(trained, batch)?)?.into_iter().enumerate().map(|(sample, all)| {
            let own = enough.iter().fold(all, |all, &enough| all.stopped_at(enough));
            let steps = own
                .logits_by_timestep
                .len()
                .min(ends.as_ref().map_or(usize::MAX, |all| all[sample]));
            (own, steps)
        });
    Ok(each.collect())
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
