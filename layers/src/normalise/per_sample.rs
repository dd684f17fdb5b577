//! Normalisation within each sample, which is the same in train and test mode.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Layer, Result, Settings, Tensor,
    fused::{Following, Over},
    parameters,
};

use super::{EPSILON, NormSettings, Standardiser, standardising};

register!(
    LayerNorm = |LayerSettings { shape, norm }| Ok(LayerNorm { standardiser: norm.build(&shape) }),
    GroupNorm = |GroupSettings { channels, groups, norm }| Ok(GroupNorm {
        standardiser: norm.build(&[channels]),
        groups
    }),
    InstanceNorm = |InstanceSettings { channels, epsilon, affine }| {
        Ok(InstanceNorm { standardiser: NormSettings { epsilon, affine }.build(&[channels]) })
    }
);

/// `(x - mean) / sqrt(variance + epsilon) * weight + bias` over the last axes of each sample.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let norm = LayerNorm::new([2]).epsilon(0.0);
/// assert_eq!(norm.call(&Tensor::from([[1.0, 5.0], [9.0, 7.0]]))?.to_vec()?, [-1.0, 1.0, 1.0, -1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct LayerNorm {
    standardiser: Standardiser,
}
parameters!(LayerNorm => standardiser);
standardising!(LayerNorm);

/// Normalises each sample over its last axes.
///
/// Shapes: `[N, ..., shape...]` to the same
#[derive(Settings)]
#[settings(LayerNorm(shape))]
struct LayerSettings {
    /// The last axes, over which it normalises. Left out, it is the last alone.
    #[setting(default = vec![AUTO])]
    shape: Vec<usize>,
    #[setting(flatten)]
    norm: NormSettings,
}

impl LayerNorm {
    /// Over last axes of this `shape`, with a weight and bias of that shape. `[AUTO]` means the last alone.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        Self { standardiser: Standardiser::new(shape.as_ref(), true) }
    }
}

impl Layer for LayerNorm {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        self.standardiser.op().last_axes(x, self.standardiser.shape.len())
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let first = input.len().saturating_sub(self.standardiser.shape.len());
        self.standardiser.check(input, first, "features").map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        let shape = self.standardiser.shape().to_vec();
        LayerSettings { shape, norm: self.standardiser.settings() }.description()
    }

    pure!(Keeps);
}

/// Normalises each group of channels of `[batch, channels, ...]`, with a weight and bias for each channel.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let norm = GroupNorm::new(4, 2).epsilon(0.0);
/// assert_eq!(norm.call(&Tensor::from([[1.0, 5.0, 9.0, 7.0]]))?.to_vec()?, [-1.0, 1.0, 1.0, -1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct GroupNorm {
    standardiser: Standardiser,
    groups: usize,
}
parameters!(GroupNorm => standardiser);
standardising!(GroupNorm);

/// Normalises each sample over groups of channels.
///
/// Shapes: `[N, channels, ...]` to the same
#[derive(Settings)]
#[settings(GroupNorm(channels, groups))]
struct GroupSettings {
    /// The channels of the input.
    #[setting(default = AUTO)]
    channels: usize,
    /// The groups that the channels are divided into.
    groups: usize,
    #[setting(flatten)]
    norm: NormSettings,
}

impl GroupNorm {
    /// For `channels` in that many `groups`. The order is Flux's; PyTorch has the groups first.
    pub fn new(channels: usize, groups: usize) -> Self {
        Self { standardiser: Standardiser::new(&[channels], true), groups }
    }
}

impl Layer for GroupNorm {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        _: &mut Context,
    ) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        Ok(self.standardiser.op().channels(x, Over::Groups(self.groups), following)?.0)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        self.standardiser.check(input, 1, "channels")?;
        if !input[1].is_multiple_of(self.groups) {
            return Err(Error::invalid(format!(
                "{} channels cannot be divided into {} groups",
                input[1], self.groups
            )));
        }
        Ok(input.to_vec())
    }

    fn describe(&self) -> Description {
        let (channels, norm) = (self.standardiser.shape()[0], self.standardiser.settings());
        GroupSettings { channels, groups: self.groups, norm }.description()
    }

    pure!(Keeps, Suits(Channels));
}

/// Normalises each channel of each sample over its pixels. By default there is no weight or bias.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let signal = Tensor::new([1.0, 5.0], [1, 1, 2])?;
/// assert_eq!(InstanceNorm::new(1).epsilon(0.0).call(&signal)?.to_vec()?, [-1.0, 1.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct InstanceNorm {
    standardiser: Standardiser,
}
parameters!(InstanceNorm => standardiser);
standardising!(InstanceNorm);

/// Normalises each channel of each sample.
///
/// Shapes: `[N, channels, H, W]` to the same
#[derive(Settings)]
#[settings(InstanceNorm(channels))]
struct InstanceSettings {
    /// The channels of the input.
    #[setting(default = AUTO)]
    channels: usize,
    /// What is added to the variance.
    #[setting(default = EPSILON)]
    epsilon: f32,
    /// Whether a trained weight and bias follow.
    affine: bool,
}

impl InstanceNorm {
    /// For this many `channels`.
    pub fn new(channels: usize) -> Self {
        Self { standardiser: Standardiser::new(&[channels], false) }
    }
}

impl Layer for InstanceNorm {
    fusing!();

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        _: &mut Context,
    ) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        Ok(self.standardiser.op().channels(x, Over::Groups(x.shape()[1]), following)?.0)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        if input.len() < 3 {
            return Err(Error::shape(
                "[batch, channels, ...] with pixels to normalise over",
                input,
            ));
        }
        self.standardiser.check(input, 1, "channels").map(|()| input.to_vec())
    }

    fn describe(&self) -> Description {
        let NormSettings { epsilon, affine } = self.standardiser.settings();
        InstanceSettings { channels: self.standardiser.shape()[0], epsilon, affine }.description()
    }

    pure!(Keeps, Suits(Channels));
}
