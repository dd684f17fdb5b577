//! What a layer states about itself, for the rest of a network.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::parameters::walk;

/// What the axes of an activation mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Axes {
    /// `[batch, channels, ...]`: vectors, signals, images and volumes.
    #[default]
    Channels,
    /// `[batch, ..., features]`: sequences and tokens.
    Features,
    /// `[batch, time, channels, ...]`: films.
    Frames,
}

impl Axes {
    /// The axis that holds the channels or features in a batch with so many axes.
    pub fn channel_axis(self, rank: usize) -> usize {
        match self {
            Self::Features if rank > 2 => rank - 1,
            Self::Frames if rank > 2 => 2,
            _ => 1,
        }
    }
}

/// One thing that a layer can state in its [`Facts`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Fact {
    /// It needs an input with these axes.
    Takes(Axes),
    /// It takes whole numbers that stand for tokens, so bytes are not divided for it as pixels are.
    TakesTokens,
    /// It is mostly used on these axes. That counts only where no layer takes or gives others.
    Suits(Axes),
    /// Its output has these axes.
    Gives(Axes),
    /// Each axis of its output means what it did in the input.
    Keeps,
    /// It keeps the axes, and stores its input under this name, as a splitter does.
    Stores(String),
    /// It gives what another part of its container has stored under this name.
    Reads(String),
    /// It joins signals end to end along axis 1.
    Concatenates,
    /// Its output lies from 0 to 1, by the function of this name, and so is no logit.
    Squashes(&'static str),
    /// It gives zeros before this timestep.
    StartsAt(usize),
    /// It has other weights for each of so many timesteps.
    Varies(usize),
    /// Its parts count timesteps of their own, from zero at each call.
    OwnClock,
    /// It applies its parts so many times.
    Repeats(usize),
    /// It steps along axis 1 of its input, from the first position on.
    ScansForwards,
    /// It steps along axis 1 of its input, from the last position back.
    ScansBackwards,
    /// While training, it holds a value for each pair of positions in its input.
    HoldsPairs,
    /// It acts only at chosen timesteps, of which this is the last.
    ActsAt(usize),
    /// It holds values for each of so many samples, which must come as one batch.
    NeedsSamples(usize),
}

/// What a layer states about itself and its parts, for the rest of a network.
///
/// Links and recordings learn from it which axis holds the channels. A layer that states nothing
/// is taken to give what the next layer needs, or else to keep its axes.
///
/// ```
/// # use feedbacknets_core::*;
/// #[derive(Clone, Parameters)]
/// struct ToTokens;
///
/// impl Layer for ToTokens {
///     fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
///         x.permute([0, 2, 1])
///     }
///
///     fn facts(&self) -> Facts {
///         Facts::from([Fact::Takes(Axes::Channels), Fact::Gives(Axes::Features)])
///     }
/// }
///
/// // A container lists its parts under the names that it runs them with.
/// let block = Facts::from([Fact::Keeps]).then("turn", ToTokens.facts()).then("act", relu.facts());
/// assert_eq!(block.places().input(), Axes::Channels);
/// assert_eq!(block.places().at("act"), Axes::Features);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub(super) own: Vec<Fact>,
    pub(super) parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub(super) struct Part {
    pub name: String,
    pub way: Way,
    pub facts: Facts,
}

/// How a part gets its input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Way {
    After,
    Beside,
    Aside,
}

impl<const N: usize> From<[Fact; N]> for Facts {
    fn from(own: [Fact; N]) -> Self {
        Self { own: own.into(), parts: Vec::new() }
    }
}

impl Facts {
    /// With one more fact about the layer itself, which comes before its parts.
    #[must_use]
    pub fn with(mut self, fact: impl Into<Option<Fact>>) -> Self {
        self.own.extend(fact.into());
        self
    }

    /// With a `part` that takes the signal so far. An empty `name` adds nothing to the names inside.
    #[must_use]
    pub fn then(self, name: impl Display, part: Self) -> Self {
        self.with_part(name, Way::After, part)
    }

    /// With a `part` that takes the same input as the part before it: a further branch. It may be the first, too.
    #[must_use]
    pub fn beside(self, name: impl Display, part: Self) -> Self {
        let is_first = self.parts.iter().all(|part| part.way == Way::Aside);
        self.with_part(name, if is_first { Way::After } else { Way::Beside }, part)
    }

    /// With a `part` that the signal does not run through, such as a layer for the feedback.
    #[must_use]
    pub fn aside(self, name: impl Display, part: Self) -> Self {
        self.with_part(name, Way::Aside, part)
    }

    fn with_part(mut self, name: impl Display, way: Way, facts: Self) -> Self {
        self.parts.push(Part { name: name.to_string(), way, facts });
        self
    }

    /// Each fact of the layer and of its parts in order, with the dotted name of its place.
    pub fn all(&self) -> Vec<(String, &Fact)> {
        fn add<'a>(facts: &'a Facts, place: &str, all: &mut Vec<(String, &'a Fact)>) {
            all.extend(facts.own.iter().map(|fact| (place.to_owned(), fact)));
            facts.parts.iter().for_each(|part| add(&part.facts, &joined(place, &part.name), all));
        }
        let mut all = Vec::new();
        add(self, "", &mut all);
        all
    }

    /// The facts of the layer and of those parts that go by the timesteps of its caller.
    pub fn on_clock(&self) -> Vec<&Fact> {
        let parts = self.parts.iter().filter(|_| !self.own.contains(&Fact::OwnClock));
        self.own.iter().chain(parts.flat_map(|part| part.facts.on_clock())).collect()
    }

    /// The first fact about what the input must be, unless a part that states nothing comes before it.
    pub fn need(&self) -> Option<&Fact> {
        fn first(facts: &Facts) -> Option<Option<&Fact>> {
            if facts.own.is_empty() && facts.parts.is_empty() {
                return Some(None);
            }
            let own =
                facts.own.iter().find(|fact| matches!(fact, Fact::Takes(_) | Fact::TakesTokens));
            let mut parts = facts.parts.iter().filter(|part| part.way != Way::Aside);
            own.map(Some).or_else(|| parts.find_map(|part| first(&part.facts)))
        }
        first(self).flatten()
    }

    /// The facts of the innermost part that gives the output.
    pub fn ending(&self) -> &[Fact] {
        let last = self.parts.iter().rfind(|part| part.way != Way::Aside);
        last.map_or(&self.own, |part| part.facts.ending())
    }

    /// How many innermost parts one call runs or holds, where a repeated one counts each time.
    pub fn layer_count(&self) -> usize {
        let parts = self.parts.iter().map(|part| part.facts.layer_count());
        self.own.iter().fold(parts.fold(0, usize::saturating_add).max(1), |all, fact| match fact {
            Fact::Repeats(times) => all.saturating_mul(*times),
            _ => all,
        })
    }
}

/// The dotted name of the part `name` of `place`. Either may be empty.
pub(super) fn joined(place: &str, name: &str) -> String {
    let mut path = place.to_owned();
    walk::push(&mut path, name);
    path
}
