//! Ready-made models. Each returns logits, and adapts to the size of its input.
//!
//! | Name | Model |
//! |---|---|
//! | `mlp` | Two hidden layers of 256 units |
//! | `lenet5` | LeNet-5 with tanh and max pooling |
//! | `lenet5-fb` | LeNet-5 with ReLU, where the second and third convolution feed the one before |
//! | `b` | Two 3x3 convolutions of 32 channels, bottom-up only |
//! | `bk`, `bf` | `b` with 5x5 kernels, and with 64 channels: feed-forward controls of larger size |
//! | `bl`, `bt`, `blt` | `b` with lateral connections, a top-down one, and both |
//!
//! The `b` family follows Spoerer, McClure and Kriegeskorte (2017).
//!
//! The [`PUBLISHED`] networks have their authors' parameter names, so their files load as they are.
//!
//! | Name | Model |
//! |---|---|
//! | `resnet18`, `resnet50`, `resnext50_32x4d`, `wide_resnet50_2` and so on | The ResNets of torchvision and timm |
//! | `alexnet`, `vgg11` to `vgg19`, `vgg11_bn` to `vgg19_bn` | As in torchvision |
//! | `cornet-z`, `cornet-rt`, `cornet-s` | Kubilius et al. (2018, 2019) |
//! | `bl-net` | The BL network of Spoerer et al. (2020) |

use feedbacknets_core::{Description, Error, Result};
use feedbacknets_feedback::FeedbackChain;

pub use crate::names::{NAMES, PUBLISHED};
use crate::{alexnet, bl_net, cornet, resnet::ResNet, small, unknown_model, vgg};

/// Far above real use, and within what a machine can hold.
const MAX_SAMPLE_VALUES: usize = 1 << 26;
pub(crate) const MAX_CLASSES: usize = 1 << 20;

/// The model `name` for samples of the shape `input`, such as `[1, 28, 28]`, and `classes` classes.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_models::*};
/// let net = zoo::build("lenet5-fb", &[3, 32, 32], 100)?.init(7);
/// assert_eq!(net.unroll(&Tensor::zeros([2, 3, 32, 32]), 2)?[1].shape(), [2, 100]);
/// # Ok::<(), Error>(())
/// ```
pub fn build(name: &str, input: &[usize], classes: usize) -> Result<FeedbackChain> {
    build_like(name, input, classes, None)
}

/// [`build`] as an earlier release did it, if that has left this `stored` architecture.
#[doc(hidden)]
pub fn build_like(
    name: &str,
    input: &[usize],
    classes: usize,
    stored: Option<&Description>,
) -> Result<FeedbackChain> {
    let values = input.iter().fold(1_usize, |len, &size| len.saturating_mul(size));
    if input.is_empty() || !(1..=MAX_SAMPLE_VALUES).contains(&values) {
        return Err(Error::shape(format!("samples of 1 to {MAX_SAMPLE_VALUES} values"), input));
    }
    if !(1..=MAX_CLASSES).contains(&classes) {
        return Err(Error::invalid(format!(
            "the number of classes must be from 1 to {MAX_CLASSES}, not {classes}"
        )));
    }
    let channels = |least| small::images(name, input, least).map(|(channels, _)| channels);
    match name {
        "alexnet" => alexnet::build(channels(63)?, classes),
        "bl-net" => bl_net::build(channels(64)?, classes, stored.is_some_and(bl_net::is_earlier)),
        "cornet-rt" => cornet::rt(channels(1)?, classes),
        "cornet-s" => cornet::s(channels(1)?, classes),
        "cornet-z" => cornet::z(channels(1)?, classes),
        _ if let Some(stages) = vgg::stages(name) => {
            vgg::build(stages, name.ends_with("_bn"), channels(32)?, classes)
        }
        _ if let Some(resnet) = ResNet::named(name) => resnet.build(channels(1)?, classes),
        _ => small::build(name, input, classes).unwrap_or_else(|| Err(unknown_model(name))),
    }
}
