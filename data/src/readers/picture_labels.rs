//! The part and the class of each picture, by its folders and by lists.

use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
};

use feedbacknets_core::{Error, Result, key};

use super::{
    entries::own_name,
    label_lists::{self, Entry},
    parts::{Found, Role},
    picture_tree::{Picture, Tree},
    reading::Reading,
    table,
};
use crate::TargetKind;

/// The files of each class.
pub(super) type Classes = BTreeMap<String, Vec<Picture>>;

/// The folder of a part, or of all pictures.
struct Folder<'a> {
    role: Option<Role>,
    name: String,
    tree: &'a Tree,
    /// Why the folders in it are no classes.
    objection: Option<String>,
}

/// There are no parts if the pictures only lie beside the tables of the data.
pub(super) fn sort(
    reading: &mut Reading,
    tree: &Tree,
    others: &[PathBuf],
    entries: &[PathBuf],
) -> Result<Option<Found<Classes>>> {
    let (root, folders) = folders(tree, reading.rules.are_of_first_release())?;
    let is_settled = |folder: &Folder| folder.role.is_some() && folder.objection.is_none();
    let mut listed = HashMap::new();
    let wants_lists = !reading.source.target.is_empty() || !folders.iter().all(is_settled);
    if wants_lists && !reading.rules.are_of_first_release() {
        let pictures = folders
            .iter()
            .flat_map(|folder| folder.tree.all().into_iter().map(|picture| (picture, folder.role)));
        listed = label_lists::read(reading, &root.path, others, &Vec::from_iter(pictures))?;
    }
    // A plot beside a table is no data.
    let is_aside = tree.folders.is_empty() && tree.all().len() < 10;
    if tree.is_empty() || listed.is_empty() && table::is_data_among(entries, is_aside) {
        return Ok(None);
    }
    let mut found = Found([None, None, None]);
    folders.iter().try_for_each(|folder| folder.sort_into(&mut found, &listed, reading))?;
    if reading.rules.are_of_first_release() && found.0[Role::Test as usize].is_none() {
        found.0.swap(Role::Validation as usize, Role::Test as usize);
    }
    Ok(Some(found))
}

/// The folder that holds the parts, and those.
fn folders(mut root: &Tree, is_first_release: bool) -> Result<(&Tree, Vec<Folder<'_>>)> {
    let parts = loop {
        match (
            root.parts(is_first_release).map_err(|problem| Error::file(&root.path, problem))?,
            &root.folders[..],
        ) {
            (None, [only]) if !only.folders.is_empty() && !is_first_release => root = only,
            (parts, _) => break parts,
        }
    };
    let is_parted = parts.is_some();
    let Found(parts) = parts.unwrap_or_else(|| Found::whole(root.name(), root));
    let mut folders: Vec<Folder> = Vec::new();
    for (role, part) in Role::ALL.into_iter().zip(parts) {
        let Some((name, tree)) = part else { continue };
        let tree = if is_first_release { tree } else { tree.unwrapped() };
        let is_class = |name: String| {
            folders.iter().flat_map(|train| &train.tree.folders).any(|class| class.name() == name)
        };
        let objection = match &tree.folders[..] {
            [_, ..] if is_first_release => None,
            // Pictures without answers are put into one folder, such as `test/unknown`.
            [only] if role != Role::Train && !folders.is_empty() && !is_class(only.name()) => {
                Some("it has no classes".into())
            }
            _ => tree.objection(),
        };
        folders.push(Folder { role: is_parted.then_some(role), name, tree, objection });
    }
    Ok((root, folders))
}

impl Folder<'_> {
    fn sort_into(
        &self,
        found: &mut Found<Classes>,
        listed: &HashMap<&Path, Entry>,
        reading: &mut Reading,
    ) -> Result<()> {
        let Self { role, name, tree, objection } = self;
        let is_one_class = role.is_none() && tree.folders.len() == 1 && tree.masks.is_none();
        let is_told = reading.source.task == Some(TargetKind::Classification);
        let by_folder = match listed.is_empty() {
            true => objection.is_none() || is_one_class || is_told && tree.folders.len() > 1,
            false => objection.is_none() && !is_one_class && reading.source.target.is_empty(),
        };
        let is_split_by_lists =
            role.is_none() && listed.values().any(|entry| entry.role == Some(Role::Train));
        let mut has_labels = false;
        for picture in tree.all() {
            let entry = listed.get(picture.0.as_path());
            let class = match entry {
                _ if reading.needs_no_labels() => Some(String::new()),
                _ if by_folder => class_folder(tree, &picture.0),
                Some(entry) => {
                    entry.label.clone().map_err(|problem| Error::file(entry.list, problem))?
                }
                None => None,
            };
            let (role, name) = match entry.and_then(|entry| Some((entry.role?, entry.list))) {
                Some((role, list)) if is_split_by_lists || !by_folder => (role, own_name(list)),
                None if is_split_by_lists => continue,
                _ => (role.unwrap_or(Role::Train), name.clone()),
            };
            has_labels |= class.is_some();
            let (_, classes) = found.0[role as usize].get_or_insert((name, Classes::new()));
            class
                .into_iter()
                .for_each(|class| classes.entry(class).or_default().push(picture.clone()));
        }

        if !has_labels && role.is_none_or(|role| role == Role::Train) {
            let cause = objection.as_deref().unwrap_or("it has no labels");
            let remedy = "pictures need a folder for each class, or a table beside them with file names and labels";
            return Err(Error::file(&tree.path, format!("{cause}; {remedy}")));
        }
        if !by_folder {
            reading.used = &["target", "delimiter", "encoding", "missing"];
            let mut entries =
                tree.all().into_iter().filter_map(|(path, _)| listed.get(path.as_path()));
            if let Some(column) = entries.find_map(|entry| entry.column.as_ref()) {
                reading.remark(format!(
                    "the labels are in column {column} of the list (see {})",
                    key("data.target")
                ));
            }
            return Ok(());
        }
        if let Some(class) = tree.folders.iter().find(|class| class.folders.len() > 1) {
            reading.warn(format!(
                "the folders inside a class, as in {:?}, count as that one class",
                class.path
            ));
        }
        if let Some(list) = listed
            .values()
            .map(|entry| entry.list)
            .min()
            .filter(|_| role.is_none() && !is_split_by_lists)
        {
            reading.remark(format!(
                "the classes are the folders; {} takes them from {list:?}",
                key("data.target")
            ));
        }
        Ok(())
    }
}

fn class_folder(part: &Tree, picture: &Path) -> Option<String> {
    let folder = picture.parent()?.strip_prefix(&part.path).ok()?.iter().next()?;
    Some(folder.to_string_lossy().into_owned())
}
