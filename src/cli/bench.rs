//! `bench`

use crate::prelude::*;
use clap::Args;
use serde_json::json;

use super::{
    Global,
    options::{self, DEFAULT_MODEL},
};

/// Time one training step (forward, loss, backward, Adam) on random samples
#[derive(Args)]
#[command(after_help = "Example: feedbacknets bench --model lenet5-fb --batch 64 --timesteps 4")]
pub struct Bench {
    #[arg(long, default_value = DEFAULT_MODEL, help = options::model_help())]
    model: String,
    /// The shape of one sample [default: an experiment file's data.input_shape, or 1,28,28]
    #[arg(long, value_name = "C,H,W", value_delimiter = ',', action = clap::ArgAction::Set, value_parser = options::at_least_one())]
    input_shape: Option<Vec<usize>>,
    /// Samples in a step [default: that of an experiment file, or 64]
    #[arg(long, value_name = "N", value_parser = options::batch_size())]
    batch: Option<usize>,
    /// Steps to unroll a recurrent model for [default: those of an experiment file, or 4]
    #[arg(long, value_name = "T", value_parser = options::timesteps())]
    timesteps: Option<usize>,
    #[arg(long, help = options::RECOMPUTE_HELP)]
    recompute: bool,
    /// Time the forward pass alone, with the logits of every step
    #[arg(long, conflicts_with = "recompute")]
    inference: bool,
    /// How long to measure for, after the warm-up
    #[arg(long, default_value_t = 4.0)]
    seconds: f64,
}

impl Bench {
    pub fn run(&self, global: &Global) -> Result<()> {
        let Self { ref model, ref input_shape, batch, timesteps, recompute, inference, seconds } =
            *self;
        let bench = crate::Bench {
            input_shape: input_shape.clone(),
            batch,
            timesteps,
            recompute,
            inference,
            seconds,
        };
        let timed = bench.run(&Experiment::named(model)?, || global.device())?;
        let mut json = json!(timed);
        json["model"] = model.as_str().into();
        let Timed { input_shape, batch, steps, median_ms, traffic, .. } = timed;
        let rate = batch as f64 / median_ms * 1e3;
        let counts = traffic.map(|Traffic { read_backs, uploads, launches }| {
            format!("; {launches} launches, {uploads} uploads and {read_backs} read-backs")
        });
        global.print(
            json,
            format_args!("{model}: {median_ms:.3} ms a step (median of {steps}), {rate:.0} samples/s of {input_shape:?}{}", counts.unwrap_or_default()),
        )
    }
}
