//! Networks that others have published, with their weights and their way of preparing pictures.

mod pictures;

use std::path::{Path, PathBuf};

use feedbacknets_data::{Preprocessing, Repository, files, shards};
use feedbacknets_models::{Architecture, Config};
use feedbacknets_train::adapt;

use crate::{Error, Model, Parameters, Result, Task, read_weights, zoo};

/// Far above real use: the names of 21,843 classes take 2 MB.
const MAX_CONFIG_BYTES: u64 = 1 << 25;
pub(super) const CONFIG: &str = "config.json";
pub(super) const WEIGHTS: [&str; 4] = [
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
];
/// What an import without an experiment file is unrolled for.
pub(super) const USUAL_STEPS: usize = 4;

/// The folder of a published model that `file` is the weights or the config of.
pub(crate) fn around(file: &Path) -> Option<PathBuf> {
    let is_known = WEIGHTS.iter().chain(&[CONFIG]).any(|name| file.ends_with(name));
    let folder = Path::new(".").join(file.parent()?);
    (is_known && file.is_file() && folder.join(CONFIG).is_file()).then_some(folder)
}

/// The published model at `name`, with its weights.
pub(crate) fn load(name: &Path) -> Result<(Model, Task)> {
    let repository = Repository::at(name)?;
    // All files must be of one commit.
    read(&repository)
        .or_else(|error| if repository.has_moved_on() { read(&repository) } else { Err(error) })
}

/// Whether `name` is a published model whose network only Python can build.
pub fn is_foreign(name: &Path) -> Result<bool> {
    if crate::Named::of(name) != crate::Named::Published {
        return Ok(false);
    }
    Ok(Architecture::of(&settings(&Repository::at(name)?, CONFIG)?).is_err())
}

fn settings(repository: &Repository, file: &str) -> Result<Config> {
    let missing = || {
        Error::invalid(format!(
            "{repository} has no {file}; is that the name of a model of timm or transformers?"
        ))
    };
    let path = repository.file(&[file])?.ok_or_else(missing)?;
    Config::parse(format!("{file} of {repository}"), &files::read(&path, MAX_CONFIG_BYTES)?)
}

fn read(repository: &Repository) -> Result<(Model, Task)> {
    let lacks = |what: &str| Error::invalid(format!("{repository} has no {what}"));
    let read = |file: &str| settings(repository, file);
    let config = read(CONFIG)?;
    let Architecture { mut net, channels, classes, rename } = Architecture::of(&config)?;
    let ([height, width], preprocessing) = match config.has("architecture") {
        true => pictures::of_timm(&config)?,
        false => pictures::of_transformers(
            &read("preprocessor_config.json")?,
            &config.get("model_type", String::new())?,
        )?,
    };
    let task = adapt::published(
        Task::new([channels, height, width], classes, USUAL_STEPS),
        Some(preprocessing),
    );
    let files = if config.has("architecture") { "" } else { " or preprocessor_config.json" };
    task.check(&net)
        .map_err(|error| Error::invalid(format!("{CONFIG}{files} of {repository}: {error}")))?;

    let path = repository.file(&WEIGHTS)?;
    let path = path.ok_or_else(|| lacks("model.safetensors or pytorch_model.bin"))?;
    for shard in shards(&path)?.unwrap_or_default() {
        repository.file(&[&shard])?.ok_or_else(|| lacks(&shard))?;
    }
    let weights = read_weights(&path)?;
    rename(weights).and_then(|weights| net.load_weights(&weights)).map_err(|error| {
        Error::invalid(format!("the weights of {repository} do not fit its {CONFIG}: {error}"))
    })?;
    Ok((Model::new(net), task))
}

/// What the zoo's published network `name` was made for, if it is one.
pub(crate) fn usual_task(name: &str) -> Option<Task> {
    let from_minus_one =
        Preprocessing { resize: Some(128), mean: vec![0.5], std: vec![0.5], ..Default::default() };
    let (side, steps, preprocessing) = match name {
        "bl-net" => (128, 8, from_minus_one),
        "cornet-rt" => (224, 5, Preprocessing::imagenet(224)),
        // The default weights of these in torchvision come from its second recipe.
        "resnet50" | "resnet101" | "resnet152" | "resnext50_32x4d" | "resnext101_32x8d"
        | "resnext101_64x4d" | "wide_resnet50_2" | "wide_resnet101_2" => {
            (224, USUAL_STEPS, Preprocessing { resize: Some(232), ..Preprocessing::imagenet(224) })
        }
        _ => (224, USUAL_STEPS, Preprocessing::imagenet(224)),
    };
    zoo::PUBLISHED
        .contains(&name)
        .then(|| adapt::published(Task::new([3, side, side], 0..1000, steps), Some(preprocessing)))
}
