//! Data-parallel training: the processes of one job, and what they exchange.

mod launcher;
#[cfg_attr(feature = "mpi", path = "with_mpi.rs")]
#[cfg_attr(not(feature = "mpi"), path = "without_mpi.rs")]
mod transport;

use std::path::Path;

use feedbacknets_core::{
    Device, Error, Gradients, Parameters, Result, Tensor, TensorMap, set_threads,
};
use feedbacknets_data::files;
pub(crate) use launcher::Sibling;

use crate::{Checkpoint, loss::Weight};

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
    Ranks::share_cores();
    if let Some(Sibling { copies, .. }) = Sibling::this() {
        files::note(format_args!(
            "warning: srun started {copies} copies without MPI, so each trains alone; to train one model, use `srun --mpi=pmix`"
        ));
    }
    let Some(size) = launcher::ranks().filter(|&size| size > 1) else {
        return work(Ranks::default());
    };
    transport::join(|ranks| match ranks.count {
        1 => Err(Error::invalid(format!(
            "the launcher started {size} ranks, but MPI finds this one alone; use the launcher of the MPI library that this was built with"
        ))),
        _ => work(ranks),
    })
}

impl Default for Ranks {
    fn default() -> Self {
        Self { rank: 0, count: 1, local: 0 }
    }
}

impl Ranks {
    /// Takes this rank's share of the cores, unless the threads have been set or used before.
    #[doc(hidden)]
    pub fn share_cores() {
        launcher::threads().map(set_threads);
    }

    /// The number of this process, from zero. Rank 0 alone writes files.
    pub fn rank(self) -> usize {
        self.rank
    }

    /// The number of processes.
    pub fn count(self) -> usize {
        self.count
    }

    /// The device of this name, where `auto` and `gpu` share a machine's GPUs out among its ranks.
    pub fn device(self, name: &str) -> Result<Device> {
        if self.local > 0 && ["auto", "gpu"].contains(&name) {
            let mut gpus = Device::available();
            gpus.retain(|info| info.name.starts_with("gpu") && !info.software);
            if let Some(own) = self.local.checked_rem(gpus.len()) {
                return gpus[own].name.parse();
            }
        }
        name.parse()
    }

    pub(crate) fn sum<T: transport::Number>(self, mut values: Vec<T>) -> Vec<T> {
        if self.count > 1 {
            values.chunks_mut(MESSAGE).for_each(transport::sum);
        }
        values
    }

    pub(crate) fn any(self, flag: bool) -> bool {
        self.sum(vec![f32::from(flag)])[0] > 0.0
    }

    /// Gives every other rank the checkpoint that rank 0 has.
    pub(crate) fn spread(
        self,
        own: impl FnOnce() -> Result<Checkpoint>,
    ) -> Result<Option<Checkpoint>> {
        let (mut bytes, name) = (Vec::new(), Path::new("the state of rank 0"));
        if self.count == 1 {
            return Ok(None);
        }
        if self.rank == 0 {
            own()?.write(&mut bytes).map_err(|error| Error::io("send", name, error))?;
        }
        bytes.resize(self.sum(vec![bytes.len() as f64])[0] as usize, 0);
        bytes.chunks_mut(MESSAGE).for_each(transport::broadcast);
        (self.rank > 0)
            .then(|| Checkpoint::read(&bytes[..], bytes.len() as u64, name, |_| true))
            .transpose()
    }

    /// The loss, gradients and weight of a whole batch, from those of this rank's `share` of its samples. All goes in one buffer.
    pub(crate) fn average(
        self,
        model: &dyn Parameters,
        own: Option<(Tensor, Gradients, Weight)>,
        share: f32,
    ) -> Result<(Tensor, Gradients, Weight)> {
        let (loss, gradients, weight) =
            own.unwrap_or_else(|| (Tensor::scalar(0.0), Gradients::default(), Weight(0.0)));
        if self.count == 1 {
            return Ok((loss, gradients, weight));
        }
        let (mut parameters, device) = (model.parameters(), model.device().unwrap_or_default());
        parameters.retain(|(_, param)| !param.is_frozen());
        let factor = weight.divisor() as f32;
        let mut parts = vec![
            Tensor::full_on([1], weight.0 as f32, &device),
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
        let (weight, buffer) = (Weight(sums[0].into()), Tensor::from(sums).to(&device));
        let total = weight.divisor() as f32;

        let (mut means, mut statistics, mut start) = (TensorMap::new(), TensorMap::new(), 2);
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
        Ok((buffer.slice(0, 1..2)? / total, gradients, weight))
    }
}
