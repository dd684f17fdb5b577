//! From a name of the zoo to its builder.

use feedbacknets_core::{Description, Error, Result};
use feedbacknets_feedback::FeedbackChain;

use crate::{alexnet, bl_net, cornet, resnet::ResNet, small, unknown_model, vgg};

/// Far above real use, and within what a machine can hold.
const MAX_SAMPLE_VALUES: usize = 1 << 26;
pub(crate) const MAX_CLASSES: usize = 1 << 20;

/// [`zoo::build`](crate::zoo::build) as an earlier release did it, if that has left this `stored` architecture.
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
