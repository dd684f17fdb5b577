//! Which files are the inputs, the targets and the parts. A user states that, or it is guessed.

use std::fmt;

use feedbacknets_core::{Error, Result};

use super::pattern::Pattern;
use crate::{Source, readers::entries::Entry};

/// The keys of `[data]` that say where pictures are, each with any number of patterns.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    pub input_files: Vec<String>,
    /// Masks, or lists of labels.
    pub target_files: Vec<String>,
    /// Lists of the samples in each part.
    pub part_files: Vec<String>,
    /// The column of the labels in their lists.
    pub target: Vec<String>,
}

/// A set's name, a file that tells it from others, and its `input_files`, `target_files`, `part_files` and `target`.
type Row = (&'static str, &'static str, [&'static str; 4]);

#[rustfmt::skip]
const WITH_CLASSES: [Row; 4] = [
    ("CUB-200", "image_class_labels.txt", ["images/{class}/{id}.jpg", "", "images.txt train_test_split.txt", ""]),
    ("Oxford Pets", "annotations/trimaps/*", ["images/{class}_{id}.jpg", "", "annotations/{part}.txt", ""]),
    ("Pathfinder", "metadata/0.npy", ["imgs/*/{id}.png", "metadata/*.npy", "", "4"]),
    ("UCF101", "ucfTrainTestlist/classInd.txt", ["*/{class}/{id}/{frame}.jpg", "", "ucfTrainTestlist/{part}list01.txt", ""]),
];

#[rustfmt::skip]
const WITH_MASKS: [Row; 7] = [
    ("Pascal VOC", "", ["JPEGImages/{id}.jpg", "SegmentationClass/{id}.png", "ImageSets/Segmentation/{part}.txt", ""]),
    ("Cityscapes", "", ["leftImg8bit/{part}/*/{id}_leftImg8bit.png", "gtFine/{part}/*/{id}_gtFine_labelIds.png", "", ""]),
    ("CamVid", "", ["701_StillsRaw_full/{id}.png", "LabeledApproved_full/{id}_L.png", "", ""]),
    ("DAVIS", "", ["JPEGImages/480p/{id}/{frame}.jpg", "Annotations/480p/{id}/{frame}.png", "ImageSets/2017/{part}.txt", ""]),
    ("Oxford Pets", "", ["images/{id}.jpg", "annotations/trimaps/{id}.png", "annotations/{part}.txt", ""]),
    ("DRIVE", "", ["{part}/images/{id}_{part}.tif", "{part}/1st_manual/{id}_manual1.png", "", ""]),
    ("ADE20K", "objectInfo150.txt", ["images/{part}/{id}.jpg", "annotations/{part}/{id}.png", "", ""]),
];

impl Layout {
    /// What `source` says, if it says anything.
    pub fn stated(source: &Source) -> Result<Option<Self>> {
        let Source { input_files, target_files, part_files, target, .. } = source.clone();
        if input_files.is_empty() && !(target_files.is_empty() && part_files.is_empty()) {
            return Err(Error::name(
                "input_files",
                "`target_files` and `part_files` need `input_files`",
            ));
        }
        Ok((!input_files.is_empty()).then_some(Self {
            input_files,
            target_files,
            part_files,
            target,
        }))
    }

    /// The well-known sets that `files` fit, with their names: those with masks, or those with classes.
    pub(super) fn known(files: &[Entry], with_masks: bool) -> Vec<(&'static str, Self)> {
        let is_there = |text: &String| {
            Pattern::new(text)
                .is_ok_and(|pattern| files.iter().any(|file| pattern.find(&file.name).is_some()))
        };
        // An archive unpacks into folders of its own.
        let first = files.iter().find(|file| file.is_picture()).map_or("", |file| &file.name);
        let wrappers = first.match_indices('/').map(|(at, _)| &first[..=at]);
        let wrappers = wrappers.take_while(|own| {
            files.iter().all(|file| !file.is_picture() || file.name.starts_with(own))
        });
        let wrappers =
            Vec::from_iter([""].into_iter().chain(wrappers).map(super::pattern::escaped));
        let fitting = |&(name, sign, [inputs, targets, parts, target]): &Row| {
            wrappers.iter().find_map(|wrapper| {
                let [sign, input_files, target_files, part_files] = [sign, inputs, targets, parts]
                    .map(|all| {
                        Vec::from_iter(all.split_whitespace().map(|own| format!("{wrapper}{own}")))
                    });
                let fits = [&sign, &part_files, &target_files, &input_files]
                    .into_iter()
                    .flatten()
                    .all(is_there);
                let target = target.split_whitespace().map(String::from).collect();
                fits.then_some((name, Self { input_files, target_files, part_files, target }))
            })
        };
        if with_masks { &WITH_MASKS[..] } else { &WITH_CLASSES }
            .iter()
            .filter_map(fitting)
            .collect()
    }
}

/// A line of TOML for each key that is set.
impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { input_files, target_files, part_files, target } = self;
        let keys = [
            ("input_files", input_files),
            ("target_files", target_files),
            ("part_files", part_files),
            ("target", target),
        ];
        let lines = keys.into_iter().filter_map(|(key, all)| match &all[..] {
            [] => None,
            [one] => Some(format!("{key} = {}", serde_json::json!(one))),
            _ => Some(format!(
                "{key} = [{}]",
                Vec::from_iter(all.iter().map(|own| serde_json::json!(own).to_string())).join(", ")
            )),
        });
        f.write_str(&Vec::from_iter(lines).join("\n"))
    }
}
