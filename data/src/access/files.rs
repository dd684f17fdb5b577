//! Opening files, and replacing them so that a crash leaves the old or the new one whole.

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, Read},
    path::Path,
};

use feedbacknets_core::{Error, Result, note::doubt};

use crate::access::{memory, paths};

/// The end of the name of a file that is still being written.
pub const PARTIAL: &str = ".feedbacknets-partial";

/// Opens a file for reading, with its length.
pub fn open(path: &Path) -> Result<(BufReader<File>, u64)> {
    let failed = |error| Error::io("read", path, error);
    let file = File::open(path).map_err(failed)?;
    let metadata = file.metadata().map_err(failed)?;
    if metadata.is_dir() {
        return Err(Error::file(path, "this is a folder; name a file in it"));
    }
    Ok((BufReader::new(file), metadata.len()))
}

/// The whole of a file of up to `limit` bytes.
pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    append(path, limit, &mut bytes).map(|_| bytes)
}

/// [`read`] to the end of `bytes`, which returns the length of the file.
pub(crate) fn append(path: &Path, limit: u64, bytes: &mut Vec<u8>) -> Result<usize> {
    let ((file, len), mut read) = (open(path)?, 0);
    if len <= limit {
        memory::reserve(bytes, len as usize).map_err(|problem| Error::file(path, problem))?;
        read = file
            .take(limit + 1)
            .read_to_end(bytes)
            .map_err(|error| Error::io("read", path, error))?;
    }
    if len.max(read as u64) > limit {
        return Err(Error::file(path, format!("it is over the limit of {} MiB", limit >> 20)));
    }
    Ok(read)
}

/// Writes beside `path`, flushes to the disk, and only then takes its name.
pub fn replace(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    // Another thread may change the working folder meanwhile.
    let whole = &paths::whole(path);
    let folder = whole.parent().unwrap_or(whole);
    let attempt = || {
        fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        // Temporary files are private by default; this one follows the umask like any other.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let partial = builder.prefix(".").suffix(PARTIAL).tempfile_in(folder)?;
        let mut writer = BufWriter::new(partial.as_file());
        write(&mut writer)?;
        writer.into_inner()?.sync_all()?;
        // On Windows, only the standard library's rename replaces a file that another program reads.
        let written = partial.keep()?.1;
        fs::rename(&written, whole).inspect_err(|_| drop(fs::remove_file(&written)))?;
        // Makes the new name durable too. Not every file system can, and the data is safe either way.
        File::open(folder).and_then(|folder| folder.sync_all()).ok();
        Ok(())
    };
    attempt().map_err(|error| Error::io("write", path, error))
}

/// Warns if the ending of `path` is that of another format than its `own`, by which it is `what` it is.
pub fn doubt_ending(path: &Path, own: &str, what: &str) {
    const FORMATS: &str = "bin ckpt csv h5 hdf5 html jpg json keras mat md npy npz onnx parquet pdf pkl png pt pth safetensors svg toml tsv txt xlsx";
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if ending != own && FORMATS.split(' ').any(|known| known == ending) {
        doubt(format!("{} is {what}, whatever its ending says", path.display())).tell();
    }
}

/// Whether `name` can be a part of a path or an address, and mean nothing but itself.
pub(crate) fn is_plain(name: &str) -> bool {
    (1..=96).contains(&name.len())
        && !name.starts_with('.')
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter))
}
