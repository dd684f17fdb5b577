//! NumPy's `.npy` and `.npz`.

use std::{
    io::{self, Read, Seek, Take},
    path::Path,
};

use feedbacknets_core::{Error, Result, Tensor, TensorMap};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use zip::ZipArchive;

use super::{
    Array, Held, Parsed,
    array::{Encoding, Sort, damaged},
    held,
};
use crate::access::{files, memory};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_HEADER: usize = 10_000;
const NOT_NUMBERS: &str =
    "it does not hold plain numbers; save a numeric array, not objects, text or records";

/// For an array that is gone through once, and so gains nothing from being in memory.
pub(crate) fn stream(file: impl Read, len: u64, path: &Path) -> Parsed<Held> {
    let (len, place) = if path.is_file() { (len, Some((path, len))) } else { (u64::MAX, None) };
    hold_up_to(0, &mut file.take(len), place)
}

/// A large array stays where it is, if that is a `place` as for [`Held::read`].
pub(crate) fn hold(reader: &mut Take<impl Read>, place: Option<(&Path, u64)>) -> Parsed<Held> {
    hold_up_to(held::limit()?, reader, place)
}

fn hold_up_to(
    bytes: u64,
    reader: &mut Take<impl Read>,
    place: Option<(&Path, u64)>,
) -> Parsed<Held> {
    let header = NpyHeader::from_reader(&header_bytes(reader)?[..])
        .map_err(|error| damaged(error.to_string().lines().next().unwrap_or_default()))?;
    let DType::Plain(number) = header.dtype() else { return Err(NOT_NUMBERS.into()) };
    let sort = match number.type_char() {
        TypeChar::Bool => Sort::Bool,
        TypeChar::Uint => Sort::Unsigned,
        TypeChar::Int => Sort::Signed,
        TypeChar::Float => Sort::Float,
        _ => return Err(NOT_NUMBERS.into()),
    };
    let encoding = Encoding {
        sort,
        bytes: number.size_field() as usize,
        big_endian: number.endianness() == Endianness::Big,
    };
    let shape = header.shape().iter().map(|&size| size as usize);
    match header.order() {
        Order::C => Held::read_up_to(bytes, reader, shape.collect(), encoding, place),
        Order::Fortran => {
            let reversed: Vec<_> = (0..shape.len()).rev().collect();
            let array = Array::read(reader, shape.rev().collect(), encoding)?;
            memory::check(array.values.bytes() as u64)?;
            Ok(array.permuted(&reversed).into())
        }
    }
}

/// The header, once it is known to be harmless: `npyz` allocates any length that a file claims,
/// recurses on brackets, and multiplies sizes unchecked.
fn header_bytes(reader: &mut impl Read) -> Parsed<Vec<u8>> {
    let mut header = Vec::new();
    let mut take = |len: usize| {
        let start = header.len();
        header.resize(start + len, 0);
        reader
            .read_exact(&mut header[start..])
            .map_err(|_| "it is too short for an npy file".to_owned())?;
        Ok::<_, String>(header[start..].to_vec())
    };
    let start = take(MAGIC.len() + 2)?;
    if !start.starts_with(MAGIC) {
        return Err("this is not an npy file".into());
    }
    let len = take(if start[MAGIC.len()] == 1 { 2 } else { 4 })?
        .iter()
        .rev()
        .fold(0, |len, &byte| len << 8 | usize::from(byte));
    if len > MAX_HEADER {
        return Err(format!("its header of {len} bytes is over the limit of {MAX_HEADER}"));
    }
    let text = String::from_utf8_lossy(&take(len)?).into_owned();
    if text.contains('[') || text.matches(['(', '{']).count() > 2 {
        return Err(NOT_NUMBERS.into());
    }
    // Python would also read `0x10` or `1_0` as a size.
    let shape = text
        .split_once('(')
        .and_then(|(_, rest)| rest.split_once(')'))
        .map_or("", |(shape, _)| shape);
    let mut sizes = shape.split(',').map(str::trim).filter(|size| !size.is_empty());
    match sizes.try_fold(1_u64, |len, size| len.checked_mul(size.parse::<u64>().ok()?.max(1))) {
        Some(_) => Ok(header),
        None => Err(format!("its shape ({}) is impossible", shape.escape_debug())),
    }
}

/// The arrays of an `.npz` file.
pub(crate) struct Archive<R>(ZipArchive<R>);

impl<R: Read + Seek> Archive<R> {
    pub fn open(reader: R) -> Parsed<Self> {
        ZipArchive::new(reader)
            .map(Self)
            .map_err(|error| format!("this is not a whole npz file ({error})"))
    }

    pub fn names(&self) -> Vec<String> {
        let files = self.0.file_names().flatten();
        files.filter_map(|file| file.strip_suffix(".npy").map(str::to_owned)).collect()
    }

    /// `path` is that of the archive.
    pub fn array(&mut self, name: &str, path: &Path) -> Parsed<Held> {
        let held = self.0.by_name(&format!("{name}.npy")).map_err(damaged).and_then(|mut file| {
            let start =
                file.data_start().filter(|_| file.compression() == zip::CompressionMethod::Stored);
            let (len, place) = (
                file.size(),
                start.and_then(|start| Some((path, start.checked_add(file.size())?))),
            );
            let held = hold(&mut file.by_ref().take(len), place)?;
            // Reaching the end makes zip compare its checksum.
            io::copy(&mut file, &mut io::sink()).map_err(damaged).map(|_| held)
        });
        held.map_err(|problem| format!("{name}: {problem}"))
    }
}

/// The arrays of an `.npz` file whose names are `wanted`.
pub fn read_npz(path: &Path, wanted: impl Fn(&str) -> bool) -> Result<TensorMap> {
    let in_file = |problem| Error::file(path, problem);
    let mut archive = Archive::open(files::open(path)?.0).map_err(in_file)?;
    let names = archive.names().into_iter().filter(|name| wanted(name));
    names
        .map(|name| {
            let array = archive.array(&name, path).and_then(Held::into_array).map_err(in_file)?;
            Ok((name, Tensor::new(array.values.into_numbers(), array.shape)?))
        })
        .collect()
}
