//! A model, and all that belongs to it, in one file.

mod contents;
mod envelope;
mod metadata;

use std::{
    io::{self, Read, Write},
    path::Path,
};

use contents::Contents;
use feedbacknets_core::{
    Build, Cell, Description, Error, Parameters, Result, State, TensorMap, Weights, sharing,
};
use feedbacknets_data::files;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Epoch, Optimiser, Task, optimiser::Counters, progress::Progress};

pub(crate) use envelope::{is_at, is_newer};

pub(crate) use metadata::Metadata;

/// What an error calls a reader or a writer.
const STREAM: &str = "the stream";

/// A model's architecture and weights, with what it was trained for and how far.
///
/// A file is replaced atomically and has a checksum, so it loads whole or not at all.
///
/// ```
/// # use {feedbacknets_core::{*, functions::relu}, feedbacknets_data::*, feedbacknets_train::*};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("model.ckpt");
/// Checkpoint::new(&relu).save(&path)?;
/// assert_eq!(Checkpoint::load(&path)?.architecture().kind(), "relu");
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Checkpoint {
    contents: Contents,
    weights: Weights,
    state: State,
    optimiser: TensorMap,
    /// What else a run needs to go on: the weights behind an average, and the samples that it carries.
    training: TensorMap,
}

impl Checkpoint {
    /// The architecture and present weights of `model`, which may be a layer.
    pub fn new(model: &dyn Cell) -> Self {
        let contents = Contents {
            architecture: model.architecture(),
            task: None,
            frozen: frozen(model),
            shared: sharing::aliases(model),
            optimiser: None,
            training: None,
            timestep: None,
            metadata: Metadata::default(),
        };
        Self {
            contents,
            weights: model.weights(),
            state: State::new(),
            optimiser: TensorMap::new(),
            training: TensorMap::new(),
        }
    }

    /// With what the command line needs to evaluate the model.
    #[must_use]
    pub fn with_task(mut self, task: Task) -> Self {
        self.contents.task = Some(task);
        self
    }

    /// With a recurrent state, such as that of a `Recur`.
    #[must_use]
    pub fn with_state(mut self, state: &State) -> Self {
        self.contents.timestep = state.timestep().try_into().ok();
        Self { state: state.detach(), ..self }
    }

    /// With the state of an optimiser and its schedule, for [`Checkpoint::restore`].
    #[must_use]
    pub fn with_optimiser(mut self, optimiser: &Optimiser) -> Self {
        let (counters, optimiser) = optimiser.export();
        self.contents.optimiser = Some(counters);
        Self { optimiser, ..self }
    }

    /// With a value of your own, which must be one that JSON can hold.
    pub fn with_metadata(mut self, key: &str, value: impl Serialize) -> Result<Self> {
        self.contents.metadata.insert(key, value).map(|()| self)
    }

    pub(crate) fn with_training(
        mut self,
        progress: &Progress,
        metadata: &Metadata,
        tensors: TensorMap,
    ) -> Self {
        self.training = tensors;
        (self.contents.training, self.contents.metadata) =
            (Some(progress.clone()), metadata.clone());
        self
    }

    /// Writes the file, and any folders above it. A file that is there stays whole until the new one is.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::replace(path.as_ref(), |file| self.write(file, path.as_ref().parent()))
    }

    /// The path of the data is written as seen from the file's `folder`.
    fn write(&self, file: &mut impl Write, folder: Option<&Path>) -> io::Result<()> {
        let mut contents = self.contents.clone();
        contents.origin().into_iter().for_each(|origin| origin.store_in(folder));
        let mut tensors = TensorMap::new();
        for (group, members) in [
            ("weights", &self.weights),
            ("state", &self.state),
            ("optimiser", &self.optimiser),
            ("training", &self.training),
        ] {
            tensors.insert_scope(group, members.clone());
        }
        envelope::write(file, &contents, &tensors)
    }

    /// Writes the content of a file to a socket, an archive or any other `writer`, and flushes it.
    pub fn write_to(&self, mut writer: impl Write) -> Result<()> {
        let written = self.write(&mut writer, None).and_then(|()| writer.flush());
        written.map_err(|error| Error::io("write to", STREAM.as_ref(), error))
    }

    /// Reads one checkpoint onto the CPU, and leaves in `reader` whatever follows it.
    pub fn read_from(reader: impl Read) -> Result<Self> {
        Self::read(reader, None, STREAM.as_ref(), |_| true)
    }

    /// The content of a file, as [`Checkpoint::write_to`] gives it.
    ///
    /// ```
    /// # use {feedbacknets_core::*, feedbacknets_train::*};
    /// let bytes = Checkpoint::new(&relu).to_bytes()?;
    /// assert_eq!(Checkpoint::from_bytes(&bytes)?.architecture().kind(), "relu");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes).map(|()| bytes)
    }

    /// Reads the content of a checkpoint's file onto the CPU.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::read(bytes, Some(bytes.len() as u64), "the bytes".as_ref(), |_| true)
    }

    /// Reads a file onto the CPU.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (file, len) = files::open(path.as_ref())?;
        Self::read(file, Some(len), path.as_ref(), |_| true)
    }

    /// Reads a file without the optimiser's state, which can be twice as large as the weights.
    pub fn load_without_optimiser(path: impl AsRef<Path>) -> Result<Self> {
        let (file, len) = files::open(path.as_ref())?;
        let mut checkpoint = Self::read(file, Some(len), path.as_ref(), |name| {
            !name.starts_with("optimiser.") && !name.starts_with("training.")
        })?;
        checkpoint.contents.optimiser = None;
        Ok(checkpoint)
    }

    fn read(
        file: impl Read,
        len: Option<u64>,
        path: &Path,
        wanted: fn(&str) -> bool,
    ) -> Result<Self> {
        let (mut contents, tensors): (Contents, _) = envelope::read(file, len, path, wanted)?;
        let folder = path.parent().unwrap_or(path);
        contents.origin().into_iter().for_each(|origin| origin.find_from(folder));
        let [weights, state, optimiser, training] =
            ["weights", "state", "optimiser", "training"].map(|group| tensors.scope(group));
        let state = state.at_timestep(contents.timestep.map_or(0, usize::from));
        Ok(Self { contents, weights, state, optimiser, training })
    }

    /// Rebuilds the model on the CPU, as a `FeedbackChain`, `FeedbackTree`, `Chain` or any `Model`.
    ///
    /// Closures and your own layers cannot be rebuilt from a file. For a model with those, build it
    /// in code and use [`Checkpoint::load_into`]. A `Chain` with a feedback network inside loads as a `Model`.
    pub fn model<M: Build + Parameters>(&self) -> Result<M> {
        let mut model = M::build(self.architecture())?;
        sharing::share(&mut model, &self.contents.shared)?;
        self.load_into(&mut model)?;
        self.freeze(&mut model);
        Ok(model)
    }

    /// Gives the weights to a model with the same parameter names and shapes, on whichever device it is.
    pub fn load_into(&self, model: &mut (impl Parameters + ?Sized)) -> Result<()> {
        model.load_weights(&self.weights)
    }

    /// Puts `model` and `optimiser` back as they were saved. On an error both are unchanged.
    pub fn restore(
        &self,
        model: &mut (impl Parameters + ?Sized),
        optimiser: &mut Optimiser,
    ) -> Result<()> {
        let counters = self.counters().ok_or_else(|| {
            Error::invalid("the checkpoint holds no optimiser; `load_into` takes its weights")
        })?;
        let mut restored = optimiser.clone();
        restored.import(counters, &self.optimiser)?;
        self.load_into(model)?;
        self.freeze(model);
        *optimiser = restored;
        Ok(())
    }

    fn freeze(&self, model: &mut (impl Parameters + ?Sized)) {
        let frozen: std::collections::HashSet<_> =
            self.contents.frozen.iter().map(String::as_str).collect();
        model.update(&mut |name, param| param.frozen(frozen.contains(name)));
    }

    /// What the model is.
    pub fn architecture(&self) -> &Description {
        &self.contents.architecture
    }

    /// The weights.
    pub fn weights(&self) -> &Weights {
        &self.weights
    }

    /// The weights as PyTorch has them: one that is shared comes under each of its names.
    pub fn state_dict(&self) -> Weights {
        let own = self.weights.iter().filter(|(name, _)| sharing::is_exported(name, name));
        let (mut all, aliases) = (
            Weights::from_iter(own.map(|(name, values)| (name, values.clone()))),
            self.contents.shared.iter(),
        );
        all.extend(
            aliases.filter(|(alias, first)| sharing::is_exported(alias, first)).filter_map(
                |(alias, first)| Some((alias.clone(), self.weights.get(first)?.clone())),
            ),
        );
        all
    }

    /// The recurrent state, which is empty unless one was saved.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// What the model takes and gives, if that was saved.
    pub fn task(&self) -> Option<&Task> {
        self.contents.task.as_ref()
    }

    /// The training steps behind these weights, if a [`Trainer`](crate::Trainer) saved them.
    pub fn step(&self) -> Option<u64> {
        self.contents.training.as_ref().map(|progress| progress.step)
    }

    /// The results of each epoch behind these weights.
    pub fn history(&self) -> &[Epoch] {
        self.contents.training.as_ref().map_or(&[], |progress| &progress.epochs)
    }

    /// What [`Checkpoint::with_metadata`] or [`Run::remember`](crate::Run::remember) stored under `key`.
    pub fn metadata<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.contents.metadata.get(key)
    }

    pub(crate) fn counters(&self) -> Option<&Counters> {
        self.contents.optimiser.as_ref()
    }

    /// The parameters that were frozen, as [`frozen_names`] gives them.
    pub(crate) fn frozen(&self) -> String {
        format!("{:?}", self.contents.frozen)
    }

    pub(crate) fn training(&self) -> Option<(&Progress, &Metadata, &TensorMap)> {
        Some((self.contents.training.as_ref()?, &self.contents.metadata, &self.training))
    }

    pub(crate) fn first_not_finite(&self) -> Result<Option<&str>> {
        first_not_finite(&self.weights)?
            .map_or_else(|| first_not_finite(&self.optimiser), |name| Ok(Some(name)))
    }
}

fn frozen(model: &dyn Cell) -> Vec<String> {
    let frozen = model.parameters().into_iter().filter(|(_, param)| param.is_frozen());
    frozen.map(|(name, _)| name).collect()
}

/// The frozen parameters, as a run's settings have them.
pub(crate) fn frozen_names(model: &dyn Cell) -> String {
    format!("{:?}", frozen(model))
}

/// The name of the first tensor that holds NaN or infinity.
pub fn first_not_finite(tensors: &TensorMap) -> Result<Option<&str>> {
    for (name, tensor) in tensors.iter() {
        // Only a sum that is not finite needs a closer look: large values may overflow it.
        if !tensor.sum().item()?.is_finite()
            && !tensor.to_vec()?.iter().all(|value| value.is_finite())
        {
            return Ok(Some(name));
        }
    }
    Ok(None)
}

/// Whether the run that wrote `checkpoint` accumulates gradients across epochs, as release 0.1.0 did.
pub fn accumulates_across_epochs(checkpoint: &Checkpoint) -> bool {
    checkpoint.contents.training.as_ref().is_some_and(|progress| !progress.updates_each_epoch)
}
