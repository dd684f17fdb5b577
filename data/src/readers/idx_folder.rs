//! Finding the IDX files of a data set in a folder.

use std::path::{Path, PathBuf};

use feedbacknets_core::{Error, Result};

use super::{
    arrays::{self, Part},
    entries::{folder_of, list, name, own_name},
    parts::Found,
    reading::{Parts, Reading},
};
use crate::{
    access::files,
    formats::{Held, idx},
};

pub(super) fn read(
    reading: &mut Reading,
    folder: &Path,
    entries: &[PathBuf],
) -> Result<Option<Parts>> {
    let pair =
        |words: &[&str]| match (find(entries, words, "images")?, find(entries, words, "labels")?) {
            (Some(inputs), Some(labels)) => Ok(Some((own_name(inputs), (inputs, labels)))),
            (None, None) => Ok(None),
            (Some(alone), None) => {
                Err(Error::file(alone, "its labels are missing; put their IDX file beside it"))
            }
            (None, Some(alone)) => {
                Err(Error::file(alone, "its images are missing; put their IDX file beside it"))
            }
        };
    let found = Found([
        pair(&["train"])?,
        pair(&["val", "valid", "validation"])?,
        pair(&["t10k", "test"])?,
    ]);
    if found.len() == 0 {
        return Ok(None);
    }
    reading.claim(found.0.iter().flatten().flat_map(|(_, (inputs, labels))| [inputs, labels]));
    let parts = reading.parts(found, |_, role, (inputs, labels)| {
        Ok(Some(Part {
            others: Default::default(),
            name: role.word(),
            inputs: read_file(inputs)?,
            labels: Some(read_file(labels)?),
        }))
    })?;
    let parts = arrays::into_datasets(reading, parts);
    parts.map(Some).map_err(|problem| Error::file(folder, problem))
}

/// The set that the file at `path` belongs to, if that is an IDX file. Its others begin as it does.
pub(super) fn read_set(reading: &mut Reading, path: &Path) -> Result<Option<Parts>> {
    let start = |path: &Path| {
        let own = name(path).replace(['.', '_'], "-");
        let before = own.split_once("-images-idx").or(own.split_once("-labels-idx"))?.0;
        Some(before.rsplit_once('-').map_or("", |(start, _)| start).to_owned())
    };
    let (Some(own), folder) = (start(path).filter(|_| path.is_file()), folder_of(path)) else {
        return Ok(None);
    };
    let entries = Vec::from_iter(
        list(folder)?.into_iter().filter(|other| start(other).as_ref() == Some(&own)),
    );
    read(reading, folder, &entries)
}

/// The file whose name has one of `words`, then `content`, then `idx`, with any separators.
fn find<'a>(paths: &'a [PathBuf], words: &[&str], content: &str) -> Result<Option<&'a Path>> {
    let plain_name = |path: &Path| name(path).trim_end_matches(".gz").replace(['.', '_'], "-");
    let is_meant = |path: &Path| {
        words.iter().any(|word| plain_name(path).contains(&format!("{word}-{content}-idx")))
    };
    let mut matching = paths.iter().filter(|path| is_meant(path) && path.is_file());
    let Some(first) = matching.next() else { return Ok(None) };
    match matching.find(|other| plain_name(other) != plain_name(first)) {
        Some(other) => Err(Error::file(
            first,
            format!("{} could be meant too; name one of these files as the data", other.display()),
        )),
        None => Ok(Some(first)),
    }
}

fn read_file(path: &Path) -> Result<Held> {
    idx::read(files::open(path)?, path).map_err(|problem| Error::file(path, problem))
}
