//! Writing `.npz` files, a piece at a time.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use feedbacknets_core::{Result, TensorMap};
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use super::{npy::MAGIC, write_floats};
use crate::access::files;

/// An `.npz` file that is being written.
pub struct NpzWriter<'a, 'b>(ZipWriter<&'a mut BufWriter<&'b File>>);

impl NpzWriter<'_, '_> {
    /// Makes the file at `path` with what `write` adds. After an error there is none.
    pub fn create(path: &Path, write: impl FnOnce(&mut NpzWriter) -> io::Result<()>) -> Result<()> {
        files::doubt_ending(path, "npz", "an npz file");
        files::replace(path, |file| {
            let mut writer = NpzWriter(ZipWriter::new(file));
            write(&mut writer)?;
            Ok(writer.0.finish().map(drop)?)
        })
    }

    /// Starts an array of float32, whose values [`NpzWriter::extend`] must give in order.
    pub fn start(&mut self, name: &str, shape: &[usize]) -> io::Result<()> {
        self.header(name, "<f4", shape)
    }

    /// Adds to the array that was started last.
    pub fn extend(&mut self, values: &[f32]) -> io::Result<()> {
        write_floats(values, |bytes| self.0.write_all(bytes))
    }

    /// Adds a list of whole numbers.
    pub fn integers(&mut self, name: &str, numbers: &[usize]) -> io::Result<()> {
        self.header(name, "<i8", &[numbers.len()])?;
        self.0.write_all(&Vec::from_iter(
            numbers.iter().flat_map(|&number| (number as i64).to_le_bytes()),
        ))
    }

    /// Adds a list of texts, which NumPy reads without unpickling.
    pub fn texts(&mut self, name: &str, texts: &[impl AsRef<str>]) -> io::Result<()> {
        let width = texts.iter().map(|text| text.as_ref().chars().count()).fold(1, usize::max);
        self.header(name, &format!("<U{width}"), &[texts.len()])?;
        texts.iter().try_for_each(|text| {
            let letters =
                text.as_ref().chars().map(u32::from).chain(std::iter::repeat(0)).take(width);
            self.0.write_all(&Vec::from_iter(letters.flat_map(u32::to_le_bytes)))
        })
    }

    fn header(&mut self, name: &str, dtype: &str, shape: &[usize]) -> io::Result<()> {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        self.0.start_file(format!("{name}.npy"), options.large_file(true))?;
        let shape = String::from_iter(shape.iter().map(|size| format!("{size}, ")));
        let text = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape}), }}");
        // With the magic, the version, the length and a newline, it fills a multiple of 64 bytes.
        let len = (text.len() + 11).next_multiple_of(64) - 10;
        let text = format!("{text:<width$}\n", width = len - 1);
        self.0.write_all(&[MAGIC, &[1, 0], &(len as u16).to_le_bytes(), text.as_bytes()].concat())
    }
}

/// Writes tensors as the float32 arrays of an `.npz` file, for `numpy.load`.
pub fn write_npz(path: impl AsRef<Path>, arrays: &TensorMap) -> Result<()> {
    NpzWriter::create(path.as_ref(), |writer| {
        arrays.iter().try_for_each(|(name, tensor)| {
            writer.start(name, tensor.shape())?;
            writer.extend(&tensor.to_vec().map_err(io::Error::other)?)
        })
    })
}
