//! Samples with their targets.

pub mod batching;
pub mod classes;
mod drawn;
pub mod inputs;
pub mod labelling;
mod preparation;
mod reading;
pub mod samples;
pub mod stimuli;
pub mod streamed;

use std::{fmt, path::Path, sync::Arc};

use feedbacknets_core::{Device, Error, Result, Rng, Tensor};

use crate::{
    Phase, Sequence, TargetKind,
    dataset::inputs::Inputs,
    formats::Values,
    schema::{Schema, names::numbered},
    source::origin::Origin,
};

pub use labelling::Labelling;

/// Samples of one shape, each with a class or other targets. Clones and subsets share the samples.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let all = Dataset::new(&Tensor::zeros([10, 4]), &[0, 1, 2, 0, 1, 2, 0, 1, 2, 0])?;
/// let (train, validation) = all.split(0.2, 7)?;
/// assert_eq!((train.len(), validation.len()), (8, 2));
/// assert_eq!(train.classes(), ["0", "1", "2"]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Dataset {
    inputs: Arc<Inputs>,
    targets: Arc<Targets>,
    /// Further arrays for an objective.
    pub(crate) others: Option<Arc<samples::Rows>>,
    /// Whether further arrays called `lengths` and `weights` mean that.
    pub(crate) has_extras: bool,
    /// If each sample has several stimuli: their order, and those after `inputs`.
    sequence: Option<(Sequence, Vec<Arc<Inputs>>)>,
    /// The position of each sample in `inputs` and `targets`.
    samples: Vec<usize>,
    /// Brings the inputs to the number range of `schema`.
    gain: f32,
    pub(crate) schema: Schema,
    pub(crate) origin: Option<Origin>,
}

pub(crate) enum Targets {
    Labels(Vec<usize>),
    /// A number for each output of each sample.
    Rows(Vec<f32>),
    /// Read with their batch, for so many samples.
    Deferred(usize, Deferred),
    /// So many samples need nothing but their inputs.
    Unneeded(usize),
}

#[derive(Clone)]
pub(crate) struct Deferred {
    /// Unless they come with the inputs, as a user's do.
    pub values: Option<Arc<Inputs>>,
    /// Whether they are bytes, which are read as shares of 255.
    pub are_bytes: bool,
    /// Each number that occurs, in order, with its class.
    pub labels: Vec<(i64, usize)>,
}

/// The most data that is kept on a GPU, whose memory the model needs too.
const MAX_RESIDENT_BYTES: u64 = 1 << 30;

/// Far above real use: a label beyond it is a mistake, and would take memory for every class below.
pub(crate) const MAX_CLASSES: usize = 1 << 20;

impl Dataset {
    /// The samples along the first axis of `inputs`. The classes are named `0` up to the largest label.
    pub fn new(inputs: &Tensor, labels: &[usize]) -> Result<Self> {
        let last = labels.iter().copied().max().unwrap_or(0);
        if last >= MAX_CLASSES {
            return Err(Error::invalid(format!(
                "the label {last} is over the limit of {MAX_CLASSES} classes"
            )));
        }
        Self::of_tensor(
            inputs,
            labels.len(),
            Targets::Labels(labels.to_vec()),
            TargetKind::Classification,
            last + 1,
        )
    }

    /// Samples with numbers to predict, as `[samples, outputs]`.
    pub fn regression(inputs: &Tensor, targets: &Tensor) -> Result<Self> {
        Self::of_rows(inputs, targets, TargetKind::Regression)
    }

    /// Samples with any number of classes, as `[samples, classes]` of ones and zeros.
    pub fn multi_label(inputs: &Tensor, targets: &Tensor) -> Result<Self> {
        if let Some(wrong) =
            targets.to_vec()?.into_iter().find(|target| ![0.0, 1.0].contains(target))
        {
            return Err(Error::invalid(format!("multi-label targets must be 0 or 1, not {wrong}")));
        }
        Self::of_rows(inputs, targets, TargetKind::MultiLabel)
    }

    fn of_rows(inputs: &Tensor, targets: &Tensor, kind: TargetKind) -> Result<Self> {
        let &[samples, outputs @ (1..)] = targets.shape() else {
            return Err(Error::shape("targets as [samples, outputs]", targets.shape()));
        };
        Self::of_tensor(inputs, samples, Targets::Rows(finite_values(targets)?), kind, outputs)
    }

    fn of_tensor(
        inputs: &Tensor,
        len: usize,
        targets: Targets,
        kind: TargetKind,
        outputs: usize,
    ) -> Result<Self> {
        if inputs.rank() < 2 || inputs.shape()[0] != len || inputs.is_empty() {
            return Err(Error::shape(
                format!("one or more samples as [{len}, ...], one for each target"),
                inputs.shape(),
            ));
        }
        let schema = Schema::new(&inputs.shape()[1..], kind, numbered(outputs));
        let inputs = Inputs::of_floats(finite_values(inputs)?);
        Ok(Self::from_parts(inputs, targets, schema))
    }

    pub(crate) fn from_parts(inputs: Inputs, targets: Targets, schema: Schema) -> Self {
        let len = match &targets {
            Targets::Labels(labels) => labels.len(),
            Targets::Rows(rows) => rows.len() / schema.classes.len(),
            Targets::Deferred(len, _) | Targets::Unneeded(len) => *len,
        };
        Self {
            inputs: Arc::new(inputs),
            targets: Arc::new(targets),
            others: None,
            has_extras: false,
            sequence: None,
            samples: (0..len).collect(),
            gain: 1.0,
            schema,
            origin: None,
        }
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.samples.is_empty()
    }

    /// The shape of one sample, without the batch axis.
    pub fn sample_shape(&self) -> &[usize] {
        &self.schema.input_shape
    }

    /// The name of each class, or of each number to predict. A label is a position in this list.
    pub fn classes(&self) -> &[String] {
        &self.schema.classes
    }

    /// What the targets are.
    pub fn kind(&self) -> TargetKind {
        self.schema.kind
    }

    /// The bytes of memory that the samples take, with those that it shares with other subsets.
    pub fn memory(&self) -> usize {
        match &*self.targets {
            Targets::Deferred(_, Deferred { values: Some(targets), .. }) => {
                self.inputs.bytes() + targets.bytes()
            }
            _ => self.inputs.bytes(),
        }
    }

    /// The position of each sample in what it was read from.
    pub(crate) fn positions(&self) -> &[usize] {
        &self.samples
    }

    /// The file of each sample or of its first frame, if each has its own.
    pub(crate) fn files(&self) -> Option<impl Iterator<Item = &Path>> {
        let (inputs, films) = match &*self.inputs {
            Inputs::Films(frames, films) => (&**frames, Some(films)),
            other => (other, None),
        };
        let Inputs::Pictures(files) = inputs else { return None };
        let first = move |sample: usize| films.map_or(sample, |films| films[sample].start);
        Some(self.samples.iter().map(move |&sample| files.all[first(sample)].0.as_path()))
    }

    /// Whether a program makes the samples.
    pub(crate) fn is_made(&self) -> bool {
        matches!(*self.inputs, Inputs::Own(_) | Inputs::Drawn(_))
    }

    /// The samples at these `positions`.
    pub(crate) fn picked(&self, positions: impl Iterator<Item = usize>) -> Self {
        self.with_samples(positions.map(|at| self.samples[at]).collect())
    }

    /// The first `count` samples, or all if there are fewer.
    #[must_use]
    pub fn take(&self, count: usize) -> Self {
        self.with_samples(self.samples.iter().copied().take(count).collect())
    }

    /// Draws `fraction` of the samples by `seed`, and returns the others and those.
    ///
    /// Unless the fraction is zero, each side gets at least one sample.
    pub fn split(&self, fraction: f64, seed: u64) -> Result<(Self, Self)> {
        if !(0.0..1.0).contains(&fraction) {
            return Err(Error::invalid(format!(
                "the fraction to hold out must be at least 0 and below 1, not {fraction}"
            )));
        }
        let held = match self.len() {
            _ if fraction == 0.0 => 0,
            0 | 1 => {
                return Err(Error::invalid(
                    "there are too few samples to hold any out; give at least 2",
                ));
            }
            len => ((len as f64 * fraction).round() as usize).clamp(1, len - 1),
        };
        let mut drawn = self.samples.clone();
        Rng::new(seed).derive("split").shuffle(&mut drawn);
        let mut others = drawn.split_off(held);
        others.sort_unstable();
        drawn.sort_unstable();
        Ok((self.with_samples(others), self.with_samples(drawn)))
    }

    /// With the samples kept on `device`, if that is a GPU and they fit, so that no batch has to travel there.
    pub fn keep_on(&self, device: &Device) -> Result<Self> {
        let bytes = 4 * (self.len() * self.schema.sample_len()) as u64;
        // A quarter leaves Burn's pools of memory their room.
        let fits = device
            .memory()
            .is_some_and(|memory| bytes <= MAX_RESIDENT_BYTES.min(memory.largest_buffer / 4));
        let is_plain = matches!(*self.targets, Targets::Labels(_) | Targets::Rows(_));
        if self.is_empty() || !fits || !is_plain || self.others.is_some() || self.sequence.is_some()
        {
            return Ok(self.clone());
        }
        let all = self.batch(&Vec::from_iter(0..self.len()))?;
        let targets = match *self.targets {
            Targets::Labels(_) => Targets::Labels(all.labels().to_vec()),
            _ => Targets::Rows(self.rows(&self.samples)),
        };
        let resident = Self::from_parts(
            Inputs::Resident(all.inputs().to(device)),
            targets,
            self.schema.clone(),
        );
        Ok(Self { origin: self.origin.clone(), ..resident })
    }

    /// The targets of `samples` as they are stored, unless they are labels.
    fn rows(&self, samples: &[usize]) -> Vec<f32> {
        let (Targets::Rows(rows), width) = (&*self.targets, self.classes().len()) else {
            return Vec::new();
        };
        samples.iter().flat_map(|sample| &rows[sample * width..][..width]).copied().collect()
    }

    /// Whether making a batch is enough work for the host to give it a thread of its own.
    pub(crate) fn is_slow_to_read(&self) -> bool {
        match &*self.inputs {
            Inputs::Stored(..) => self.schema.sample_len() > 4096,
            Inputs::Resident(_) => false,
            _ => true,
        }
    }

    /// A checksum of the samples and targets, by which a resumed run knows its data.
    pub fn fingerprint(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        self.inputs.hash(&mut hasher);
        for &sample in &self.samples {
            hasher.update(&(sample as u64).to_le_bytes());
            if let Targets::Labels(labels) = &*self.targets {
                hasher.update(self.classes()[labels[sample]].as_bytes());
            }
        }
        hasher.update(bytemuck::cast_slice(&self.rows(&self.samples)));
        if let Targets::Deferred(_, Deferred { values: Some(targets), .. }) = &*self.targets {
            targets.hash(&mut hasher);
        }
        hasher.finalize()
    }

    /// With a `sequence` that shows its inputs and those of the `later`, which have the same samples.
    pub(crate) fn in_sequence(self, sequence: &Sequence, later: &[&Self]) -> Result<Self> {
        if let Some(other) = later.iter().find(|own| own.sample_shape() != self.sample_shape()) {
            let expected = format!("each stimulus of a sequence to be {:?}", self.sample_shape());
            return Err(Error::shape(expected, other.sample_shape()));
        }
        let later = later.iter().map(|own| own.inputs.clone()).collect();
        Ok(Self { sequence: Some((sequence.clone(), later)), ..self })
    }

    fn with_samples(&self, samples: Vec<usize>) -> Self {
        let Self { inputs, targets, schema, origin, .. } = self;
        Self {
            samples,
            gain: self.gain,
            others: self.others.clone(),
            has_extras: self.has_extras,
            sequence: self.sequence.clone(),
            inputs: inputs.clone(),
            targets: targets.clone(),
            schema: schema.clone(),
            origin: origin.clone(),
        }
    }
}

/// A checksum of the further arrays of `data`, or zero. A test without them still knows the data by its fingerprint.
pub fn checksum_of_others(data: &Dataset) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for (name, all) in data.others.iter().flat_map(|others| others.0.iter()) {
        hasher.update(name.as_bytes());
        hasher.update(bytemuck::cast_slice(&all.to_vec().unwrap_or_default()));
    }
    if let Some((sequence, later)) = &data.sequence {
        for &(phase, steps) in sequence.0.iter() {
            let shown = match phase {
                Phase::Stimulus(number) => [0, number as u64],
                Phase::Filled(value) => [1, value.to_bits().into()],
            };
            hasher.update(bytemuck::cast_slice(&[shown[0], shown[1], steps as u64]));
        }
        later.iter().for_each(|inputs| inputs.hash(&mut hasher));
    }
    hasher.finalize()
}

/// The steps of each sample of `data`, if it is a sequence of stimuli.
pub fn sequence_steps(data: &Dataset) -> Option<usize> {
    data.sequence.as_ref().map(|(sequence, _)| sequence.steps())
}

fn finite_values(samples: &Tensor) -> Result<Vec<f32>> {
    let values = Values::Floats(samples.to_vec()?);
    let (wrong, values) = (values.first_not_finite(), values.into_numbers());
    let Some(place) = wrong else { return Ok(values) };
    let sample = place / (values.len() / samples.shape()[0]);
    Err(Error::invalid(format!("sample {sample} holds {}", values[place])))
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Schema { input_shape, kind, classes, .. } = &self.schema;
        write!(
            f,
            "Dataset({} samples of {input_shape:?}, {kind} with {} outputs)",
            self.len(),
            classes.len()
        )
    }
}

impl Schema {
    /// What the samples and targets of `data` look like.
    pub fn of(data: &Dataset) -> &Self {
        &data.schema
    }
}

impl Origin {
    /// Where `data` came from, if it was loaded.
    pub fn of(data: &Dataset) -> Option<&Self> {
        data.origin.as_ref()
    }
}
