//! An array that grows on the disk, sample by sample.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::Path,
};

use feedbacknets_data::{NpzWriter, write_floats};

/// The values that are held while time is made the last axis.
const TURNED_AT_ONCE: usize = 1 << 22;

/// `[samples, steps, ...]` in a file without a name, which a crash cannot leave behind.
pub(super) struct Spool {
    file: File,
    pub samples: usize,
    pub steps: usize,
    /// The shape of one sample at one step.
    pub shape: Vec<usize>,
}

impl Spool {
    pub fn new(folder: &Path, steps: usize, shape: &[usize]) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(folder)?, samples: 0, steps, shape: shape.to_vec() })
    }

    pub fn features(&self) -> usize {
        self.shape.iter().product()
    }

    /// Adds some `steps` of the next samples, whose `values` are in the order `[steps, samples, ...]`. The last step ends them.
    pub fn push(&mut self, values: &[f32], steps: Range<usize>) -> io::Result<()> {
        let rows = Vec::from_iter(values.chunks(self.features()));
        let samples = rows.len() / steps.len();
        for sample in 0..samples {
            let mut file = BufWriter::new(self.at(self.samples + sample, steps.start, 0)?);
            let mut own = rows.iter().skip(sample).step_by(samples);
            own.try_for_each(|row| write_floats(row, |bytes| file.write_all(bytes)))?;
            file.flush()?;
        }
        self.samples += if steps.end == self.steps { samples } else { 0 };
        Ok(())
    }

    fn at(&self, sample: usize, step: usize, feature: usize) -> io::Result<&File> {
        let place = (sample * self.steps + step) as u64 * self.features() as u64 + feature as u64;
        (&self.file).seek(SeekFrom::Start(4 * place)).map(|_| &self.file)
    }

    /// The features of one sample at some of its `steps`.
    pub fn read(&self, sample: usize, steps: Range<usize>) -> io::Result<Vec<f32>> {
        floats(self.at(sample, steps.start, 0)?, steps.len() * self.features())
    }

    /// The shape in the file: `[steps, samples, ...]`, or with `time_last` `[samples, features, steps]`.
    pub fn shape_as(&self, time_last: bool) -> Vec<usize> {
        match time_last {
            true => vec![self.samples, self.features(), self.steps],
            false => [&[self.steps, self.samples], &self.shape[..]].concat(),
        }
    }

    pub fn write(&self, name: &str, time_last: bool, file: &mut NpzWriter) -> io::Result<()> {
        file.start(name, &self.shape_as(time_last))?;
        if !time_last {
            let mut rows = (0..self.steps)
                .flat_map(|step| (0..self.samples).map(move |sample| (sample, step)));
            return rows
                .try_for_each(|(sample, step)| file.extend(&self.read(sample, step..step + 1)?));
        }
        let (features, most) = (self.features(), (TURNED_AT_ONCE / self.steps).max(1));
        for sample in 0..self.samples {
            for first in (0..features).step_by(most) {
                let count = most.min(features - first);
                let rows = (0..self.steps).map(|step| floats(self.at(sample, step, first)?, count));
                let rows = rows.collect::<io::Result<Vec<_>>>()?;
                let turned = (0..count).flat_map(|at| rows.iter().map(move |row| row[at]));
                file.extend(&Vec::from_iter(turned))?;
            }
        }
        Ok(())
    }
}

fn floats(mut file: &File, count: usize) -> io::Result<Vec<f32>> {
    let mut bytes = vec![0; 4 * count];
    file.read_exact(&mut bytes)?;
    Ok(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
}
