//! `export` and `import`

use std::path::PathBuf;

use clap::Args;
use feedbacknets_core::note::remark;
use feedbacknets_experiment::checkpoint_at;
use feedbacknets_train::adapt;
use serde_json::json;

use super::{
    Global,
    options::{self, Size},
};
use crate::prelude::*;

/// Write a checkpoint's weights for PyTorch's load_state_dict, or its whole model as ONNX
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets export runs/lenet5-fb/best.ckpt weights.safetensors\n         feedbacknets export runs/lenet5-fb model.onnx --timesteps 4"
)]
pub struct Export {
    /// A checkpoint, or a run's folder for its best.ckpt
    #[arg(value_name = "CKPT")]
    checkpoint: PathBuf,
    /// The file to write. With the ending .onnx it gets the whole model
    #[arg(value_name = "OUT.safetensors")]
    out: PathBuf,
    /// For ONNX, the steps to unroll for [default: those of training]
    #[arg(long, value_name = "T", value_parser = options::timesteps())]
    timesteps: Option<usize>,
    /// For ONNX, write one step, with the state among its inputs and outputs
    #[arg(long, conflicts_with = "timesteps")]
    step: bool,
}

/// Make a checkpoint from a published model, or from weights and their model's name
#[derive(Args)]
#[command(
    after_help = "Example: feedbacknets import hf:timm/resnet18.a1_in1k --out model.ckpt\n         feedbacknets import weights.safetensors --model lenet5-fb --out model.ckpt"
)]
pub struct Import {
    /// hf:OWNER/NAME, a folder with such a model's files, or a safetensors file or PyTorch state dict
    weights: PathBuf,
    #[arg(long, help = format!("{} [default: that of the config.json]", options::model_help()))]
    model: Option<String>,
    #[arg(long, help = options::TREE_HELP)]
    tree: bool,
    /// The checkpoint to write
    #[arg(long, value_name = "CKPT")]
    out: PathBuf,
    #[command(flatten)]
    size: Size,
    #[command(flatten)]
    fitting: options::Fitting,
    /// The steps that eval and predict unroll for [default: those of an experiment file or a published network, or 4]
    #[arg(long, value_name = "T", value_parser = options::timesteps())]
    timesteps: Option<usize>,
}

impl Export {
    pub fn run(&self, global: &Global) -> Result<()> {
        if self.out.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("onnx")) {
            return self.write_onnx(global);
        }
        if self.step || self.timesteps.is_some() {
            return Err(Error::invalid(
                "--timesteps and --step are for a file whose name ends in .onnx",
            ));
        }
        let checkpoint = checkpoint_at(&self.checkpoint)?;
        let weights = &checkpoint.state_dict();
        write_safetensors(&self.out, weights)?;
        if let Some(schema) = checkpoint.task().map(|task| adapt::known(task).schema) {
            let scalings = [(&schema.input_scaling, "inputs"), (&schema.target_scaling, "targets")];
            let scaled = scalings.into_iter().filter_map(|(scaling, what)| {
                Some(format!("standardised {what}: {}", json!(scaling.as_ref()?)))
            });
            let pictures =
                schema.preprocessing.iter().map(|steps| format!("pictures that are {steps}"));
            scaled
                .chain(pictures)
                .for_each(|what| remark(format!("the weights are for {what}")).tell());
        }
        report(global, &self.out, weights)
    }

    fn write_onnx(&self, global: &Global) -> Result<()> {
        let time = Description::new("time").with("timesteps", self.timesteps);
        let trained = Trained::load(&self.checkpoint)?.with_time(&time)?;
        if self.step { Onnx::one_step() } else { Onnx::unrolled() }.write(&trained, &self.out)?;
        let json = json!({ "path": self.out.to_string_lossy(), "tensors": trained.model().parameters().len() });
        global.print(json, format_args!("wrote the model to {}", self.out.display()))
    }
}

impl Import {
    pub fn run(&self, global: &Global) -> Result<()> {
        let experiment =
            self.model.as_deref().map_or_else(|| Ok(Experiment::new()), Experiment::named)?;
        let experiment =
            if self.tree { experiment.set_value("time.tree", true)? } else { experiment };
        let experiment = self
            .timesteps
            .iter()
            .try_fold(experiment, |all, steps| all.set_value("time.timesteps", steps))?;
        let mut import = crate::Import::new(&self.weights).partial(self.fitting.partial);
        import =
            self.fitting.rename.iter().fold(import, |import, (from, to)| import.rename(from, to));
        import = self
            .size
            .input_shape
            .iter()
            .fold(import, |import, shape| import.input_shape(&shape[..]));
        import = self.size.classes.into_iter().fold(import, crate::Import::classes);
        let (checkpoint, _) = import.checkpoint(&experiment)?;
        crate::Import::save(&checkpoint, &self.out)?;
        report(global, &self.out, checkpoint.weights())
    }
}

fn report(global: &Global, path: &std::path::Path, weights: &Weights) -> Result<()> {
    let json = json!({ "path": path.to_string_lossy(), "tensors": weights.len() });
    global.print(json, format_args!("wrote {} tensors to {}", weights.len(), path.display()))
}
