//! A user's template folder, and the placeholders in any template.

use std::{
    fs,
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use feedbacknets_data::files;

use super::Files;
use crate::{Error, Result};

const MAX_FILES: usize = 1000;
const MAX_BYTES: u64 = 1 << 26;
const MAX_DEPTH: usize = 16;

pub(super) fn add(folder: &Path, files: &mut Files) -> Result<()> {
    let (mut pending, mut count, mut size) = (vec![PathBuf::new()], 0, 0);
    while let Some(inner) = pending.pop() {
        let listed =
            fs::read_dir(folder.join(&inner)).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        for entry in listed.map_err(|error| Error::io("list", &folder.join(&inner), error))? {
            let path = inner.join(entry.file_name());
            count += 1;
            if count > MAX_FILES || size > MAX_BYTES || path.components().count() > MAX_DEPTH {
                let limits =
                    format!("{MAX_FILES} files, {} MiB or {MAX_DEPTH} levels", MAX_BYTES >> 20);
                return Err(Error::file(
                    folder,
                    format!("the template is over the limit of {limits}"),
                ));
            }
            match entry.file_type() {
                _ if [".git", "target"].iter().any(|name| path == Path::new(name)) => {}
                Ok(kind) if kind.is_dir() => pending.push(path),
                Ok(kind) if kind.is_file() => {
                    let bytes = files::read(&entry.path(), MAX_BYTES)?;
                    size += bytes.len() as u64;
                    let path = if path.extension().is_some_and(|end| end == "tpl") {
                        path.with_extension("")
                    } else {
                        path
                    };
                    let is_added_to = path == Path::new(".gitignore");
                    let file = files.entry(path).or_default();
                    file.truncate(if is_added_to { file.len() } else { 0 });
                    file.extend(bytes);
                }
                _ => {
                    return Err(Error::file(
                        &entry.path(),
                        "a template may hold only files and folders, and no links",
                    ));
                }
            }
        }
    }
    Ok(())
}

/// A file that is not text stays as it is.
pub(super) fn fill(files: Files, values: &[(&str, String)]) -> Files {
    let filled = |text: String| {
        values
            .iter()
            .fold(text, |text, (key, value)| text.replace(&format!("{{{{{key}}}}}"), value))
    };
    let bytes = |bytes| {
        String::from_utf8(bytes)
            .map_or_else(|error| error.into_bytes(), |text| filled(text).into_bytes())
    };
    files.into_iter().map(|(path, content)| (path, bytes(content))).collect()
}

pub(super) fn year() -> u64 {
    const SECONDS_IN_A_YEAR: u64 = 31_556_952;
    1970 + UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() / SECONDS_IN_A_YEAR
}
