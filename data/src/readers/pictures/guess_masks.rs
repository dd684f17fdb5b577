//! The layout of pictures beside their masks, from what their paths have in common.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    path::Path,
};

use feedbacknets_core::{Error, Result, text::listed};

use super::{
    Layout, lists,
    pattern::{Field, escaped},
    samples::{File, gather, matching, patterns},
    tree::{MASKS, PICTURES},
    unclear,
};
use crate::{
    formats::foreign,
    readers::{entries::Entry, parts::Role, reading::Reading, table},
    schema::names::has_word,
};

/// Masks under more patterns than this follow no rule.
const MAX_PATTERNS: usize = 4;
/// Beside the masks of classes, these are for the eye or for another task.
const OTHER_MASKS: [&str; 8] =
    ["color", "colour", "rgb", "vis", "instance", "instances", "object", "objects"];

/// How many names in the path of `file` speak of masks.
pub(super) fn marks(file: &Entry) -> usize {
    let is_marked = |name: &&str| {
        let inside = [
            "mask", "label", "annot", "segment", "truth", "trimap", "manual", "semantic",
            "instance",
        ];
        inside.iter().any(|own| name.to_lowercase().contains(own))
            || has_word(name, &["gt", "seg", "ann", "anno", "target", "targets"])
    };
    file.name.split('/').filter(is_marked).count()
}

pub(super) fn guess(
    reading: &mut Reading,
    folder: &Path,
    files: &[Entry],
) -> Result<Option<Layout>> {
    let considered = considered(reading, files);
    let Some(fewest) = considered.iter().map(|own| marks(own)).min() else { return Ok(None) };
    let (mut pictures, masks): (Vec<&Entry>, Vec<_>) =
        considered.iter().partition(|own| marks(own) == fewest);
    if masks.is_empty() {
        let others = files.iter().filter(|file| !file.is_picture() && marks(file) > fewest);
        return others.take(8).find_map(|file| foreign::data(&file.path)).map_or(Ok(None), Err);
    }
    let is_named =
        |own: &Entry| own.name.split('/').rev().skip(1).any(|name| has_word(name, &PICTURES));
    for is_better in [&is_named as &dyn Fn(&Entry) -> bool, &|own| own.name.contains('/')] {
        if pictures.iter().any(|own| is_better(own)) {
            pictures.retain(|own| is_better(own));
        }
    }
    let mut layout = Layout { input_files: vec![common_pattern(&pictures)], ..Layout::default() };
    let inputs = patterns("input_files", &layout.input_files)?;
    let found = Vec::from_iter(matching(&inputs, pictures.iter().copied()).map(|own| own.0));
    let mut kinds = kinds_of_masks(&layout.input_files[0], &found, &masks);
    let are_apart = |kinds: &Kinds| {
        kinds.values().flatten().collect::<HashSet<_>>().len() == kinds.values().flatten().count()
    };
    if !are_apart(&kinds) {
        kinds.retain(|pattern, _| !has_word(pattern, &OTHER_MASKS));
    }
    let is_clear = are_apart(&kinds) && (1..=MAX_PATTERNS).contains(&kinds.len());
    layout.target_files = kinds.into_keys().collect();
    if !is_clear {
        let cause = match &layout.target_files[..] {
            [] => format!("no mask such as {:?} has a picture's name in its own", masks[0].name),
            all => format!("its masks could be any of {}", listed(all)),
        };
        layout.target_files.truncate(1);
        return Err(unclear(folder, files, &cause, &layout));
    }
    if reading.wants_films() {
        for pattern in layout.input_files.iter_mut().chain(&mut layout.target_files) {
            let (before, after) = pattern.rsplit_once("/*/").ok_or_else(|| {
                Error::file(folder, "its pictures are not in a folder for each film")
            })?;
            *pattern = format!("{before}/{{id}}/{}", after.replace("{id}", "{frame}"));
        }
    }
    if reading.rules.have_layouts() && !inputs[0].has(Field::Part) {
        layout.part_files = lists_of_parts(reading, files, &layout, &pictures)?;
    }
    Ok(Some(layout))
}

/// The pictures. Up to release 0.2.0 they were only those in the first folder of pictures and the first of masks.
fn considered<'a>(reading: &Reading, files: &'a [Entry]) -> Vec<&'a Entry> {
    let pictures = Vec::from_iter(files.iter().filter(|own| own.is_picture()));
    let pair = |above: &str| {
        let folders = || {
            pictures.iter().filter_map(|own| Some(own.name.strip_prefix(above)?.split_once('/')?.0))
        };
        let masks = folders().find(|own| has_word(own, &MASKS))?;
        let own = folders().find(|own| *own != masks && has_word(own, &PICTURES))?;
        Some([own, masks].map(|name| format!("{above}{name}/")))
    };
    if reading.rules.have_layouts() {
        return pictures;
    }
    let parts =
        BTreeSet::from_iter(pictures.iter().filter_map(|own| own.name.split_inclusive('/').next()));
    let pairs =
        pair("").map_or_else(|| parts.into_iter().filter_map(pair).flatten().collect(), Vec::from);
    pictures
        .into_iter()
        .filter(|own| pairs.iter().any(|folder| own.name.starts_with(folder)))
        .collect()
}

/// The bytes at which a run of letters or of digits, or another sign, begins or ends.
fn joints(name: &str) -> Vec<usize> {
    let sort = |letter: char| (letter.is_alphabetic(), letter.is_numeric());
    let changes = name
        .char_indices()
        .skip(1)
        .zip(name.chars())
        .filter(|((_, now), before)| sort(*now) != sort(*before) || !now.is_alphanumeric());
    [0].into_iter().chain(changes.map(|((at, _), _)| at)).chain([name.len()]).collect()
}

/// A path's folders, its name without the ending, and that.
fn split(file: &Entry) -> (Vec<&str>, &str, &str) {
    let mut folders = Vec::from_iter(file.name.split('/'));
    let (stem, ending) = folders.pop().and_then(|name| name.rsplit_once('.')).unwrap_or_default();
    (folders, stem, ending)
}

fn common_ending(files: &[&Entry]) -> String {
    let first = split(files[0]).2;
    if files.iter().all(|own| split(own).2.eq_ignore_ascii_case(first)) {
        escaped(first)
    } else {
        "*".into()
    }
}

/// One pattern with an `{id}` for all these `files`.
pub(super) fn common_pattern(files: &[&Entry]) -> String {
    let all = Vec::from_iter(files.iter().map(|own| split(own)));
    let depths = BTreeSet::from_iter(all.iter().map(|own| own.0.len()));
    let mut names = Vec::<String>::new();
    for level in 0..depths.first().copied().unwrap_or(0) {
        let own = BTreeSet::from_iter(all.iter().map(|own| own.0[level]));
        let of_parts =
            BTreeSet::from_iter(own.iter().filter_map(|name| Role::pattern(&escaped(name))));
        names.push(match (own.first(), of_parts.first()) {
            (Some(only), _) if own.len() == 1 => escaped(only),
            (_, Some(_)) if names.iter().any(|own| own.contains("{part}")) => "*".into(),
            (_, Some(only)) if of_parts.len() == 1 => only.clone(),
            (_, Some(_)) => "{part}".into(),
            _ => "*".into(),
        });
    }
    names.extend((depths.len() > 1).then(|| "**".into()));
    let (first, cuts) = (all[0].1, joints(all[0].1));
    let is_plain = |text: &str| !text.contains(char::is_numeric);
    let is_start = |at: &usize| {
        is_plain(&first[..*at])
            && all.iter().all(|own| own.1.len() > *at && own.1.starts_with(&first[..*at]))
    };
    let start = cuts.iter().copied().rfind(is_start).unwrap_or(0);
    let is_end = |at: &usize| {
        let end = &first[*at..];
        end.starts_with(|own: char| !own.is_alphanumeric())
            && end.contains(char::is_alphabetic)
            && all.iter().all(|own| own.1.len() > start + end.len() && own.1.ends_with(end))
    };
    let end = cuts.iter().copied().find(is_end).unwrap_or(first.len());
    names.push(format!(
        "{}{{id}}{}.{}",
        escaped(&first[..start]),
        escaped(&first[end..]),
        common_ending(files)
    ));
    names.join("/")
}

/// For each pattern of masks, what they are the masks of.
type Kinds = BTreeMap<String, Vec<String>>;

/// The `masks` by their patterns, which have the places that the `pattern` of the `pictures` has.
fn kinds_of_masks(pattern: &str, pictures: &[File], masks: &[&Entry]) -> Kinds {
    let ids = HashSet::<_>::from_iter(
        pictures.iter().filter_map(|own| Some(own.values.get(Field::Id)?.to_lowercase())),
    );
    let loose = HashSet::<_>::from_iter(pictures.iter().flat_map(|own| own.loose.iter().copied()));
    let mut kinds = BTreeMap::<String, Vec<(&Entry, String)>>::new();
    for mask in masks {
        let ((folders, stem, _), mut names, mut owner) = (split(mask), Vec::new(), Vec::new());
        let cuts = joints(stem);
        let spans = cuts.iter().flat_map(|&start| {
            cuts.iter().filter(move |end| **end > start).map(move |&end| start..end)
        });
        let spans = spans.filter(|span| ids.contains(&stem[span.clone()].to_lowercase()));
        let Some(id) = spans.min_by_key(|span| std::cmp::Reverse(span.len())) else { continue };
        for name in folders {
            let part = Role::pattern(&escaped(name))
                .filter(|_| pattern.contains("{part}") && !loose.contains(name));
            owner.extend((part.is_some() || loose.contains(name)).then_some(name));
            match part {
                Some(own) => names.push(own),
                None if !loose.contains(name) => names.push(escaped(name)),
                None if !pattern.contains("**") => names.push("*".into()),
                None => {}
            }
        }
        names.extend(pattern.contains("**").then(|| "**".into()));
        names.push(format!("{}{{id}}{}", escaped(&stem[..id.start]), escaped(&stem[id.end..])));
        let owner =
            owner.into_iter().map(|name| Role::inside(name).map_or(name, |(role, _)| role.word()));
        kinds
            .entry(names.join("/"))
            .or_default()
            .push((mask, Vec::from_iter(owner.chain([&stem[id]])).join("/")));
    }
    let finished = kinds.into_iter().map(|(start, all)| {
        let (files, owners): (Vec<_>, _) = all.into_iter().unzip();
        (format!("{start}.{}", common_ending(&files)), owners)
    });
    finished.collect()
}

/// The lists in the one folder whose lists give the parts, if there is such a folder.
fn lists_of_parts(
    reading: &Reading,
    files: &[Entry],
    layout: &Layout,
    pictures: &[&Entry],
) -> Result<Vec<String>> {
    let samples = gather(
        &patterns("", &layout.input_files)?,
        pictures.iter().copied(),
        reading.wants_films(),
    )?;
    let mut folders = BTreeMap::<_, Vec<_>>::new();
    for list in files.iter().filter(|own| table::is_table(&own.path)).take(lists::MAX_LISTS) {
        folders.entry(list.path.parent()).or_default().push(list);
    }
    let useful = |lists: Vec<&Entry>| {
        let said = lists::try_all(reading, &lists, &samples, &[]).ok()?;
        said.values()
            .any(|own| own.role == Some(Role::Train))
            .then(|| lists::patterns_of(&lists, &said))
    };
    let mut each = folders.into_values().filter_map(useful);
    Ok(each.next().filter(|_| each.next().is_none()).unwrap_or_default())
}
