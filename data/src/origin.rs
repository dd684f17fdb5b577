//! How to find a model's test data again.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::Source;

/// The source that a model was trained on, and how its test part was drawn.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// With its whole path.
    pub source: Source,
    /// The checksum of all samples, if the test part was drawn from them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub split_from: Option<u32>,
    /// The rules that the source was read by. Those of release 0.1.0 are 0.
    #[serde(default)]
    rules: u32,
}

impl Origin {
    pub(crate) fn new(source: &Source, split_from: Option<u32>, is_of_first_release: bool) -> Self {
        // A mirror's address may hold a password, and checkpoints get passed around.
        let source =
            Source { path: whole_path(source), mirror: None, arrays: None, ..source.clone() };
        Self { source, split_from, rules: u32::from(!is_of_first_release) }
    }

    pub(crate) fn is_of_first_release(&self) -> bool {
        self.rules == 0
    }

    /// The seed by which the test part was drawn, if it was.
    pub fn split_seed(&self) -> Option<u64> {
        self.split_from.map(|_| self.source.split_seed)
    }

    pub(crate) fn is_at(&self, source: &Source) -> bool {
        !source.is_of_arrays() && self.source.path == whole_path(source)
    }

    /// A remark, if this draws a test part that may have samples which the `earlier` left for training.
    pub(crate) fn doubt_about_split(&self, earlier: &Self) -> Option<String> {
        let is_same = self.split_from? == earlier.split_from?;
        let cause = match is_same {
            true if self.source.split_seed == earlier.source.split_seed => return None,
            true => "warning: `split_seed` has changed, so",
            false if earlier.is_at(&self.source) => "warning: the data has changed, so",
            false => "if this data has samples of the earlier,",
        };
        Some(format!("{cause} the first weights may have been trained on test samples"))
    }
}

fn whole_path(source: &Source) -> PathBuf {
    let absolute = std::path::absolute(&source.path)
        .ok()
        .filter(|_| !source.is_built_in() && !source.is_of_arrays());
    // JSON holds only text.
    absolute.as_ref().unwrap_or(&source.path).to_string_lossy().into_owned().into()
}
