//! Trying a device: its results against the CPU's, and its time for the workloads.

use std::time::{Duration, Instant};

use feedbacknets_core::Traffic;
use feedbacknets_experiment::{StepSize, given};
use serde::Serialize;

use crate::{
    Adam, Batch, Cell, Context, Device, Error, Experiment, Parameters, Result, Rng, Tensor,
    Trainer, Unroll, with_gradient,
};

/// Matrix units may round the factors of a product to 10 bits.
const TOLERANCE: f32 = 5e-3;
/// No further workload is started after this.
const BUDGET: Duration = Duration::from_secs(45);

macro_rules! workloads {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../peers/workloads/", $name, ".toml")))),*] };
}

/// The quickest first.
const WORKLOADS: [(&str, &str); 9] = workloads!(
    "gated",
    "looped-transformer",
    "gru",
    "lstm",
    "conv-lstm",
    "bottleneck",
    "resnet18",
    "bl-net",
    "cornet-r"
);

/// One line of the report of `devices --test`.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Finding {
    /// The largest differences from the CPU, each as a share of the largest value.
    Compared {
        family: String,
        values: f32,
        gradients: f32,
        passed: bool,
    },
    Timed {
        workload: String,
        batch: usize,
        ms: f64,
        #[serde(flatten)]
        traffic: Traffic,
    },
    Skipped {
        skipped: String,
    },
    Failed {
        failed: String,
        error: String,
    },
}

/// Gives each finding to `tell` as soon as it is known. The result is whether all were good.
pub fn test_device(device: &Device, mut tell: impl FnMut(&Finding) -> Result<()>) -> Result<bool> {
    let (start, mut is_sound) = (Instant::now(), true);
    let mut note = |name: &str, finding: Result<Finding>| {
        let finding = finding.unwrap_or_else(|error| Finding::Failed {
            failed: name.into(),
            error: error.to_string(),
        });
        is_sound &=
            !matches!(finding, Finding::Failed { .. } | Finding::Compared { passed: false, .. });
        tell(&finding)
    };
    let families: toml::Table = include_str!("families.toml").parse().map_err(Error::invalid)?;
    for (name, family) in &families {
        note(name, device.guarded(|| compared(name, family, device)))?;
    }
    for (name, text) in WORKLOADS {
        let is_late = start.elapsed() > BUDGET;
        note(
            name,
            if is_late {
                Ok(Finding::Skipped { skipped: name.into() })
            } else {
                timed(name, text, device)
            },
        )?;
    }
    Ok(is_sound)
}

fn compared(name: &str, family: &toml::Value, device: &Device) -> Result<Finding> {
    let shape: Vec<usize> = family["input"].clone().try_into().map_err(Error::invalid)?;
    let model =
        Experiment::new().set_value("model.layers", &family["layers"])?.model(&shape, 3)?.init(0);
    let (rng, shape) = (&mut Rng::new(0), [&[4], &shape[..]].concat());
    let x = match family.get("tokens").and_then(toml::Value::as_integer) {
        Some(tokens) => Tensor::new(
            Vec::from_iter((0..shape.iter().product()).map(|_| rng.below(tokens as usize) as f32)),
            &shape,
        )?,
        None => rng.normal(&shape),
    };
    let run = |device: &Device| {
        let (mut values, steps) = (Vec::new(), if model.is_recurrent() { 2 } else { 1 });
        let (_, gradients) = with_gradient(&model.clone().to(device), |model| {
            let y = model
                .run(&Unroll::repeat(&x, steps), &mut Context::training(0, 0))?
                .into_outputs()
                .remove(steps - 1);
            values = y.to_vec()?;
            Ok((&y * Rng::new(1).normal(y.shape()).to(device)).sum())
        })?;
        let gradients = gradients.iter().map(|(_, gradient)| gradient.to_vec());
        Ok::<_, Error>([values, gradients.collect::<Result<Vec<_>>>()?.concat()])
    };
    let (own, expected) = (run(device)?, run(&Device::cpu())?);
    let [values, gradients] = [0, 1].map(|part| difference(&own[part], &expected[part]));
    Ok(Finding::Compared {
        family: name.into(),
        values,
        gradients,
        passed: values <= TOLERANCE && gradients <= TOLERANCE,
    })
}

/// NaN counts as the largest.
fn difference(own: &[f32], expected: &[f32]) -> f32 {
    let largest = |values: &mut dyn Iterator<Item = f32>| {
        values.map(f32::abs).max_by(f32::total_cmp).unwrap_or(0.0)
    };
    largest(&mut own.iter().zip(expected).map(|(own, expected)| own - expected))
        / largest(&mut expected.iter().copied())
}

/// Only one step after the first two, which compile and tune. Software gets two samples, where it would take minutes.
fn timed(name: &str, text: &str, device: &Device) -> Result<Finding> {
    let experiment = given::text(name, text)?;
    let StepSize { shape, batch: samples, timing, .. } = StepSize::of(&experiment)?;
    let (shape, samples) =
        (shape.unwrap_or_default(), if device.info().software { 2 } else { samples });
    let mut model = experiment.model(&timing.frame_shape(&shape)?, 10)?.init(0).to(device);
    let (mut trainer, rng) = (Trainer::new(Adam::default()).timesteps(timing), &mut Rng::new(0));
    let mut step = || {
        let inputs = rng.uniform([&[samples], &shape[..]].concat(), 0.0..1.0);
        let (batch, start) =
            (Batch::new(inputs, (0..samples).map(|_| rng.below(10)).collect())?, Instant::now());
        let (loss, traffic) = Traffic::of(|| {
            trainer.step(&mut model, &batch).and_then(|loss| device.synchronize().map(|()| loss))
        });
        let ms = (start.elapsed().as_secs_f64() * 1e4).round() / 10.0;
        match loss?.item()? {
            loss if loss.is_finite() => {
                Ok(Finding::Timed { workload: name.into(), batch: samples, ms, traffic })
            }
            loss => Err(Error::diverged(format!("the loss is {loss}"))),
        }
    };
    step().and_then(|_| step()).and_then(|_| step())
}
