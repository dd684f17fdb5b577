//! What a forward pass knows besides its input.

use std::{
    collections::BTreeMap,
    fmt::Display,
    mem::{replace, swap},
    sync::Arc,
};

use super::{
    ambient,
    changes::{Watched, passed_on},
    clock::{Clock, Time},
    running,
    tally::Tally,
    tape::Tape,
    unseeded::Unseeded,
};
use crate::{Error, Param, Result, Rng, Tensor, fused::Following, parameters::walk};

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
    mode: Mode,
    clock: Clock,
    path: String,
    pub(super) watched: Option<Arc<Watched>>,
    /// The activations of the watched names so far.
    seen: BTreeMap<String, Vec<Tensor>>,
    measures: Vec<Measure>,
    pub(crate) tally: Option<Arc<Tally>>,
    pub(crate) lengths: Option<Lengths>,
}

/// The true lengths of the sequences in a pass, and the length that they are padded to.
#[derive(Clone, Debug)]
pub(crate) struct Lengths {
    pub each: Arc<[usize]>,
    pub padded: usize,
}

/// What is the same for a whole pass.
#[derive(Clone, Copy, Debug)]
struct Mode {
    is_training: bool,
    is_rehearsal: bool,
    /// The seed of the run. That of the clock differs for each rank and each inner clock.
    shared_seed: u64,
    step: u64,
}

/// A number that a layer has given beside its output.
#[derive(Clone, Debug)]
struct Measure {
    name: String,
    value: Tensor,
    /// What it counts for in the loss.
    weight: f32,
}

impl Context {
    /// Train mode, with the randomness of one `step` of the run with this `seed`.
    pub fn training(seed: u64, step: u64) -> Self {
        Self::new(Mode { is_training: true, is_rehearsal: false, shared_seed: seed, step }, seed)
    }

    /// Test mode.
    pub fn testing() -> Self {
        Self::new(Mode { is_training: false, is_rehearsal: false, shared_seed: 0, step: 0 }, 0)
    }

    /// Train mode inside [`gradient`](crate::gradient()), and test mode elsewhere, as in Flux.
    ///
    /// Its randomness is new each time, and on the main thread the same on every run. Inside a
    /// layer that is running, it has that layer's mode and draws from its seed.
    pub fn automatic() -> Self {
        running::with(|outer| Self::new(outer.mode, outer.rng().bits())).unwrap_or_else(|| {
            let (seed, step) = Unseeded::count(|unseeded| &mut unseeded.automatic_contexts);
            let is_training = Tape::current().is_some();
            Self::new(Mode { is_training, is_rehearsal: false, shared_seed: seed, step }, seed)
        })
    }

    /// Test mode, with other random numbers for each `batch`. They are never those of a step of training.
    pub(crate) fn testing_at(batch: u64) -> Self {
        let mode = Mode { step: u64::MAX - batch, ..Self::testing().mode };
        Self::new(mode, 0)
    }

    pub(super) fn training_if(mut self, is_training: bool) -> Self {
        self.mode.is_training |= is_training;
        self
    }

    /// Changes the mode, and tells what it was.
    pub(super) fn set_training(&mut self, is_training: bool) -> bool {
        replace(&mut self.mode.is_training, is_training)
    }

    pub(super) fn has_penalty(&self) -> bool {
        self.measures.iter().any(|measure| measure.weight != 0.0)
    }

    fn new(mode: Mode, seed: u64) -> Self {
        Self::on(Clock::new(Time { seed, ..Time::default() }), mode)
    }

    fn on(clock: Clock, mode: Mode) -> Self {
        let (path, seen, measures) = Default::default();
        Self { mode, clock, path, watched: None, seen, measures, tally: None, lengths: None }
    }

    /// A context for the same place and time, which gathers for [`Context::take_from`].
    pub(super) fn stand_in(&self) -> Self {
        let (path, watched, tally) = (self.path.clone(), self.watched.clone(), self.tally.clone());
        let lengths = self.lengths.clone();
        Self { path, watched, tally, lengths, ..Self::on(self.clock.shared(), self.mode) }
    }

    /// Takes the activations and measures that a [stand-in](Context::stand_in) has gathered.
    pub(super) fn take_from(&mut self, stand_in: Self) {
        self.measures.extend(stand_in.measures);
        for (name, seen) in stand_in.seen {
            self.seen.entry(name).or_default().extend(seen);
        }
    }

    /// Gives a function that makes the calls without a context draw again what they draw from now on.
    pub(crate) fn rewinder() -> impl Fn() {
        let made = ambient::with(|ambient| ambient.unseeded.automatic_contexts);
        let time = running::with(|outer| outer.clock.time().clone());
        move || {
            ambient::with(|ambient| ambient.unseeded.automatic_contexts = made);
            running::with(|outer| time.iter().for_each(|time| outer.clock.time().clone_from(time)));
        }
    }

    /// This context for one of several processes, each of which draws its own dropout masks.
    #[must_use]
    pub fn for_rank(self, rank: usize) -> Self {
        self.clock.time().seed ^= (rank as u64).reverse_bits();
        self
    }

    /// Random numbers for the whole training step, which are the same on every rank and in every layer.
    pub fn shared_rng(&self) -> Rng {
        Rng::new(self.mode.shared_seed).derive("shared").derive(self.mode.step)
    }

    /// Whether this is train mode.
    pub fn is_training(&self) -> bool {
        self.mode.is_training
    }

    /// The step of an unrolled network, from zero.
    pub fn timestep(&self) -> usize {
        self.clock.time().timestep
    }

    /// [`Context::timestep`], or an error where steps are not counted, as in an equilibrium or in
    /// [`Cell::step`](crate::Cell::step). A layer that would be wrong there asks for this.
    ///
    /// ```
    /// # use feedbacknets_core::*;
    /// let mut context = Context::testing();
    /// assert_eq!(context.counted_timestep()?, 0);
    /// let inside = context.without_time("a solver has none", |context| context.counted_timestep());
    /// assert_eq!(inside.unwrap_err().to_string(), "it needs to know the timestep, and a solver has none");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn counted_timestep(&self) -> Result<usize> {
        let (timestep, timeless) = self.time();
        timeless.map_or(Ok(timestep), |reason| {
            Err(Error::invalid(format!("it needs to know the timestep, and {reason}")))
        })
    }

    /// The timestep, and what keeps it from counting.
    pub(crate) fn time(&self) -> (usize, Option<&'static str>) {
        let time = self.clock.time();
        (time.timestep, time.timeless)
    }

    /// Runs `steps` that are not counted. [`Context::counted_timestep`] gives this `reason` inside them.
    pub fn without_time<T>(
        &mut self,
        reason: &'static str,
        steps: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.clock.time().timeless.replace(reason);
        let result = steps(self);
        self.clock.time().timeless = outer;
        result
    }

    /// Moves to a step of an unrolled network.
    pub fn set_timestep(&mut self, timestep: usize) {
        let mut time = self.clock.time();
        time.timestep = timestep;
        time.draws.clear();
    }

    /// Runs `steps` on a clock of their own, from timestep zero and with fresh randomness.
    pub fn with_own_time<T>(&mut self, steps: impl FnOnce(&mut Self) -> T) -> T {
        let own = Time { seed: self.rng().bits(), ..Time::default() };
        let outer = replace(&mut *self.clock.time(), own);
        let result = steps(self);
        *self.clock.time() = outer;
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
        match statistic.lent().filter(|_| Tape::current().is_none()) {
            _ if !self.mode.is_training || self.mode.is_rehearsal => Ok(()),
            Some(lent) => lent.revise(statistic.value(), change),
            None => Tape::revise(statistic.value(), change),
        }
    }

    /// A copy that draws what this context would, and in which [`Context::revise`] does nothing.
    ///
    /// It is for passes that are not to count, such as the iterations of a solver.
    #[must_use]
    pub fn rehearsal(&self) -> Self {
        Self { mode: Mode { is_rehearsal: true, ..self.mode }, ..self.clone() }
    }

    /// The dotted path of the layer that is running.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Random numbers that depend only on the seed, the step, the timestep and the running layer.
    pub fn rng(&mut self) -> Rng {
        let Time { seed, timestep, draws, .. } = &mut *self.clock.time();
        let earlier = draws.entry(self.path.clone()).and_modify(|count| *count += 1).or_default();
        Rng::new(*seed)
            .derive(format_args!("{}/{timestep}/{}/{earlier}", self.mode.step, self.path))
    }

    /// Runs the child `name` of a container, so that errors and randomness know its path.
    pub fn within<T>(
        &mut self,
        name: impl Display,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let len = walk::push(&mut self.path, &name);
        let result = match self.tally.clone().filter(|_| self.path.len() > len) {
            Some(tally) => tally.layer(self.path.clone(), || running::offer(self, false, run)),
            None => running::offer(self, false, run),
        };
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
        if self.is_watching() { passed_on(self, &name.to_string(), y) } else { Ok(y) }
    }

    /// From now on keeps every activation with this dotted name.
    pub fn watch(&mut self, name: &str) {
        Arc::make_mut(self.watched.get_or_insert_default()).kept.insert(name.to_owned());
    }

    /// Whether any name is watched. A container must then run all its children.
    pub fn is_watching(&self) -> bool {
        self.watched.is_some()
    }

    /// Offers an activation to the watchers, as `name` inside the running layer.
    pub fn report(&mut self, name: impl Display, activation: &Tensor) {
        if let Some(watched) = &self.watched {
            let len = walk::push(&mut self.path, name);
            // A layer with an empty label has no name of its own.
            if self.path.len() > len && watched.kept.contains(&self.path) {
                self.seen.entry(self.path.clone()).or_default().push(activation.clone());
            }
            self.path.truncate(len);
        }
    }

    /// The activations of a watched name, in order.
    pub fn seen(&self, name: &str) -> Option<&[Tensor]> {
        let is_watched = self.watched.as_ref()?.kept.contains(name);
        is_watched.then(|| self.seen.get(name).map_or(&[][..], Vec::as_slice))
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

    /// The `names` inside the running layer that are watched.
    #[doc(hidden)]
    pub fn watched_among<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
        names
            .filter(|name| self.watched.as_ref().is_some_and(|all| all.has(&self.inside(name))))
            .collect()
    }

    /// How many names are watched.
    #[doc(hidden)]
    pub fn watched_count(&self) -> usize {
        self.watched.as_ref().map_or(0, |watched| watched.count())
    }

    /// Runs `work` as if nothing were watched, for a container that reports by itself.
    #[doc(hidden)]
    pub fn unwatched<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let watched = self.watched.take();
        let result = work(self);
        self.watched = watched;
        result
    }

    /// Gives a single number beside the running layer's output, which a trainer reports as a metric.
    ///
    /// While training, `weight` times the number is added to the loss. A layer that calls this is not pure.
    pub fn measure(&mut self, name: &str, value: &Tensor, weight: f32) {
        self.measures.push(Measure { name: self.inside(name), value: value.clone(), weight });
    }

    /// `loss` with what layers have [added](Context::measure) to it. A trainer does this for any objective.
    pub fn penalised(&self, loss: Tensor) -> Result<Tensor> {
        let mut penalties = self.measures.iter().filter(|penalty| penalty.weight != 0.0);
        penalties.try_fold(loss, |loss, penalty| loss.try_add(&(&penalty.value * penalty.weight)))
    }

    /// Each number that was [measured](Context::measure), with its dotted name.
    pub fn measured(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.measures.iter().map(|measure| (measure.name.as_str(), &measure.value))
    }

    pub(super) fn inside(&self, name: &str) -> String {
        let mut path = self.path.clone();
        walk::push(&mut path, name);
        path
    }

    /// How many activations each watched name has had so far.
    pub(crate) fn seen_counts(&self) -> BTreeMap<String, usize> {
        self.seen.iter().map(|(name, seen)| (name.clone(), seen.len())).collect()
    }

    /// Takes out the activations that have come since there were these `counts`.
    pub(crate) fn take_seen_since(
        &mut self,
        counts: &BTreeMap<String, usize>,
    ) -> Vec<(String, Tensor)> {
        let each = self.seen.iter_mut().flat_map(|(name, seen)| {
            seen.drain(*counts.get(name).unwrap_or(&0)..).map(|own| (name.clone(), own))
        });
        each.collect()
    }

    pub(crate) fn add_seen(&mut self, name: &str, activation: Tensor) {
        self.seen.entry(name.to_owned()).or_default().push(activation);
    }

    /// Runs `work`, and returns the activations that it has added, by the order of their names, and then its measures.
    pub(crate) fn newly_seen<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<&mut Tensor>) {
        let (before, measured) = (self.seen_counts(), self.measures.len());
        let result = work(self);
        let seen = self.seen.iter_mut();
        let seen = seen.flat_map(|(name, seen)| &mut seen[*before.get(name).unwrap_or(&0)..]);
        let measures = self.measures[measured..].iter_mut().map(|measure| &mut measure.value);
        (result, seen.chain(measures).collect())
    }
}

/// Runs `work` with just these `names` watched, and gives a context that has their activations. Any other watchers see nothing of it.
pub fn watching<T>(
    context: &mut Context,
    names: &[String],
    work: impl FnOnce(&mut Context) -> T,
) -> (T, Context) {
    let mut own = Context::testing();
    names.iter().for_each(|name| own.watch(name));
    let mut exchange = |context: &mut Context| {
        swap(&mut context.watched, &mut own.watched);
        swap(&mut context.seen, &mut own.seen);
    };
    exchange(context);
    let result = work(context);
    exchange(context);
    (result, own)
}
