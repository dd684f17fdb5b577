//! Samples that stay for several updates, with their state carried from one to the next.

use feedbacknets_core::{Error, Result, Rng, State, Tensor, TensorMap};
use feedbacknets_data::{
    Batch, Course, Timing,
    carried::{batch_like, joined, pieces_of, samples_of},
};

/// The share of samples that may halt only after a random number of updates, so that late steps are trained too.
const EXPLORING: f32 = 0.1;

/// How long samples stay, and how many at once.
#[derive(Clone, Copy)]
pub(super) struct Carry {
    updates: usize,
    batch: usize,
    pool: usize,
    has_frames: bool,
}

impl Carry {
    pub fn of(timing: Timing, batch: usize) -> Result<Option<Self>> {
        let Course { carry, pool, .. } = Course::of(timing);
        let (pool, has_frames) = (pool.unwrap_or(batch), timing.is_frames());
        if pool < batch {
            let problem = format!("a `pool` of {pool} samples cannot fill a batch of {batch}");
            return Err(Error::name("pool", problem));
        }
        Ok(carry.map(|updates| Self { updates, batch, pool, has_frames }))
    }
}

/// The samples that have been read and are not finished. Those that have begun come first.
#[derive(Clone, Default)]
pub(super) struct Queue {
    samples: TensorMap,
    /// Of those that have begun.
    state: State,
    /// The updates that each sample has had.
    ages: Vec<usize>,
    /// The updates that each must have before it may halt.
    fewest: Vec<usize>,
}

/// The samples of one update.
pub(super) struct Turn {
    pub batch: Batch,
    /// Their places in the queue.
    rows: Vec<usize>,
    /// Whether this is the last update that each may have.
    is_last: Vec<bool>,
}

impl Queue {
    pub fn push(&mut self, batch: &Batch, carry: Carry, mut rng: Rng) -> Result<()> {
        self.samples = joined(&self.samples, &samples_of(batch))?;
        self.ages.resize(self.ages.len() + batch.len(), 0);
        let fewest =
            || if rng.between(0.0..1.0) < EXPLORING { 1 + rng.below(carry.updates) } else { 1 };
        self.fewest.resize_with(self.ages.len(), fewest);
        Ok(())
    }

    /// The next update, if the pool is full or `no_more` samples are to come. `like` is any batch of the data.
    pub fn turn(
        &self,
        carry: Carry,
        like: &Batch,
        no_more: bool,
        mut rng: Rng,
    ) -> Result<Option<Turn>> {
        if self.ages.len() < if no_more { 1 } else { carry.pool } {
            return Ok(None);
        }
        let mut rows = Vec::from_iter(0..carry.pool.min(self.ages.len()));
        rng.shuffle(&mut rows);
        rows.truncate(carry.batch);
        rows.sort_unstable();
        let ages = Vec::from_iter(rows.iter().map(|&row| self.ages[row]));
        let (samples, is_last) = match carry.has_frames {
            true => pieces_of(like, &self.samples, (&rows, &ages), carry.updates)?,
            false => (
                at(&self.samples, &rows)?,
                ages.iter().map(|age| age + 1 >= carry.updates).collect(),
            ),
        };
        let state = at(&self.state, &rows[..ages.partition_point(|&age| age > 0)])?;
        Ok(Some(Turn { batch: batch_like(like, samples, state)?, rows, is_last }))
    }

    /// Keeps the `state` after a `turn`, and lets go of the samples that are at their end or have `halted`. It tells how many those are.
    pub fn finish(&mut self, turn: &Turn, state: &State, halted: &[bool]) -> Result<usize> {
        if let Some((name, wrong)) = state.iter().find(|(_, own)| own.shape()[0] != turn.rows.len())
        {
            let expected =
                format!("the state {name:?} to have a row for each sample, to be carried");
            return Err(Error::shape(expected, wrong.shape()));
        }
        let may_halt = |row: usize| self.ages[row] + 1 >= self.fewest[row];
        let halts = |own: usize| halted.get(own) == Some(&true) && may_halt(turn.rows[own]);
        let goes_on = |own: &usize| !turn.is_last[*own] && !halts(*own);
        let kept = Vec::from_iter((0..turn.rows.len()).filter(goes_on));
        let others = (0..self.ages.len()).filter(|row| turn.rows.binary_search(row).is_err());
        let (resting, waiting): (Vec<_>, Vec<_>) = others.partition(|&row| self.ages[row] > 0);
        self.state = joined(&at(&self.state, &resting)?, &at(&state.detach(), &kept)?)?;
        turn.rows.iter().for_each(|&row| self.ages[row] += 1);
        let order = [resting, kept.iter().map(|&own| turn.rows[own]).collect(), waiting].concat();
        self.samples = at(&self.samples, &order)?;
        for counts in [&mut self.ages, &mut self.fewest] {
            *counts = order.iter().map(|&row| counts[row]).collect();
        }
        Ok(turn.rows.len() - kept.len())
    }

    /// What a checkpoint keeps of it.
    pub fn export(&self) -> TensorMap {
        let mut all = TensorMap::new();
        all.insert_scope("samples", self.samples.clone());
        all.insert_scope("state", self.state.clone());
        for (name, counts) in [("ages", &self.ages), ("fewest", &self.fewest)] {
            let counts = Vec::from_iter(counts.iter().map(|&own| own as f32));
            all.extend((!counts.is_empty()).then(|| (name, Tensor::from(counts))));
        }
        all
    }

    pub fn import(all: &TensorMap) -> Result<Self> {
        let counts = |name| {
            let stored = all.get(name).map(Tensor::to_vec).transpose()?.into_iter().flatten();
            Ok::<_, Error>(Vec::from_iter(stored.map(|own| own as usize)))
        };
        let (ages, fewest) = (counts("ages")?, counts("fewest")?);
        if ages.len() != fewest.len() {
            return Err(Error::invalid("the samples that the run carries are not whole"));
        }
        Ok(Self { samples: all.scope("samples"), state: all.scope("state"), ages, fewest })
    }
}

/// Some `rows` of each tensor. All of them in order cost nothing, so a long film is not copied for each piece.
fn at(all: &TensorMap, rows: &[usize]) -> Result<TensorMap> {
    let some = all.iter().filter(|_| !rows.is_empty()).map(|(name, own)| {
        let is_whole = rows.iter().copied().eq(0..own.shape()[0]);
        Ok((name, if is_whole { own.clone() } else { own.select(0, rows)? }))
    });
    some.collect()
}
