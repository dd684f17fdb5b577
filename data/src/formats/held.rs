//! An array in memory, or left in its file if it is large.

use std::{
    borrow::Cow,
    env,
    fs::File,
    io::{self, Read, Take},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
    time::SystemTime,
};

use super::{
    Array, Parsed, Values,
    array::{Encoding, damaged},
};
use crate::access::memory;

/// The most megabytes of an array that are held in memory, unless the machine has little.
const USUAL_LIMIT: u64 = 512;

pub(crate) enum Held {
    InMemory(Arc<Array>),
    OnDisk(OnDisk),
}

/// An array whose samples lie one after the other in a file.
pub(crate) struct OnDisk {
    pub path: PathBuf,
    file: File,
    modified: Option<SystemTime>,
    start: u64,
    shape: Vec<usize>,
    encoding: Encoding,
}

impl Held {
    /// The values that `rest` has left. If those are as they lie in a file, `place` has that and where they end.
    pub fn read(
        rest: &mut Take<impl Read>,
        shape: Vec<usize>,
        encoding: Encoding,
        place: Option<(&Path, u64)>,
    ) -> Parsed<Self> {
        Self::read_up_to(limit()?, rest, shape, encoding, place)
    }

    /// [`Held::read`] for an array that is large above so many `bytes`.
    pub fn read_up_to(
        bytes: u64,
        rest: &mut Take<impl Read>,
        shape: Vec<usize>,
        encoding: Encoding,
        place: Option<(&Path, u64)>,
    ) -> Parsed<Self> {
        let len = shape.iter().fold(1, |len: u64, &axis| len.saturating_mul(axis as u64));
        let is_whole = len.checked_mul(encoding.bytes as u64) == Some(rest.limit());
        let is_large = len.saturating_mul(if encoding.is_pixels() { 1 } else { 4 }) > bytes;
        let Some((path, end)) = place.filter(|_| is_whole && is_large && !shape.is_empty()) else {
            return Array::read(rest, shape, encoding).map(Self::from);
        };
        let file = File::open(path).map_err(damaged)?;
        let (modified, start) = (modified(&file), end - rest.limit());
        Ok(Self::OnDisk(OnDisk { path: path.to_owned(), file, modified, start, shape, encoding }))
    }

    pub fn is_of_bytes(&self) -> bool {
        match self {
            Self::InMemory(array) => matches!(array.values, Values::Bytes(_)),
            Self::OnDisk(array) => array.encoding.is_pixels(),
        }
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Self::InMemory(array) => &array.shape,
            Self::OnDisk(all) => &all.shape,
        }
    }

    /// Some of its first samples.
    pub fn start(&self) -> Parsed<Cow<'_, Values>> {
        match self {
            Self::InMemory(array) => Ok(Cow::Borrowed(&array.values)),
            Self::OnDisk(all) => {
                Ok(Cow::Owned(all.read(all.pieces().next().unwrap_or_default())?.values))
            }
        }
    }

    pub fn into_array(self) -> Parsed<Array> {
        match self {
            Self::InMemory(array) => Ok(Arc::unwrap_or_clone(array)),
            Self::OnDisk(all) => all.read(0..all.shape[0]),
        }
    }
}

impl OnDisk {
    /// The samples at some positions along the first axis.
    pub fn read(&self, samples: Range<usize>) -> Parsed<Array> {
        if modified(&self.file) != self.modified {
            return Err("it was changed while it was in use".into());
        }
        let size = (self.shape[1..].iter().product::<usize>() * self.encoding.bytes) as u64;
        let from = Stretch { file: &self.file, at: self.start + samples.start as u64 * size };
        let shape = [&[samples.len()], &self.shape[1..]].concat();
        Array::read(from.take(samples.len() as u64 * size), shape, self.encoding)
    }

    /// Runs of samples that cover all, each of a few megabytes or one sample.
    pub fn pieces(&self) -> impl Iterator<Item = Range<usize>> {
        let (all, step) =
            (self.shape[0], ((1 << 20) / self.shape[1..].iter().product::<usize>()).max(1));
        (0..all).step_by(step).map(move |first| first..all.min(first + step))
    }
}

impl From<Array> for Held {
    fn from(array: Array) -> Self {
        Self::InMemory(array.into())
    }
}

/// The limit in bytes.
pub(super) fn limit() -> Parsed<u64> {
    match env::var("FEEDBACKNETS_ARRAY_MB") {
        Ok(text) => text
            .parse()
            .map(|megabytes: u64| megabytes.saturating_mul(1 << 20))
            .map_err(|_| format!("FEEDBACKNETS_ARRAY_MB must be a whole number, not {text:?}")),
        Err(_) => Ok((USUAL_LIMIT << 20).min(memory::allowed().map_or(u64::MAX, |all| all / 8))),
    }
}

fn modified(file: &File) -> Option<SystemTime> {
    file.metadata().and_then(|metadata| metadata.modified()).ok()
}

/// A file from some place on, which any number of threads can read at once.
struct Stretch<'a> {
    file: &'a File,
    at: u64,
}

impl Read for Stretch<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        let len = std::os::unix::fs::FileExt::read_at(self.file, bytes, self.at)?;
        #[cfg(windows)]
        let len = std::os::windows::fs::FileExt::seek_read(self.file, bytes, self.at)?;
        self.at += len as u64;
        Ok(len)
    }
}
