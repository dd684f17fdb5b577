//! From a source to data sets: one file for each way that people keep their data.

mod accounting;
mod arrangement;
mod arrays;
mod cifar;
mod entries;
mod idx_folder;
mod lent;
mod named;
mod numpy;
mod parts;
mod photographs;
mod pictures;
mod placed;
mod reading;
mod samples;
mod table;
mod table_targets;

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use entries::{Entry, MAX_DEPTH, Walked, extension, list, own_name};
use feedbacknets_core::{Error, Note, Result, text::listed};
use parts::{Found, Role};
use reading::{EXPECTED, Parts};

use crate::{
    Dataset, Digits, Labelling, Per,
    formats::{foreign, picture},
    schema::check_sample_shape,
    source::{BUILT_IN, CurvesSource},
    synthetic::{
        curves::{self, Curves},
        puzzles::Puzzle,
    },
};

pub use arrangement::usual_sample_shape;
pub(crate) use pictures::Layout;
pub(crate) use reading::Reading;
pub use samples::{other_size, read_unlabelled};

impl Reading<'_> {
    /// The main part, and those for validation and testing.
    pub fn read(&mut self) -> Result<(Dataset, Option<Dataset>, Option<Dataset>)> {
        let path = self.source.path();
        self.shape().map(check_sample_shape).transpose()?;
        if let Some(wrong) = self.ignored().filter(|value| !value.is_finite()) {
            return Err(Error::name(
                "ignore_value",
                format!("the value to ignore must be finite, not {wrong}"),
            ));
        }
        let mut parts = match path.to_str().filter(|_| self.source.is_built_in()) {
            _ if let Some(arrays) = self.source.arrays() => lent::read(self, path, arrays),
            _ if self.source.is_of_arrays() => Err(Error::invalid(
                "the data was arrays in a program's memory, which a run does not keep; give them again",
            )),
            Some("digits") => self.digits(),
            Some("curve-tracing") => self.curves(),
            Some("prefix-sums") => self.puzzles(Puzzle::PrefixSums),
            Some("mazes") => self.puzzles(Puzzle::Mazes),
            Some(name) => {
                self.used = &["mirror"];
                self.folder(&Walked::new(&named::locate(name, self.source.mirror.as_deref())?), 0)
            }
            None if path.is_dir() => {
                let folder = Walked::new(path);
                self.folder(&folder, 0).inspect(|_| accounting::check(self, &folder))
            }
            None if !path.exists() && path.extension().is_none() => {
                let known = BUILT_IN.map(String::from);
                let near = feedbacknets_core::nearest(&path.to_string_lossy(), &known);
                let hint = near.map(|name| format!("did you mean `{name}`? ")).unwrap_or_default();
                Err(Error::file(path, format!("there is no such data; {hint}{EXPECTED}")))
            }
            None => self.file(path).map_err(|error| {
                foreign::data(path)
                    .filter(|_| !entries::name(path).contains("-idx"))
                    .unwrap_or(error)
            }),
        }?;
        for key in self.source.special_keys().into_iter().filter(|key| !self.used.contains(key)) {
            self.notes.push(Note::idle(&format!("data.{key}"), "it is not for data of this kind"));
        }
        if let Some(kind) = self.kind().filter(|kind| kind.needs_no_labels()) {
            parts = parts.try_map(|part| part.without_labels(kind, self.has_frames()))?;
        }
        let grid = parts.main.schema.grid.as_ref();
        let own = grid.map_or(Per::Sample, |grid| grid.per);
        if let Some(per) = self.source.targets_per.filter(|&per| per != own) {
            return Err(Error::file(
                path,
                format!("this data has a target for each {own}, not for each {per}"),
            ));
        }
        if self
            .source
            .ignore_value
            .is_some_and(|value| grid.is_none_or(|grid| grid.ignored != Some(value)))
        {
            let problem = "`ignore_value` is for arrays or masks with a target for each pixel, frame or token";
            return Err(Error::name("ignore_value", problem));
        }
        Ok((parts.main, parts.validation, parts.test))
    }

    fn file(&mut self, path: &Path) -> Result<Parts> {
        match &*extension(path) {
            _ if table::is_table(path) => {
                table::read(self, Found::whole(own_name(path), path.into()))
            }
            ending if ending == "bin" || cifar::is_pickled(path) => cifar::read_batch(self, path),
            "npy" if self.needs_no_labels() => numpy::read_npy(self, path),
            "npy" => numpy::read_beside_labels(self, path),
            _ if let Some(parts) = idx_folder::read_set(self, path).transpose() => parts,
            ending if picture::ENDINGS.contains(&ending) => {
                Err(Error::file(path, format!("this is one picture; {EXPECTED}")))
            }
            _ => numpy::read_npz(self, path),
        }
    }

    fn digits(&mut self) -> Result<Parts> {
        if self.source.path().is_dir() {
            self.remark(
                "`digits` is the built-in data; for the folder of that name, write ./digits",
            );
        }
        self.used = &["digits"];
        let options = &self.source.digits;
        let part = |seed, samples| Some(("built-in digits".to_owned(), (seed, samples)));
        let found = Found([part(0, options.train_samples), None, part(1, options.test_samples)]);
        self.parts(found, |_, _, (seed, samples)| {
            let digits = Digits::new(seed).size(options.size).fragments(options.fragments);
            let digits = options.frames.into_iter().fold(digits, Digits::frames);
            digits
                .any_debris(options.any_debris)
                .overlapping(options.overlapping)
                .dataset(samples)
                .map(Some)
        })
    }

    fn curves(&mut self) -> Result<Parts> {
        self.used = &["curves"];
        let CurvesSource { size, train_samples, test_samples } = self.source.curves;
        if !(16..=128).contains(&size) || train_samples.max(test_samples) > 100_000_000 {
            let problem =
                "the curves' `size` must be from 16 to 128, with at most 100 million samples";
            return Err(Error::name("curves", problem));
        }
        let part = |seed, count| Some(("built-in curves".to_owned(), Curves { seed, size, count }));
        self.parts(Found([part(0, train_samples), None, part(1, test_samples)]), |_, _, samples| {
            let labelling = Labelling::classes(2).per(Per::Pixel).ignoring(curves::IGNORED);
            Dataset::from_samples(samples, labelling).map(Some)
        })
    }

    fn puzzles(&mut self, puzzle: Puzzle) -> Result<Parts> {
        const VALIDATION_SAMPLES: usize = 100;
        self.used = &["size", "test_size", "train_samples", "test_samples"];
        let source = self.source;
        let size = source.size.unwrap_or(puzzle.usual_size());
        let (larger, tested) =
            (source.test_size.unwrap_or(size), source.test_samples.unwrap_or(1000));
        let part = |own| Some((format!("built-in {}", source.path().display()), own));
        let found = Found([
            part((size, source.train_samples.unwrap_or(10_000), 0)),
            part((larger, tested.min(VALIDATION_SAMPLES), 2)),
            part((larger, tested, 1)),
        ]);
        self.parts(found, |_, _, (size, count, seed)| puzzle.dataset(size, count, seed).map(Some))
    }

    fn folder(&mut self, walked: &Walked, depth: usize) -> Result<Parts> {
        type Reader<'a> = &'a dyn Fn(&mut Reading, &Path, &[PathBuf]) -> Result<Option<Parts>>;
        let readers: [Reader; 7] = [
            &|reading, _, _| pictures::read_stated_or_masks(reading, walked),
            &idx_folder::read,
            &cifar::read,
            &numpy::read_folder,
            &|reading, folder, _| pictures::read_guessed(reading, folder, walked.files()?),
            &table::read_folder,
            &numpy::read_archives,
        ];
        let (folder, entries) = (walked.path, list(walked.path)?);
        let mut found = readers.iter().map(|read| read(self, folder, &entries).transpose());
        if let Some(parts) = found.find_map(|parts| parts) {
            return parts;
        }
        let files = walked.files()?;
        // An archive unpacks into a folder of its own, and torchvision keeps `raw` beside `processed`.
        let mut folders = Vec::from_iter(entries.iter().filter(|path| path.is_dir()));
        if folders.len() > 1 && folders.iter().all(|own| Role::of(&own_name(own)).is_none()) {
            let is_readable = |file: &Entry| {
                ["npy", "npz", "csv", "tsv", "bin"].contains(&&*extension(&file.path))
                    || file.name.contains("idx")
                    || cifar::is_pickled(&file.path)
            };
            let readable = files.iter().filter(|file| is_readable(file));
            let homes =
                HashSet::<_>::from_iter(readable.filter_map(|file| file.name.split('/').next()));
            folders.retain(|own| homes.contains(&*own_name(own)));
        }
        match folders[..] {
            [only] if depth < MAX_DEPTH => self.folder(&Walked::new(only), depth + 1),
            _ => Err(unread(folder, &entries, files)),
        }
    }
}

/// Why no reader takes a `folder`, which has these `entries` and, at any depth, these `files`.
fn unread(folder: &Path, entries: &[PathBuf], files: &[Entry]) -> Error {
    let has = |ending: &str| files.iter().any(|file| extension(&file.path) == ending);
    let held = listed(entries.iter().map(|path| own_name(path)));
    let problem = match files.iter().take(64).find_map(|file| foreign::data(&file.path)) {
        _ if has("npy") || has("npz") => format!(
            "its arrays (in {held}) are not named as inputs and labels are; save them as x_train.npy and y_train.npy, or name one that has labels.npy beside it"
        ),
        Some(error) => return error,
        None if has("bin") || has("raw") => format!(
            "its files ({held}) are raw bytes that do not say their shape; read them with `numpy.fromfile`, and save x_train and y_train with `numpy.savez`"
        ),
        None => format!(
            "it has no IDX files or other data to train on (its entries: {held}); {EXPECTED}"
        ),
    };
    Error::file(folder, problem)
}
