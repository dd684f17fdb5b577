//! Where the samples of a data set are kept.

use std::{
    path::PathBuf,
    sync::{Arc, LazyLock},
};

use crc32fast::Hasher;
use feedbacknets_core::{Error, Result, Rng, Tensor, TensorMap, waiting};
use image::DynamicImage;
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use crate::{
    Samples,
    batch::INPUTS,
    dataset::{samples::Rows, streamed::Streamed},
    formats::{Array, Held, Parsed, Values, picture},
    schema::range::Range,
    synthetic::digits::Drawings,
};

/// Apart from the CPU device's threads, whose kernels would otherwise wait behind a slow file.
static READERS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build().ok()
});

pub(crate) enum Inputs {
    /// An array in memory, with the order that each sample's axes have yet to be put in.
    Stored(Arc<Array>, Option<&'static [usize]>),
    Streamed(Streamed),
    Drawn(Drawings),
    Pictures(Files),
    /// The contents of picture files.
    Encoded(Arc<[Vec<u8>]>),
    /// Bytes with samples of this shape, which are pictures of another size than the model's.
    Unsized(Box<Self>, [usize; 3]),
    /// Pictures whose colours are classes.
    Masks(Files),
    /// Pictures or masks, and which of them are the frames of each film. A short one is padded with zeros.
    Films(Box<Self>, Vec<std::ops::Range<usize>>),
    /// On a GPU, with the samples along the first axis and their scaling applied.
    Resident(Tensor),
    Own(Own),
}

/// Files that are read whenever they are needed.
pub(crate) struct Files {
    /// Each with its length in bytes.
    pub all: Vec<(PathBuf, u64)>,
    /// The working folder of when they were found.
    folder: PathBuf,
}

impl Files {
    fn path(&self, at: usize) -> PathBuf {
        self.folder.join(&self.all[at].0)
    }
}

impl From<Vec<(PathBuf, u64)>> for Files {
    fn from(all: Vec<(PathBuf, u64)>) -> Self {
        Self { all, folder: std::env::current_dir().unwrap_or_default() }
    }
}

/// A user's samples.
pub(crate) struct Own {
    samples: Box<dyn Samples>,
    /// What all must look like.
    pub first: TensorMap,
    checksum: Hasher,
}

/// The samples that a checksum of a user's data goes by, since reading all would take an epoch.
const PROBED: usize = 16;

impl Own {
    pub fn new(samples: impl Samples) -> Result<Self> {
        let count = samples.count();
        if count == 0 {
            return Err(Error::invalid("there are no samples"));
        }
        let first = samples.sample(0)?;
        let mut own = Self { samples: Box::new(samples), first, checksum: Hasher::new() };
        for index in (0..count).step_by(count.div_ceil(PROBED)).chain([count - 1]) {
            for (_, tensor) in own.sample(index)? {
                own.checksum.update(bytemuck::cast_slice(&tensor.to_vec()?));
            }
        }
        Ok(own)
    }

    /// The samples at `indices`, in that order, if they are made together.
    pub fn together(&self, indices: &[usize], rng: &Rng) -> Option<Result<Self>> {
        let made = self.samples.batch(indices, rng.derive(indices.first()?).bits())?;
        Some(made.map(Rows).and_then(|all| {
            Ok(Self { first: all.sample(0)?, samples: Box::new(all), checksum: Hasher::new() })
        }))
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let shapes = |sample: &TensorMap| {
            Vec::from_iter(
                sample.iter().map(|(name, tensor)| format!("{name}{:?}", tensor.shape())),
            )
        };
        let sample = self
            .samples
            .sample(index)
            .map_err(|error| error.context(format_args!("sample {index}")))?;
        if shapes(&sample) != shapes(&self.first) {
            let [own, first] = [&sample, &self.first].map(|sample| shapes(sample).join(", "));
            return Err(Error::invalid(format!(
                "sample {index} has {own}, but sample 0 has {first}"
            )));
        }
        Ok(sample)
    }
}

impl Inputs {
    pub fn of_floats(values: Vec<f32>) -> Self {
        Self::Stored(
            Array { shape: vec![values.len()], values: Values::Floats(values) }.into(),
            None,
        )
    }

    /// An array with its axes put in `order`. `check` gets each run of samples, with the position of its first.
    pub fn of_array(
        held: Held,
        order: Option<&'static [usize]>,
        mut check: impl FnMut(&Values, usize) -> Parsed<()>,
    ) -> Parsed<Self> {
        match held {
            Held::InMemory(array) => {
                check(&array.values, 0)?;
                // An array that a program has lent is not copied.
                Ok(match (Arc::try_unwrap(array), order) {
                    (Ok(own), Some(order)) => Self::Stored(own.permuted(order).into(), None),
                    (Ok(own), None) => Self::Stored(own.into(), None),
                    (Err(lent), order) => Self::Stored(lent, order),
                })
            }
            Held::OnDisk(array) => Streamed::new(array, order, check).map(Self::Streamed),
        }
    }

    /// The samples at these `positions`, one after the other. `decode` gets each picture, and then
    /// `change` each sample, with its place among them.
    ///
    /// If that `is_slow`, several threads share the samples. Each also gives any other tensors that it has.
    pub fn values(
        &self,
        positions: &[usize],
        shape: &[usize],
        is_slow: bool,
        decode: &(dyn Fn(usize, DynamicImage) -> Result<Vec<f32>> + Sync),
        change: &(dyn Fn(usize, &mut [f32]) + Sync),
    ) -> Result<(Vec<f32>, Vec<TensorMap>)> {
        let len = shape.iter().product::<usize>();
        let mut values = match self {
            Self::Resident(all) => all.select(0, positions)?.to_vec()?,
            _ => vec![0.0; positions.len() * len],
        };
        let read = |(place, sample): (usize, &mut [f32])| {
            let (at, mut others) = (positions[place], TensorMap::new());
            match self {
                Self::Stored(all, None) => all.values.copy_inputs(at * len, sample),
                Self::Stored(all, Some(order)) => {
                    all.sample(at).permuted(order).values.copy_inputs(0, sample)
                }
                Self::Streamed(streamed) => streamed.sample(at)?.copy_inputs(0, sample),
                Self::Drawn(drawings) => drawings.get(at).copy_inputs(0, sample),
                Self::Pictures(files) => {
                    let path = files.path(at);
                    let own = decode(place, picture::read(&path)?);
                    sample.copy_from_slice(&own.map_err(|error| Error::file(&path, error))?)
                }
                Self::Encoded(all) => {
                    let own = picture::decode(&all[at], format!("picture {at}").as_ref())?;
                    sample.copy_from_slice(&decode(place, own)?)
                }
                Self::Unsized(bytes, own) => {
                    let (levels, _) = bytes.values(&[at], own, false, decode, &|_, _| {})?;
                    sample.copy_from_slice(&decode(place, picture::of_planes(&levels, *own))?)
                }
                Self::Masks(files) => {
                    sample.copy_from_slice(&picture::read_mask(&files.path(at), shape)?.0)
                }
                Self::Films(frames, films) => {
                    let (own, decode) =
                        (Vec::from_iter(films[at].clone()), |_, picture| decode(place, picture));
                    let (values, _) =
                        frames.values(&own, &shape[1..], false, &decode, &|_, _| {})?;
                    sample[..values.len()].copy_from_slice(&values)
                }
                Self::Resident(_) => {}
                Self::Own(own) => {
                    others = own.sample(at)?;
                    sample.copy_from_slice(
                        &others.remove(INPUTS).expect("the first has them").to_vec()?,
                    );
                    if let Some(wrong) = sample.iter().find(|value| !value.is_finite()) {
                        return Err(Error::invalid(format!("sample {at} holds {wrong}")));
                    }
                }
            }
            change(place, sample);
            Ok(others)
        };
        let results: Vec<Result<TensorMap>> = match is_slow.then(|| READERS.as_ref()).flatten() {
            Some(pool) => waiting(|| {
                pool.install(|| values.par_chunks_mut(len).enumerate().map(read).collect())
            }),
            None => values.chunks_mut(len).enumerate().map(read).collect(),
        };
        Ok((values, results.into_iter().collect::<Result<_>>()?))
    }

    /// Whether each sample is a picture that has yet to be resized.
    pub fn are_photographs(&self) -> bool {
        matches!(self, Self::Pictures(_) | Self::Encoded(_) | Self::Unsized(..) | Self::Films(..))
    }

    /// Whether the values were bytes or pictures, and are now from 0 to 1.
    pub fn are_pixels(&self) -> bool {
        match self {
            Self::Stored(all, _) => matches!(all.values, Values::Bytes(_)),
            _ => self.range().is_some_and(Range::is_of_pixels),
        }
    }

    pub fn range(&self) -> Option<Range> {
        match self {
            Self::Stored(all, _) => Range::of(&all.values),
            Self::Streamed(streamed) => streamed.range,
            Self::Drawn(_) | Self::Pictures(_) | Self::Encoded(_) | Self::Unsized(..) => {
                Some(Range::PICTURES)
            }
            Self::Films(frames, _) => frames.range(),
            Self::Masks(_) | Self::Resident(_) | Self::Own(_) => None,
        }
    }

    /// The memory that all samples take on the host.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Stored(all, _) => all.values.bytes(),
            Self::Drawn(drawings) => drawings.bytes(),
            _ => 0,
        }
    }

    /// Pictures count by their names and lengths, since reading them all would take an epoch.
    pub fn hash(&self, hasher: &mut Hasher) {
        match self {
            Self::Stored(all, None) => all.values.hash(hasher),
            Self::Stored(all, Some(order)) => {
                (0..all.shape[0]).for_each(|at| all.sample(at).permuted(order).values.hash(hasher))
            }
            Self::Streamed(streamed) => hasher.combine(&streamed.checksum),
            Self::Drawn(drawings) => {
                drawings.identity().for_each(|number| hasher.update(&number.to_le_bytes()))
            }
            Self::Encoded(all) => all.iter().for_each(|bytes| hasher.update(bytes)),
            Self::Unsized(bytes, _) => bytes.hash(hasher),
            Self::Films(frames, films) => {
                frames.hash(hasher);
                films.iter().for_each(|film| hasher.update(&(film.end as u64).to_le_bytes()));
            }
            Self::Own(own) => hasher.combine(&own.checksum),
            Self::Pictures(files) | Self::Masks(files) => {
                for (path, len) in &files.all {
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
