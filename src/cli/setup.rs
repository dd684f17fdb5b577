//! An experiment file and the flags that override it: what `train`, `sweep` and `check` share.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use clap::Args;
use feedbacknets_experiment::{Named, given};
use serde::Serialize;

use super::{Global, options};
use crate::prelude::*;

// Each flag is passed on under its own name, unless it is skipped.
#[derive(Args, Serialize)]
pub struct Setup {
    /// An experiment file, or a run's folder for the file in it [default with --resume: that in --out]
    #[arg(value_name = "EXPERIMENT.toml")]
    #[serde(skip)]
    experiment: Option<PathBuf>,
    /// Set any key of the experiment file, such as optimiser.weight_decay=0.01
    #[arg(long, value_name = "KEY=VALUE")]
    #[serde(skip)]
    set: Vec<String>,
    #[arg(long, help = format!("{} [default: lenet5-fb for images, else mlp]", options::model_names()))]
    model: Option<String>,
    /// Passes over the training data [default: 5]
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    epochs: Option<usize>,
    /// Samples in a step [default: 64]
    #[arg(long, value_name = "N", value_parser = options::batch_size())]
    batch: Option<usize>,
    /// descent, momentum, nesterov, rmsprop, adagrad, adam or adamw [default: adam]
    #[arg(long, alias = "optimizer")]
    optimiser: Option<String>,
    /// The learning rate [default: the optimiser's, 0.001 for adam]
    #[arg(long, value_name = "RATE", allow_negative_numbers = true, value_parser = options::finite)]
    lr: Option<f64>,
    /// Fixes the first weights, the splits and the order of the batches [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    seed: Option<i64>,
    /// What a GPU multiplies in: f32, bf16 or f16 [default: f32]
    #[arg(long, value_name = "TYPE")]
    precision: Option<Precision>,
    /// Start from the weights in a safetensors file, PyTorch state dict, checkpoint or hf:OWNER/NAME
    #[arg(long, value_name = "WEIGHTS")]
    init: Option<PathBuf>,
    #[command(flatten)]
    #[serde(skip)]
    fitting: options::Fitting,
    /// Write last.ckpt after every so many steps too
    #[arg(long, value_name = "STEPS", value_parser = options::at_least_one())]
    checkpoint_every: Option<usize>,
    /// The folder for last.ckpt, best.ckpt and metrics.jsonl [default: a new one in runs/]
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    out: Option<PathBuf>,
    /// Continue from the folder's newest checkpoint, or start afresh if it has none
    #[arg(long)]
    #[serde(skip)]
    resume: bool,
    #[command(flatten, next_help_heading = "Data")]
    #[serde(flatten)]
    data: DataFlags,
    #[command(flatten, next_help_heading = "Time")]
    #[serde(flatten)]
    time: TimeFlags,
}

#[derive(Args, Serialize)]
struct DataFlags {
    /// digits, curve-tracing, prefix-sums, mazes, mnist, fashion-mnist, an .npz, .csv or .tsv file, or a folder [default: digits]
    #[arg(long)]
    data: Option<PathBuf>,
    #[command(flatten)]
    #[serde(flatten)]
    layout: options::Layout,
    /// The column of a table to predict, by its name or its position from 1
    #[arg(long, value_name = "COLUMN")]
    target: Vec<String>,
    /// A column of a table to leave out
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    /// A feature of a table whose values are categories, though they look like numbers
    #[arg(long, value_name = "COLUMN")]
    categorical: Vec<String>,
    /// What becomes of a table's missing values: error, drop or fill [default: error]
    #[arg(long, value_name = "WAY")]
    missing: Option<Missing>,
    /// classification, multi-label, regression, next-frame, reconstruction or unlabelled [default: by the targets]
    #[arg(long, value_name = "KIND")]
    task: Option<TargetKind>,
    /// What has a target: sample, pixel, frame or token [default: by the shapes]
    #[arg(long, value_name = "WHAT")]
    targets_per: Option<Per>,
    /// The target of pixels, frames or tokens that have none, such as 255
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true, value_parser = options::finite)]
    ignore_value: Option<f64>,
    /// The shape that pictures are resized to [default: the commonest]. For arrays, another shape with as many values
    #[arg(long, value_name = "C,H,W", value_delimiter = ',', action = clap::ArgAction::Set)]
    input_shape: Vec<usize>,
    /// Bring each feature or channel to mean 0 and variance 1
    #[arg(long, alias = "standardize")]
    standardise: bool,
    /// The share of the training data that is held out to choose best.ckpt [default: the data's validation part, or 0.1]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true, value_parser = options::finite)]
    val_fraction: Option<f64>,
    /// Use only the first N samples of the training data
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    limit: Option<usize>,
}

#[derive(Args, Serialize)]
struct TimeFlags {
    /// Steps to unroll a recurrent model for [default: 4]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    timesteps: Option<usize>,
    /// Take the first axis of each sample as time, with one step for each frame
    #[arg(long, conflicts_with_all = ["timesteps", "equilibrium"])]
    frames: bool,
    /// Show zeros in place of the input after this many steps
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    blank_after: Option<usize>,
    /// Show the model its own last output in place of the input after this many steps
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with_all = ["equilibrium", "blank_after"])]
    rollout_after: Option<usize>,
    /// Where the loss is taken: every, last, "from 2", or a weight for each step such as 0,1,1,2 [default: every]
    #[arg(long, value_name = "STEPS")]
    loss_at: Option<LossAt>,
    /// Backpropagate through runs of only this many steps
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    truncate: Option<usize>,
    /// Take all but this many last steps without a gradient
    #[arg(long, value_name = "T", value_parser = options::timesteps())]
    gradient_steps: Option<usize>,
    /// Draw the steps of each training batch, from this many up to --timesteps
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with_all = ["equilibrium", "frames"])]
    fewest_steps: Option<usize>,
    #[arg(long, help = options::RECOMPUTE_HELP)]
    recompute: bool,
    #[arg(long, help = options::TREE_HELP)]
    tree: bool,
    #[command(flatten)]
    #[serde(flatten)]
    settling: options::Settling,
}

impl Setup {
    pub fn experiment(&self, global: &Global) -> Result<Experiment> {
        Ok(given::resuming(self.resume, |resume| self.flagged(resume))?.device(&global.device))
    }

    fn flagged(&self, resume: bool) -> Result<Experiment> {
        self.experiment.as_deref().map_or(Ok(()), check_is_experiment)?;
        let fitting = &self.fitting;
        let renames = BTreeMap::from_iter(fitting.rename.iter().cloned());
        if renames.len() < fitting.rename.len() {
            return Err(Error::invalid("--rename is given twice for one name"));
        }
        let open = Experiment::open(self.experiment.as_deref(), self.out.as_deref(), resume)?;
        let renames = Some(renames).filter(|renames| !renames.is_empty());
        let flagged =
            given::flags(given::flags(open, self)?, BTreeMap::from([("rename", renames)]))?;
        let flagged = given::flags(flagged, BTreeMap::from([("partial", fitting.partial)]))?;
        self.set.iter().try_fold(flagged, |all, assignment| all.set(assignment))
    }
}

/// Catches what belongs behind a flag.
fn check_is_experiment(path: &Path) -> Result<()> {
    let name = path.to_string_lossy();
    let remedy = match name.rsplit('.').next().unwrap_or_default() {
        "ckpt" | "safetensors" | "pt" => {
            "give its run's folder with --resume, or start from it with --init"
        }
        "csv" | "tsv" | "npz" => "give data with --data",
        _ if matches!(Named::at(path), Named::Zoo | Named::Published) && !path.exists() => {
            "name a model with --model"
        }
        _ => return Ok(()),
    };
    Err(Error::file(path, format!("this is not an experiment file; {remedy}")))
}
