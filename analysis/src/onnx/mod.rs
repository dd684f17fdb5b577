//! A trained model as an ONNX file.

mod file;

use std::{io::Write, path::Path};

use feedbacknets_core::{listing::listed, note::remark};
use feedbacknets_data::files;
use feedbacknets_train::adapt;
use serde_json::json;

use crate::{
    Cell, Context, Device, Error, Parameters, Result, Rng, State, Tensor, Trained,
    showing::{Showing, Shown},
};
use file::Contents;

/// Writes a model in the format ONNX, which other programs can run. The file takes any batch.
///
/// ```no_run
/// # use {feedbacknets_analysis::*, feedbacknets_core::*, feedbacknets_experiment::*};
/// let trained = Trained::load("runs/blt")?;
/// Onnx::unrolled().write(&trained, "blt.onnx")?;
/// Onnx::one_step().write(&trained, "step.onnx")?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Onnx {
    is_one_step: bool,
}

impl Onnx {
    /// All timesteps, from `input` to `output`, which is `[samples, timesteps, ...]`.
    pub fn unrolled() -> Self {
        Self { is_one_step: false }
    }

    /// One timestep. Each part of the state goes in as `state.NAME`, and comes out as `next.NAME`.
    pub fn one_step() -> Self {
        Self { is_one_step: true }
    }

    /// Writes the file. It replaces another ONNX file, and nothing else.
    pub fn write(self, trained: &Trained, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if path.metadata().is_ok_and(|old| old.len() > 0) && !file::is_at(path)? {
            return Err(Error::file(
                path,
                "this holds something else, which the model would replace; choose another name",
            ));
        }
        let bytes = self.contents(&trained.clone().to(&Device::cpu()))?.to_bytes()?;
        files::replace(path, |file| file.write_all(&bytes))
    }

    fn contents(self, trained: &Trained) -> Result<Contents> {
        let (task, is_step) = (trained.task(), self.is_one_step);
        let model = if is_step { trained.model().unsettled() } else { trained.model().clone() };
        let sample = if is_step {
            task.timing().frame_shape(task.input_shape())?
        } else {
            task.input_shape().to_vec()
        };
        let start = |samples: usize| match is_step {
            true => model.start(&[&[samples], &sample[..]].concat(), &Device::cpu()),
            false => Ok(State::new()),
        };
        let first = start(1)?;
        let inputs = |samples: usize| {
            // Zeros and ones are tokens too.
            let mut rng = Rng::new(samples as u64);
            let x =
                crate::ops::round(rng.uniform([&[samples], &sample[..]].concat(), 0.0..1.0), 0)?;
            Ok([x]
                .into_iter()
                .chain(start(samples)?.iter().map(|(_, part)| rng.uniform(part.shape(), 0.0..1.0)))
                .collect())
        };
        let graph = listed(inputs, |inputs, context| {
            // Each batch is at another timestep, so that nothing of one can pass for a constant.
            let timestep = if is_step { (inputs[0].shape()[0] - 2).pow(8) } else { 0 };
            let state = State::from_iter(first.names().zip(inputs[1..].iter().cloned()))
                .at_timestep(timestep);
            let shown = if is_step { Shown::Step } else { Shown::AsTrained };
            let showing =
                Showing { shown, layers: Vec::new(), state, lengths: None, in_own_units: true };
            let run = |context: &mut Context| showing.run(task, &model, &inputs[0], context);
            if !is_step {
                return Ok(run(context)?.outputs);
            }
            let seen = context
                .without_time("a single step in ONNX has none; export all timesteps", run)?;
            let next = first.names().map(|name| seen.state.require(name).cloned());
            [crate::ops::squeeze(&seen.outputs[0], 1)].into_iter().chain(next).collect()
        })?;
        let names = |own: &str, part: &str| {
            Vec::from_iter(
                [own.to_owned()]
                    .into_iter()
                    .chain(first.names().map(|name| format!("{part}.{name}"))),
            )
        };
        let weights = model
            .parameters()
            .into_iter()
            .map(|(name, param)| (name, param.value().clone()))
            .collect();
        let (inputs, outputs) = (names("input", "state"), names("output", "next"));
        Ok(Contents { graph, inputs, outputs, weights, metadata: metadata(trained, &first)? })
    }
}

/// What a program must know besides the graph, as JSON. `first` is the first state of one sample.
fn metadata(trained: &Trained, first: &State) -> Result<Vec<(&'static str, String)>> {
    let (task, mut given) = (trained.task(), serde_json::Map::new());
    for (name, part) in first.iter() {
        let values = Tensor::to_vec(part)?;
        given.extend(
            values
                .iter()
                .any(|&value| value != 0.0)
                .then(|| (format!("state.{name}"), json!(values))),
        );
    }
    if !given.is_empty() {
        remark("the state does not start at zero; the metadata has its values under `first_state`")
            .tell();
    }
    let schema = adapt::known(task).schema;
    let all = [
        ("classes", json!(Some(task.classes()).filter(|names| !names.is_empty()))),
        ("preprocessing", json!(schema.preprocessing)),
        ("columns", json!(schema.columns)),
        ("first_state", json!(Some(given).filter(|own| !own.is_empty()))),
    ];
    Ok(all
        .into_iter()
        .filter(|(_, own)| !own.is_null())
        .map(|(key, own)| (key, own.to_string()))
        .collect())
}
