//! What the name of a model stands for.

use std::path::Path;

use feedbacknets_data::Repository;
use feedbacknets_models::is_in_zoo;
use feedbacknets_train::RunFolder;

use super::published;
use crate::{Checkpoint, Error, Model, Result, Task, folder::Holds};

/// What the name of a model stands for. Every command, key and function that takes one asks here.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Named {
    /// A model of the zoo.
    Zoo,
    /// `hf:owner/model`, or a folder with the files of such a repository.
    Published,
    /// An experiment file.
    Experiment,
    /// The folder of a sweep.
    Sweep,
    /// Any other folder, which ought to be that of a run.
    Run,
    /// Any other file, which ought to be a checkpoint or hold weights.
    Weights,
    /// A word that is no file and no model, such as a slip for one of the zoo.
    Unknown,
}

impl Named {
    /// For the name of a model. The zoo's names count for more than a file of that name, which `./` reaches.
    pub fn of(name: impl AsRef<Path>) -> Self {
        let name = name.as_ref();
        if name.to_str().is_some_and(is_in_zoo) { Self::Zoo } else { Self::at(name) }
    }

    /// For a path. What is there counts for more than a model of the zoo with that name.
    pub fn at(path: &Path) -> Self {
        let word = path.to_str().filter(|word| !word.contains(['/', '.', ':']) && !path.exists());
        match word {
            _ if Repository::is_on_hub(path) => Self::Published,
            _ if path.is_dir() => Self::of_folder(path),
            _ if path.extension().is_some_and(|own| own.eq_ignore_ascii_case("toml")) => {
                Self::Experiment
            }
            Some(word) if is_in_zoo(word) => Self::Zoo,
            Some(_) => Self::Unknown,
            None => Self::Weights,
        }
    }

    fn of_folder(folder: &Path) -> Self {
        let (holds, has) = (Holds::of(folder), |name: &&str| folder.join(name).is_file());
        // People keep a `config.json` of their own beside a run.
        let has_own_files = holds != Holds::Nothing || RunFolder::new(folder).settings().exists();
        match holds {
            _ if has(&published::CONFIG)
                && (!has_own_files || published::WEIGHTS.iter().any(has)) =>
            {
                Self::Published
            }
            Holds::Sweep | Holds::UsersSweepFile => Self::Sweep,
            Holds::Run | Holds::Nothing => Self::Run,
        }
    }
}

/// The checkpoint at `path`, or the best one of the run there, without its optimiser.
pub fn checkpoint_at(path: &Path) -> Result<Checkpoint> {
    match Named::at(path) {
        Named::Sweep => {
            Err(Error::file(path, "this is the folder of a sweep; name one of the runs in it"))
        }
        _ if path.is_dir() => Checkpoint::load_without_optimiser(RunFolder::new(path).chosen()),
        _ => Checkpoint::load_without_optimiser(path),
    }
}

/// The published or saved model at `path` with its weights, and what it was made for if that is known.
pub(crate) fn model_at(path: &Path) -> Result<(Model, Option<Task>)> {
    if Named::at(path) == Named::Published {
        return published::load(path).map(|(model, task)| (model, Some(task)));
    }
    let checkpoint = checkpoint_at(path)?;
    Ok((checkpoint.model().map_err(|error| Error::file(path, error))?, checkpoint.task().cloned()))
}
