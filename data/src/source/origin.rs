//! How to find a model's test data again.

use feedbacknets_core::{
    Note,
    note::{doubt, remark},
};
use serde::{Deserialize, Serialize};

use super::Place;
use crate::Source;

/// The source that a model was trained on, and how its test part was drawn.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// The source, with its whole path.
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
        let source = Source { place: whole_place(source), mirror: None, ..source.clone() };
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
        !source.is_of_arrays() && self.source.place == whole_place(source)
    }

    /// A remark, if this draws a test part that may have samples which the `earlier` left for training.
    pub(crate) fn doubt_about_split(&self, earlier: &Self) -> Option<Note> {
        let is_same = self.split_from? == earlier.split_from?;
        let risk = "the first weights may have been trained on test samples";
        Some(match is_same {
            true if self.source.split_seed == earlier.source.split_seed => return None,
            true => doubt(format!("`split_seed` has changed, so {risk}")).about("data.split_seed"),
            false if earlier.is_at(&self.source) => {
                doubt(format!("the data has changed, so {risk}"))
            }
            false => remark(format!("if this data has samples of the earlier, {risk}")),
        })
    }
}

/// The place of `source` as a checkpoint keeps it.
fn whole_place(source: &Source) -> Place {
    let Place::Named(name) = &source.place else { return Place::Arrays(None) };
    let absolute = std::path::absolute(name).ok().filter(|_| !source.is_built_in());
    // JSON holds only text.
    Place::Named(absolute.as_ref().unwrap_or(name).to_string_lossy().into_owned().into())
}
