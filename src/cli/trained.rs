//! Loading a checkpoint to run it: what `eval`, `predict` and `record` share.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{
    Global,
    messages::idle,
    options::{self, Settling},
};
use crate::prelude::*;

/// A checkpoint, and how to run its model.
#[derive(Args)]
pub struct Running {
    /// A checkpoint, a run's folder for its best.ckpt, or hf:OWNER/NAME
    #[arg(value_name = "CKPT")]
    checkpoint: PathBuf,
    /// Steps to unroll for [default: as in training]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    timesteps: Option<usize>,
    /// Show zeros in place of the input after this many steps [default: as in training]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with = "equilibrium")]
    blank_after: Option<usize>,
    /// Show the model its own last output in place of the input after this many steps [default: as in training]
    #[arg(long, value_name = "T", value_parser = options::timesteps(), conflicts_with_all = ["equilibrium", "blank_after"])]
    rollout_after: Option<usize>,
    /// Cut the feedback from a splitter (by name) or into a merger (by position); `summary` lists both
    #[arg(long, value_name = "NAME")]
    lesion: Vec<String>,
    /// Multiply the effect of such a link
    #[arg(long, value_name = "NAME=FACTOR", value_parser = name_and_factor)]
    scale: Vec<(String, f32)>,
    /// Replace an activation by a formula of it, `x`, at all steps or some from 0: l2=0, or 'l2@1,2=x + randn_like(x)'
    #[arg(long, value_name = "NAME[@STEPS]=FORMULA", value_parser = intervention)]
    intervene: Vec<Description>,
    #[command(flatten)]
    settling: Settling,
    /// Samples to run at once [default: 64, or fewer if they are large]
    #[arg(long, value_name = "N", value_parser = options::batch_size())]
    batch: Option<usize>,
    /// How to read a table: header, delimiter, decimal, encoding or missing, such as decimal=,
    #[arg(long, value_name = "KEY=VALUE", value_parser = table_setting)]
    table: Vec<TableSetting>,
}

/// The data to test on.
#[derive(Args)]
pub struct Testing {
    #[arg(long, help = options::TEST_DATA_HELP)]
    data: Option<PathBuf>,
    /// For prefix-sums or mazes: the bits or the side [default: as in the test of training]
    #[arg(long, value_name = "N", value_parser = options::at_least_one())]
    size: Option<usize>,
    #[command(flatten)]
    layout: options::Layout,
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

impl Running {
    /// The file at `path`, to be read as the flags say.
    fn source(&self, path: &Path) -> Source {
        self.table.iter().fold(Source::new(path), |source, setting| match setting {
            TableSetting::Header(has_header) => source.header(*has_header),
            TableSetting::Delimiter(delimiter) => source.delimiter(*delimiter),
            TableSetting::Decimal(mark) => source.decimal(*mark),
            TableSetting::Encoding(label) => source.encoding(label),
            TableSetting::Missing(way) => source.missing(*way),
        })
    }

    /// The samples of all `files` in a row, with the model for their size.
    pub fn stimuli(&self, global: &Global, files: &[PathBuf]) -> Result<(Trained, Stimuli)> {
        let sources = Vec::from_iter(files.iter().map(|path| self.source(path)));
        self.load(global)?.with_stimuli(&sources)
    }

    /// The test part of the data that `testing` names, with the model for its size.
    pub fn test_data(&self, global: &Global, testing: &Testing) -> Result<(Trained, Dataset)> {
        let (trained, Testing { data, size, layout }) = (self.load(global)?, testing);
        idle(
            "table",
            !self.table.is_empty() && data.is_none(),
            "the data of training is read as it was then",
        );
        let options::Layout { input_files, target_files, part_files } = layout;
        for (key, patterns) in [
            ("input_files", input_files),
            ("target_files", target_files),
            ("part_files", part_files),
        ] {
            idle(
                &format!("data.{key}"),
                !patterns.is_empty() && data.is_none(),
                "the data of training is read as it was then",
            );
        }
        let source = data.as_ref().map(|path| {
            self.source(path)
                .input_files(input_files)
                .target_files(target_files)
                .part_files(part_files)
        });
        trained.with_test_data_of_size(source.as_ref(), *size)
    }

    fn load(&self, global: &Global) -> Result<Trained> {
        let lesions = self.lesion.iter().map(|name| (name, 0.0));
        let mut links = lesions.chain(self.scale.iter().map(|(name, factor)| (name, *factor)));
        let trained = links
            .try_fold(Trained::load(&self.checkpoint)?, |trained, (name, factor)| {
                trained.scale_link(name, factor)
            })?;
        let trained = self.intervene.iter().try_fold(trained, |all, own| all.link_as(own, 0))?;
        let Settling { equilibrium, tolerance, max_steps, solver, keep_best } = self.settling;
        let time = Description::new("time")
            .with("timesteps", self.timesteps)
            .with("blank_after", self.blank_after)
            .with("rollout_after", self.rollout_after)
            .with("equilibrium", equilibrium)
            .with("tolerance", tolerance)
            .with("max_steps", max_steps)
            .with("solver", solver)
            .with_unless("keep_best", keep_best, false);
        Ok(self
            .batch
            .into_iter()
            .fold(trained.with_time(&time)?, Trained::batch)
            .to(&global.device()?))
    }
}

fn name_and_factor(text: &str) -> Result<(String, f32), &'static str> {
    let parsed = text
        .split_once('=')
        .and_then(|(name, factor)| Some((name.to_owned(), factor.parse().ok()?)));
    parsed.ok_or("expected a link and a number, such as conv2=0.5")
}

fn intervention(text: &str) -> Result<Description, &'static str> {
    let parsed = text.split_once('=').and_then(|(place, formula)| {
        let (name, steps) =
            place.split_once('@').map_or((place, None), |(name, own)| (name, Some(own)));
        let numbers = |all: &str| {
            all.split(',').map(|own| own.trim().parse().ok()).collect::<Option<Vec<usize>>>()
        };
        let steps = steps.map_or(Some(None), |all| numbers(all).map(Some))?;
        let layer = Description::new("Formula").with("text", format!("y = {formula}"));
        Some(
            Description::new("Intervention")
                .with_part("layer", layer)
                .with("at", name.trim())
                .with("steps", steps),
        )
    });
    parsed.ok_or("expected an activation, any steps and a formula, such as l2@1,2=0")
}
