//! From a source to data sets: one file for each way that people keep their data.

mod arrangement;
mod arrays;
mod cifar;
mod entries;
mod idx_folder;
mod image_folder;
mod label_lists;
mod lent;
mod masks;
mod named;
mod numpy;
mod parts;
mod photographs;
mod picture_labels;
mod picture_tree;
mod placed;
mod reading;
mod samples;
mod table;
mod table_targets;

use std::path::{Path, PathBuf};

use entries::{MAX_DEPTH, extension, list, own_name};
use feedbacknets_core::{Error, Note, Result, text::listed};
use parts::Found;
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
            _ if table::is_table(path) => table::read(self, Found::whole(own_name(path), path)),
            "bin" => cifar::read_batch(self, path),
            "npy" if self.needs_no_labels() => numpy::read_npy(self, path),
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

    fn folder(&mut self, folder: &Path, depth: usize) -> Result<Parts> {
        type Reader = fn(&mut Reading, &Path, &[PathBuf]) -> Result<Option<Parts>>;
        let readers: [Reader; 6] = [
            masks::read,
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
}
