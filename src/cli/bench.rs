//! `bench`

use std::time::Instant;

use clap::Args;
use feedbacknets_core::Traffic;
use feedbacknets_data::Course;
use feedbacknets_experiment::{StepSize, check_memory};
use serde_json::json;

use super::{
    Global,
    options::{self, DEFAULT_MODEL},
};
use crate::prelude::*;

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
        let experiment = Experiment::named(&self.model)?;
        let StepSize { shape, batch: samples, timing, precision } = StepSize::of(&experiment)?;
        let shape = self.input_shape.clone().or(shape).unwrap_or_else(|| vec![1, 28, 28]);
        let (samples, recompute) =
            (self.batch.unwrap_or(samples), self.recompute || Course::of(timing).recompute);
        let timing = self
            .timesteps
            .map_or(timing, |steps| timing.with_steps(steps).unwrap_or(Timing::steps(steps)));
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
        if !self.inference {
            check_memory(&model, &shape, samples, timing.recompute(recompute), &device)?;
        }
        let frame = timing.frame_shape(&shape)?;
        let output = output_size(&model, [&[samples], &frame[..]].concat())?;
        let takes_tokens = model.cell_facts().need() == Some(&Fact::TakesTokens);
        let mut model = model.to(&device);
        let rng = &mut Rng::new(0);
        let mut draw = || {
            let inputs = rng.uniform([&[samples], &shape[..]].concat(), 0.0..1.0);
            let inputs = if takes_tokens { inputs.zeros_like() } else { inputs };
            match output[..] {
                [_, classes] => {
                    Batch::new(inputs, (0..samples).map(|_| rng.below(classes)).collect())
                }
                _ => Batch::with_targets(inputs, rng.uniform(&output, 0.0..1.0)),
            }
        };
        let batch = draw()?.to(&device);
        let trainer = Trainer::new(Adam::default()).precision(precision);
        let mut trainer = trainer.timesteps(timing).recompute(recompute);
        let mut time_step = |batch: &Batch| {
            let start = Instant::now();
            let result = if self.inference {
                let unroll = timing.for_testing().unroll(&model, batch.inputs())?;
                device.guarded(|| model.run(&unroll, &mut Context::testing()))?.into_outputs().pop()
            } else {
                Some(trainer.step(&mut model, batch)?)
            };
            device.synchronize().map(|()| (start.elapsed().as_secs_f64() * 1e3, result))
        };

        for _ in 0..WARM_UP_STEPS {
            // A GPU that has run out of memory tells so only when a result is read.
            time_step(&batch)?.1.map(|result| result.to_vec()).transpose()?;
        }
        let (mut times, start) = (Vec::new(), Instant::now());
        while times.len() < LEAST_STEPS || start.elapsed().as_secs_f64() < self.seconds {
            times.push(time_step(&batch)?.0);
        }
        let traffic = device.is_gpu().then(|| {
            let (done, traffic) = Traffic::of(|| time_step(&draw()?));
            done.map(|_| traffic)
        });
        times.sort_by(f64::total_cmp);
        let median = (times[(times.len() - 1) / 2] + times[times.len() / 2]) / 2.0;
        let (traffic, steps, name) = (traffic.transpose()?, times.len(), &self.model);
        let median_ms = (median * 1e4).round() / 1e4;
        let mut json = json!({
            "input_shape": shape, "batch": samples, "timesteps": timing.step_count(&shape)?,
            "device": device.to_string(), "steps": steps, "median_ms": median_ms, "model": name,
        });
        let mut text = format!(
            "{name}: {median_ms:.3} ms a step (median of {steps}), {:.0} samples/s of {shape:?}",
            samples as f64 / median_ms * 1e3
        );
        if let Some(Traffic { read_backs, uploads, launches }) = traffic {
            (json["read_backs"], json["uploads"], json["launches"]) =
                (read_backs.into(), uploads.into(), launches.into());
            text +=
                &format!("; {launches} launches, {uploads} uploads and {read_backs} read-backs");
        }
        global.print(json, text)
    }
}
