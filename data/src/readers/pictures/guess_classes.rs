//! The layout of pictures or films whose classes are in the names of folders or in lists.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use feedbacknets_core::{Error, Result, key};

use super::{
    Layout,
    guess_masks::common_pattern,
    lists::{self, Said},
    pattern::{Pattern, escaped},
    samples::{File, Sample},
    tree::Tree,
    unclear,
};
use crate::{
    TargetKind,
    readers::{
        entries::{Entry, FEW_PICTURES},
        parts::{Found, Role},
        reading::Reading,
        table,
    },
    schema::names::has_word,
};

/// Pictures in more folders than this are found by `**`.
const MAX_FOLDERS: usize = 3;

/// The folder of a part, or of all pictures.
struct Folder<'a> {
    part: Option<(Role, String)>,
    tree: &'a Tree<'a>,
    /// Why the folders in it are no classes.
    objection: Option<String>,
}

/// There is none if the pictures only lie beside the tables of the data.
pub(super) fn guess(reading: &mut Reading, path: &Path, files: &[Entry]) -> Result<Option<Layout>> {
    let mut pictures = Vec::from_iter(files.iter().filter(|file| reading.takes_picture(file)));
    // Each film stands in as one picture.
    let films = (reading.wants_films() && !pictures.is_empty())
        .then(|| frames_of_films(path, &pictures))
        .transpose()?;
    films.iter().for_each(|(_, films)| pictures = films.iter().collect());
    let is_first_release = reading.rules.are_of_first_release();
    let tree = Tree::of(path, "", &pictures, is_first_release);
    let (root, folders) = folders(&tree, is_first_release)?;
    let each = folders
        .iter()
        .enumerate()
        .flat_map(|(at, folder)| folder.tree.all().into_iter().map(move |own| (at, own)));
    let sample = |(at, entry): (usize, _)| {
        let file = File { entry, values: Default::default(), loose: Vec::new() };
        (
            at,
            Sample {
                path: file.entry.path.clone(),
                files: vec![file],
                part: folders[at].part.clone(),
            },
        )
    };
    let (homes, samples): (Vec<_>, Vec<_>) = each.map(sample).unzip();

    let is_settled = |folder: &Folder| folder.part.is_some() && folder.objection.is_none();
    let wants_lists =
        !is_first_release && (!reading.source.target.is_empty() || !folders.iter().all(is_settled));
    let is_near =
        |path: &Path| path.ancestors().skip(1).take(2).any(|up| root.path.starts_with(up));
    let is_list = |file: &&Entry| {
        lists::may_be_one(reading, file)
            && is_near(&file.path)
            && !has_word(file.file_name(), &["submission", "sample"])
    };
    let mut lists =
        Vec::from_iter(files.iter().filter(|_| wants_lists && !samples.is_empty()).filter(is_list));
    lists.sort_by_key(|list| list.name.split('/').count());
    lists.truncate(lists::MAX_LISTS);
    let said = lists::try_all(reading, &lists, &samples, &reading.source.target)?;
    // A plot beside a table is no data.
    let is_aside = tree.folders.is_empty() && pictures.len() < FEW_PICTURES;
    let beside = Vec::from_iter(
        files.iter().filter(|own| !own.name.contains('/')).map(|own| own.path.clone()),
    );
    if tree.is_empty() || said.is_empty() && table::is_data_among(&beside, is_aside) {
        return Ok(None);
    }

    let labels_in = |folder: usize| {
        let own = homes.iter().enumerate().filter(move |(_, home)| **home == folder);
        own.map(|(at, _)| {
            said.get(&at).map(|own| &own.label).filter(|own| own.as_ref() != Ok(&None))
        })
    };
    let mut by_folder =
        Vec::from_iter(folders.iter().map(|own| own.has_classes(reading, !said.is_empty())));
    if reading.rules.have_layouts()
        && by_folder.first() == Some(&true)
        && labels_in(0).all(|own| own.is_some())
    {
        // If the lists of all parts have other names for the classes, only those serve all parts.
        let classes = BTreeSet::from_iter(folders[0].tree.folders.iter().map(Tree::name));
        let others = (1..folders.len())
            .filter(|at| !by_folder[*at])
            .flat_map(labels_in)
            .flatten()
            .flatten()
            .flatten();
        let others = BTreeSet::from_iter(others.cloned());
        by_folder[0] = others.is_empty() || !others.is_disjoint(&classes);
    }
    let mut patterns = Vec::new();
    for (at, (folder, by_folder)) in folders.iter().zip(&by_folder).enumerate() {
        let has_labels =
            *by_folder || reading.needs_no_labels() || labels_in(at).any(|own| own.is_some());
        if !has_labels && folder.part.as_ref().is_none_or(|own| own.0 == Role::Train) {
            let cause = folder.objection.as_deref().unwrap_or("it has no labels");
            let remedy = "pictures need a folder for each class, or a table beside them with file names and labels";
            let named = classes_in_names(&pictures)
                .map(|(_, names)| format!("; their names seem to have the classes {names}"));
            return Err(unclear(
                &folder.tree.path,
                files,
                &format!("{cause}; {remedy}{}", named.unwrap_or_default()),
                &proposal(files),
            ));
        }
        patterns.push(folder.patterns(reading, *by_folder && !reading.needs_no_labels()));
    }
    let mut layout = Layout { input_files: joined(root, &folders, patterns), ..Layout::default() };
    if let Some((frames, _)) = &films {
        layout
            .input_files
            .iter_mut()
            .for_each(|own| *own = format!("{}{frames}", own.trim_end_matches('*')));
    }
    let is_split_by_lists =
        folders[0].part.is_none() && said.values().any(|own| own.role == Some(Role::Train));
    match (
        by_folder.contains(&false) && !reading.needs_no_labels(),
        said.values().map(|own| &own.list).min(),
    ) {
        (true, _) => {
            (layout.target_files, layout.target) =
                (lists::patterns_of(&lists, &said), reading.source.target.clone())
        }
        _ if is_split_by_lists
            || by_folder.contains(&false) && said.values().any(|own| own.role.is_some()) =>
        {
            layout.part_files = lists::patterns_of(&lists, &said);
        }
        (_, Some(list)) if agree(&samples, &said) => reading.claim([list]),
        (_, Some(list)) => {
            reading.claim([list]);
            reading.warn(format!(
                "the classes are the folders, and not the labels in {list:?}; {} takes those",
                key("data.target")
            ));
        }
        (_, None) => {}
    }
    Ok(Some(layout))
}

/// Whether the lists have one label for each folder of the `samples`.
fn agree(samples: &[Sample], said: &BTreeMap<usize, Said>) -> bool {
    let mut labels = BTreeMap::new();
    said.iter().all(|(at, own)| {
        *labels.entry(samples[*at].path.parent()).or_insert(&own.label) == &own.label
    })
}

/// The end of a pattern for the frames among `pictures`, and an entry for each film: its folder, or the start of its frames' names.
pub(super) fn frames_of_films(path: &Path, pictures: &[&Entry]) -> Result<(String, Vec<Entry>)> {
    let mut films = BTreeMap::<&str, BTreeSet<&str>>::new();
    for picture in pictures {
        let (folder, name) = picture.name.rsplit_once('/').unwrap_or(("", &picture.name));
        let stem = name.rsplit_once('.').map_or(name, |own| own.0);
        let Some(last) = stem.rfind(|own: char| own.is_ascii_digit()) else {
            return Err(Error::file(
                &picture.path,
                "its name has no number, so it is no frame of a film",
            ));
        };
        films
            .entry(folder)
            .or_default()
            .insert(stem[..last].trim_end_matches(|own: char| own.is_ascii_digit()));
    }
    let signs =
        BTreeSet::from_iter(films.values().flatten().map(|start| start.chars().next_back()));
    let entry = |name: String| Entry { path: path.join(&name), name, len: 0 };
    let (frames, mut all) = match Vec::from_iter(signs)[..] {
        [] => return Err(Error::file(path, "it has no pictures for the frames of films")),
        [Some(sign)]
            if !sign.is_alphanumeric() && films.values().any(|starts| starts.len() > 1) =>
        {
            let names = films.iter().flat_map(|(folder, starts)| {
                starts.iter().map(move |own| format!("{folder}/{}", own.trim_end_matches(sign)))
            });
            let names = names.map(|name| entry(name.trim_start_matches('/').into()));
            (format!("{{id}}{}{{frame}}.*", escaped(&sign.to_string())), Vec::from_iter(names))
        }
        _ => (
            "{id}/{frame}.*".into(),
            films.into_keys().map(|folder| entry(folder.into())).collect(),
        ),
    };
    all.sort_by(|one, other| one.path.cmp(&other.path));
    Ok((frames, all))
}

/// A pattern for the names of `pictures` and some of the classes, if each name is a word that recurs and then a number.
fn classes_in_names(pictures: &[&Entry]) -> Option<(String, String)> {
    let starts = pictures.iter().map(|own| {
        own.file_name().split(|own: char| own.is_ascii_digit()).next().unwrap_or_default()
    });
    let starts = BTreeSet::from_iter(starts.filter(|own| own.len() > 1));
    let sign =
        starts.first()?.chars().next_back().filter(|sign| {
            !sign.is_alphanumeric() && starts.iter().all(|own| own.ends_with(*sign))
        })?;
    let names =
        feedbacknets_core::text::listed(starts.iter().map(|own| own.trim_end_matches(sign)));
    (2..=pictures.len() / 2)
        .contains(&starts.len())
        .then(|| (format!("{{class}}{}{{id}}.*", escaped(&sign.to_string())), names))
}

/// A layout to start from, for a user to correct.
pub(super) fn proposal(files: &[Entry]) -> Layout {
    let pictures = Vec::from_iter(files.iter().filter(|file| file.is_picture()));
    let mut pattern =
        if pictures.is_empty() { "{class}/*".into() } else { common_pattern(&pictures) };
    let name = pattern.rfind('/').map_or(0, |at| at + 1);
    match (classes_in_names(&pictures), pattern.rfind("*/").filter(|_| !pattern.contains("**"))) {
        (Some((own, _)), _) => pattern.replace_range(name.., &own),
        (_, Some(at)) => pattern.replace_range(at..=at, "{class}"),
        _ => {}
    }
    Layout { input_files: vec![pattern], ..Layout::default() }
}

/// The `patterns` of all `folders`, with `{part}` for their names if that finds the same.
fn joined(root: &Tree, folders: &[Folder], patterns: Vec<Vec<String>>) -> Vec<String> {
    let general = folders.iter().zip(&patterns).map(|(folder, all)| {
        let name = escaped(&folder.part.as_ref()?.1);
        let own = all.iter().map(|own| {
            let rest = own.strip_prefix(&escaped(&root.name))?.split('/');
            Some(
                escaped(&root.name)
                    + &Vec::from_iter(rest.map(|own| if own == name { "{part}" } else { own }))
                        .join("/"),
            )
        });
        own.collect::<Option<Vec<_>>>()
    });
    let named = root.folders.iter().filter(|own| Role::of(&own.name()).is_some()).count();
    match Vec::from_iter(BTreeSet::from_iter(general)).as_mut_slice() {
        [Some(all)]
            if named == folders.len() && all.iter().all(|own| Pattern::new(own).is_ok()) =>
        {
            std::mem::take(all)
        }
        _ => patterns.concat(),
    }
}

/// The folder that holds the parts, and those.
fn folders<'a>(
    mut root: &'a Tree<'a>,
    is_first_release: bool,
) -> Result<(&'a Tree<'a>, Vec<Folder<'a>>)> {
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
        folders.push(Folder { part: is_parted.then_some((role, name)), tree, objection });
    }
    Ok((root, folders))
}

impl Folder<'_> {
    /// Whether its folders are the classes.
    fn has_classes(&self, reading: &Reading, has_lists: bool) -> bool {
        let Self { part, tree, objection } = self;
        let is_one_class = part.is_none() && tree.folders.len() == 1 && tree.masks.is_none();
        let is_told = reading.source.task == Some(TargetKind::Classification);
        match has_lists {
            false => objection.is_none() || is_one_class || is_told && tree.folders.len() > 1,
            true => objection.is_none() && !is_one_class && reading.source.target.is_empty(),
        }
    }

    /// The patterns for its pictures, whose classes may go `by_folder`.
    fn patterns(&self, reading: &mut Reading, by_folder: bool) -> Vec<String> {
        let tree = self.tree;
        if let Some(class) = tree.folders.iter().find(|class| by_folder && class.folders.len() > 1)
        {
            let films = format!("; if they are films, give {}", key("data.frames").on());
            let films = if reading.wants_films() { "" } else { &films };
            reading.warn(format!(
                "the folders inside a class, as in {:?}, count as that one class{films}",
                class.path
            ));
        }
        let inside = tree.all().into_iter().filter_map(|own| {
            let rest = &own.name[tree.name.len()..];
            let rest = if by_folder { rest.split_once('/')?.1 } else { rest };
            Some(escaped(&rest[..rest.rfind('/').map_or(0, |at| at + 1)]))
        });
        let mut inside = BTreeSet::from_iter(inside);
        if inside.len() > if by_folder { MAX_FOLDERS } else { 1 } {
            inside = ["**/".into()].into();
        }
        let class = if by_folder { "{class}/" } else { "" };
        inside.into_iter().map(|own| format!("{}{class}{own}*", escaped(&tree.name))).collect()
    }
}
