//! Naming what looks like data in a folder, and was not read.

use std::collections::{BTreeMap, HashSet};

use feedbacknets_core::text::listed;

use super::{
    entries::{Entry, FEW_PICTURES, Walked, extension},
    parts::Role,
    reading::Reading,
    table,
};
use crate::{formats::foreign, schema::names::has_word};

/// A table of fewer bytes is opened, to tell whether it was left out because it is damaged.
const MAX_TRIED: u64 = 1 << 24;

/// What a `file` seems to be, unless it is no data.
fn sort_of(file: &Entry) -> Option<&'static str> {
    let (name, ending) = (file.file_name(), extension(&file.path));
    let words = [
        "label",
        "labels",
        "split",
        "splits",
        "partition",
        "annotations",
        "targets",
        "y",
        "x",
        "attr",
        "list",
    ];
    let is_telling = has_word(name, &words) || Role::inside(name).is_some();
    match &*ending {
        _ if has_word(name, &["submission", "readme", "license", "licence"]) => None,
        _ if file.is_picture() => Some("pictures"),
        "npy" | "npz" => Some("arrays or labels"),
        _ if name.contains("ubyte") || ending == "bin" && is_telling => Some("arrays or labels"),
        "txt" | "json" => is_telling.then_some("lists of labels or parts"),
        _ if table::is_table(&file.path) || ending == "jsonl" => Some("tables or lists of labels"),
        _ => foreign::name_of_data(&file.path),
    }
}

/// Tells of the files in `folder` that look like data, and that no reader has claimed.
pub(super) fn check(reading: &mut Reading, folder: &Walked) {
    let files = match folder.files() {
        Ok(files) => files,
        Err(error) => return reading.warn(format!("further data may have been left out: {error}")),
    };
    let is_unpacked = |file: &Entry| {
        extension(&file.path) == "gz" && reading.claimed.contains(&file.path.with_extension(""))
    };
    let pictures =
        files.iter().filter(|file| file.is_picture() && reading.claimed.contains(&file.path));
    let homes = HashSet::<_>::from_iter(pictures.map(|file| file.path.parent()));
    let mut strays = Vec::new();
    let mut left = BTreeMap::<_, Vec<&Entry>>::new();
    for file in
        files.iter().filter(|file| !reading.claimed.contains(&file.path) && !is_unpacked(file))
    {
        match sort_of(file) {
            Some(sort) => left.entry(sort).or_default().push(file),
            None if homes.contains(&file.path.parent()) => strays.push(file),
            None => {}
        }
    }
    if let Some(first) = strays.first() {
        reading.remark(format!(
            "left out {} among the pictures, such as {:?}",
            counted(&strays),
            first.name
        ));
    }
    for (sort, all) in left {
        let folders = BTreeMap::from_iter(all.iter().rev().map(|file| (file.path.parent(), file)));
        let shown = if all.len() <= 4 {
            all.clone()
        } else {
            folders.into_values().take(4).copied().collect()
        };
        let such = if shown.len() < all.len() { "such as " } else { "" };
        let names = listed(shown.iter().map(|file| format!("{:?}", file.name)));
        let damaged = || {
            let small = all.iter().take(4).filter(|file| file.len < MAX_TRIED);
            let mut lists =
                small.filter(|file| table::is_csv(&file.path) || extension(&file.path) == "jsonl");
            lists.find_map(|file| table::open(&file.path, reading.source, None).err())
        };
        let remedy = foreign::picture(&all[0].path)
            .or_else(damaged)
            .map(|error| format!("; {error}"))
            .unwrap_or_default();
        let text =
            format!("left out {} that may be data ({sort}): {such}{names}{remedy}", counted(&all));
        let is_aside = all.len() < FEW_PICTURES
            && all.iter().all(|own| own.is_picture() && !own.name.contains('/'));
        if is_aside { reading.remark(text) } else { reading.warn(text) }
    }
}

fn counted(files: &[&Entry]) -> String {
    if files.len() == 1 { "a file".into() } else { format!("{} files", files.len()) }
}
