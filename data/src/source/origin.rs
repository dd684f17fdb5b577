//! How to find a model's test data again.

use std::path::{Path, PathBuf};

use feedbacknets_core::{
    Note,
    note::{doubt, remark},
};
use serde::{Deserialize, Serialize};

use super::Place;
use crate::{Draw, Source, access::paths};

/// The source that a model was trained on, and how its parts were drawn.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// The source, with its whole path. A file has a [portable](paths::portable) one.
    pub source: Source,
    /// The checksum of all samples, if the test part was drawn from them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub split_from: Option<u32>,
    /// The checksum of the test part, if the source has one of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) test: Option<u32>,
    /// How the samples to train on were chosen, if an experiment did that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub draw: Option<Draw>,
    /// Whether the samples were picture files.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_pictures: bool,
    /// The rules that the source was read by.
    #[serde(default)]
    pub(crate) rules: Rules,
    /// Whether the source was not where the checkpoint says, and was found by its name.
    #[serde(skip)]
    pub(crate) has_moved: bool,
}

/// The rules of reading data in some release. A run goes on by its own, so that it finds the same samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules(u32);

impl Rules {
    pub const NEWEST: Self = Self(3);

    pub fn are_of_first_release(self) -> bool {
        self.0 == 0
    }

    /// Whether films, lists of parts and the well-known sets are recognised, as they were not up to release 0.2.0.
    pub fn have_layouts(self) -> bool {
        self.0 >= 3
    }

    /// Whether arrays called `lengths` and `weights` are used, as they were not up to release 0.2.0.
    pub fn take_extras(self) -> bool {
        self.0 >= 2
    }
}

impl Origin {
    pub(crate) fn new(source: &Source, split_from: Option<u32>, rules: Rules) -> Self {
        let place = if source.is_of_arrays() { Place::Arrays(None) } else { source.place.clone() };
        // A mirror's address may hold a password, and checkpoints get passed around.
        let source = Source {
            place,
            mirror: None,
            keeps_others: false,
            keeps_axes: false,
            ..source.clone()
        };
        let mut own = Self {
            source,
            split_from,
            test: None,
            draw: None,
            has_pictures: false,
            rules,
            has_moved: false,
        };
        own.change_path(paths::whole);
        own
    }

    fn change_path(&mut self, change: impl FnOnce(&Path) -> PathBuf) {
        if !self.source.is_of_arrays() && !self.source.is_built_in() {
            // JSON holds only text.
            self.source = self.source.with_path(&*change(self.source.path()).to_string_lossy());
        }
    }

    /// Makes its path one for a file in `folder` to store.
    pub fn store_in(&mut self, folder: Option<&Path>) {
        self.change_path(|path| paths::portable(path, folder));
    }

    /// Makes the path that a file in `folder` has stored whole again.
    pub fn find_from(&mut self, folder: &Path) {
        let mut has_moved = false;
        self.change_path(|stored| {
            let moved = paths::moved(stored, folder).inspect(|_| has_moved = true);
            moved.unwrap_or_else(|| paths::meant(stored, folder))
        });
        self.has_moved = has_moved;
    }

    /// The seed by which the test part was drawn, if it was.
    pub fn split_seed(&self) -> Option<u64> {
        self.split_from.map(|_| self.source.split_seed)
    }

    /// Whether `source` names the same file, folder or built-in data.
    pub fn is_at(&self, source: &Source) -> bool {
        let real = |source: &Source| match source.is_built_in() {
            true => source.path().to_owned(),
            false => source.path().canonicalize().unwrap_or_else(|_| paths::whole(source.path())),
        };
        !source.is_of_arrays() && !self.source.is_of_arrays() && real(&self.source) == real(source)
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
