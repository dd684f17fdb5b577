//! Taking one list of instructions through many timesteps.
//!
//! Every value is a matrix with a row for each sample, and no instruction mixes rows. So each thread
//! takes some of the samples through all steps in buffers of its own, and never waits for another.
//!
//! | File | Job |
//! |---|---|
//! | `listing.rs` | The instructions of a step, in any valid order |
//! | `plan.rs` | Moving products out of the loop, fusing the rest, and sizing the buffers |
//! | `shard.rs` | One thread's walk through the steps |
//! | `rows.rs` | The instructions that are no products, on a tile of rows |

mod listing;
mod plan;
mod rows;
mod shard;

pub use listing::{Function, Instruction, Listing, Outer, View, Work};
pub use plan::Plan;
use shard::{Job, Shard};

use crate::{
    Isa, Weight,
    buffer::arbitrary,
    parallel::{add_up, pieces, shares},
    threads::{for_each, threads_for},
};

/// With fewer samples than this, a thread's products would mostly compute nothing.
const FEWEST_ROWS: usize = 4;

/// What a pass reads, in the order of its [`Listing`].
#[derive(Clone, Copy)]
pub struct Given<'a> {
    /// The state before the first step that is taken, as `[samples, width]`.
    pub carried: &'a [&'a [f32]],
    /// What is the same at each step: one number, one row, or a row for each sample.
    pub held: &'a [&'a [f32]],
    /// What differs from step to step, as `[samples, steps, width]`.
    pub fed: &'a [&'a [f32]],
    /// The weights of the products.
    pub weights: &'a [Weight<'a>],
}

/// What a pass gives, in the order of its [`Listing`].
pub struct Gathered {
    /// The state after the last step that is taken.
    pub carried: Vec<Vec<f32>>,
    /// Values of each step, as `[samples, steps, width]`.
    pub emitted: Vec<Vec<f32>>,
    /// Sums over the steps, as `[samples, width]`.
    pub summed: Vec<Vec<f32>>,
    /// Sums of outer products over the samples and steps.
    pub outers: Vec<Vec<f32>>,
}

/// A [`Plan`] under way: the buffers of each thread, with what the forward pass has left in them.
pub struct Replay {
    shards: Vec<Shard>,
    samples: usize,
    steps: usize,
}

impl Replay {
    /// The threads that share out so many `samples`, if each takes so much `work` in all.
    pub fn threads(samples: usize, work: usize) -> usize {
        threads_for(samples.saturating_mul(work) / 4).min(samples / FEWEST_ROWS).max(1)
    }

    /// Makes ready for so many `samples` and `steps`.
    pub fn new(plan: &Plan, samples: usize, steps: usize) -> Self {
        let threads = Self::threads(samples, steps * plan.work());
        let shards = shares(samples, threads, 2).map(|samples| Shard::new(samples, steps));
        Self { shards: shards.collect(), samples, steps }
    }

    /// Takes the steps from the first to the last.
    pub fn forward(&mut self, isa: Isa, plan: &Plan, given: Given) -> Gathered {
        self.take(isa, plan, 0, given)
    }

    /// Takes the backward pass, from the last step to the first.
    pub fn backward(mut self, isa: Isa, plan: &Plan, given: Given) -> Gathered {
        self.take(isa, plan, 1, given)
    }

    /// The floats that its buffers take.
    pub fn floats(&self) -> usize {
        self.shards.iter().map(Shard::floats).sum()
    }

    fn take(&mut self, isa: Isa, plan: &Plan, pass: usize, given: Given) -> Gathered {
        let (listing, threads) = (&plan.passes[pass].listing, self.shards.len());
        let rows = |buffer: usize| arbitrary(self.samples * plan.buffers[buffer].width);
        let mut all = Gathered {
            carried: listing.carried.iter().map(|&(buffer, _)| rows(buffer)).collect(),
            emitted: (listing.emitted.iter())
                .map(|view| arbitrary(self.samples * self.steps * view.width))
                .collect(),
            summed: listing.summed.iter().copied().map(rows).collect(),
            outers: listing.outers.iter().map(|outer| vec![0.0; threads * outer.len()]).collect(),
        };
        let products = plan.passes[pass].products();
        let panels =
            Vec::from_iter(products.map(|(at, dense)| dense.packed(isa, given.weights[at])));
        self.shards.iter_mut().for_each(|shard| shard.allocate(isa, plan, pass, given));
        let mut jobs = Vec::from_iter(self.shards.iter_mut().map(|shard| (shard, Job::default())));
        for values in all.carried.iter_mut().chain(&mut all.emitted).chain(&mut all.summed) {
            let (each, mut rest) = (values.len() / self.samples, &mut values[..]);
            for (shard, job) in &mut jobs {
                job.by_sample.extend(rest.split_off_mut(..each * shard.rows()));
            }
        }
        for sums in &mut all.outers {
            let len = sums.len() / threads;
            jobs.iter_mut()
                .zip(sums.chunks_mut(len))
                .for_each(|((_, job), own)| job.outers.push(own));
        }
        for_each(threads, jobs, |(shard, job)| shard.take(isa, plan, pass, given, &panels, job));
        let outers = all.outers.into_iter().zip(&listing.outers);
        Gathered {
            outers: outers.map(|(sums, outer)| add_up(isa, sums, outer.len())).collect(),
            ..all
        }
    }
}

/// Takes the first pass of a `plan` without a state or products over so many `rows`, of which `fed` has all and `held` one.
///
/// It gives what is emitted, and rows that add up to what is summed.
pub fn tiles(
    isa: Isa,
    plan: &Plan,
    rows: usize,
    held: &[&[f32]],
    fed: &[&[f32]],
) -> (Vec<Vec<f32>>, Vec<Vec<f32>>) {
    let (listing, threads) = (&plan.passes[0].listing, threads_for(rows * plan.work()));
    let tile = Shard::tile_of(plan).min(rows);
    let parts = Vec::from_iter(shares(rows, threads, tile));
    let mut emitted =
        Vec::from_iter(listing.emitted.iter().map(|view| arbitrary(rows * view.width)));
    let sums = listing
        .summed
        .iter()
        .map(|&buffer| arbitrary(parts.len() * tile * plan.buffers[buffer].width));
    let (mut summed, mut jobs) =
        (Vec::from_iter(sums), Vec::from_iter(parts.iter().map(|part| (part.clone(), Vec::new()))));
    for (values, view) in emitted.iter_mut().zip(&listing.emitted) {
        let lens = jobs.iter_mut().map(|(part, targets)| (targets, part.len() * view.width));
        pieces(values, lens).for_each(|(targets, own)| targets.push(own));
    }
    for values in &mut summed {
        let len = values.len() / parts.len();
        jobs.iter_mut()
            .zip(values.chunks_mut(len))
            .for_each(|((_, targets), own)| targets.push(own));
    }
    let given = Given { carried: &[], held, fed, weights: &[] };
    let mut shards = Vec::from_iter(jobs.iter().map(|_| Shard::new(0..tile, 1)));
    shards.iter_mut().for_each(|shard| shard.allocate(isa, plan, 0, given));
    let jobs = Vec::from_iter(shards.iter_mut().zip(jobs));
    for_each(threads, jobs, |(shard, (part, targets))| {
        shard.take_tiles(isa, plan, given, part, targets)
    });
    (emitted, summed)
}
