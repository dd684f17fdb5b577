//! Built-in tasks that are made at any size, and take more steps the larger they are.

use feedbacknets_core::{Error, Result, Rng, TensorMap};

use super::{mazes, sums};
use crate::{Dataset, Labelling, Per, Samples};

const MAX_SAMPLES: usize = 100_000_000;

#[derive(Clone, Copy)]
pub(crate) enum Puzzle {
    PrefixSums,
    Mazes,
}

impl Puzzle {
    pub fn usual_size(self) -> usize {
        match self {
            Self::PrefixSums => 32,
            Self::Mazes => 11,
        }
    }

    /// So many samples of this `size`, which follow from the `seed`.
    pub fn dataset(self, size: usize, count: usize, seed: u64) -> Result<Dataset> {
        let (is_sound, sizes) = match self {
            Self::PrefixSums => ((2..=1 << 20).contains(&size), "prefix sums is from 2 to 1048576"),
            Self::Mazes => {
                ((5..=2047).contains(&size) && size % 2 == 1, "a maze is odd, and from 5 to 2047")
            }
        };
        if !is_sound {
            return Err(Error::name("size", format!("the size of {sizes}, not {size}")));
        }
        if !(1..=MAX_SAMPLES).contains(&count) {
            let problem = format!("a part must have from 1 to {MAX_SAMPLES} samples, not {count}");
            return Err(Error::invalid(problem));
        }
        let samples = Puzzles { puzzle: self, size, count, seed };
        Dataset::from_samples(samples, Labelling::classes(2).per(Per::Pixel))
    }
}

struct Puzzles {
    puzzle: Puzzle,
    size: usize,
    count: usize,
    seed: u64,
}

impl Samples for Puzzles {
    fn count(&self) -> usize {
        self.count
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let rng = &mut Rng::new(self.seed).derive("puzzles").derive(index);
        match self.puzzle {
            Puzzle::PrefixSums => sums::sample(self.size, rng),
            Puzzle::Mazes => mazes::sample(self.size, rng),
        }
    }
}
