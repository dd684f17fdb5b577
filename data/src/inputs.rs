//! Where the samples of a data set are kept.

use std::{path::PathBuf, sync::LazyLock};

use crc32fast::Hasher;
use feedbacknets_core::{Result, Tensor};
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use crate::{
    digits::Drawings,
    formats::{Values, picture},
    range::Range,
    streamed::Streamed,
};

/// Apart from the CPU device's threads, whose kernels would otherwise wait behind a slow file.
static READERS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build().ok()
});

pub(crate) enum Inputs {
    Stored(Values),
    Streamed(Streamed),
    Drawn(Drawings),
    /// Each file with its length in bytes. It is read whenever it is needed.
    Pictures(Vec<(PathBuf, u64)>),
    /// On a GPU, with the samples along the first axis and their scaling applied.
    Resident(Tensor),
}

impl Inputs {
    /// The samples at these `positions`, one after the other. `change` gets each with its place among them.
    ///
    /// If that `is_slow`, several threads share the samples.
    pub fn values(
        &self,
        positions: &[usize],
        shape: &[usize],
        is_slow: bool,
        change: impl Fn(usize, &mut [f32]) + Sync,
    ) -> Result<Vec<f32>> {
        let len = shape.iter().product::<usize>();
        let mut values = match self {
            Self::Resident(all) => all.select(0, positions)?.to_vec()?,
            _ => vec![0.0; positions.len() * len],
        };
        let read = |(place, sample): (usize, &mut [f32])| {
            let at = positions[place];
            match self {
                Self::Stored(stored) => stored.copy_inputs(at * len, sample),
                Self::Streamed(streamed) => streamed.sample(at)?.copy_inputs(0, sample),
                Self::Drawn(drawings) => drawings.get(at).copy_inputs(0, sample),
                Self::Pictures(files) => {
                    sample.copy_from_slice(&picture::read(&files[at].0, shape)?)
                }
                Self::Resident(_) => {}
            }
            change(place, sample);
            Ok(())
        };
        let results: Vec<Result<()>> = match is_slow.then(|| READERS.as_ref()).flatten() {
            Some(pool) => {
                pool.install(|| values.par_chunks_mut(len).enumerate().map(read).collect())
            }
            None => values.chunks_mut(len).enumerate().map(read).collect(),
        };
        results.into_iter().collect::<Result<()>>().map(|()| values)
    }

    pub fn range(&self) -> Option<Range> {
        match self {
            Self::Stored(values) => Range::of(values),
            Self::Streamed(streamed) => streamed.range,
            Self::Drawn(_) | Self::Pictures(_) => Some(Range::PICTURES),
            Self::Resident(_) => None,
        }
    }

    /// The memory that all samples take on the host.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Stored(values) => values.bytes(),
            Self::Drawn(drawings) => drawings.bytes(),
            Self::Streamed(_) | Self::Pictures(_) | Self::Resident(_) => 0,
        }
    }

    /// Pictures count by their names and lengths, since reading them all would take an epoch.
    pub fn hash(&self, hasher: &mut Hasher) {
        match self {
            Self::Stored(values) => values.hash(hasher),
            Self::Streamed(streamed) => hasher.combine(&streamed.checksum),
            Self::Drawn(drawings) => {
                hasher.update(drawings.identity().map(u64::to_le_bytes).as_flattened())
            }
            Self::Pictures(files) => {
                for (path, len) in files {
                    hasher
                        .update(path.file_name().unwrap_or_default().to_string_lossy().as_bytes());
                    hasher.update(&len.to_le_bytes());
                }
            }
            Self::Resident(all) => {
                hasher.update(bytemuck::cast_slice(&all.to_vec().unwrap_or_default()))
            }
        }
    }
}
