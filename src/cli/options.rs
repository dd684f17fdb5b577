//! Options that several commands share.

use crate::prelude::*;
use clap::{Args, builder::RangedU64ValueParser};
use serde::Serialize;

pub const DEFAULT_MODEL: &str = "lenet5-fb";

pub const TREE_HELP: &str =
    "Wire the model as a tree, where each splitter delays the forward signal by a step";
pub const RECOMPUTE_HELP: &str =
    "Make memory grow with the square root of the timesteps, for one more forward pass";
pub const TEST_DATA_HELP: &str =
    "Any data that `train` takes; its test part, or all if it has none [default: that of training]";

pub fn model_help() -> String {
    format!("An experiment file, {}", model_names())
}

pub fn model_names() -> String {
    format!("hf:OWNER/NAME, or one of: {}", [zoo::NAMES, zoo::PUBLISHED].concat().join(", "))
}

pub fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("expected a finite number")
}

pub fn batch_size() -> RangedU64ValueParser<usize> {
    (1..=65_536).into()
}

pub fn timesteps() -> RangedU64ValueParser<usize> {
    (1..=10_000).into()
}

pub fn at_least_one() -> RangedU64ValueParser<usize> {
    (1..=u64::from(u32::MAX)).into()
}

/// The size of a model that is not being trained.
#[derive(Args)]
pub struct Size {
    /// The shape of one sample [default: 1,28,28, or that of an experiment file's data or a published network]
    #[arg(long, value_name = "C,H,W", value_delimiter = ',', action = clap::ArgAction::Set)]
    pub input_shape: Option<Vec<usize>>,
    /// The number of classes [default: 10, or that of an experiment file's data or a published network]
    #[arg(long, value_name = "N")]
    pub classes: Option<usize>,
}

/// Running a network until it settles.
#[derive(Args, Serialize)]
pub struct Settling {
    /// Step until the state settles, not for a fixed number of steps
    #[arg(long)]
    pub equilibrium: bool,
    /// The relative change in a step below which the state has settled [default: that of the model, or 0.0001]
    #[arg(long, value_name = "SHARE", value_parser = finite)]
    pub tolerance: Option<f64>,
    /// The steps after which a state that has not settled is an error [default: that of the model, or 200]
    #[arg(long, value_name = "N", value_parser = timesteps())]
    pub max_steps: Option<usize>,
    /// How the fixed point is found: plain, anderson or broyden [default: that of the model, or plain]
    #[arg(long, value_name = "NAME")]
    pub solver: Option<Solver>,
    /// Go on with the best iterate where the state does not settle
    #[arg(long)]
    pub keep_best: bool,
}

/// Making weights from elsewhere fit a model.
#[derive(Args)]
pub struct Fitting {
    /// Change the start of the weights' names, such as features=0, or module= to drop it
    #[arg(long, value_name = "FROM=TO", value_parser = from_and_to)]
    pub rename: Vec<(String, String)>,
    /// Take the weights that fit, and list those that are missing or unused
    #[arg(long)]
    pub partial: bool,
}

fn from_and_to(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(from, to)| (from.into(), to.into()))
        .ok_or("expected two names, such as features=0")
}

/// An experiment file, or the defaults with a zoo model, wired as a chain or a tree.
pub fn experiment(name: &str, tree: bool) -> Result<Experiment> {
    let experiment = Experiment::named(name)?;
    if tree { experiment.set_value("time.tree", true) } else { Ok(experiment) }
}

/// Where the pictures of a folder are.
#[derive(Args, Serialize)]
pub struct Layout {
    /// Where the pictures are in the folder, such as '{part}/{class}/*.jpg' or '{class}/{id}/{frame}.png' [default: a guess]
    #[arg(long, value_name = "PATTERN")]
    pub input_files: Vec<String>,
    /// Where their masks are, such as 'masks/{id}.png', or the lists of their labels
    #[arg(long, value_name = "PATTERN")]
    pub target_files: Vec<String>,
    /// Where the lists of each part's pictures are, such as 'lists/{part}.txt'
    #[arg(long, value_name = "PATTERN")]
    pub part_files: Vec<String>,
}
