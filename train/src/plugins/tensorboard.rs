//! Event files for TensorBoard: protocol buffers in TFRecord frames.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::PathBuf,
    time::UNIX_EPOCH,
};

use feedbacknets_core::{Error, Result};
use feedbacknets_data::paths;

use crate::{Plugin, Run};

const LENGTH_KEY: &str = "feedbacknets.tensorboard_bytes";

/// Logs the loss, the learning rate, the metrics and the validation results for TensorBoard.
#[derive(Debug)]
pub struct TensorBoard {
    path: PathBuf,
    steps: u64,
    file: Option<File>,
}

impl TensorBoard {
    /// Writes one event file into `folder`, with the loss of every 50th step.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            path: paths::whole(&folder.into()).join("events.out.tfevents.0.feedbacknets"),
            steps: 50,
            file: None,
        }
    }

    /// Logs the loss after every so many steps, or with 0 only for each epoch.
    #[must_use]
    pub fn every_steps(self, steps: u64) -> Self {
        Self { steps, ..self }
    }

    /// Cuts off what was logged after the checkpoint that the run goes on from.
    fn open(&self, length: u64) -> io::Result<File> {
        self.path.parent().map(fs::create_dir_all).transpose()?;
        let file = File::options().create(true).write(true).truncate(false).open(&self.path)?;
        let length = if file.metadata()?.len() < length { 0 } else { length };
        file.set_len(length)?;
        let mut file = File::options().append(true).open(&self.path)?;
        if length == 0 {
            file.write_all(&record(0, &field(3, b"brain.Event:2")))?;
        }
        Ok(file)
    }

    fn log(&mut self, run: &mut Run, scalars: &[(&str, Option<f64>)]) -> Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let value = |(tag, number): &(&str, Option<f64>)| {
            // Field 2 of a value is its number, in 32 bits.
            Some(field(
                1,
                &[&field(1, tag.as_bytes())[..], &[0x15], &((*number)? as f32).to_le_bytes()]
                    .concat(),
            ))
        };
        let summary = Vec::from_iter(scalars.iter().filter_map(value).flatten());
        let written =
            file.write_all(&record(run.step(), &field(5, &summary))).and_then(|()| file.metadata());
        run.remember(
            LENGTH_KEY,
            written.map_err(|error| Error::io("write", &self.path, error))?.len(),
        )
    }
}

impl Plugin for TensorBoard {
    fn setup(&mut self, run: &mut Run) -> Result<()> {
        let length = run.recall(LENGTH_KEY)?.unwrap_or(0);
        self.file = run
            .is_lead()
            .then(|| self.open(length))
            .transpose()
            .map_err(|error| Error::io("write", &self.path, error))?;
        Ok(())
    }

    fn after_step(&mut self, run: &mut Run) -> Result<()> {
        if !run.step().is_multiple_of(self.steps) {
            return Ok(());
        }
        let scalars = [
            ("train/loss", run.loss()?.map(f64::from)),
            ("train/rate", run.optimiser().rate().map(f64::from)),
        ];
        self.log(run, &scalars)
    }

    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        let Some(epoch) = run.history().last() else { return Ok(()) };
        let validation = epoch.validation.as_ref();
        let scalars = [
            ("train/epoch_loss", Some(epoch.loss)),
            ("validation/loss", validation.map(|result| result.loss)),
            ("validation/accuracy", validation.and_then(|result| result.accuracy)),
            ("validation/rmse", validation.and_then(|result| result.rmse)),
        ];
        let parts = [("train", &epoch.metrics)]
            .into_iter()
            .chain(validation.map(|result| ("validation", &result.metrics)));
        let metrics = parts.flat_map(|(part, metrics)| {
            metrics.iter().map(move |(name, mean)| (format!("{part}/{name}"), *mean))
        });
        let metrics = Vec::from_iter(metrics);
        let metrics = metrics.iter().map(|(tag, mean)| (tag.as_str(), Some(*mean)));
        self.log(run, &Vec::from_iter(scalars.into_iter().chain(metrics)))
    }
}

/// An event with its time (field 1), its step (field 2) and `content`, between the checksums of a TFRecord.
fn record(step: u64, content: &[u8]) -> Vec<u8> {
    let time = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let event = [&[0x09][..], &time.to_le_bytes(), &[0x10], &varint(step), content].concat();
    let checksum = |bytes: &[u8]| {
        crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
    };
    let length = (event.len() as u64).to_le_bytes();
    [&length[..], &checksum(&length), &event, &checksum(&event)].concat()
}

/// A field that holds text or a message.
fn field(number: u8, bytes: &[u8]) -> Vec<u8> {
    [&[number << 3 | 2][..], &varint(bytes.len() as u64), bytes].concat()
}

fn varint(number: u64) -> Vec<u8> {
    match number >> 7 {
        0 => vec![number as u8],
        rest => [vec![number as u8 | 0x80], varint(rest)].concat(),
    }
}
