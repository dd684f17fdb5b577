//! `summary`

use std::path::PathBuf;

use clap::Args;
use feedbacknets_experiment::{Named, anatomy, checkpoint_at, sized_model};
use serde_json::json;

use super::{
    Global,
    messages::idle,
    options::{self, DEFAULT_MODEL, Size},
};
use crate::prelude::*;

/// Show a model's layers, output shapes, parameters, multiply-adds and feedback links
#[derive(Args)]
#[command(after_help = "Example: feedbacknets summary --model lenet5-fb --input-shape 3,32,32")]
pub struct Show {
    /// A checkpoint, a run's folder, an experiment file, or a model's name
    #[arg(value_name = "CKPT", conflicts_with = "model")]
    checkpoint: Option<PathBuf>,
    #[arg(long, default_value = DEFAULT_MODEL, help = options::model_help())]
    model: String,
    #[command(flatten)]
    size: Size,
    #[arg(long, help = options::TREE_HELP)]
    tree: bool,
    /// Print a Mermaid flowchart in place of the table
    #[arg(long)]
    graph: bool,
    /// Print the model as an experiment file, to start from
    #[arg(long, conflicts_with = "graph")]
    toml: bool,
}

impl Show {
    pub fn run(&self, global: &Global) -> Result<()> {
        let Size { input_shape, classes } = &self.size;
        let described = |name: &str| {
            sized_model(&options::experiment(name, self.tree)?, input_shape.as_deref(), *classes)
        };
        let (model, shape, timing) = match &self.checkpoint {
            None => described(&self.model)?,
            Some(path)
                if let Some(name) = path.to_str().filter(|_| {
                    matches!(Named::at(path), Named::Experiment | Named::Published | Named::Zoo)
                }) =>
            {
                described(name)?
            }
            Some(path) => {
                let checkpoint = checkpoint_at(path)?;
                let model = checkpoint.model().map_err(|error| Error::file(path, error))?;
                let is_sized = self.size.input_shape.is_some() && checkpoint.task().is_some();
                let reason = "a checkpoint's model is shown as it is";
                idle("input_shape", is_sized, reason);
                idle("classes", self.size.classes.is_some(), reason);
                idle("tree", self.tree, reason);
                match checkpoint.task() {
                    Some(task) => (model, task.input_shape().to_vec(), task.timing()),
                    None => {
                        (model, input_shape.clone().unwrap_or_else(|| vec![1, 28, 28]), 1.into())
                    }
                }
            }
        };
        if self.toml {
            let file = Experiment::of(&model)?.to_toml();
            return global.print(json!({ "toml": file }), file.trim_end());
        }
        let summary = anatomy::summary(&model, &shape, timing)?;
        if self.graph {
            let graph = summary.to_mermaid();
            return global.print(json!({ "mermaid": graph }), &graph);
        }
        let summary = anatomy::counted(summary, &model, &shape, timing);
        global.print(json!(summary), &summary)
    }
}
