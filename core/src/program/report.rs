//! What was replayed, and what stood in the way.

use std::fmt;

use crate::pass::ambient;

/// Why steps are taken one operation at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "each is explained where it is printed")]
pub enum Obstacle {
    Off,
    Few,
    Device,
    State,
    Large,
    Reads,
    Samples,
    Keeps,
    Gradient,
    Nested,
    Deep,
    Varies,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Off => "replay is turned off",
            Self::Few => "there are too few steps in a row to gain by it",
            Self::Device => "only the CPU replays",
            Self::State => "the state is not one vector for each sample",
            Self::Large => "a step is large enough to run as fast without",
            Self::Reads => "it reads the values that feed back, or has a kernel of its own",
            Self::Samples => "it has an operation that does not work on each sample's vector alone",
            Self::Keeps => "a tensor is kept outside the state",
            Self::Gradient => "it takes a gradient inside another, or inside a step",
            Self::Nested => "it takes many steps of its own",
            Self::Deep => "a step has too many operations in a row",
            Self::Varies => "the steps differ too often",
        })
    }
}

/// What became of the steps of the unrolls inside some work.
#[derive(Clone, Debug, Default)]
pub struct Replayed {
    /// The steps that were replayed.
    pub steps: usize,
    /// The steps for which the model's own code ran, to be traced.
    pub traced: usize,
    /// The passes over large tensors that did several operations at once.
    pub fused: usize,
    /// For the last plan's forward and backward pass: the products before the loop, in it and after it, and the fused stages.
    pub stages: [[usize; 4]; 2],
    /// What ended a trace, with the dotted path of the layer that was running.
    pub obstacles: Vec<(String, Obstacle)>,
}

impl Replayed {
    /// Watches `work`.
    pub fn during<R>(work: impl FnOnce() -> R) -> (R, Self) {
        let mut own = Some(Self::default());
        let result = ambient::lend(|ambient| &mut ambient.replayed, &mut own, |_| work());
        (result, own.unwrap_or_default())
    }

    pub(super) fn note(change: impl FnOnce(&mut Self)) {
        ambient::with(|ambient| ambient.replayed.as_mut().map(change));
    }
}
