//! From a source to data sets: one file for each way that people keep their data.

mod arrays;
mod cifar;
mod columns;
#[cfg(feature = "download")]
mod download;
mod idx_folder;
mod image_folder;
mod label_lists;
mod named;
mod numpy;
mod parts;
mod picture_labels;
mod picture_tree;
mod samples;
mod table;

use std::{
    fs,
    path::{Path, PathBuf},
};

pub(crate) use columns::Columns;
use feedbacknets_core::{Error, Result, text::listed};
use parts::{Found, Role};
pub(crate) use samples::read_unlabelled;

use super::{Dataset, Digits, Schema, Source, source::BUILT_IN};
use crate::formats::{foreign, picture};

const EXPECTED: &str = "give `digits`, `mnist`, `fashion-mnist`, an .npz, .csv or .tsv file, or a folder of IDX files, CIFAR batches or class folders";
/// Also ends a loop of links.
const MAX_DEPTH: usize = 8;

type Parts<T = Dataset> = parts::Parts<T>;

pub(super) struct Reading<'a> {
    pub source: &'a Source,
    /// What a trained model expects. Then only the test part is read, if there is one.
    pub like: Option<&'a Schema>,
    /// What the weights that training starts from expect, to be kept where the data allows.
    pub start: Option<&'a Schema>,
    /// Whether to pass over what release 0.1.0 did, so that a run of its making finds the same samples.
    pub is_first_release: bool,
    pub remarks: Vec<String>,
    /// What the parts that were read are called.
    pub names: [Option<String>; 3],
    /// The keys of `source` that only some data has use for, and this did.
    used: &'static [&'static str],
}

impl<'a> Reading<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self {
            source,
            like: None,
            start: None,
            is_first_release: false,
            remarks: Vec::new(),
            names: Default::default(),
            used: &[],
        }
    }

    /// The main part, and those for validation and testing.
    pub fn read(&mut self) -> Result<(Dataset, Option<Dataset>, Option<Dataset>)> {
        let path = self.source.path.as_path();
        self.shape().map(super::schema::check_sample_shape).transpose()?;
        let parts = match path.to_str().filter(|_| self.source.is_built_in()) {
            Some("digits") => self.digits(),
            Some(name) => {
                self.used = &["mirror"];
                self.folder(&named::locate(name, self.source.mirror.as_deref())?, 0)
            }
            None if path.is_dir() => self.folder(path, 0),
            None if !path.exists() && path.extension().is_none() => {
                let known = BUILT_IN.map(String::from);
                let near = feedbacknets_core::nearest(&path.to_string_lossy(), &known);
                let hint = near.map(|name| format!("did you mean `{name}`? ")).unwrap_or_default();
                Err(Error::file(path, format!("there is no such data; {hint}{EXPECTED}")))
            }
            None => self.file(path).map_err(|error| foreign::data(path).unwrap_or(error)),
        }?;
        for key in self.source.special_keys().into_iter().filter(|key| !self.used.contains(key)) {
            self.warn(format!("`data.{key}` has no effect on data of this kind"));
        }
        Ok((parts.main, parts.validation, parts.test))
    }

    pub fn warn(&mut self, text: impl std::fmt::Display) {
        self.remarks.push(format!("warning: {text}"));
    }

    fn file(&mut self, path: &Path) -> Result<Parts> {
        match &*extension(path) {
            _ if table::is_table(path) => table::read(self, Found::whole(own_name(path), path)),
            "bin" => cifar::read_batch(self, path),
            "npy" => Err(Error::file(
                path,
                "one array has no labels; give a folder with x_train.npy and y_train.npy, or an npz file",
            )),
            ending if picture::ENDINGS.contains(&ending) => {
                Err(Error::file(path, format!("this is one picture; {EXPECTED}")))
            }
            _ => numpy::read_npz(self, path),
        }
    }

    fn digits(&mut self) -> Result<Parts> {
        if self.source.path.is_dir() {
            self.remarks.push(
                "`digits` is the built-in data; for the folder of that name, write ./digits".into(),
            );
        }
        self.used = &["digits"];
        let options = &self.source.digits;
        let part = |seed, samples| Some(("built-in digits".to_owned(), (seed, samples)));
        let found = Found([part(0, options.train_samples), None, part(1, options.test_samples)]);
        self.parts(found, |_, _, (seed, samples)| {
            let digits = Digits::new(seed).size(options.size).fragments(options.fragments);
            digits.overlapping(options.overlapping).dataset(samples).map(Some)
        })
    }

    fn folder(&mut self, folder: &Path, depth: usize) -> Result<Parts> {
        type Reader = fn(&mut Reading, &Path, &[PathBuf]) -> Result<Option<Parts>>;
        let readers: [Reader; 5] = [
            idx_folder::read,
            cifar::read,
            numpy::read_folder,
            image_folder::read,
            table::read_folder,
        ];
        let entries = list(folder)?;
        let mut found = readers.iter().map(|read| read(self, folder, &entries).transpose());
        if let Some(parts) = found.find_map(|parts| parts) {
            return parts;
        }
        // An archive unpacks into a folder of its own.
        if let [only] = Vec::from_iter(entries.iter().filter(|path| path.is_dir()))[..]
            && depth < MAX_DEPTH
        {
            return self.folder(only, depth + 1);
        }
        let first_in = |path: &PathBuf| list(path).ok()?.into_iter().next();
        let inner = entries
            .iter()
            .flat_map(|path| std::iter::successors(first_in(path), first_in).take(MAX_DEPTH));
        let mut files = entries.iter().cloned().chain(inner);
        Err(files.find_map(|path| foreign::data(&path)).unwrap_or_else(|| {
            let held = listed(entries.iter().map(|path| own_name(path)));
            Error::file(folder, format!("it has no IDX files or other data to train on (its entries: {held}); {EXPECTED}"))
        }))
    }

    /// Those parts that are needed. `read` gives nothing for one that has no answers.
    fn parts<T, U>(
        &mut self,
        Found(mut found): Found<T>,
        mut read: impl FnMut(&mut Self, Role, T) -> Result<Option<U>>,
    ) -> Result<Parts<U>> {
        let (path, mut unanswered) = (&self.source.path, None);
        if self.is_first_release {
            found[Role::Validation as usize] = None;
        }
        if let ([None, ..], None, Some((name, _))) =
            (&found, self.like, found.iter().flatten().next())
        {
            return Err(Error::file(
                path,
                format!("{name:?} is named as a part for testing, but there is no `train`"),
            ));
        }
        let mut take = |reading: &mut Self, role: Role| {
            let Some((name, part)) = found[role as usize].take() else { return Ok(None) };
            let part = read(reading, role, part)?;
            if part.is_none() {
                reading.remarks.push(format!("{name:?} has no answers, and is left for `predict`"));
                unanswered = Some(name.clone());
            }
            Ok::<_, Error>(part.map(|part| (name, part)))
        };
        let (mut main, mut validation, mut test) = (None, None, None);
        if self.like.is_some() {
            let mut roles = [Role::Test, Role::Validation, Role::Train].into_iter();
            main = roles.find_map(|role| take(self, role).transpose()).transpose()?;
        } else if let Some(train) = take(self, Role::Train)? {
            (main, test) = (Some(train), take(self, Role::Test)?);
            if test.is_none() {
                test = take(self, Role::Validation)?;
            } else {
                validation = take(self, Role::Validation)?;
            }
        }
        self.names = [&main, &validation, &test].map(|part| Some(part.as_ref()?.0.clone()));
        let [main, validation, test] = [main, validation, test].map(|part| Some(part?.1));
        let lack =
            || Error::file(path, format!("{:?} has no answers", unanswered.unwrap_or_default()));
        Ok(Parts { main: main.ok_or_else(lack)?, validation, test })
    }

    /// The shape that samples must have, if one is known.
    fn shape(&self) -> Option<&'a [usize]> {
        self.like.map(|schema| &schema.input_shape[..]).or(self.source.input_shape.as_deref())
    }
}

/// What is in `folder`, in order, without what systems and tools hide there.
fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::io("list", folder, error))?;
    paths.retain(|path| {
        !name(path).starts_with('.')
            && !["__macosx", "thumbs.db", "desktop.ini", "@eadir"].contains(&&*name(path))
    });
    paths.sort();
    Ok(paths)
}

fn own_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// In lower case.
fn name(path: &Path) -> String {
    own_name(path).to_lowercase()
}

/// In lower case.
fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
