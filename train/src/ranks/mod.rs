//! Data-parallel training: the processes of one job, and what they exchange.

mod launcher;
#[cfg_attr(feature = "mpi", path = "with_mpi.rs")]
#[cfg_attr(not(feature = "mpi"), path = "without_mpi.rs")]
mod transport;
#[cfg(feature = "mpi")]
mod watch;

use feedbacknets_core::{
    Device, Error, Gradients, Parameters, Result, Tensor, TensorMap, note::doubt, set_threads,
};

use crate::{
    Checkpoint, Measured,
    loss::Weight,
    means::{Figures, Gathered},
};

pub(crate) use launcher::Sibling;

/// The most values in one message, well below the count that MPI can express.
const MESSAGE: usize = 1 << 26;

/// This process among those that train one model together. By default it is alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ranks {
    rank: usize,
    count: usize,
    local: usize,
}

/// Calls `work` as one rank of the job that `mpirun` or `srun` started, or alone if neither did.
///
/// The ranks of a machine share out its cores, unless the threads have been set or used before.
/// If `work` fails, the process must exit with an error, upon which the launcher ends the others.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// with_ranks(|ranks| {
///     let trainer = Trainer::new(Adam::default()).batch(256).across(ranks);
///     assert!(ranks.rank() < ranks.count());
///     Ok(())
/// })?;
/// # Ok::<(), Error>(())
/// ```
pub fn with_ranks<T>(work: impl FnOnce(Ranks) -> Result<T>) -> Result<T> {
    share_cores();
    let result = work(join()?)?;
    leave();
    Ok(result)
}

/// This process as a rank of its job. It stays one until [`leave`].
pub fn join() -> Result<Ranks> {
    if let Some(Sibling { copies, .. }) = Sibling::this() {
        doubt(format!("srun started {copies} copies without MPI, so each trains alone; to train one model, use `srun --mpi=pmix`")).tell();
    }
    let Some(size) = launched() else { return Ok(Ranks::default()) };
    Some(transport::join()?).filter(|ranks| ranks.count > 1).ok_or_else(|| Error::invalid(format!(
        "the launcher started {size} ranks, but MPI finds this one alone; use the launcher of the MPI library that this was built with"
    )))
}

/// Waits until every rank has come here, and ends their exchanges. A rank that has failed must exit without this.
pub fn leave() {
    transport::leave();
}

/// How many ranks a launcher has started, if this is one of several.
pub fn launched() -> Option<usize> {
    launcher::ranks().filter(|&size| size > 1)
}

/// Gives each of the other `ranks` the checkpoint that rank 0 has. Rank 0 itself gets nothing.
pub fn spread(
    ranks: Ranks,
    own: impl FnOnce() -> Result<Checkpoint>,
) -> Result<Option<Checkpoint>> {
    let bytes = of_lead(ranks, || own()?.to_bytes())?;
    let checkpoint = bytes.map(|bytes| Checkpoint::from_bytes(&bytes)).transpose();
    checkpoint.map_err(|error| error.context("the state of rank 0"))
}

/// Whether any of the `ranks` has this `flag`.
pub fn any(ranks: Ranks, flag: bool) -> bool {
    ranks.sum(vec![f32::from(flag)])[0] > 0.0
}

/// Gives each of the other `ranks` the bytes that rank 0 makes. Rank 0 itself gets nothing.
pub fn of_lead(ranks: Ranks, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<Option<Vec<u8>>> {
    if ranks.count == 1 {
        return Ok(None);
    }
    let mut bytes = if ranks.rank == 0 { make()? } else { Vec::new() };
    bytes.resize(ranks.sum(vec![bytes.len() as f64])[0] as usize, 0);
    bytes.chunks_mut(MESSAGE).for_each(transport::broadcast);
    Ok((ranks.rank > 0).then_some(bytes))
}

/// Takes this rank's share of the cores, unless the threads have been set or used before.
pub fn share_cores() {
    launcher::threads().map(set_threads);
}

/// A lone process that takes the card of this `turn`, as one of several jobs on a machine.
pub fn job_in_turn(turn: usize) -> Ranks {
    Ranks { local: turn, ..Ranks::default() }
}

impl Default for Ranks {
    fn default() -> Self {
        Self { rank: 0, count: 1, local: 0 }
    }
}

impl Ranks {
    /// The number of this process, from zero. Rank 0 alone writes files.
    pub fn rank(self) -> usize {
        self.rank
    }

    /// The number of processes.
    pub fn count(self) -> usize {
        self.count
    }

    /// The device of this name, where `auto`, `gpu` and `cuda` share the job's cards on a machine out among its ranks.
    ///
    /// If `auto` cannot have a card that is there, it says why and takes the CPU.
    pub fn device(self, name: &str) -> Result<Device> {
        match Device::in_turn(name, self.local) {
            Err(error) if name == "auto" => {
                doubt(format!("this runs on the CPU: {error}")).about("device").tell();
                Ok(Device::cpu())
            }
            device => device,
        }
    }

    pub(crate) fn sum<T: transport::Number>(self, mut values: Vec<T>) -> Vec<T> {
        if self.count > 1 {
            values.chunks_mut(MESSAGE).for_each(transport::sum);
        }
        values
    }

    /// The means over all ranks, which need not have the same names.
    pub(crate) fn merge<T: Gathered>(self, own: T) -> Result<T> {
        if self.count == 1 {
            return Ok(own);
        }
        let own = serde_json::to_vec(&own).map_err(Error::invalid)?;
        // Each rank puts its text where all others have zeros.
        let lens =
            (0..self.count).map(|rank| if rank == self.rank { own.len() as f64 } else { 0.0 });
        let lens = self.sum(lens.collect());
        let mut texts = vec![0.0; lens.iter().sum::<f64>() as usize];
        let start = lens[..self.rank].iter().sum::<f64>() as usize;
        texts[start..].iter_mut().zip(own).for_each(|(place, byte)| *place = f32::from(byte));
        let texts = Vec::from_iter(self.sum(texts).into_iter().map(|byte| byte as u8));
        let mut all = T::default();
        for means in serde_json::Deserializer::from_slice(&texts).into_iter() {
            all.merge(&means.map_err(Error::invalid)?);
        }
        Ok(all)
    }

    /// What a whole batch gives, from what this rank's `share` of its samples does. All but metrics goes in one buffer.
    pub(crate) fn average(
        self,
        model: &dyn Parameters,
        own: Option<(Measured, Gradients)>,
        share: f32,
    ) -> Result<(Measured, Gradients)> {
        let (own, gradients) =
            own.unwrap_or_else(|| (Measured::new(Tensor::scalar(0.0), 0), Gradients::default()));
        if self.count == 1 {
            return Ok((own, gradients));
        }
        let Measured { loss, weight, metrics, .. } = &own;
        let (mut parameters, device) = (model.parameters(), model.device().unwrap_or_default());
        parameters.retain(|(_, param)| !param.is_frozen());
        let factor = weight.divisor() as f32;
        let mut parts = vec![
            Tensor::from([weight.0 as f32, metrics.len() as f32]).to(&device),
            loss.to(&device).reshape([1])? * factor,
        ];
        for (name, param) in &parameters {
            // The change of a statistic, so that one that no rank has revised stays exactly as it is.
            let change = gradients.statistics().get(name).map(|new| new - param.value().detach());
            let part = change
                .or_else(|| gradients.get(name).cloned())
                .unwrap_or_else(|| param.value().zeros_like());
            parts.push(
                part.reshape([part.len()])? * if param.is_statistic() { share } else { factor },
            );
        }
        let sums = self.sum(Tensor::concat(&parts, 0)?.to_vec()?);
        let mut figures = Figures::default();
        if sums[1] > 0.0 {
            figures = self.merge(Measured::read([&own].into_iter())?.remove(0).1)?;
        }
        let (weight, buffer) = (Weight(sums[0].into()), Tensor::from(sums).to(&device));
        let total = weight.divisor() as f32;

        let (mut means, mut statistics, mut start) = (TensorMap::new(), TensorMap::new(), 3);
        for (name, param) in parameters {
            let end = start + param.value().len();
            let part = buffer.slice(0, start..end)?.reshape(param.shape())?;
            if param.is_statistic() {
                statistics.insert(name, part + param.value().detach());
            } else {
                means.insert(name, part / total);
            }
            start = end;
        }
        let gradients = Gradients::from(means).with_statistics(statistics);
        let loss = buffer.slice(0, 2..3)? / total;
        Ok((Measured { weight, figures, ..Measured::new(loss, 0) }, gradients))
    }
}
