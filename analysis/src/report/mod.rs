//! One HTML page about finished runs.

mod chart;
mod diagram;
mod findings;
mod geometry;
mod html;
mod page;
mod picture;
mod seeds;
mod tidy;

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use feedbacknets_core::{key, note::doubt};
use feedbacknets_data::files;
use feedbacknets_experiment::{Named, folder::is_foreign};
use feedbacknets_train::RunFolder;
use findings::Findings;

use crate::{Device, Error, Experiment, Result, Source, Sweep};

pub use diagram::diagram_html;

const MAX_RUNS: usize = 24;

/// A self-contained page about runs: their networks, curves, lesions and mistakes, side by side.
///
/// ```no_run
/// # use {feedbacknets_analysis::*, feedbacknets_core::*, feedbacknets_experiment::*};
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
    /// A report about the best checkpoint in each of these folders, on the test part of its own data, on the CPU.
    ///
    /// An `.npz` file among them is a [`Recording`](crate::Recording) with dissimilarity matrices.
    /// The folder of a [`Sweep`] stands alone, and gets a CSV file beside its page.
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

    /// `report.html` in the first folder, or a page beside the first file.
    pub fn usual_path(&self) -> PathBuf {
        match self.runs.first().cloned().unwrap_or_default() {
            recording if recording.is_file() => recording.with_extension("html"),
            run => RunFolder::new(run).report(),
        }
    }

    /// Writes the page, and returns what had to be left out of it. It replaces only an earlier report.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Vec<String>> {
        feedbacknets_data::files::doubt_ending(path.as_ref(), "html", "an HTML page");
        self.write(path.as_ref())
            .inspect(|left_out| left_out.iter().for_each(|line| doubt(line).tell()))
    }

    fn write(&self, path: &Path) -> Result<Vec<String>> {
        check_is_replaceable(path, page::START)?;
        if let Some(csv) = csv_beside(self, path) {
            return self.save_sweep(path, &csv);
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

    fn save_sweep(&self, page: &Path, csv: &Path) -> Result<Vec<String>> {
        let problem = match &self.runs[..] {
            _ if self.data.is_some() || self.limit != usize::MAX => &*format!(
                "a sweep's runs were tested as they ended, so {} and {} cannot apply",
                key("data.source"),
                key("limit")
            ),
            _ if page == csv => {
                "the page cannot end in .csv, since that is the file of the numbers"
            }
            [folder] => {
                check_is_replaceable(csv, tidy::START)?;
                let table = Sweep::new(&Experiment::load(folder)?)?.table()?;
                let html = seeds::write(&table)?;
                files::replace(page, |file| file.write_all(html.as_bytes()))?;
                files::replace(csv, |file| tidy::write(&table, file))?;
                let missing = [
                    ("failed", table.failed.len()),
                    ("are still to be trained", table.unfinished.len()),
                ];
                let missing = missing.into_iter().filter(|(_, count)| *count > 0);
                return Ok(missing
                    .map(|(what, count)| format!("{count} of the runs {what}"))
                    .collect());
            }
            _ => "a sweep has a report to itself; name only its folder",
        };
        Err(Error::invalid(problem))
    }
}

/// Refuses a file that is there and lacks the `start` of a report's.
fn check_is_replaceable(path: &Path, start: &str) -> Result<()> {
    if is_foreign(path, start) {
        return Err(Error::file(
            path,
            "this exists, and is not an earlier report; choose another name",
        ));
    }
    Ok(())
}

/// Where the numbers go, if `report` is about a sweep and its page is at `path`.
pub fn csv_beside(report: &Report, path: &Path) -> Option<PathBuf> {
    report.runs.iter().any(|run| Named::at(run) == Named::Sweep).then(|| path.with_extension("csv"))
}
