//! An array that grows on the disk, sample by sample.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::Path,
};

use feedbacknets_data::{NpzWriter, write_floats};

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

    /// Adds samples whose `values` are in the order `[steps, samples, ...]`.
    pub fn push(&mut self, values: &[f32]) -> io::Result<()> {
        let rows = Vec::from_iter(values.chunks(self.features()));
        let samples = rows.len() / self.steps;
        for (sample, step) in
            (0..samples).flat_map(|sample| (0..self.steps).map(move |step| (sample, step)))
        {
            write_floats(rows[step * samples + sample], |bytes| self.file.write_all(bytes))?;
        }
        self.samples += samples;
        Ok(())
    }

    /// The features of one sample at some of its `steps`.
    pub fn read(&self, sample: usize, steps: Range<usize>) -> io::Result<Vec<f32>> {
        let (mut file, row) = (&self.file, 4 * self.features());
        let mut bytes = vec![0; steps.len() * row];
        file.seek(SeekFrom::Start((sample * self.steps + steps.start) as u64 * row as u64))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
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
        let features = self.features();
        (0..self.samples).try_for_each(|sample| {
            let own = self.read(sample, 0..self.steps)?;
            file.extend(&Vec::from_iter(
                (0..own.len()).map(|at| own[at % self.steps * features + at / self.steps]),
            ))
        })
    }
}
