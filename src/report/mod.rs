//! One HTML page about finished runs.

mod chart;
mod diagram;
mod findings;
mod geometry;
mod html;
mod page;
mod picture;

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use feedbacknets_data::files;
use findings::Findings;

use crate::{Device, Error, Result, Source};

const MAX_RUNS: usize = 24;

/// A self-contained page about runs: their networks, curves, lesions and mistakes, side by side.
///
/// ```no_run
/// # use feedbacknets::prelude::*;
/// Report::new(["runs/b", "runs/blt"]).limit(2000).save("compared.html")?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Report {
    runs: Vec<PathBuf>,
    data: Option<Source>,
    limit: usize,
    device: Device,
}

impl Report {
    /// About the best checkpoint in each of these folders, on the test part of its own data, on the CPU.
    ///
    /// An `.npz` file among them is a [`Recording`](crate::Recording) with dissimilarity matrices.
    pub fn new(runs: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        let runs = runs.into_iter().map(|run| run.as_ref().to_owned()).collect();
        Self { runs, data: None, limit: usize::MAX, device: Device::cpu() }
    }

    /// Tests on other data.
    #[must_use]
    pub fn data(self, source: impl Into<Source>) -> Self {
        Self { data: Some(source.into()), ..self }
    }

    /// Tests on only the first so many samples.
    #[must_use]
    pub fn limit(self, samples: usize) -> Self {
        Self { limit: samples, ..self }
    }

    /// Runs the models on `device`.
    #[must_use]
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// Writes the page, and returns what had to be left out of it. It replaces only an earlier report.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Vec<String>> {
        let (path, mut start) = (path.as_ref(), [0; page::START.len()]);
        if path.exists()
            && !File::open(path).is_ok_and(|mut old| {
                old.read_exact(&mut start).is_ok() && start == page::START.as_bytes()
            })
        {
            return Err(Error::file(
                path,
                "this exists, and is not an earlier report; choose another name",
            ));
        }
        if !(1..=MAX_RUNS).contains(&self.runs.len()) {
            return Err(Error::invalid(format!(
                "a report takes 1 to {MAX_RUNS} runs, not {}",
                self.runs.len()
            )));
        }
        let (recordings, runs): (Vec<_>, Vec<_>) =
            self.runs.iter().partition(|path| path.extension().is_some_and(|own| own == "npz"));
        let recordings = recordings
            .into_iter()
            .map(|path| geometry::describe(path))
            .collect::<Result<String>>()?;
        let runs: Vec<_> =
            runs.into_iter().map(|run| Findings::of(run, self)).collect::<Result<_>>()?;
        let page = page::write(&runs, &recordings)?;
        files::replace(path, |file| file.write_all(page.as_bytes()))?;
        Ok(runs
            .iter()
            .filter_map(|run| {
                Some(format!("{} was not tested: {}", run.name, run.test.as_ref().err()?))
            })
            .collect())
    }
}
