//! What a forward pass knows besides its input.

use std::{
    fmt::Display,
    mem::{replace, take},
};

use crate::{
    Error, Param, Result, Rng, Tensor, ops::Following, parameters::walk, pass::tally,
    pass::tape::Tape, pass::unseeded::Unseeded,
};

/// What a forward pass knows besides its input: the mode, the randomness, the timestep and where
/// in the model it is.
///
/// ```
/// # use feedbacknets_core::*;
/// let draw = |step| Context::training(7, step).rng().bits();
/// assert_eq!(draw(3), draw(3));
/// assert_ne!(draw(3), draw(4));
/// assert!(!Context::testing().is_training());
/// ```
#[derive(Clone, Debug)]
pub struct Context {
    training: bool,
    is_rehearsal: bool,
    seed: u64,
    /// The seed of the run, which `seed` leaves for each rank and each inner clock.
    shared_seed: u64,
    step: u64,
    timestep: usize,
    /// What keeps the timestep from counting, if anything does.
    timeless: Option<&'static str>,
    path: String,
    /// The streams handed out at this timestep, by path, so that a repeated call draws afresh.
    draws: Vec<String>,
    /// The names being watched, with the activations seen so far.
    watched: Vec<(String, Vec<Tensor>)>,
    notes: Vec<Note>,
}

/// A number that a layer has given beside its output.
#[derive(Clone, Debug)]
struct Note {
    name: String,
    value: Tensor,
    /// What it counts for in the loss.
    weight: f32,
}

impl Context {
    /// Train mode, with the randomness of one `step` of the run with this `seed`.
    pub fn training(seed: u64, step: u64) -> Self {
        Self {
            training: true,
            is_rehearsal: false,
            seed,
            shared_seed: seed,
            step,
            timestep: 0,
            timeless: None,
            path: String::new(),
            draws: Vec::new(),
            watched: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Test mode.
    pub fn testing() -> Self {
        Self { training: false, ..Self::training(0, 0) }
    }

    /// As in Flux: train mode inside [`gradient`](crate::gradient()), and test mode elsewhere.
    ///
    /// Its randomness is new each time, and on the main thread the same on every run. The mode is the
    /// thread's, and rayon runs other jobs on a thread that waits: to train several models at once,
    /// use `std::thread`, or pass a context.
    pub fn automatic() -> Self {
        let (seed, step) = Unseeded::count(|unseeded| &mut unseeded.automatic_contexts);
        Self { training: Tape::current().is_some(), ..Self::training(seed, step) }
    }

    /// For one of several processes, each of which draws its own dropout masks.
    #[doc(hidden)]
    #[must_use]
    pub fn for_rank(self, rank: usize) -> Self {
        Self { seed: self.seed ^ (rank as u64).reverse_bits(), ..self }
    }

    /// Random numbers for the whole step, which are the same on every rank.
    #[doc(hidden)]
    pub fn shared_rng(&self) -> Rng {
        Rng::new(self.shared_seed).derive("shared").derive(self.step)
    }

    /// Whether this is train mode.
    pub fn is_training(&self) -> bool {
        self.training
    }

    /// The step of an unrolled network, from zero.
    pub fn timestep(&self) -> usize {
        self.timestep
    }

    /// [`Context::timestep`] for a layer that would be wrong if that did not count.
    #[doc(hidden)]
    pub fn counted_timestep(&self) -> Result<usize> {
        self.timeless.map_or(Ok(self.timestep), |reason| {
            Err(Error::invalid(format!("it needs to know the timestep, and {reason}")))
        })
    }

    /// Runs `steps` that are not counted, for this `reason`.
    #[doc(hidden)]
    pub fn without_time<T>(
        &mut self,
        reason: &'static str,
        steps: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.timeless.replace(reason);
        let result = steps(self);
        self.timeless = outer;
        result
    }

    /// Moves to a step of an unrolled network.
    pub fn set_timestep(&mut self, timestep: usize) {
        self.timestep = timestep;
        self.draws.clear();
    }

    /// Runs `steps` on a clock of their own, from timestep zero and with fresh randomness.
    pub fn with_own_time<T>(&mut self, steps: impl FnOnce(&mut Self) -> T) -> T {
        let seed = self.rng().bits();
        let outer =
            (replace(&mut self.seed, seed), take(&mut self.timestep), take(&mut self.draws));
        let timeless = self.timeless.take();
        let result = steps(self);
        (self.seed, self.timestep, self.draws) = outer;
        self.timeless = timeless;
        result
    }

    /// Changes a [statistic](Param::statistic), given its latest value.
    ///
    /// Models are values, so the new one goes into the model's [`Gradients`](crate::Gradients), and
    /// the optimiser's step stores it. In test mode or outside a gradient nothing happens.
    pub fn revise(
        &self,
        statistic: &Param,
        change: impl FnOnce(&Tensor) -> Result<Tensor>,
    ) -> Result<()> {
        if self.training && !self.is_rehearsal {
            Tape::revise(statistic.value(), change)
        } else {
            Ok(())
        }
    }

    /// A copy for passes that are not to count in any statistic.
    #[doc(hidden)]
    #[must_use]
    pub fn rehearsal(&self) -> Self {
        Self { is_rehearsal: true, ..self.clone() }
    }

    /// The dotted path of the layer that is running.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Random numbers that depend only on the seed, the step, the timestep and the running layer.
    pub fn rng(&mut self) -> Rng {
        let earlier = self.draws.iter().filter(|path| **path == self.path).count();
        self.draws.push(self.path.clone());
        Rng::new(self.seed)
            .derive(format_args!("{}/{}/{}/{earlier}", self.step, self.timestep, self.path))
    }

    /// Runs the child `name` of a container, so that errors and randomness know its path.
    pub fn within<T>(
        &mut self,
        name: impl Display,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let len = walk::push(&mut self.path, &name);
        let counted = tally::total().filter(|_| self.path.len() > len);
        let result = run(self);
        counted.into_iter().for_each(|since| tally::credit(&self.path, since));
        self.path.truncate(len);
        result.map_err(|error| error.within(name))
    }

    /// Applies `layer` as the child `name` of a container.
    pub fn apply(
        &mut self,
        name: impl Display,
        layer: &dyn crate::Layer,
        x: &Tensor,
    ) -> Result<Tensor> {
        self.apply_fused(name, layer, x, &mut Following::default())
    }

    /// [`Context::apply`] that offers the layer what is `following`, unless its own output may be watched.
    #[doc(hidden)]
    pub fn apply_fused(
        &mut self,
        name: impl Display,
        layer: &dyn crate::Layer,
        x: &Tensor,
        following: &mut Following,
    ) -> Result<Tensor> {
        let following = if self.is_watching() { &mut Following::default() } else { following };
        let y = self.within(&name, |context| {
            layer
                .forward_fused(x, following, context)
                .map_err(|error| error.raised_by(layer.describe().title()))
        })?;
        self.report(name, &y);
        Ok(y)
    }

    /// From now on keeps every activation with this dotted name.
    pub fn watch(&mut self, name: &str) {
        if self.seen(name).is_none() {
            self.watched.push((name.to_owned(), Vec::new()));
        }
    }

    /// Whether any name is watched. A container must then run all its children.
    pub fn is_watching(&self) -> bool {
        !self.watched.is_empty()
    }

    /// Offers an activation to the watchers, as `name` inside the running layer.
    pub fn report(&mut self, name: impl Display, activation: &Tensor) {
        if self.is_watching() {
            let len = walk::push(&mut self.path, name);
            let watched = self.watched.iter_mut().find(|(name, _)| *name == self.path);
            // A layer with an empty label has no name of its own.
            if let Some((_, seen)) = watched.filter(|_| self.path.len() > len) {
                seen.push(activation.clone());
            }
            self.path.truncate(len);
        }
    }

    /// The activations of a watched name, in order.
    pub fn seen(&self, name: &str) -> Option<&[Tensor]> {
        self.watched.iter().find(|(watched, _)| watched == name).map(|(_, seen)| seen.as_slice())
    }

    /// The activations of a name that was watched for so many `steps`, of which there must be one for each.
    pub fn seen_at_each(&self, name: &str, steps: usize) -> Result<&[Tensor]> {
        let problem = match self.seen(name) {
            Some(seen) if seen.len() == steps => return Ok(seen),
            None => "is not watched; call `watch` before the model runs",
            Some([]) => "is no activation; name a splitter, or a position in the model's summary",
            Some(_) => "is not computed just once in a step; name the layer around it",
        };
        Err(Error::name(name, format!("{name:?} {problem}")))
    }

    /// Those of `names` inside the running layer that are watched.
    #[doc(hidden)]
    pub fn watched_among<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
        names.filter(|name| self.is_watching() && self.seen(&self.inside(name)).is_some()).collect()
    }

    /// How many names are watched.
    #[doc(hidden)]
    pub fn watched_count(&self) -> usize {
        self.watched.len()
    }

    /// Runs `work` as if nothing were watched, for a container that reports by itself.
    #[doc(hidden)]
    pub fn unwatched<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let watched = take(&mut self.watched);
        let result = work(self);
        self.watched = watched;
        result
    }

    /// Gives a single number beside the running layer's output, which a trainer reports as a metric.
    ///
    /// While training, `weight` times the number is added to the loss. A layer that calls this is not pure.
    pub fn measure(&mut self, name: &str, value: &Tensor, weight: f32) {
        self.notes.push(Note { name: self.inside(name), value: value.clone(), weight });
    }

    /// `loss` with what layers have [added](Context::measure) to it. A trainer does this for any objective.
    pub fn penalised(&self, loss: Tensor) -> Result<Tensor> {
        let mut penalties = self.notes.iter().filter(|note| note.weight != 0.0);
        penalties.try_fold(loss, |loss, note| loss.try_add(&(&note.value * note.weight)))
    }

    /// Each number that was [measured](Context::measure), with its dotted name.
    pub fn measured(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.notes.iter().map(|note| (note.name.as_str(), &note.value))
    }

    fn inside(&self, name: &str) -> String {
        let mut path = self.path.clone();
        walk::push(&mut path, name);
        path
    }

    /// Runs `work`, and returns the activations that it has added, by the order of their names, and then its notes.
    pub(crate) fn newly_seen<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<&mut Tensor>) {
        let before = Vec::from_iter(self.watched.iter().map(|(_, seen)| seen.len()));
        let notes = self.notes.len();
        let result = work(self);
        let lists = self.watched.iter_mut().zip(before.into_iter().chain(std::iter::repeat(0)));
        let seen = lists.flat_map(|((_, seen), before)| &mut seen[before..]);
        (result, seen.chain(self.notes[notes..].iter_mut().map(|note| &mut note.value)).collect())
    }
}
