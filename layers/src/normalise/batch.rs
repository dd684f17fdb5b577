//! Normalisation over the batch.

use feedbacknets_core::{
    AUTO, Axes, Context, Description, Device, Error, Fact, Facts, Layer, Param, Parameters, Result,
    Settings, Tensor, Walk, WalkMut,
    fused::{Following, Over, Standardise},
};

use super::{NormSettings, Standardiser, standardising};

const MOMENTUM: f32 = 0.1;
const MAX_TIMESTEPS: usize = 10_000;

/// `(x - mean) / sqrt(variance + epsilon) * weight + bias` for each channel of `[batch, channels, ...]`.
///
/// In train mode the mean and variance are those of the batch. In test mode, or if the layer is
/// frozen, they are running averages, which the optimiser's step updates. As in PyTorch, the
/// running variance is the unbiased one.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let (norm, x) = (BatchNorm::new(1).epsilon(0.0), Tensor::from([[1.0], [5.0]]));
/// assert_eq!(norm.forward(&x, &mut Context::training(0, 0))?.to_vec()?, [-1.0, 1.0]);
/// assert_eq!(norm.call(&x)?.to_vec()?, [1.0, 5.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct BatchNorm {
    standardiser: Standardiser,
    momentum: f32,
    timesteps: usize,
    running_mean: Param,
    running_var: Param,
}
standardising!(BatchNorm);

/// Normalises each channel over the batch, and keeps running statistics for testing.
///
/// Shapes: `[N, channels, ...]` to the same
#[derive(Settings)]
#[settings(BatchNorm(channels))]
struct BatchSettings {
    /// The channels of the input.
    #[setting(default = AUTO)]
    channels: usize,
    #[setting(flatten)]
    norm: NormSettings,
    /// How far each batch moves the running statistics.
    #[setting(default = MOMENTUM)]
    momentum: f32,
    /// The timesteps that each have running statistics of their own.
    #[setting(default = 1)]
    timesteps: usize,
}

register!(
    BatchNorm = |BatchSettings { channels, norm, momentum, timesteps }| {
        Ok(BatchNorm::with(norm.build(&[channels]), momentum, timesteps))
    }
);

impl BatchNorm {
    /// With a weight and bias for each of the `channels`.
    pub fn new(channels: usize) -> Self {
        Self::with(Standardiser::new(&[channels], true), MOMENTUM, 1)
    }

    /// Sets how far each batch moves the running averages. The default is 0.1.
    #[must_use]
    pub fn momentum(self, momentum: f32) -> Self {
        Self { momentum, ..self }
    }

    /// Keeps running averages for each of this many timesteps. Later steps, and those that training
    /// never reached, share the last that it did.
    ///
    /// Use this inside a loop of feedback, where activations change from step to step. With
    /// shared averages, test mode would normalise every step wrongly. The weight and bias are shared.
    #[must_use]
    pub fn timesteps(self, steps: usize) -> Self {
        Self::with(self.standardiser, self.momentum, steps)
    }

    fn with(standardiser: Standardiser, momentum: f32, timesteps: usize) -> Self {
        let shape = statistic_shape(timesteps, standardiser.shape()[0]);
        let (running_mean, running_var) =
            (Param::statistic(&shape, 0.0), Param::statistic(&shape, 1.0));
        Self { standardiser, momentum, timesteps, running_mean, running_var }
    }

    fn channels(&self) -> usize {
        self.running_mean.shape()[usize::from(self.timesteps > 1)]
    }

    /// The part of a statistic for timestep `row`.
    fn at(&self, statistic: &Tensor, row: usize) -> Result<Tensor> {
        statistic.reshape([self.timesteps, self.channels()])?.slice(0, row..row + 1)
    }

    /// The mean and variance of the last timestep up to `row` whose statistics have left their start.
    fn statistics(&self, row: usize) -> Result<[Tensor; 2]> {
        let (mean, variance) = (self.running_mean.value(), self.running_var.value());
        if row == 0 {
            return Ok([self.at(mean, 0)?, self.at(variance, 0)?]);
        }
        // In tensors, so that a GPU need not wait for the host.
        let (mean, variance) = (mean.slice(0, 0..row + 1)?, variance.slice(0, 0..row + 1)?);
        let is_trained = (mean.abs() + (&variance - 1.0).abs()).sum_along(1)?.sign();
        let steps = Tensor::new(Vec::from_iter((0..=row).map(|step| step as f32)), [row + 1, 1])?;
        let rank = (is_trained * 2.0 - 1.0) * steps.to_again(&mean.device());
        let chosen = 1.0 - (rank.max_along(0)? - rank).sign();
        Ok([(mean * &chosen).sum_along(0)?, (variance * chosen).sum_along(0)?])
    }

    /// What it does to an input of this `shape`, if that is to standardise by its running statistics.
    pub(crate) fn fixed(
        &self,
        shape: &[usize],
        context: &Context,
    ) -> Option<(Standardise<'_>, [Tensor; 2])> {
        self.is_fixed(context).then_some(())?;
        self.output_shape(shape, &Device::cpu()).ok()?;
        Some((self.standardiser.op(), self.statistics(self.row(context)).ok()?))
    }

    fn is_fixed(&self, context: &Context) -> bool {
        !context.is_training() || self.running_mean.is_frozen()
    }

    fn row(&self, context: &Context) -> usize {
        context.timestep().min(self.timesteps - 1)
    }

    fn revise(
        &self,
        statistic: &Param,
        row: usize,
        seen: &Tensor,
        context: &Context,
    ) -> Result<()> {
        context.revise(statistic, |all| {
            let change = (seen.reshape([1, self.channels()])? - self.at(all, row)?) * self.momentum;
            all.try_add(&change.pad(0, row, self.timesteps - 1 - row)?.reshape(all.shape())?)
        })
    }
}

fn statistic_shape(timesteps: usize, channels: usize) -> Vec<usize> {
    if timesteps > 1 { vec![timesteps, channels] } else { vec![channels] }
}

impl Layer for BatchNorm {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        let (row, op) = (self.row(context), self.standardiser.op());
        if self.is_fixed(context) {
            let [mean, variance] = self.statistics(row)?;
            return Ok(op.channels(x, Over::Given([&mean, &variance]), following)?.0);
        }
        let count = (x.len() / self.channels()) as f32;
        if count == 1.0 {
            let expected = "more than one value in each channel to train on (choose a batch size that leaves no sample alone)";
            return Err(Error::shape(expected, x.shape()));
        }
        let (y, [mean, variance]) = op.channels(x, Over::Batch, following)?;
        self.revise(&self.running_mean, row, &mean, context)?;
        self.revise(&self.running_var, row, &(variance * (count / (count - 1.0))), context)?;
        Ok(y)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        if !(0.0..=1.0).contains(&self.momentum) || !(1..=MAX_TIMESTEPS).contains(&self.timesteps) {
            let Self { momentum, timesteps, .. } = self;
            return Err(Error::invalid(format!(
                "the momentum must be from 0 to 1 and the timesteps from 1 to {MAX_TIMESTEPS}, not {momentum} and {timesteps}"
            )));
        }
        self.standardiser.check(input, 1, "channels")?;
        let shape = statistic_shape(self.timesteps, input[1]);
        [&self.running_mean, &self.running_var]
            .iter()
            .try_for_each(|param| param.check_sized(input[1], &shape))?;
        Error::check_width(input, 1, self.channels(), "channels").map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        let (&Self { momentum, timesteps, .. }, norm) = (self, self.standardiser.settings());
        BatchSettings { channels: self.channels(), norm, momentum, timesteps }.description()
    }

    fn is_pure(&self) -> bool {
        self.running_mean.is_frozen() && self.timesteps == 1
    }

    fn facts(&self) -> Facts {
        [Fact::Keeps, Fact::Suits(Axes::Channels)].into()
    }
}

impl Parameters for BatchNorm {
    fn visit(&self, walk: &mut Walk) {
        self.standardiser.visit(walk);
        walk.field("running_mean", &self.running_mean);
        walk.field("running_var", &self.running_var);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.standardiser.visit_mut(walk);
        walk.field("running_mean", &mut self.running_mean);
        walk.field("running_var", &mut self.running_var);
    }
}
