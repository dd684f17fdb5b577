//! The bytes of a checkpoint: a fixed header, a JSON manifest, raw tensors and a checksum.
//!
//! bincode is not self-describing, so it holds only the header. All that may grow is in the manifest.

use std::{
    io::{self, BufRead, Read, Write},
    path::Path,
};

use crc32fast::Hasher;
use feedbacknets_core::{Error, Result, Tensor, TensorMap};
use feedbacknets_data::{files, memory, write_floats};
use serde::{Deserialize, Serialize};

use super::Contents;

const MAGIC: [u8; 8] = *b"FBNETCKP";
const VERSION: u32 = 1;
const HEADER_BYTES: u64 = 28;
const CHECKSUM_BYTES: u64 = 4;
const MAX_MANIFEST_BYTES: u64 = 1 << 26;
const MAX_RANK: usize = 8;
/// Tensors pass through a buffer of this many values, so that none is held twice.
const CHUNK: usize = 1 << 16;

#[derive(Serialize, Deserialize)]
struct Header {
    magic: [u8; 8],
    version: u32,
    manifest_bytes: u64,
    tensor_bytes: u64,
}

#[derive(Serialize, Deserialize)]
struct Manifest<C> {
    contents: C,
    /// The tensors, in the order of their values in the file.
    tensors: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    shape: Vec<usize>,
}

/// Little-endian, with integers at their full width.
fn encoding() -> impl bincode::config::Config {
    bincode::config::legacy()
}

/// Whether the file at `path` starts as a checkpoint does.
pub(crate) fn is_at(path: &Path) -> bool {
    path.is_file()
        && files::open(path)
            .is_ok_and(|(mut file, _)| file.fill_buf().is_ok_and(|start| start.starts_with(&MAGIC)))
}

/// Whether a later release wrote the file at `path`, and it is whole.
pub(crate) fn is_newer(path: &Path) -> bool {
    files::open(path).is_ok_and(|(mut file, len)| {
        let mut start = [0; 12];
        file.read_exact(&mut start).is_ok()
            && version(&start) > Some(VERSION)
            && is_whole(start.chain(file), len)
    })
}

fn version(start: &[u8]) -> Option<u32> {
    start.strip_prefix(&MAGIC)?.first_chunk().copied().map(u32::from_le_bytes)
}

/// Every version ends in the checksum of all before it.
fn is_whole(mut file: impl Read, len: u64) -> bool {
    let mut summed = flate2::CrcReader::new(file.by_ref().take(len.saturating_sub(CHECKSUM_BYTES)));
    let sum = io::copy(&mut summed, &mut io::sink()).map(|_| summed.crc().sum());
    let mut stored = [0; CHECKSUM_BYTES as usize];
    file.read_exact(&mut stored).is_ok() && sum.is_ok_and(|sum| sum.to_le_bytes() == stored)
}

pub(super) fn write(
    file: &mut impl Write,
    contents: &Contents,
    tensors: &TensorMap,
) -> io::Result<()> {
    let entries = tensors
        .iter()
        .map(|(name, tensor)| Entry { name: name.to_owned(), shape: tensor.shape().to_vec() });
    let unfit = |problem| io::Error::other(format!("this model cannot be saved: {problem}"));
    let manifest = serde_json::to_vec(&Manifest { contents, tensors: entries.collect() })
        .map_err(|error| unfit(error.to_string()))?;
    let tensor_bytes = tensors.iter().map(|(_, tensor)| 4 * tensor.len() as u64).sum();
    // Never write what could not be read back.
    parse(&manifest, tensor_bytes).map_err(unfit)?;
    let header = Header {
        magic: MAGIC,
        version: VERSION,
        manifest_bytes: manifest.len() as u64,
        tensor_bytes,
    };

    let mut hasher = Hasher::new();
    let mut put = |bytes: &[u8]| {
        hasher.update(bytes);
        file.write_all(bytes)
    };
    put(&bincode::serde::encode_to_vec(&header, encoding()).map_err(io::Error::other)?)?;
    put(&manifest)?;
    tensors.iter().try_for_each(|(_, tensor)| {
        write_floats(&tensor.to_vec().map_err(io::Error::other)?, &mut put)
    })?;
    file.write_all(&hasher.finalize().to_le_bytes())
}

/// Reads a checkpoint, which must have `len` bytes if that is given, and keeps the tensors whose names are `wanted`. `path` is for messages.
pub(super) fn read(
    mut file: impl Read,
    len: Option<u64>,
    path: &Path,
    wanted: fn(&str) -> bool,
) -> Result<(Contents, TensorMap)> {
    let failed = |error| Error::io("read", path, error);
    let damaged = |problem: &str| {
        Error::file(
            path,
            format!("this checkpoint is damaged: {problem}; use another copy or an earlier one"),
        )
    };
    let (mut hasher, mut is_past_header) = (Hasher::new(), false);
    let mut take = |bytes: u64| {
        let mut buffer = Vec::with_capacity((bytes as usize).min(4 * CHUNK));
        file.by_ref().take(bytes).read_to_end(&mut buffer).map_err(failed)?;
        // A short header may be of no checkpoint at all, which is told below.
        if std::mem::replace(&mut is_past_header, true) && (buffer.len() as u64) < bytes {
            return Err(damaged("it ends too soon"));
        }
        hasher.update(&buffer);
        Ok::<_, Error>((buffer, hasher.clone().finalize()))
    };

    let (start, _) = take(HEADER_BYTES)?;
    if !start.starts_with(&MAGIC) {
        return Err(Error::file(
            path,
            "this is not a feedbacknets checkpoint; weights from elsewhere come in through `import`",
        ));
    }
    let (header, _): (Header, _) = bincode::serde::decode_from_slice(&start, encoding())
        .map_err(|_| damaged("it ends inside its header"))?;
    if header.version != VERSION {
        let versions = format!(
            "it has format version {}, and this release reads version {VERSION}",
            header.version
        );
        return Err(if len.is_none_or(|len| is_whole(start.chain(file), len)) {
            Error::file(path, format!("{versions}; update feedbacknets"))
        } else {
            damaged(&format!("{versions}, and its checksum does not match"))
        });
    }
    // From here on no claimed size is above that of a file. A stream is believed only as far as it goes.
    let claimed = u128::from(HEADER_BYTES + CHECKSUM_BYTES)
        + u128::from(header.manifest_bytes)
        + u128::from(header.tensor_bytes);
    if let Some(len) = len.filter(|&len| claimed != u128::from(len)) {
        return Err(damaged(&format!("it should have {claimed} bytes and has {len}")));
    }
    check_manifest_size(header.manifest_bytes).map_err(|problem| damaged(&problem))?;
    let (manifest, mut checksum) = take(header.manifest_bytes)?;
    let manifest = parse(&manifest, header.tensor_bytes).map_err(|problem| damaged(&problem))?;

    let mut tensors = TensorMap::new();
    for Entry { name, shape } in manifest.tensors {
        let len = shape.iter().product();
        let mut values = wanted(&name).then(Vec::new);
        let mut kept = values.iter_mut();
        kept.try_for_each(|values| memory::reserve(values, len))
            .map_err(|problem| Error::file(path, problem))?;
        for start in (0..len).step_by(CHUNK) {
            let bytes;
            (bytes, checksum) = take(4 * CHUNK.min(len - start) as u64)?;
            if let Some(values) = &mut values {
                values.extend(bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)));
            }
        }
        if let Some(values) = values {
            tensors.insert(name, Tensor::new(values, shape)?);
        }
    }
    if take(CHECKSUM_BYTES)?.0 != checksum.to_le_bytes() {
        return Err(damaged("its checksum does not match"));
    }
    Ok((manifest.contents, tensors))
}

fn check_manifest_size(bytes: u64) -> Result<(), String> {
    if bytes <= MAX_MANIFEST_BYTES {
        Ok(())
    } else {
        Err(format!("its manifest is over the limit of {} MiB", MAX_MANIFEST_BYTES >> 20))
    }
}

fn parse(manifest: &[u8], tensor_bytes: u64) -> Result<Manifest<Contents>, String> {
    check_manifest_size(manifest.len() as u64)?;
    let manifest: Manifest<Contents> = serde_json::from_slice(manifest)
        .map_err(|error| format!("its manifest cannot be read ({error})"))?;
    let bytes = |Entry { shape, .. }: &Entry| {
        let is_sound = (1..=MAX_RANK).contains(&shape.len()) && !shape.contains(&0);
        shape
            .iter()
            .try_fold(4_u64, |bytes, &size| bytes.checked_mul(size as u64))
            .filter(|_| is_sound)
    };
    if manifest.tensors.iter().try_fold(0_u64, |total, entry| total.checked_add(bytes(entry)?))
        != Some(tensor_bytes)
    {
        return Err(format!(
            "its tensors must fill its data, and have 1 to {MAX_RANK} axes with none empty"
        ));
    }
    Ok(manifest)
}
