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

use feedbacknets_core::Result;
use feedbacknets_feedback::FeedbackChain;

use crate::build_like;
pub use crate::names::{NAMES, PUBLISHED};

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
