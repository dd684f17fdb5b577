//! An experiment file and the flags that override it: what `train` and `check` share.

use std::path::{Path, PathBuf};

use clap::Args;
use feedbacknets::prelude::*;
use serde::Serialize;

use super::{Global, options};

#[derive(Args)]
pub struct Setup {
    /// An experiment file, or a run's folder for the file in it [default with --resume: that in --out]
    #[arg(value_name = "EXPERIMENT.toml")]
    experiment: Option<PathBuf>,
    /// Set any key of the experiment file, such as optimiser.weight_decay=0.01
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[arg(long, help = format!("{} [default: lenet5-fb for images, else mlp]", zoo::NAMES.join(", ")))]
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
    /// Start from the weights in a safetensors file, PyTorch state dict or checkpoint
    #[arg(long, value_name = "WEIGHTS")]
    init: Option<PathBuf>,
    #[command(flatten)]
    fitting: options::Fitting,
    /// Write last.ckpt after every so many steps too
    #[arg(long, value_name = "STEPS", value_parser = options::at_least_one())]
    checkpoint_every: Option<usize>,
    /// The folder for last.ckpt, best.ckpt and metrics.jsonl [default: a new one in runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Continue from the folder's newest checkpoint, or start afresh if it has none
    #[arg(long)]
    resume: bool,
    #[command(flatten, next_help_heading = "Data")]
    data: DataFlags,
    #[command(flatten, next_help_heading = "Time")]
    time: TimeFlags,
}

#[derive(Args)]
struct DataFlags {
    /// digits, mnist, fashion-mnist, an .npz, .csv or .tsv file, or a folder [default: digits]
    #[arg(long)]
    data: Option<PathBuf>,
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
    /// classification, multi-label or regression [default: by the targets]
    #[arg(long, value_name = "KIND")]
    task: Option<TargetKind>,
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

#[derive(Args)]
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
    /// Where the loss is taken: every, last, or a weight for each step such as 0,1,1,2 [default: every]
    #[arg(long, value_name = "STEPS")]
    loss_at: Option<LossAt>,
    /// Backpropagate through runs of only this many steps
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    truncate: Option<usize>,
    #[arg(long, help = options::RECOMPUTE_HELP)]
    recompute: bool,
    #[arg(long, help = options::TREE_HELP)]
    tree: bool,
    #[command(flatten)]
    settling: options::Settling,
}

/// Takes in each flag that was given.
struct Overrides(Experiment);

impl Overrides {
    fn value(self, key: &str, value: Option<impl Serialize>) -> Result<Self> {
        value
            .into_iter()
            .try_fold(self.0, |experiment, value| experiment.set_value(key, value))
            .map(Self)
    }

    fn switch(self, key: &str, is_on: bool) -> Result<Self> {
        self.value(key, is_on.then_some(true))
    }

    fn list(self, key: &str, items: &[impl Serialize]) -> Result<Self> {
        self.value(key, Some(items).filter(|items| !items.is_empty()))
    }
}

impl Setup {
    pub fn experiment(&self, global: &Global) -> Result<Experiment> {
        self.experiment.as_deref().map_or(Ok(()), check_is_experiment)?;
        let stored =
            self.out.as_ref().filter(|out| self.resume && out.join("experiment.toml").exists());
        let base =
            self.experiment.as_ref().or(stored).map_or(Ok(Experiment::new()), Experiment::load)?;
        let resumed = self.experiment.as_deref().filter(|_| self.resume).and_then(run_folder);
        let out = self.out.as_deref().or(resumed);
        let Self { data, time, fitting, .. } = self;
        let renames = std::collections::BTreeMap::from_iter(fitting.rename.iter().cloned());
        if renames.len() < fitting.rename.len() {
            return Err(Error::invalid("--rename is given twice for one name"));
        }
        let flagged = Overrides(base)
            .value("model", self.model.as_ref())?
            .value("train.epochs", self.epochs)?
            .value("train.batch", self.batch)?
            .value("train.seed", self.seed)?
            .value("train.out", out)?
            .value("train.val_fraction", data.val_fraction)?
            .value("train.limit", data.limit)?
            .value("optimiser.type", self.optimiser.as_ref())?
            .value("optimiser.rate", self.lr)?
            .value("weights.init", self.init.as_ref())?
            .value("weights.rename", Some(renames).filter(|renames| !renames.is_empty()))?
            .switch("weights.partial", fitting.partial)?
            .value("plugins.checkpoints.steps", self.checkpoint_every)?
            .value("data.source", data.data.as_ref())?
            .list("data.target", &data.target)?
            .list("data.ignore", &data.ignore)?
            .list("data.categorical", &data.categorical)?
            .value("data.missing", data.missing)?
            .value("data.task", data.task)?
            .list("data.input_shape", &data.input_shape)?
            .switch("data.standardise", data.standardise)?
            .switch("data.frames", time.frames)?
            .value("time.timesteps", time.timesteps)?
            .value("time.blank_after", time.blank_after)?
            .value("time.loss_at", time.loss_at.as_ref().map(LossAt::to_string))?
            .value("time.truncate", time.truncate)?
            .switch("time.recompute", time.recompute)?
            .switch("time.tree", time.tree)?
            .switch("time.equilibrium", time.settling.equilibrium)?
            .value("time.tolerance", time.settling.tolerance)?
            .value("time.max_steps", time.settling.max_steps)?;
        let experiment = self
            .set
            .iter()
            .try_fold(flagged.0, |experiment, assignment| experiment.set(assignment))?;
        Ok(experiment.device(&global.device).resume(self.resume))
    }
}

/// The run that `path` is the folder or the stored experiment of.
fn run_folder(path: &Path) -> Option<&Path> {
    if path.is_dir() {
        return Some(path);
    }
    let folder = path
        .parent()
        .filter(|folder| path.ends_with("experiment.toml") && folder.join("last.ckpt").exists())?;
    Some(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })
}

/// Catches what belongs behind a flag.
fn check_is_experiment(path: &Path) -> Result<()> {
    let name = path.to_string_lossy();
    let remedy = match name.rsplit('.').next().unwrap_or_default() {
        "ckpt" | "safetensors" | "pt" => {
            "give its run's folder with --resume, or start from it with --init"
        }
        "csv" | "tsv" | "npz" => "give data with --data",
        _ if zoo::NAMES.contains(&&*name) && !path.exists() => "name a model with --model",
        _ => return Ok(()),
    };
    Err(Error::file(path, format!("this is not an experiment file; {remedy}")))
}
