//! The pictures in a folder, and what the folders between them stand for.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use feedbacknets_core::{key, text::listed};

use crate::{
    formats::Parsed,
    readers::{
        entries::{Entry, own_name},
        parts::{Found, Role},
    },
    schema::names::{has_word, words},
};

/// Words for what a folder holds, which say nothing of its class.
pub(super) const PICTURES: [&str; 5] = ["images", "image", "imgs", "img", "jpegimages"];
const CONTAINERS: [&str; 12] = [
    "jpg", "jpeg", "png", "pictures", "photos", "part", "batch", "fold", "shard", "data", "raw",
    "set",
];
/// Beside a folder of pictures, these hold what was drawn on them.
pub(super) const MASKS: [&str; 8] =
    ["masks", "mask", "labels", "annotations", "segmentation", "segmentations", "gt", "truth"];

pub(super) struct Tree<'a> {
    pub path: PathBuf,
    /// What the names of its entries begin with.
    pub name: String,
    pictures: Vec<&'a Entry>,
    /// The folders that have pictures in or below them.
    pub folders: Vec<Tree<'a>>,
    /// A folder of masks that was left out.
    pub masks: Option<String>,
}

impl<'a> Tree<'a> {
    /// The folder at `path`, which has these `pictures` in or below it. They are in order, and their names begin with `name`.
    pub fn of(path: &Path, name: &str, pictures: &[&'a Entry], is_first_release: bool) -> Self {
        let mut tree = Self {
            path: path.to_owned(),
            name: name.into(),
            pictures: Vec::new(),
            folders: Vec::new(),
            masks: None,
        };
        let folder =
            |own: &'a Entry| own.name[name.len()..].split_once('/').map(|(folder, _)| folder);
        for group in pictures.chunk_by(|one, other| folder(one) == folder(other)) {
            match folder(group[0]) {
                Some(own) => tree.folders.push(Self::of(
                    &path.join(own),
                    &format!("{name}{own}/"),
                    group,
                    is_first_release,
                )),
                None => tree.pictures.extend(group),
            }
        }
        let is_masks = |folder: &mut Self| has_word(&folder.name(), &MASKS);
        let is_plain = |folder: &Self| PICTURES.contains(&&*folder.name().to_lowercase());
        let others_are_masks =
            tree.folders.iter().all(|folder| is_plain(folder) || has_word(&folder.name(), &MASKS));
        if tree.folders.iter().any(is_plain) && others_are_masks && !is_first_release {
            tree.masks = tree.folders.extract_if(.., is_masks).last().map(|masks| masks.name());
        }
        tree
    }

    pub fn is_empty(&self) -> bool {
        self.pictures.is_empty() && self.folders.is_empty()
    }

    pub fn name(&self) -> String {
        own_name(&self.path)
    }

    /// The pictures in and below it, in order.
    pub fn all(&self) -> Vec<&'a Entry> {
        let mut all = Vec::from_iter(
            self.folders.iter().flat_map(Self::all).chain(self.pictures.iter().copied()),
        );
        all.sort_by_key(|own| &own.path);
        all
    }

    /// Past the folders that only hold one other, as an archive leaves them.
    pub fn unwrapped(&self) -> &Self {
        match &self.folders[..] {
            [only] if !only.folders.is_empty() => only.unwrapped(),
            _ => self,
        }
    }

    /// Its folders as parts, unless they are classes, of which one may be called `train` too.
    pub fn parts(&self, is_first_release: bool) -> Parsed<Option<Found<&Self>>> {
        let split = |folder: &Self| {
            let rest = words(&folder.name()).into_iter().filter(|word| Role::of(word).is_none());
            (Role::of(&folder.name()), Vec::from_iter(rest.filter(|word| !is_general(word))))
        };
        // With pictures right in it, `train_images` is a part, but `freight_train` only beside `freight_test`.
        let is_named = |folder: &&Self| match split(folder) {
            (None, _) => false,
            (_, rest) if is_first_release => rest.is_empty() && !folder.folders.is_empty(),
            (_, rest) if rest.is_empty() || !folder.folders.is_empty() => true,
            (role, rest) => self
                .folders
                .iter()
                .map(split)
                .any(|other| other.0.is_some() && other.0 != role && other.1 == rest),
        };
        let (named, others): (Vec<_>, Vec<_>) = self.folders.iter().partition(is_named);
        let has_classes = |folder: &&Self| folder.unwrapped().folders.len() > 1;
        let is_plain = |folder: &&Self| folder.name().eq_ignore_ascii_case("train");
        let roles = BTreeSet::from_iter(named.iter().map(|folder| Role::of(&folder.name())));
        let is_parted = !named.is_empty() && others.is_empty()
            || roles.len() > 1 && others.len() <= roles.len()
            || named.iter().any(|part| has_classes(part) && (others.len() <= 8 || is_plain(part)));
        let named = named.into_iter().map(|folder| (folder.name(), folder));
        is_parted.then(|| Found::among(named)).transpose()
    }

    /// Why its folders cannot be classes, if they cannot.
    pub fn objection(&self) -> Option<String> {
        let is_container = |folder: &&Self| {
            let words = words(&folder.name());
            words.iter().any(|word| is_general(word))
                && (words.iter().all(|word| is_general(word))
                    || self.folders.iter().all(|other| self::words(&other.name()) == words))
        };
        let is_parted = |folder: &&Self| {
            folder.parts(false).is_ok_and(|parts| parts.is_some_and(|parts| parts.len() > 1))
        };
        let names = || listed(self.folders.iter().map(Self::name));
        if let Some(masks) = &self.masks {
            Some(format!(
                "it has pictures beside {masks:?}, and masks are read as targets only with {}",
                key("data.targets_per").to("pixel")
            ))
        } else if self.folders.is_empty()
            || self.pictures.len() > 2 * (self.all().len() - self.pictures.len())
        {
            Some("its pictures are not in a folder for each class".into())
        } else if 2 * self.folders.iter().filter(is_container).count() > self.folders.len() {
            Some(format!(
                "its folders ({}) are not named as classes are (if they are classes, give {})",
                names(),
                key("data.task").to("classification")
            ))
        } else {
            let inner = self.folders.iter().find(is_parted)?;
            Some(format!(
                "{:?} has parts of its own, which would be mixed; name that folder, or put the classes inside the parts",
                inner.name()
            ))
        }
    }
}

fn is_general(word: &str) -> bool {
    PICTURES.contains(&word) || CONTAINERS.contains(&word)
}
