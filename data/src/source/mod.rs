//! Where data is, and how to read it.

pub mod arrays;
pub mod origin;

use std::path::{Path, PathBuf};

use feedbacknets_core::choices;
use serde::{Deserialize, Serialize};

use crate::{Arrays, Digits, Interpolation, Per, TargetKind};

/// Where data is, and how to read it: the `[data]` table of an experiment file. A path converts into one.
///
/// | Source | Holds |
/// |---|---|
/// | `digits` | The built-in [`Digits`] |
/// | `curve-tracing` | Built-in pictures of two curves, with a target for each pixel |
/// | `prefix-sums`, `mazes` | Built-in tasks of any [size](Source::size), with a target for each bit or pixel |
/// | `mnist`, `fashion-mnist` | An installed or cached copy, or else a download |
/// | A file | `.npz`, `.csv` or `.tsv` |
/// | A folder | IDX files, npy files, CIFAR's batches, `train.csv`, or pictures and films, whose layout is [stated](Source::input_files) or guessed |
/// | [`Source::of_arrays`] | What an `.npz` file would, in memory |
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let houses = Data::load(Source::new("houses.csv").target(["price"]).ignore(["id"]).standardise())?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Source {
    #[serde(rename = "source")]
    place: Place,
    #[serde(deserialize_with = "one_or_more", serialize_with = "unless_empty")]
    pub(crate) input_files: Vec<String>,
    #[serde(deserialize_with = "one_or_more", serialize_with = "unless_empty")]
    pub(crate) target_files: Vec<String>,
    #[serde(deserialize_with = "one_or_more", serialize_with = "unless_empty")]
    pub(crate) part_files: Vec<String>,
    pub(crate) task: Option<TargetKind>,
    pub(crate) targets_per: Option<Per>,
    pub(crate) ignore_value: Option<f32>,
    pub(crate) input_shape: Option<Vec<usize>>,
    pub(crate) resize: Option<usize>,
    pub(crate) interpolation: Option<Interpolation>,
    pub(crate) mean: Option<Vec<f32>>,
    pub(crate) std: Option<Vec<f32>>,
    pub(crate) frames: bool,
    pub(crate) standardise: bool,
    pub(crate) split_seed: u64,
    #[serde(deserialize_with = "one_or_more")]
    pub(crate) target: Vec<String>,
    #[serde(deserialize_with = "one_or_more")]
    pub(crate) ignore: Vec<String>,
    #[serde(deserialize_with = "one_or_more")]
    pub(crate) categorical: Vec<String>,
    pub(crate) header: Option<bool>,
    pub(crate) delimiter: Option<char>,
    pub(crate) decimal: Option<char>,
    pub(crate) encoding: Option<String>,
    pub(crate) missing: Option<Missing>,
    pub(crate) mirror: Option<String>,
    pub(crate) digits: DigitsSource,
    pub(crate) curves: CurvesSource,
    pub(crate) size: Option<usize>,
    pub(crate) test_size: Option<usize>,
    pub(crate) train_samples: Option<usize>,
    pub(crate) test_samples: Option<usize>,
    /// Whether an array of three axes holds sequences or signals, and not pictures.
    #[serde(skip)]
    pub(crate) keeps_axes: bool,
    /// Whether arrays that are neither inputs nor targets go into the batches.
    #[serde(skip)]
    pub(crate) keeps_others: bool,
}

/// `source` for an objective that may use any further arrays.
pub fn with_other_arrays(source: Source) -> Source {
    Source { keeps_others: true, ..source }
}

/// `source` for a model that takes sequences or signals.
pub fn with_axes_kept(source: Source) -> Source {
    Source { keeps_axes: true, ..source }
}

/// What becomes of a table's missing values. It prints and parses in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Missing {
    /// The first is an error that names its row and column.
    #[default]
    Error,
    /// Rows with a missing value are left out.
    Drop,
    /// An input takes its mean over the training part. A row without its target is left out.
    Fill,
}

choices!(Missing, "choice": Error = "error", Drop = "drop", Fill = "fill");

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DigitsSource {
    pub size: usize,
    pub fragments: usize,
    pub any_debris: bool,
    pub overlapping: usize,
    pub frames: Option<usize>,
    pub train_samples: usize,
    pub test_samples: usize,
}

impl Default for DigitsSource {
    fn default() -> Self {
        let Digits { size, fragments, any_debris, overlapping, frames, .. } = Digits::new(0);
        Self {
            size,
            fragments,
            any_debris,
            overlapping,
            frames,
            train_samples: 30_000,
            test_samples: 5000,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CurvesSource {
    pub size: usize,
    pub train_samples: usize,
    pub test_samples: usize,
}

impl Default for CurvesSource {
    fn default() -> Self {
        Self { size: 24, train_samples: 10_000, test_samples: 1000 }
    }
}

pub(crate) const BUILT_IN: [&str; 6] =
    ["digits", "curve-tracing", "prefix-sums", "mazes", "mnist", "fashion-mnist"];

const OF_ANY_SIZE: [&str; 2] = ["prefix-sums", "mazes"];

/// Where the samples are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "PathBuf", into = "PathBuf")]
enum Place {
    /// A built-in name, a file or a folder.
    Named(PathBuf),
    /// In a program's memory. They are gone when this is read from a file.
    Arrays(Option<Arrays>),
}

impl Place {
    /// What checkpoints and experiment files have in place of a path to arrays.
    const STORED_ARRAYS: &str = "<arrays>";

    fn path(&self) -> &Path {
        if let Self::Named(path) = self { path } else { Self::STORED_ARRAYS.as_ref() }
    }
}

impl Default for Place {
    fn default() -> Self {
        Self::Named("digits".into())
    }
}

impl From<PathBuf> for Place {
    fn from(path: PathBuf) -> Self {
        if path.as_os_str() == Self::STORED_ARRAYS { Self::Arrays(None) } else { Self::Named(path) }
    }
}

impl From<Place> for PathBuf {
    fn from(place: Place) -> Self {
        place.path().to_owned()
    }
}

impl Source {
    /// A built-in name, a file or a folder, read in the way that its content suggests.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self::default().with_path(path)
    }

    /// Arrays in memory. A run does not keep them, so resuming or testing it needs them again.
    pub fn of_arrays(arrays: Arrays) -> Self {
        Self::default().with_arrays(arrays)
    }

    /// With `arrays` in place of its file, read in the same way.
    #[must_use]
    pub fn with_arrays(self, arrays: Arrays) -> Self {
        Self { place: Place::Arrays(Some(arrays)), ..self }
    }

    /// Whether it stands for arrays in memory, which may be gone.
    pub fn is_of_arrays(&self) -> bool {
        matches!(self.place, Place::Arrays(_))
    }

    pub(crate) fn arrays(&self) -> Option<&Arrays> {
        if let Place::Arrays(arrays) = &self.place { arrays.as_ref() } else { None }
    }

    /// The name, file or folder.
    pub fn path(&self) -> &Path {
        self.place.path()
    }

    /// Another name, file or folder, read in the same way.
    #[must_use]
    pub fn with_path(&self, path: impl AsRef<Path>) -> Self {
        Self { place: Place::Named(path.as_ref().to_owned()), ..self.clone() }
    }

    /// Whether it names built-in data. `./digits` is a folder.
    pub fn is_built_in(&self) -> bool {
        // The newer names leave a program its folder that is called so.
        let is_taken = self.is_one_of(&OF_ANY_SIZE) && self.path().exists();
        self.is_one_of(&BUILT_IN) && !is_taken
    }

    /// Whether it names built-in data that is made at any [size](Source::size).
    pub fn has_any_size(&self) -> bool {
        self.is_built_in() && self.is_one_of(&OF_ANY_SIZE)
    }

    fn is_one_of(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.path().as_os_str() == *name)
    }

    /// Sets the bits of `prefix-sums` or the side of `mazes`, for all parts.
    #[must_use]
    pub fn size(self, size: usize) -> Self {
        Self { size: Some(size), test_size: None, ..self }
    }

    /// Says where in its folder the pictures are, by patterns such as `{part}/{class}/*.jpg`.
    ///
    /// A pattern may have `{part}`, `{class}`, `{id}` and `{frame}`, `*` for any text within a name, and `**` for any folders.
    #[must_use]
    pub fn input_files(self, patterns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { input_files: names(patterns), ..self }
    }

    /// Says where the masks of the [pictures](Source::input_files) are, or the lists with their labels.
    #[must_use]
    pub fn target_files(self, patterns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { target_files: names(patterns), ..self }
    }

    /// Says where the lists are that give each of the [pictures](Source::input_files) its part.
    #[must_use]
    pub fn part_files(self, patterns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { part_files: names(patterns), ..self }
    }

    /// Says what the targets are. Otherwise they are classes, except for a table's measurements.
    #[must_use]
    pub fn task(self, kind: TargetKind) -> Self {
        Self { task: Some(kind), ..self }
    }

    /// Says what has a target of its own, where the shapes of the arrays leave that open.
    #[must_use]
    pub fn targets_per(self, per: Per) -> Self {
        Self { targets_per: Some(per), ..self }
    }

    /// Pixels, frames or tokens whose target is this `value` count in no loss and no measure.
    #[must_use]
    pub fn ignore_value(self, value: f32) -> Self {
        Self { ignore_value: Some(value), ..self }
    }

    /// Sets the shape of a sample, such as the `[channels, height, width]` that pictures are resized to.
    #[must_use]
    pub fn input_shape(self, shape: impl Into<Vec<usize>>) -> Self {
        Self { input_shape: Some(shape.into()), ..self }
    }

    /// Resizes each picture so that its short side has this `length`, and cuts the input shape out of its middle.
    #[must_use]
    pub fn resize(self, length: usize, interpolation: Interpolation) -> Self {
        Self { resize: Some(length), interpolation: Some(interpolation), ..self }
    }

    /// Makes `(x - mean) / std` of each channel of pictures and bytes, whose `x` is from 0 to 1.
    #[must_use]
    pub fn normalise(self, mean: impl Into<Vec<f32>>, std: impl Into<Vec<f32>>) -> Self {
        Self { mean: Some(mean.into()), std: Some(std.into()), ..self }
    }

    /// Takes the first axis of each sample as time, for [`Timing::frames`](crate::Timing::frames).
    #[must_use]
    pub fn frames(self) -> Self {
        Self { frames: true, ..self }
    }

    /// Brings each feature or channel, and the targets of a regression, to mean zero and variance one.
    #[must_use]
    pub fn standardise(self) -> Self {
        Self { standardise: true, ..self }
    }

    /// Sets the seed by which data without a test part is split.
    #[must_use]
    pub fn split_seed(self, seed: u64) -> Self {
        Self { split_seed: seed, ..self }
    }

    /// Names the columns of a table that are to be predicted. A number is a position from 1.
    #[must_use]
    pub fn target(self, columns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { target: names(columns), ..self }
    }

    /// Leaves these columns of a table out.
    #[must_use]
    pub fn ignore(self, columns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { ignore: names(columns), ..self }
    }

    /// Reads these columns of a table as categories, even if they look like numbers, as `18-25` does.
    #[must_use]
    pub fn categorical(self, columns: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { categorical: names(columns), ..self }
    }

    /// Says whether a table's first row holds the names of its columns.
    #[must_use]
    pub fn header(self, has_header: bool) -> Self {
        Self { header: Some(has_header), ..self }
    }

    /// Sets what stands between a table's cells.
    #[must_use]
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Sets a table's decimal mark: `.` or `,`.
    #[must_use]
    pub fn decimal(self, mark: char) -> Self {
        Self { decimal: Some(mark), ..self }
    }

    /// Sets a table's encoding, such as `windows-1252`.
    #[must_use]
    pub fn encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// Says what becomes of a table's missing values. Data for a trained model follows that of its training.
    #[must_use]
    pub fn missing(self, missing: Missing) -> Self {
        Self { missing: Some(missing), ..self }
    }

    /// Sets the address of the folder that `mnist` or `fashion-mnist` is downloaded from.
    #[must_use]
    pub fn mirror(self, url: impl Into<String>) -> Self {
        Self { mirror: Some(url.into()), ..self }
    }

    /// With what it leaves open about missing values as in `training`.
    pub(crate) fn completed_by(&self, training: Option<&Self>) -> Self {
        Self {
            missing: self.missing.or(training.and_then(|source| source.missing)),
            ..self.clone()
        }
    }

    /// The keys that are set, of those that only some kinds of data have use for.
    pub(crate) fn special_keys(&self) -> Vec<&'static str> {
        let keys = [
            ("input_files", !self.input_files.is_empty()),
            ("target_files", !self.target_files.is_empty()),
            ("part_files", !self.part_files.is_empty()),
            ("target", !self.target.is_empty()),
            ("ignore", !self.ignore.is_empty()),
            ("categorical", !self.categorical.is_empty()),
            ("header", self.header.is_some()),
            ("delimiter", self.delimiter.is_some()),
            ("decimal", self.decimal.is_some()),
            ("encoding", self.encoding.is_some()),
            ("missing", self.missing.is_some_and(|missing| missing != Missing::Error)),
            ("mirror", self.mirror.is_some()),
            ("digits", self.digits != DigitsSource::default()),
            ("curves", self.curves != CurvesSource::default()),
            ("size", self.size.is_some()),
            ("test_size", self.test_size.is_some()),
            ("train_samples", self.train_samples.is_some()),
            ("test_samples", self.test_samples.is_some()),
        ];
        keys.into_iter().filter(|(_, is_set)| *is_set).map(|(key, _)| key).collect()
    }
}

impl<P: AsRef<Path>> From<P> for Source {
    fn from(path: P) -> Self {
        Self::new(path)
    }
}

fn names(columns: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    columns.into_iter().map(|column| column.to_string()).collect()
}

/// So a stored file has the key only if it is used.
fn unless_empty<S: serde::Serializer>(all: &[String], serializer: S) -> Result<S::Ok, S::Error> {
    Some(all).filter(|all| !all.is_empty()).serialize(serializer)
}

fn one_or_more<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    use serde_json::Value;
    let name = |column: Value| match column {
        Value::String(name) => Ok(name),
        Value::Number(position) => Ok(position.to_string()),
        _ => Err(serde::de::Error::custom(
            "expected a pattern, a column's name or position, or a list of those",
        )),
    };
    match Value::deserialize(deserializer)? {
        Value::Null => Ok(Vec::new()),
        Value::Array(columns) => columns.into_iter().map(name).collect(),
        column => Ok(vec![name(column)?]),
    }
}
