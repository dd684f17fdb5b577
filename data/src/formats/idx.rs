//! IDX, the format of MNIST, plain or in gzip.

use std::{
    io::{BufRead, Read, Take},
    path::Path,
};

use flate2::bufread::MultiGzDecoder;

use super::{
    Held, Parsed,
    array::{Encoding, Sort, damaged},
};

/// Gzip is told by the content, since browsers unpack files and keep their `.gz`.
pub(crate) fn read((mut reader, len): (impl BufRead, u64), path: &Path) -> Parsed<Held> {
    if reader.fill_buf().map_err(damaged)?.starts_with(&[0x1f, 0x8b]) {
        read_plain(MultiGzDecoder::new(reader).take(u64::MAX), None)
    } else {
        read_plain(reader.take(len), Some((path, len)))
    }
}

fn read_plain(mut reader: Take<impl Read>, place: Option<(&Path, u64)>) -> Parsed<Held> {
    let mut word = || {
        let mut word = [0; 4];
        reader
            .read_exact(&mut word)
            .map(|()| word)
            .map_err(|error| format!("its IDX header cannot be read ({error})"))
    };
    let magic = word()?;
    let (sort, bytes) = match magic {
        [0, 0, 0x08, (1..)] => (Sort::Unsigned, 1),
        [0, 0, 0x09, (1..)] => (Sort::Signed, 1),
        [0, 0, 0x0b, (1..)] => (Sort::Signed, 2),
        [0, 0, 0x0c, (1..)] => (Sort::Signed, 4),
        [0, 0, 0x0d, (1..)] => (Sort::Float, 4),
        [0, 0, 0x0e, (1..)] => (Sort::Float, 8),
        _ => return Err("this is not an IDX file".into()),
    };
    let shape =
        (0..magic[3]).map(|_| Ok(u32::from_be_bytes(word()?) as usize)).collect::<Parsed<_>>()?;
    Held::read(&mut reader, shape, Encoding { sort, bytes, big_endian: true }, place)
}
