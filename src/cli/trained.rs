//! Loading a checkpoint to run it: what `eval`, `predict` and `record` share.

use std::path::{Path, PathBuf};

use clap::Args;
use feedbacknets::prelude::*;

use super::{
    Global, idle, note,
    options::{self, Settling},
};

/// A checkpoint, and how to run its model.
#[derive(Args)]
pub struct Trained {
    /// A checkpoint, or a run's folder for its best.ckpt
    #[arg(value_name = "CKPT")]
    checkpoint: PathBuf,
    /// Steps to unroll for [default: as in training]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    timesteps: Option<usize>,
    /// Show zeros in place of the input after this many steps [default: as in training]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    blank_after: Option<usize>,
    /// Cut the feedback from a splitter (by name) or into a merger (by position); `summary` lists both
    #[arg(long, value_name = "NAME")]
    lesion: Vec<String>,
    /// Multiply the effect of such a link
    #[arg(long, value_name = "NAME=FACTOR", value_parser = name_and_factor)]
    scale: Vec<(String, f32)>,
    #[command(flatten)]
    settling: Settling,
    /// Samples to run at once
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = options::batch_size())]
    pub batch: usize,
    /// How to read a table: header, delimiter, decimal, encoding or missing, such as decimal=,
    #[arg(long, value_name = "KEY=VALUE", value_parser = table_setting)]
    table: Vec<TableSetting>,
}

pub struct Ready {
    pub model: Model,
    pub task: Task,
    pub timing: Timing,
    pub evaluator: Evaluator,
}

#[derive(Clone)]
enum TableSetting {
    Header(bool),
    Delimiter(char),
    Decimal(char),
    Encoding(String),
    Missing(Missing),
}

fn table_setting(text: &str) -> Result<TableSetting, &'static str> {
    let setting = match text.split_once('=') {
        Some(("header", flag)) => flag.parse().ok().map(TableSetting::Header),
        Some(("delimiter", letter)) => letter.parse().ok().map(TableSetting::Delimiter),
        Some(("decimal", mark)) => mark.parse().ok().map(TableSetting::Decimal),
        Some(("encoding", label)) => Some(TableSetting::Encoding(label.into())),
        Some(("missing", way)) => way.parse().ok().map(TableSetting::Missing),
        _ => None,
    };
    setting
        .ok_or("expected such as header=false, delimiter=';', decimal=, encoding=windows-1252 or missing=drop")
}

impl Trained {
    /// The file at `path`, to be read as the flags say.
    pub fn source(&self, path: &Path) -> Source {
        self.table.iter().fold(Source::new(path), |source, setting| match setting {
            TableSetting::Header(has_header) => source.header(*has_header),
            TableSetting::Delimiter(delimiter) => source.delimiter(*delimiter),
            TableSetting::Decimal(mark) => source.decimal(*mark),
            TableSetting::Encoding(label) => source.encoding(label),
            TableSetting::Missing(way) => source.missing(*way),
        })
    }

    /// The test part of `data`, or of the data of training.
    pub fn test_data(&self, task: &Task, data: Option<&Path>) -> Result<Dataset> {
        idle(
            "--table",
            !self.table.is_empty() && data.is_none(),
            "the data of training is read as it was then",
        );
        task.test_data(data.map(|path| self.source(path)).as_ref())
    }

    pub fn load(&self, global: &Global) -> Result<Ready> {
        let checkpoint = load_checkpoint(&self.checkpoint)?;
        let in_file = |error: Error| Error::file(&self.checkpoint, error);
        let mut model: Model = checkpoint.model().map_err(in_file)?;
        let task = checkpoint.task().cloned().ok_or_else(|| {
            Error::file(&self.checkpoint, "it does not say what its model takes and gives; save it with `Checkpoint::with_task`")
        })?;
        task.check(&model).map_err(in_file)?;

        let lesions = self.lesion.iter().map(|name| (name, 0.0));
        for (name, factor) in lesions.chain(self.scale.iter().map(|(name, factor)| (name, *factor)))
        {
            model = model.scale_link(name, factor)?;
        }
        let mut timing = task.timing();
        if self.settling.equilibrium && timing.is_frames() {
            return Err(Error::invalid(
                "an equilibrium needs a steady input, and this model takes frames",
            ));
        }
        if self.timesteps.is_some() || self.blank_after.is_some() {
            if !model.is_recurrent() && model.unsettled().is_recurrent() {
                note("note: the equilibrium is run for a fixed number of steps");
            }
            model = model.unsettled();
        }
        timing = self.timesteps.map_or(Ok(timing), |steps| timing.with_steps(steps))?;
        timing = self.blank_after.into_iter().fold(timing, Timing::blank_after);
        let steps = timing.step_count(task.input_shape())?;
        let is_still = !model.unsettled().is_recurrent() && !timing.is_frames();
        let reason = "the model has no state from step to step";
        idle("--timesteps", self.timesteps.is_some() && is_still, reason);
        idle("--equilibrium", self.settling.equilibrium && is_still, reason);
        let is_late = self.blank_after.is_some_and(|shown| shown >= steps || is_still);
        idle("--blank-after", is_late, "no step comes after that");
        let model = self.settling.apply(model).to(&global.device()?);
        Ok(Ready {
            model,
            task,
            timing,
            evaluator: Evaluator::new().timesteps(timing).batch(self.batch),
        })
    }
}

pub fn load_checkpoint(path: &Path) -> Result<Checkpoint> {
    Checkpoint::load_without_optimiser(if path.is_dir() {
        path.join("best.ckpt")
    } else {
        path.to_owned()
    })
}

fn name_and_factor(text: &str) -> Result<(String, f32), &'static str> {
    let parsed = text
        .split_once('=')
        .and_then(|(name, factor)| Some((name.to_owned(), factor.parse().ok()?)));
    parsed.ok_or("expected a link and a number, such as conv2=0.5")
}
