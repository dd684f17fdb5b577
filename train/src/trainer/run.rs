//! What a plugin sees of a run, and what it may change.

use std::{collections::BTreeSet, time::Instant};

use feedbacknets_core::{Cell, Error, Result, TensorMap, key, note::remark, text::listed};
use serde::{Serialize, de::DeserializeOwned};

use super::{average::Average, carry::Queue};
use crate::{
    Checkpoint, Epoch, Measured, Optimiser, Ranks, Task,
    checkpoint::Metadata,
    means::Gathered,
    progress::{FROZEN, Progress},
};

/// A run of training that is under way, as a [`Plugin`](crate::Plugin) gets it.
pub struct Run<'a> {
    pub(super) model: &'a mut dyn Cell,
    pub(super) optimiser: &'a mut Optimiser,
    pub(super) average: &'a mut Option<Average>,
    pub(super) status: &'a mut Status,
}

/// The parts of a checkpoint that only a run has use for.
const UNAVERAGED: &str = "weights";
const QUEUE: &str = "queue";

pub(super) struct Status {
    pub task: Task,
    pub ranks: Ranks,
    pub epochs: usize,
    pub samples_in_epoch: usize,
    pub progress: Progress,
    pub metadata: Metadata,
    pub queue: Queue,
    pub is_stopped: bool,
    /// What was measured, and on how many samples, in each step that `progress.unfinished` does not count yet.
    pub unread: Vec<(Measured, usize)>,
    pub read_at: Instant,
    pub last_loss: Option<f32>,
}

impl Status {
    /// The samples of this epoch that have been trained on.
    fn samples_done(&self) -> usize {
        let unread = self.unread.iter().map(|(_, samples)| samples);
        self.progress.unfinished.samples + unread.sum::<usize>()
    }

    /// Whether no gradient may be left waiting after a step on so many `samples`.
    pub fn ends_accumulation(&self, samples: usize) -> bool {
        self.samples_done() + samples >= self.samples_in_epoch
            && (self.progress.updates_each_epoch || self.progress.epochs.len() + 1 >= self.epochs)
    }

    pub fn read_losses(&mut self) -> Result<()> {
        if self.unread.is_empty() {
            return Ok(());
        }
        let read = Measured::read(self.unread.iter().map(|(measured, _)| measured))?;
        // They stay unread, so that a plugin that ignores this error cannot save what follows.
        let first = self.progress.step + 1 - read.len() as u64;
        read.iter().zip(first..).try_for_each(|((loss, _), step)| check_loss(*loss, step))?;
        let epoch = &mut self.progress.unfinished;
        for ((loss, figures), (measured, samples)) in read.iter().zip(&self.unread) {
            epoch.add(*loss, *samples, measured.weight);
            epoch.figures.merge(figures);
        }
        epoch.seconds +=
            std::mem::replace(&mut self.read_at, Instant::now()).elapsed().as_secs_f64();
        self.last_loss = read.last().map(|(loss, _)| *loss);
        self.unread.clear();
        Ok(())
    }
}

pub(super) fn check_loss(loss: f32, step: u64) -> Result<()> {
    if loss.is_finite() { Ok(()) } else { Err(diverged(&format!("the loss is {loss}"), step)) }
}

pub(super) fn diverged(what: &str, step: u64) -> Error {
    Error::diverged(format!(
        "{what} at step {step}, so training stopped and saved nothing more; try a lower learning rate"
    ))
}

impl Run<'_> {
    /// The model.
    pub fn model(&self) -> &dyn Cell {
        self.model
    }

    /// The model, to freeze or change parameters of.
    pub fn model_mut(&mut self) -> &mut dyn Cell {
        self.model
    }

    /// The model that validation and checkpoints go by: with the [average](crate::Trainer::average) of its weights, if the run keeps one.
    pub fn averaged(&self) -> Box<dyn Cell> {
        self.average
            .as_ref()
            .map_or_else(|| dyn_clone::clone_box(self.model), |own| own.of(self.model))
    }

    /// What the model takes and gives.
    pub fn task(&self) -> &Task {
        &self.status.task
    }

    /// The optimiser.
    pub fn optimiser(&self) -> &Optimiser {
        self.optimiser
    }

    /// The optimiser, to change the rate of.
    pub fn optimiser_mut(&mut self) -> &mut Optimiser {
        self.optimiser
    }

    /// The steps taken so far.
    pub fn step(&self) -> u64 {
        self.status.progress.step
    }

    /// The results of each finished epoch, with those from before a resume.
    pub fn history(&self) -> &[Epoch] {
        &self.status.progress.epochs
    }

    /// The epochs that the run is to have.
    pub fn epochs(&self) -> usize {
        self.status.epochs
    }

    /// The samples that the run has trained on so far, and those that it will have at its end.
    pub fn samples(&self) -> (u64, u64) {
        let Status { progress, samples_in_epoch, epochs, .. } = &*self.status;
        let of = |epochs: usize| (epochs as u64).saturating_mul(*samples_in_epoch as u64);
        (of(progress.epochs.len()).saturating_add(self.status.samples_done() as u64), of(*epochs))
    }

    /// The loss of the last step, if this process has taken one. It waits for a GPU, so do not ask at every step.
    pub fn loss(&mut self) -> Result<Option<f32>> {
        self.status.read_losses().map(|()| self.status.last_loss)
    }

    /// The mean loss of this epoch so far. It never waits for a GPU, and so may be a moment old.
    pub fn mean_loss(&self) -> Option<f64> {
        let epoch = &self.status.progress.unfinished;
        (epoch.samples > 0).then(|| epoch.mean_loss())
    }

    /// Whether this process is the one that writes and prints: rank 0, or the only one.
    pub fn is_lead(&self) -> bool {
        self.status.ranks.rank() == 0
    }

    /// Ends the run before its next step. Plugins still get their [`finish`](crate::Plugin::finish).
    pub fn stop(&mut self) {
        self.status.is_stopped = true;
    }

    /// Stores a value in every later checkpoint. It must be one that JSON can hold.
    pub fn remember(&mut self, key: &str, value: impl Serialize) -> Result<()> {
        self.status.metadata.insert(key, value)
    }

    /// What was remembered under `key`, also before a resume.
    pub fn recall<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.status.metadata.get(key)
    }

    /// All that is needed to go on from here. It is an error if a loss or a parameter is not finite.
    pub fn checkpoint(&mut self) -> Result<Checkpoint> {
        self.status.read_losses()?;
        let Status { task, progress, metadata, queue, .. } = &*self.status;
        let checkpoint = Checkpoint::new(&*self.averaged())
            .with_task(task.clone())
            .with_optimiser(self.optimiser);
        // The last update can spoil the weights while its loss was still finite.
        if let Some(name) = checkpoint.first_not_finite()? {
            return Err(diverged(&format!("{name} is not finite"), progress.step));
        }
        let mut tensors = TensorMap::new();
        tensors.insert_scope(QUEUE, queue.export());
        if self.average.as_ref().is_some_and(|own| !own.weights.is_empty()) {
            tensors.insert_scope(UNAVERAGED, self.model.weights());
        }
        Ok(checkpoint.with_training(progress, metadata, tensors))
    }

    /// Goes on from a [`Run::checkpoint`] with the same model, data and settings, or says what differs.
    ///
    /// Call it from [`Plugin::restore`](crate::Plugin::restore).
    pub fn restore(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        let (saved, metadata, tensors) = checkpoint.training().ok_or_else(|| {
            Error::invalid(format!("no training run wrote this, so there is none to resume; start from its weights ({}) in another folder", key("weights.init"))).about("train.resume")
        })?;
        let mut differences = self.status.progress.differences(saved);
        if *checkpoint.architecture() != self.model.architecture() {
            differences.insert(0, "the model has another architecture".into());
        }
        let (now, then) = (self.status.progress.settings.get(FROZEN), saved.settings.get(FROZEN));
        if let Some((now, then)) =
            now.zip(then).filter(|(now, then)| then != now && **now != checkpoint.frozen())
        {
            let names =
                |all: &str| serde_json::from_str::<BTreeSet<String>>(all).unwrap_or_default();
            let changed = listed(names(then).symmetric_difference(&names(now)));
            differences.push(format!("what is frozen has changed, for {changed}"));
        }
        let earlier = checkpoint.counters();
        let change = earlier.and_then(|old| old.change_to(self.optimiser));
        if earlier.is_some_and(|old| !old.suit(self.optimiser)) {
            differences.extend(change.clone());
        }
        if !differences.is_empty() {
            return Err(Error::invalid(format!(
                "cannot resume: {}; use the run's settings, or another folder",
                differences.join("; ")
            ))
            .about("train.resume"));
        }
        checkpoint.restore(self.model, self.optimiser)?;
        let unaveraged = tensors.scope(UNAVERAGED);
        if let Some(average) = self.average.as_mut().filter(|_| !unaveraged.is_empty()) {
            average.weights = self.model.weights();
            self.model.load_weights(&unaveraged)?;
        }
        self.status.queue = Queue::import(&tensors.scope(QUEUE))?;
        if let Some(change) = change {
            remark(format!("the cosine has another length from here on: the {change}"))
                .about("schedule")
                .tell();
        }
        self.status.progress = saved.clone();
        self.status.metadata.extend(metadata);
        self.status.unread.clear();
        Ok(())
    }
}
