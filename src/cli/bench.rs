//! `bench`

use std::time::Instant;

use clap::Args;
use feedbacknets::prelude::*;
use serde_json::json;

use super::{
    Global,
    options::{self, DEFAULT_MODEL},
};

const WARM_UP_STEPS: usize = 3;
const LEAST_STEPS: usize = 5;
const CLASSES: usize = 10;
const MAX_VALUES: usize = 1 << 30;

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
        if !(0.0..=3600.0).contains(&self.seconds) {
            return Err(Error::invalid(format!(
                "--seconds must be from 0 to 3600, not {}",
                self.seconds
            )));
        }
        let experiment = options::experiment(&self.model, false)?;
        let (shape, samples, timing, recompute) = experiment.step_size()?;
        let shape = self.input_shape.clone().or(shape).unwrap_or_else(|| vec![1, 28, 28]);
        let samples = self.batch.unwrap_or(samples);
        let timing = match self.timesteps {
            Some(steps) => timing.with_steps(steps).unwrap_or(Timing::steps(steps)),
            None => timing,
        };
        if shape
            .iter()
            .try_fold(samples, |len, &size| len.checked_mul(size))
            .is_none_or(|len| len > MAX_VALUES)
        {
            return Err(Error::invalid(format!(
                "{samples} samples of {shape:?} are over the limit of {MAX_VALUES} values in a batch"
            )));
        }
        let model = experiment.model(&timing.frame_shape(&shape)?, CLASSES)?.init(0);
        let device = global.device()?;
        let mut model = model.to(&device);
        let rng = &mut Rng::new(0);
        let inputs = rng.uniform([&[samples], &shape[..]].concat(), 0.0..1.0).to(&device);
        let batch = Batch::new(inputs, (0..samples).map(|_| rng.below(CLASSES)).collect())?;
        let mut trainer =
            Trainer::new(Adam::default()).timesteps(timing).recompute(self.recompute || recompute);
        let mut time_step = || {
            let start = Instant::now();
            if self.inference {
                model.run(&timing.unroll(&model, batch.inputs())?, &mut Context::testing())?;
            } else {
                trainer.step(&mut model, &batch)?;
            }
            device.synchronize().map(|()| start.elapsed().as_secs_f64() * 1e3)
        };

        (0..WARM_UP_STEPS).try_for_each(|_| time_step().map(drop))?;
        let (mut times, start) = (Vec::new(), Instant::now());
        while times.len() < LEAST_STEPS || start.elapsed().as_secs_f64() < self.seconds {
            times.push(time_step()?);
        }
        times.sort_by(f64::total_cmp);
        let median = (times[(times.len() - 1) / 2] + times[times.len() / 2]) / 2.0;
        let (model, timesteps) = (&self.model, timing.step_count(&shape)?);
        let json = json!({
            "model": model, "input_shape": shape, "batch": samples, "timesteps": timesteps,
            "device": device.to_string(), "steps": times.len(), "median_ms": (median * 1e4).round() / 1e4,
        });
        let rate = samples as f64 / median * 1e3;
        global.print(
            json,
            format_args!(
                "{model}: {median:.3} ms a step (median of {}), {rate:.0} samples/s of {shape:?}",
                times.len()
            ),
        )
    }
}
