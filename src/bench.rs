//! Timing a step of an experiment's model on random samples.

use std::time::Instant;

use serde::Serialize;

use crate::{
    Adam, Batch, Cell, Context, Device, Error, Experiment, Parameters, Result, Rng, Timing,
    Traffic, Trainer,
};

const WARM_UP_STEPS: usize = 3;
const LEAST_STEPS: usize = 5;
const CLASSES: usize = 10;
const MAX_VALUES: usize = 1 << 30;

/// What to time. Whatever is left out is the experiment's.
#[expect(missing_docs, reason = "these are the flags of `bench`")]
pub struct Bench {
    pub input_shape: Option<Vec<usize>>,
    pub batch: Option<usize>,
    pub timesteps: Option<usize>,
    pub recompute: bool,
    pub inference: bool,
    pub seconds: f64,
}

/// What was timed, and how long it took.
#[derive(Serialize)]
#[expect(missing_docs, reason = "these are the keys that `bench` prints")]
pub struct Timed {
    pub input_shape: Vec<usize>,
    pub batch: usize,
    pub timesteps: usize,
    pub device: String,
    pub steps: usize,
    pub median_ms: f64,
    /// Of one step whose batch is on the host, on a GPU.
    #[serde(flatten)]
    pub traffic: Option<Traffic>,
}

impl Bench {
    /// `open` gives the device once the settings are known to be sound.
    pub fn run(
        &self,
        experiment: &Experiment,
        open: impl FnOnce() -> Result<Device>,
    ) -> Result<Timed> {
        if !(0.0..=3600.0).contains(&self.seconds) {
            return Err(Error::invalid(format!(
                "--seconds must be from 0 to 3600, not {}",
                self.seconds
            )));
        }
        let (shape, samples, timing) = experiment.step_size()?;
        let shape = self.input_shape.clone().or(shape).unwrap_or_else(|| vec![1, 28, 28]);
        let (samples, recompute) =
            (self.batch.unwrap_or(samples), self.recompute || timing.course.recompute);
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
        let device = open()?;
        let mut model = model.to(&device);
        let rng = &mut Rng::new(0);
        let mut draw = || {
            let inputs = rng.uniform([&[samples], &shape[..]].concat(), 0.0..1.0);
            Batch::new(inputs, (0..samples).map(|_| rng.below(CLASSES)).collect())
        };
        let batch = draw()?.to(&device);
        let trainer = Trainer::new(Adam::default()).precision(experiment.precision()?);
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
            time_step(&batch)?.1.map(|result| result.to_host()).transpose()?;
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
        Ok(Timed {
            timesteps: timing.step_count(&shape)?,
            input_shape: shape,
            batch: samples,
            device: device.to_string(),
            steps: times.len(),
            traffic: traffic.transpose()?,
            median_ms: (median * 1e4).round() / 1e4,
        })
    }
}
