//! Normalisation within each sample, which is the same in train and test mode.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Layer, Result, Tensor,
    ops::{Following, Over},
    parameters,
};

use super::{Standardiser, standardising};
use crate::Builder;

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

impl LayerNorm {
    /// Over last axes of this `shape`, with a weight and bias of that shape. `[AUTO]` means the last alone.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        Self { standardiser: Standardiser::new(shape.as_ref(), true) }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["shape", "epsilon", "affine"])?;
        let shape = description.get_or("shape", vec![AUTO])?;
        Ok(Self { standardiser: Standardiser::restore(description, &shape, true)? })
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
        self.standardiser.describe(
            Description::new("LayerNorm").with_unless("shape", self.standardiser.shape(), &[AUTO]),
            true,
        )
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

impl GroupNorm {
    /// For `channels` in that many `groups`. The order is Flux's; PyTorch has the groups first.
    pub fn new(channels: usize, groups: usize) -> Self {
        Self { standardiser: Standardiser::new(&[channels], true), groups }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["channels", "groups", "epsilon", "affine"])?;
        let standardiser =
            Standardiser::restore(description, &[description.get_or("channels", AUTO)?], true)?;
        Ok(Self { standardiser, groups: description.get("groups")? })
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
        let layer = Description::new("GroupNorm").with_unless(
            "channels",
            self.standardiser.shape()[0],
            AUTO,
        );
        self.standardiser.describe(layer.with("groups", self.groups), true)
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

impl InstanceNorm {
    /// For this many `channels`.
    pub fn new(channels: usize) -> Self {
        Self { standardiser: Standardiser::new(&[channels], false) }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["channels", "epsilon", "affine"])?;
        Ok(Self {
            standardiser: Standardiser::restore(
                description,
                &[description.get_or("channels", AUTO)?],
                false,
            )?,
        })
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
        let layer = Description::new("InstanceNorm").with_unless(
            "channels",
            self.standardiser.shape()[0],
            AUTO,
        );
        self.standardiser.describe(layer, false)
    }

    pure!(Keeps, Suits(Channels));
}
