//! Safetensors, read and written one tensor at a time.

use std::{
    io::{self, BufRead, Read, Write},
    path::Path,
};

use ::safetensors::{
    Dtype,
    tensor::{Metadata, TensorInfo},
};
use feedbacknets_core::{Error, Result, Weights};

use super::{
    Parsed,
    array::{damaged, write_floats},
    tensors::{decode, is_wanted},
};
use crate::access::files;

/// The format's own limit.
const MAX_HEADER: u64 = 100_000_000;

/// It starts with the length of a JSON object.
pub fn is_at(path: &Path) -> Result<bool> {
    let mut file = files::open(path)?.0;
    Ok(matches!(
        file.fill_buf().map_err(|error| Error::io("read", path, error))?,
        [_, _, _, _, 0, 0, 0, 0, b'{', ..]
    ))
}

pub(super) fn read(path: &Path) -> Result<Weights> {
    let (file, len) = files::open(path)?;
    parse(file, len).map_err(|problem| Error::file(path, problem))
}

fn parse(mut file: impl Read, len: u64) -> Parsed<Weights> {
    let mut size = [0; 8];
    file.read_exact(&mut size).map_err(damaged)?;
    let size = u64::from_le_bytes(size);
    if size > MAX_HEADER.min(len) {
        return Err(damaged("its header is longer than it can be"));
    }
    let header: Metadata = serde_json::from_reader(file.by_ref().take(size)).map_err(damaged)?;
    let claimed = u128::from(8 + size) + header.data_len() as u128;
    if claimed != u128::from(len) {
        return Err(damaged(format_args!("it should have {claimed} bytes and has {len}")));
    }
    let mut weights = Weights::new();
    for name in header.offset_keys() {
        let TensorInfo { dtype, shape, data_offsets: (start, end) } =
            header.info(&name).expect("the header lists it");
        let mut bytes = file.by_ref().take((end - start) as u64);
        if is_wanted(&name) {
            weights.extend([decode(&name, &dtype.to_string(), shape, bytes)?]);
        } else {
            io::copy(&mut bytes, &mut io::sink()).map_err(damaged)?;
        }
    }
    Ok(weights)
}

/// Replaces whatever is at `path`.
pub fn write(path: &Path, weights: &Weights) -> Result<()> {
    let entries = weights.iter().scan(0, |end, (name, tensor)| {
        let start = std::mem::replace(end, *end + 4 * tensor.len());
        Some((
            name.to_owned(),
            TensorInfo {
                dtype: Dtype::F32,
                shape: tensor.shape().to_vec(),
                data_offsets: (start, *end),
            },
        ))
    });
    files::replace(path, |file| {
        let mut header =
            serde_json::to_vec(&Metadata::new(None, entries.collect()).map_err(io::Error::other)?)?;
        // Readers map the file into memory, and want the numbers aligned.
        header.resize(header.len().next_multiple_of(8), b' ');
        file.write_all(&(header.len() as u64).to_le_bytes())?;
        file.write_all(&header)?;
        weights.iter().try_for_each(|(_, tensor)| {
            write_floats(&tensor.to_vec().map_err(std::io::Error::other)?, |bytes| {
                file.write_all(bytes)
            })
        })
    })
}
