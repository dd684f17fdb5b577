//! Bringing values to mean zero and variance one. The callers have checked the shapes.

use burn::backend::{Dispatch, ops::ModuleOps};
use feedbacknets_kernels::{ChannelNorm, FixedNorm, Isa, Moments, RowNorm};

use super::{Following, cpu::node};
use crate::{Result, Tensor, cpu::Values, program::trace, tensor::Layout};

/// `(x - mean) / sqrt(variance + epsilon) * weight + bias`
#[derive(Clone, Copy)]
pub struct Standardise<'a> {
    /// What is added to the variance.
    pub epsilon: f32,
    /// The weight and the bias.
    pub affine: Option<[&'a Tensor; 2]>,
}

/// Where the means and variances of `[batch, channels, ...]` come from.
#[derive(Clone, Copy)]
pub enum Over<'a> {
    /// Each channel of the whole batch.
    Batch,
    /// Each of so many groups of channels, in each sample.
    Groups(usize),
    /// A given mean and variance for each channel.
    Given([&'a Tensor; 2]),
}

impl Standardise<'_> {
    /// Standardises with a weight and bias for each channel. The second result has the means and variances as constants.
    pub fn channels(
        self,
        x: &Tensor,
        over: Over,
        offered: &mut Following,
    ) -> Result<(Tensor, [Tensor; 2])> {
        let (following, given) =
            (offered.take(x), if let Over::Given(given) = over { Some(given) } else { None });
        let others = || self.affine.into_iter().chain(given).flatten().chain(&following.residual);
        others().try_for_each(|other| x.check_same_device(other))?;
        let are_constants = given.iter().flatten().all(|given| !given.is_differentiated());
        #[cfg(feature = "cube")]
        if let Over::Groups(groups) = over {
            let mut rest = Following { residual: following.residual.clone(), ..following };
            let norm =
                super::gpu::GroupNorm { groups, epsilon: self.epsilon, relu: rest.take_relu() };
            if norm.suits(x) && !others().any(Tensor::is_noted) {
                let plain =
                    || [1.0, 0.0].map(|value| Tensor::full_on([x.shape()[1]], value, &x.device()));
                let affine = self.affine.map_or_else(plain, |affine| affine.map(Tensor::clone));
                let (y, moments) = norm.apply(x, affine.each_ref());
                return Ok((rest.apply(y)?, moments));
            }
        }
        let is_traced = given.is_some() && trace::takes([x]);
        if is_traced || !(x.suits_kernels() && others().all(Tensor::suits_kernels) && are_constants)
        {
            let (y, moments) = self.channels_by_parts(x, over)?;
            return Ok((following.apply(y)?, moments.map(|moment| moment.detach())));
        }
        let following = Following { smooth: offered.smooth.take(), ..following };
        let (y, moments) = self.channels_on_cpu(x, over, following);
        Ok((y, [moments.mean, moments.variance].map(Tensor::from)))
    }

    /// Standardises over the last `axes` of `x`, which give the shape of the weight and bias.
    pub fn last_axes(self, x: &Tensor, axes: usize) -> Result<Tensor> {
        let others = || self.affine.into_iter().flatten();
        others().try_for_each(|other| x.check_same_device(other))?;
        let width = x.shape()[x.rank() - axes..].iter().product();
        let is_by_parts = x.is_noted() || others().any(Tensor::is_noted) || trace::takes([x]);
        if x.suits_kernels() && !is_by_parts {
            return Ok(self.rows_on_cpu(x, width));
        }
        let rows = x.reshape([x.len() / width, width])?;
        match self.affine {
            Some([weight, bias]) if !is_by_parts => {
                let [weight, bias] = [weight, bias].map(|values| values.reshaped(&[width]).raw());
                let epsilon = self.epsilon.into();
                rows.map_plain(|rows| Dispatch::layer_norm(rows, weight, Some(bias), epsilon))
                    .reshape(x.shape())
            }
            _ => self.finish(self.along(&rows, &[1])?.0.reshape(x.shape())?, 0),
        }
    }

    /// The definition, in operations that every device has and that can be differentiated twice.
    fn channels_by_parts(self, x: &Tensor, over: Over) -> Result<(Tensor, [Tensor; 2])> {
        let trailing = x.rank() - 2;
        let (y, moments) = match over {
            Over::Batch => {
                self.along(x, &Vec::from_iter((0..x.rank()).filter(|&axis| axis != 1)))?
            }
            Over::Groups(groups) => {
                let rows = x.shape()[0] * groups;
                self.along(&x.reshape([rows, x.len() / rows])?, &[1])?
            }
            Over::Given(given) => {
                let shape = [vec![x.shape()[1]], vec![1; trailing]].concat();
                let [mean, variance] = given.map(|moment| moment.reshaped(&shape));
                ((x - &mean) / (&variance + self.epsilon).sqrt(), [mean, variance])
            }
        };
        Ok((self.finish(y.reshape(x.shape())?, trailing)?, moments))
    }

    fn along(self, x: &Tensor, axes: &[usize]) -> Result<(Tensor, [Tensor; 2])> {
        let mean_of = |x: &Tensor| axes.iter().try_fold(x.clone(), |x, &axis| x.mean_along(axis));
        let mean = mean_of(x)?;
        let centred = x - &mean;
        let variance = mean_of(&centred.square())?;
        Ok((centred / (&variance + self.epsilon).sqrt(), [mean, variance]))
    }

    /// Applies the weight and bias, which have `trailing` axes of `x` after theirs.
    fn finish(self, x: Tensor, trailing: usize) -> Result<Tensor> {
        let Some([weight, bias]) = self.affine else { return Ok(x) };
        let shape = [weight.shape(), &vec![1; trailing]].concat();
        x.try_mul(&weight.reshape(&shape)?)?.try_add(&bias.reshape(&shape)?)
    }

    fn channels_on_cpu(
        self,
        input: &Tensor,
        over: Over,
        following: Following,
    ) -> (Tensor, Moments) {
        let layout = Layout::for_channels(input.rank());
        let (isa, x, channels) = (Isa::best(), input.values(layout), input.shape()[1]);
        let (sets, groups) = if let Over::Groups(groups) = over {
            (input.shape()[0], groups)
        } else {
            (1, channels)
        };
        let norm = ChannelNorm {
            pixels: x.len() / sets / channels,
            channels,
            groups,
            epsilon: self.epsilon,
            activation: following.smooth,
        };
        let moments = match over {
            Over::Given(given) => fixed_moments(given),
            _ => norm.moments(isa, &x),
        };
        let ([weight, bias], Following { residual, relu, .. }) =
            (self.affine_values(channels), following);
        let added = residual.as_ref().map(|residual| residual.values(layout));
        let y = x.like(norm.forward(isa, &x, &moments, [&weight, &bias], added.as_deref(), relu));
        // Without a residual the kernel finds the ReLU's signs again, so the output need not be kept.
        let (activated, found) = ((relu && added.is_some()).then(|| y.clone()), moments.clone());

        let [with_weight, with_bias] = self.affine_inputs();
        let inputs = [
            Some((input, layout)),
            with_weight,
            with_bias,
            residual.as_ref().map(|residual| (residual, layout)),
        ];
        let y = node(inputs, (y, layout), move |gradient, _| {
            let relu = relu && activated.is_none();
            let gradient = gradient.before_relu(activated);
            let [dx, of_weight, of_bias] =
                norm.backward(isa, &x, &moments, [&weight, &bias], &gradient, relu);
            [x.like(dx), weight.like(of_weight), bias.like(of_bias), gradient].map(Some)
        });
        (y, found)
    }

    /// What a convolution needs to apply this itself, with a `given` mean and variance for each channel.
    pub(super) fn fixed<'a>(
        self,
        given: [&Tensor; 2],
        residual: Option<&'a [f32]>,
        relu: bool,
    ) -> FixedNorm<'a> {
        let channels = given[0].len();
        let norm = ChannelNorm {
            pixels: 1,
            channels,
            groups: channels,
            epsilon: self.epsilon,
            activation: None,
        };
        let [weight, bias] = self.affine_values(channels);
        FixedNorm::new(norm, &fixed_moments(given), [&weight, &bias], residual, relu)
    }

    fn rows_on_cpu(self, input: &Tensor, width: usize) -> Tensor {
        let (x, [weight, bias], epsilon) =
            (input.values(Layout::Plain), self.affine_values(width), self.epsilon);
        let y = x.like(RowNorm { weight: &weight, epsilon }.forward(Isa::best(), &x, &bias));
        let [with_weight, with_bias] = self.affine_inputs();
        node(
            [Some((input, Layout::Plain)), with_weight, with_bias],
            (y, Layout::Plain),
            move |gradient, _| {
                let [dx, of_weight, of_bias] =
                    RowNorm { weight: &weight, epsilon }.backward(Isa::best(), &x, &gradient);
                [x.like(dx), weight.like(of_weight), bias.like(of_bias)].map(Some)
            },
        )
    }

    fn affine_values(self, len: usize) -> [Values; 2] {
        match self.affine {
            Some(affine) => affine.map(|values| values.values(Layout::Plain)),
            None => [1.0, 0.0].map(|value| Values::new(vec![value; len], [len])),
        }
    }

    fn affine_inputs(&self) -> [Option<(&Tensor, Layout)>; 2] {
        [0, 1].map(|index| Some((self.affine?[index], Layout::Plain)))
    }
}

fn fixed_moments(given: [&Tensor; 2]) -> Moments {
    let [mean, variance] = given.map(|moment| moment.values(Layout::Plain).to_vec());
    Moments { mean, variance, are_fixed: true }
}
