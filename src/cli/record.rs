//! `record`

use std::path::PathBuf;

use clap::Args;
use feedbacknets::prelude::*;
use serde_json::json;

use super::{
    Global, options,
    trained::{Ready, Trained},
};

/// Write activations at every timestep to an npz file, each as [timesteps, samples, ...]
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets record runs/lenet5-fb/best.ckpt --layer conv2 --layer 11 --out seen.npz"
)]
pub struct Record {
    #[command(flatten)]
    trained: Trained,
    /// Pictures, npy files or tables [default: the first samples of the test data, with their `labels`]
    #[arg(value_name = "INPUT", conflicts_with_all = ["data", "limit"])]
    inputs: Vec<PathBuf>,
    /// A splitter's name, or a position from `summary` such as 3 or 1.feedback [default: every splitter]
    #[arg(long, value_name = "NAME")]
    layer: Vec<String>,
    #[arg(long, help = options::TEST_DATA_HELP)]
    data: Option<PathBuf>,
    /// The number of test samples
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = options::at_least_one())]
    limit: usize,
    /// The file to write
    #[arg(long, value_name = "OUT.npz")]
    out: PathBuf,
}

impl Record {
    pub fn run(&self, global: &Global) -> Result<()> {
        let Ready { model, task, timing, .. } = self.trained.load(global)?;
        let names = match (&self.layer[..], model.unsettled().as_net()) {
            ([], Some(net)) if !net.splitter_names().is_empty() => net.splitter_names(),
            ([], _) => {
                return Err(Error::invalid(
                    "the model has no splitters; name a position from `summary` with --layer",
                ));
            }
            _ => self.layer.clone(),
        };
        if self.out.exists() {
            return Err(Error::file(&self.out, "this exists; remove it, or choose another name"));
        }

        let mut arrays = TensorMap::new();
        let inputs = if self.inputs.is_empty() {
            let data = self.trained.test_data(&task, self.data.as_deref())?.take(self.limit);
            let all = data.batches(self.limit)?.next().expect("test data has samples")?;
            // A splitter may have that name too, and then has it for itself.
            arrays.insert("labels", labels(&task, &all)?);
            all.inputs().clone()
        } else {
            let files = self.inputs.iter().map(|path| task.read_samples(self.trained.source(path)));
            Tensor::concat(&files.collect::<Result<Vec<_>>>()?, 0)?
        };
        let (samples, mut batches) = (inputs.shape()[0], Vec::new());
        for first in (0..samples).step_by(self.trained.batch) {
            let batch = inputs.slice(0, first..samples.min(first + self.trained.batch))?;
            batches
                .push(record(&model, &timing.unroll(&model, &batch)?, &names)?.to(&Device::cpu()));
        }
        for name in &names {
            arrays.insert(
                name,
                Tensor::concat(
                    &Vec::from_iter(batches.iter().map(|batch| batch[name].clone())),
                    1,
                )?,
            );
        }

        write_npz(&self.out, &arrays)?;
        arrays.iter().try_for_each(|(name, array)| {
            let json =
                json!({ "path": self.out.to_string_lossy(), "name": name, "shape": array.shape() });
            global.print(json, format_args!("{}: {name} {:?}", self.out.display(), array.shape()))
        })
    }
}

/// The targets as the data had them. Classes with names that are not numbers go by their position.
fn labels(task: &Task, batch: &Batch) -> Result<Tensor> {
    if task.kind() != TargetKind::Classification {
        let targets = batch.targets(task.classes().len())?;
        return Tensor::new(task.values(&targets.to_vec()?), targets.shape());
    }
    let numbers: Option<Vec<i32>> = task.classes().iter().map(|class| class.parse().ok()).collect();
    let number =
        |&label: &usize| numbers.as_ref().map_or(label as f32, |numbers| numbers[label] as f32);
    Ok(Vec::from_iter(batch.labels().iter().map(number)).into())
}
