//! Functions that are layers, and that a checkpoint can name.
//!
//! They are plain `fn`s, recognised by their type. To add one, write it and list it in `KNOWN`.

use std::any::Any;

use crate::{Axes, Fact, Facts, Layer, Result, Tensor};

/// `x` itself: no activation.
pub fn identity(x: &Tensor) -> Tensor {
    x.clone()
}

/// `max(x, 0)`
///
/// ```
/// # use feedbacknets_core::{*, functions::*};
/// assert_eq!(relu(&Tensor::from([-1.0, 2.0])).to_vec()?, [0.0, 2.0]);
/// # Ok::<(), Error>(())
/// ```
pub fn relu(x: &Tensor) -> Tensor {
    x.relu()
}

/// The hyperbolic tangent.
pub fn tanh(x: &Tensor) -> Tensor {
    x.tanh()
}

/// `1 / (1 + e^-x)`
pub fn sigmoid(x: &Tensor) -> Tensor {
    x.sigmoid()
}

/// `x` above zero, and `x / 100` elsewhere. `LeakyRelu` takes another slope.
#[doc(alias = "leakyrelu")]
pub fn leaky_relu(x: &Tensor) -> Tensor {
    x.leaky_relu(0.01)
}

/// `x` above zero, and `e^x - 1` elsewhere.
pub fn elu(x: &Tensor) -> Tensor {
    x.elu()
}

/// `x * sigmoid(x)`
#[doc(alias = "silu")]
pub fn swish(x: &Tensor) -> Tensor {
    x.swish()
}

/// `x` times the normal distribution function at `x`.
pub fn gelu(x: &Tensor) -> Tensor {
    x.gelu()
}

/// `log(1 + e^x)`
pub fn softplus(x: &Tensor) -> Tensor {
    x.softplus()
}

/// `e^x / sum(e^x)` along the last axis.
pub fn softmax(x: &Tensor) -> Result<Tensor> {
    x.softmax(x.rank() - 1)
}

/// `x - log(sum(e^x))` along the last axis.
pub fn log_softmax(x: &Tensor) -> Result<Tensor> {
    x.log_softmax(x.rank() - 1)
}

/// Each sample as one row: `[batch, ...]` becomes `[batch, features]`.
pub fn flatten(x: &Tensor) -> Tensor {
    x.reshaped(&flat(x.shape()))
}

fn flat(shape: &[usize]) -> Vec<usize> {
    let features = shape.iter().skip(1).fold(1_usize, |len, &size| len.saturating_mul(size));
    vec![shape.first().copied().unwrap_or(1), features]
}

pub(crate) struct Known {
    pub name: &'static str,
    pub output_shape: fn(&[usize]) -> Vec<usize>,
    facts: &'static [Fact],
    layer: &'static dyn Layer,
    address: fn() -> usize,
}

macro_rules! known {
    ($function:ident $(, $fact:expr)?) => {
        known!($function, <[usize]>::to_vec, [Fact::Keeps $(, $fact)?])
    };
    ($function:ident, $output_shape:expr, $facts:expr) => {
        Known {
            name: stringify!($function),
            output_shape: $output_shape,
            facts: &$facts,
            layer: &$function,
            address: || ($function as *const ()).addr(),
        }
    };
}

static KNOWN: &[Known] = &[
    known!(identity),
    known!(relu),
    known!(tanh),
    known!(sigmoid, Fact::Squashes("sigmoid")),
    known!(leaky_relu),
    known!(elu),
    known!(swish),
    known!(gelu),
    known!(softplus),
    known!(softmax, Fact::Squashes("softmax")),
    known!(log_softmax),
    known!(flatten, flat, [Fact::Gives(Axes::Channels)]),
];

pub(crate) fn find(function: &dyn Any) -> Option<&'static Known> {
    KNOWN.iter().find(|known| (known.layer as &dyn Any).type_id() == function.type_id())
}

/// Where `function` points, if it is a pointer to one. All of those have one type.
pub(crate) fn address_of(function: &dyn Any) -> Option<usize> {
    let plain = function.downcast_ref::<fn(&Tensor) -> Tensor>().map(|own| *own as *const ());
    let fallible = function.downcast_ref::<fn(&Tensor) -> Result<Tensor>>();
    plain.or(fallible.map(|own| *own as *const ())).map(<*const ()>::addr)
}

pub(crate) fn name_at(address: usize) -> Option<&'static str> {
    KNOWN.iter().find(|known| (known.address)() == address).map(|known| known.name)
}

pub(crate) fn facts(function: &dyn Any) -> Facts {
    let facts = find(function).into_iter().flat_map(|known| known.facts);
    facts.cloned().fold(Facts::default(), Facts::with)
}

/// The function called `name`, as a layer.
pub fn by_name(name: &str) -> Option<Box<dyn Layer>> {
    KNOWN.iter().find(|known| known.name == name).map(|known| dyn_clone::clone_box(known.layer))
}

/// The names that [`by_name`] takes.
pub fn names() -> impl Iterator<Item = &'static str> {
    KNOWN.iter().map(|known| known.name)
}
