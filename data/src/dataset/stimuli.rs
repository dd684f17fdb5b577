//! What is shown to a trained model.

use std::path::{Path, PathBuf};

use feedbacknets_core::Result;

use super::batching::padded_batch;
use crate::{Batch, Dataset, batch::loader::work_through};

/// Samples in order, each with the file that it comes from. They are read when their batch is due.
///
/// `Task::stimuli` finds them in files, and a [`Dataset`] converts into them.
#[derive(Clone, Debug)]
pub struct Stimuli {
    pub(crate) parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub data: Dataset,
    /// The file of the samples that have none of their own.
    pub path: PathBuf,
}

impl Stimuli {
    /// The number of samples.
    pub fn len(&self) -> usize {
        self.parts.iter().map(|part| part.data.len()).sum()
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The file of each sample, with its position there if the file has several.
    pub fn origins(&self) -> Vec<(&Path, Option<usize>)> {
        let mut origins = Vec::with_capacity(self.len());
        for Part { data, path } in &self.parts {
            let has_several = data.positions() != [0];
            match data.files() {
                Some(files) => origins.extend(files.map(|file| (file, None))),
                None => origins.extend(
                    data.positions().iter().map(|&at| (path.as_path(), has_several.then_some(at))),
                ),
            }
        }
        origins
    }

    /// Calls `work` with batches of up to `size` samples. Meanwhile the next one is read.
    pub fn for_each_batch(
        &self,
        size: usize,
        mut work: impl FnMut(&Batch) -> Result<()>,
    ) -> Result<()> {
        self.parts.iter().try_for_each(|part| {
            work_through(&part.data.batches(size)?, 0, (0, 1), |share| {
                share?.0.iter().try_for_each(&mut work).map(|()| true)
            })
        })
    }
}

impl From<Dataset> for Stimuli {
    fn from(data: Dataset) -> Self {
        let path =
            data.origin.as_ref().map(|origin| origin.source.path().to_owned()).unwrap_or_default();
        Self { parts: vec![Part { data, path }] }
    }
}

/// The first of the `stimuli` that have lengths, if any have.
pub fn padded_stimuli(stimuli: &Stimuli) -> Result<Option<Batch>> {
    stimuli.parts.iter().find_map(|part| padded_batch(&part.data).transpose()).transpose()
}

/// The steps of each of the `stimuli`, if they are sequences.
pub fn stimuli_steps(stimuli: &Stimuli) -> Option<usize> {
    stimuli.parts.iter().find_map(|part| super::sequence_steps(&part.data))
}
