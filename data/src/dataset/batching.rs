//! From positions in a data set to a batch.

use feedbacknets_core::{Error, Result, Rng, Tensor, TensorMap, check_stopped, dims, ops};

use super::{Dataset, Deferred, Targets, reading::Changes};
use crate::{
    Augmentation, Batch, Per, Samples, Schema, TargetKind,
    batch::{
        INPUTS, TARGETS,
        extras::{lengths_among, padding},
    },
    dataset::inputs::{Inputs, Own},
    formats::picture,
};

impl Dataset {
    pub(crate) fn batch(&self, positions: &[usize]) -> Result<Batch> {
        self.drawn_batch(positions, None, &Rng::new(0))
    }

    /// Each sample derives its own stream from `rng`, by its position.
    pub(crate) fn drawn_batch(
        &self,
        positions: &[usize],
        changes: Option<&Augmentation>,
        rng: &Rng,
    ) -> Result<Batch> {
        check_stopped()?;
        let streams = Vec::from_iter(
            changes.iter().flat_map(|_| positions.iter().map(|position| rng.derive(position))),
        );
        let changes = changes.map(|augmentation| (augmentation, &streams[..]));
        let samples = Vec::from_iter(positions.iter().map(|&position| self.samples[position]));
        let made = match &*self.inputs {
            Inputs::Own(own) => own.together(&samples, rng).transpose()?,
            _ => None,
        };
        match made {
            Some(made) => self.of_made(made)?.batch_of(&Vec::from_iter(0..samples.len()), changes),
            None => self.batch_of(&samples, changes),
        }
    }

    /// The data of one batch that was `made` as a whole. Its samples may be longer or shorter than those of others.
    fn of_made(&self, made: Own) -> Result<Self> {
        let (usual, shape) = (self.sample_shape(), made.first.require(INPUTS)?.shape());
        let mut grid = self.schema.grid.clone();
        match &mut grid {
            Some(own) if own.per == Per::Frame => own.frames = shape[0],
            Some(own) if own.per == Per::Token && own.places == usual[..1] => {
                own.places = vec![shape[0]]
            }
            _ => {}
        }
        let schema = Schema { input_shape: shape.to_vec(), grid, ..self.schema.clone() };
        if shape[1..] != usual[1..] || shape != usual && self.schema.input_scaling.is_some() {
            return Err(Error::shape(
                format!("samples of {usual:?}, as in the first batch"),
                shape,
            ));
        }
        Ok(Self { inputs: Inputs::Own(made).into(), schema, ..self.with_samples(Vec::new()) })
    }

    /// The batch of the `samples` at these places in `inputs`.
    fn batch_of(&self, samples: &[usize], changes: Changes) -> Result<Batch> {
        let (shape, outputs) = (self.sample_shape(), self.classes().len());
        let read = |inputs: &Inputs| match inputs {
            Inputs::Resident(all) if changes.is_none() => Ok((all.select(0, samples)?, Vec::new())),
            _ => {
                let (values, others) = self.prepared(inputs, samples, changes)?;
                Ok::<_, Error>((Tensor::new(values, [&[samples.len()], shape].concat())?, others))
            }
        };
        let (inputs, mut others) = read(&self.inputs)?;
        if let Some(all) = &self.others {
            others = samples.iter().map(|&sample| all.sample(sample)).collect::<Result<_>>()?;
        }
        let has_maps = self.schema.grid.is_some()
            || others.iter().flat_map(TensorMap::iter).any(|(_, other)| other.rank() > 1);
        if has_maps && changes.is_some_and(|(augmentation, _)| augmentation.zooms()) {
            return Err(Error::name(
                "resized_crop",
                "`resized_crop` cannot move the targets of pixels; use `crop`",
            ));
        }
        let moves = changes.filter(|(augmentation, _)| augmentation.moves());
        let follow = |values: &mut [f32], fill: f32| {
            let Some(((augmentation, streams), sides)) = moves.zip(shape.last_chunk()) else {
                return;
            };
            let each = values.chunks_mut(values.len() / samples.len()).zip(streams);
            each.for_each(|(own, rng)| augmentation.follow(own, *sides, rng.clone(), fill));
        };

        let (mut values, fill) = match &*self.targets {
            Targets::Labels(labels) => {
                (samples.iter().map(|&sample| labels[sample] as f32).collect(), 0.0)
            }
            Targets::Rows(_) => (self.rows(samples), 0.0),
            Targets::Deferred(_, deferred) => {
                (self.deferred(deferred, samples, &mut others)?, f32::NAN)
            }
            Targets::Unneeded(_) if self.schema.grid.is_none() => (Vec::new(), 0.0),
            Targets::Unneeded(_) if changes.is_none() => (inputs.to_vec()?, 0.0),
            Targets::Unneeded(_) => (self.prepared(&self.inputs, samples, None)?.0, 0.0),
        };
        let batch = match (&self.schema.grid, self.kind()) {
            (Some(grid), kind) => {
                if grid.per != Per::Token && !grid.places.is_empty() || kind.needs_no_labels() {
                    if moves.is_some()
                        && !kind.needs_no_labels()
                        && grid.places.last_chunk::<2>() != shape.last_chunk()
                    {
                        let expected = format!(
                            "targets of the size of the image {shape:?} to crop or flip with it"
                        );
                        return Err(Error::shape(expected, &grid.places));
                    }
                    follow(&mut values, fill);
                }
                Batch::of(inputs, kind).placed(grid, outputs, values)?
            }
            (None, TargetKind::Classification) => {
                Batch::new(inputs, values.iter().map(|&label| label as usize).collect())?
            }
            (None, TargetKind::Unlabelled) => Batch::of(inputs, TargetKind::Unlabelled),
            (None, kind) => {
                self.schema.target_scaling.iter().for_each(|scaling| scaling.apply(&mut values));
                Batch::of(inputs, kind)
                    .with(TARGETS, Tensor::new(values, [samples.len(), outputs])?)?
            }
        };
        let batch = match &self.sequence {
            Some((sequence, later)) => {
                let later = later.iter().map(|inputs| Ok(read(inputs)?.0));
                batch.with_sequence(sequence, later.collect::<Result<_>>()?)?
            }
            None => batch,
        };
        let batch = others.first().into_iter().flat_map(TensorMap::iter).try_fold(
            batch,
            |batch, (name, first)| {
                let mut values = joined(others.iter().map(|sample| &sample[name]))?;
                if first.shape().last_chunk::<2>() == shape.last_chunk() {
                    follow(&mut values, 0.0);
                }
                let all = Tensor::new(values, [&[samples.len()], dims(first)].concat())?;
                batch.with(name, ops::cast(all, first.kind())?)
            },
        )?;
        if self.has_extras { batch.with_extras() } else { Ok(batch) }
    }

    /// The targets as classes or numbers, with NaN for those to ignore.
    fn deferred(
        &self,
        deferred: &Deferred,
        samples: &[usize],
        others: &mut [TensorMap],
    ) -> Result<Vec<f32>> {
        let (grid, kind) = (self.schema.grid.as_ref(), self.kind());
        let mut values = match deferred.values.as_ref().zip(grid) {
            Some((stored, grid)) => {
                let width = (kind != TargetKind::Classification).then_some(self.classes().len());
                let shape = &grid.shape(width);
                stored
                    .values(
                        samples,
                        shape,
                        self.is_slow_to_read(),
                        &|_, own| {
                            Ok(picture::fitted(
                                own,
                                picture::check_shape(shape).map_err(Error::invalid)?,
                            ))
                        },
                        &|_, _| {},
                    )?
                    .0
            }
            None => joined(&Vec::from_iter(
                others.iter_mut().filter_map(|sample| sample.remove(TARGETS)),
            ))?,
        };
        let is_picture =
            kind == TargetKind::Regression && grid.is_some_and(|grid| grid.places.len() > 1);
        let class = |number: f32| {
            let found = deferred.labels.binary_search_by_key(&(number as i64), |(own, _)| *own);
            Some(deferred.labels[found.ok().filter(|_| number.fract() == 0.0)?].1 as f32)
        };
        let each = values.len() / samples.len();
        let lengths = if self.has_extras { lengths_among(others)? } else { None };
        let is_padding = grid
            .zip(lengths.as_ref())
            .map(|(grid, lengths)| padding(grid, kind, each / (grid.frames * grid.len()), lengths));
        let is_padding = is_padding.transpose()?;
        for (index, value) in values.iter_mut().enumerate() {
            let number = if deferred.are_bytes { (*value * 255.0).round() } else { *value };
            let target = match kind {
                _ if is_padding.as_ref().is_some_and(|is_padding| is_padding(index)) => {
                    Some(f32::NAN)
                }
                _ if grid.is_some_and(|grid| grid.ignored == Some(number)) => Some(f32::NAN),
                TargetKind::Classification => class(number),
                TargetKind::MultiLabel => [0.0, 1.0].contains(&number).then_some(number),
                _ => {
                    Some(if is_picture { *value } else { number }).filter(|value| value.is_finite())
                }
            };
            *value = target.ok_or_else(|| {
                let (sample, outputs) = (samples[index / each], self.classes().len());
                Error::invalid(format!("sample {sample} has {number}, which is no target for {kind} with {outputs} outputs"))
            })?;
        }
        Ok(values)
    }
}

fn joined<'a>(tensors: impl IntoIterator<Item = &'a Tensor>) -> Result<Vec<f32>> {
    Ok(tensors.into_iter().map(Tensor::to_vec).collect::<Result<Vec<_>>>()?.concat())
}

/// The first samples of `data`, if it has lengths.
pub fn padded_batch(data: &Dataset) -> Result<Option<Batch>> {
    const SAMPLES: usize = 16;
    let first = data.has_extras.then(|| data.batch(&Vec::from_iter(0..data.len().min(SAMPLES))));
    let Some(first) = first.transpose()? else { return Ok(None) };
    Ok(first.lengths()?.map(|_| first))
}

/// One sample of zeros that is shown as those of `data` are, and has no targets.
pub fn blank_batch(data: &Dataset) -> Result<Batch> {
    let zeros = Tensor::zeros([&[1], data.sample_shape()].concat());
    let batch = Batch::of(zeros.clone(), data.kind());
    match &data.sequence {
        Some((sequence, later)) => batch.with_sequence(sequence, vec![zeros; later.len()]),
        None => Ok(batch),
    }
}
