//! The shape that pictures and films are given, and their files as inputs.

use std::{collections::BTreeMap, path::Path};

use feedbacknets_core::{Error, Result, Tensor, TensorMap, waiting};
use rayon::prelude::*;

use super::samples::Sample;
use crate::{
    Dataset, Schema, TargetKind,
    batch::LENGTHS,
    dataset::{
        Targets,
        inputs::{Files, Inputs},
        samples::Rows,
    },
    formats::picture,
    readers::{entries::Entry, reading::Reading},
};

/// The longer side that large pictures are shrunk to, unless a shape is given.
const MAX_SIDE: usize = 128;
/// The pictures whose headers decide the shape.
const PROBED: usize = 1000;

/// The shape of a picture or a frame: the one that is given or that the first weights have, or else that of the `samples`.
pub(super) fn of_samples(
    reading: &Reading,
    folder: &Path,
    samples: &[&Sample],
) -> Result<Vec<usize>> {
    let frame =
        |shape: &[usize]| shape[usize::from(reading.wants_films() && shape.len() == 4)..].to_vec();
    let known = reading
        .start
        .map(|start| frame(&start.input_shape))
        .filter(|shape| picture::check_shape(shape).is_ok());
    let shape = reading.shape().map(frame).or(known).map_or_else(|| commonest(samples), Ok)?;
    picture::check_shape(&shape).map_err(|problem| Error::file(folder, problem))?;
    Ok(shape)
}

/// In colour if any picture is, and of the most common size.
fn commonest(all: &[&Sample]) -> Result<Vec<usize>> {
    let probed = all
        .par_iter()
        .step_by(all.len().div_ceil(PROBED))
        .map(|own| picture::shape(&own.files[0].entry.path));
    let (mut channels, mut counts) = (1, BTreeMap::new());
    for shape in waiting(|| Vec::from_par_iter(probed)) {
        let [own, height, width] = shape?;
        channels = own.max(channels);
        *counts.entry([height, width]).or_insert(0) += 1;
    }
    let (size, _) = counts.into_iter().max_by_key(|(_, count)| *count).expect("there is a picture");
    let longer = size[0].max(size[1]).max(MAX_SIDE);
    let [height, width] = size.map(|side| (side * MAX_SIDE / longer).max(1));
    Ok(vec![channels, height, width])
}

/// Where samples are in their files.
pub(super) struct Stored {
    pub inputs: Inputs,
    /// That of one sample.
    pub shape: Vec<usize>,
    /// Of films, if they differ.
    lengths: Option<Vec<f32>>,
}

impl Stored {
    /// The `files` of each sample as inputs of some `kind`, whose pictures have this shape.
    ///
    /// Films are as long as the longest. If the source states their frames, a longer one gives so many at even distances.
    pub fn new(
        reading: &Reading,
        files: Vec<Vec<&Entry>>,
        frame: &[usize],
        kind: fn(Files) -> Inputs,
    ) -> Self {
        let stored = |all: Vec<&Entry>| {
            kind(Vec::from_iter(all.into_iter().map(|own| (own.path.clone(), own.len))).into())
        };
        if !reading.wants_films() {
            return Self { inputs: stored(files.concat()), shape: frame.to_vec(), lengths: None };
        }
        let stated = reading
            .source
            .input_shape
            .as_ref()
            .or_else(|| reading.origin?.source.input_shape.as_ref());
        let stated = stated.filter(|shape| shape.len() == 4).map(|shape| shape[0]);
        let frames = stated.unwrap_or_else(|| files.iter().map(Vec::len).max().unwrap_or(1));
        let (mut all, mut films) = (Vec::new(), Vec::new());
        for film in files {
            let count = film.len().min(frames);
            films.push(all.len()..all.len() + count);
            all.extend((0..count).map(|at| film[(2 * at + 1) * film.len() / (2 * count)]));
        }
        let lengths = films
            .iter()
            .any(|film| film.len() < frames)
            .then(|| films.iter().map(|film| film.len() as f32).collect());
        Self {
            inputs: Inputs::Films(stored(all).into(), films),
            shape: [&[frames], frame].concat(),
            lengths,
        }
    }

    pub fn of_pictures(reading: &Reading, samples: &[&Sample], frame: &[usize]) -> Self {
        let files = samples.iter().map(|own| own.files.iter().map(|file| file.entry).collect());
        Self::new(reading, files.collect(), frame, Inputs::Pictures)
    }

    /// The data set that `make` makes of the inputs and their shape, with the lengths of any films.
    pub fn into_dataset(
        self,
        make: impl FnOnce(Inputs, &[usize]) -> Result<Dataset>,
    ) -> Result<Dataset> {
        let mut data = make(self.inputs, &self.shape)?;
        if let Some(lengths) = self.lengths {
            data.others = Some(Rows(TensorMap::from([(LENGTHS, Tensor::from(lengths))])).into());
            data.has_extras = true;
        }
        Ok(data)
    }
}

pub(super) fn unlabelled(
    reading: &Reading,
    samples: &[&Sample],
    frame: &[usize],
) -> Result<Dataset> {
    Stored::of_pictures(reading, samples, frame).into_dataset(|inputs, shape| {
        let schema = Schema::new(shape, TargetKind::Unlabelled, Vec::new());
        Ok(Dataset::from_parts(inputs, Targets::Unneeded(samples.len()), schema))
    })
}
