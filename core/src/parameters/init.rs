//! How a parameter gets its first values.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Rng, Tensor};

/// How a parameter gets its first values.
///
/// A weight is `[outputs, inputs, kernel...]`. Its fan-in is the inputs times the kernel's size,
/// and its fan-out the outputs times that.
///
/// ```
/// # use feedbacknets_core::*;
/// let weight = Param::new([2, 2], Init::Identity);
/// assert_eq!(weight.value().to_vec()?, [1.0, 0.0, 0.0, 1.0]);
/// let small = Init::custom(|shape, rng| rng.normal(shape) * 0.01);
/// assert!(Param::new([3], small).value().abs().mean().item()? < 0.1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Init {
    /// Uniform with variance `2 / (fan_in + fan_out)`: the default for weights, as in Flux.
    GlorotUniform,
    /// Normal with variance `2 / (fan_in + fan_out)`.
    GlorotNormal,
    /// Uniform with variance `2 / fan_in`, which suits ReLU.
    KaimingUniform,
    /// Normal with variance `2 / fan_in`.
    KaimingNormal,
    /// Normal with variance one.
    Normal,
    /// Orthonormal rows, or columns if there are fewer of those. A kernel counts as more columns.
    Orthogonal,
    /// Ones on the diagonal, at the centre of a kernel, so that the layer passes its input on.
    Identity,
    /// Uniform with variance `2 / fan_out`, which keeps the size of gradients through a ReLU.
    FanOutUniform,
    /// Normal with variance `2 / fan_out`, as torchvision starts its convolutions.
    #[doc(alias = "kaiming_normal_")]
    FanOutNormal,
    /// See [`Init::custom`].
    #[serde(skip)]
    Custom(CustomInit),
    /// One value everywhere. Biases start at zero.
    #[serde(untagged)]
    Constant(f32),
    /// These very values, which a file or Python gives as lists in lists.
    #[serde(untagged)]
    Given(GivenInit),
}

/// An array in an [`Init`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<Nested>", into = "Vec<Nested>")]
pub struct GivenInit(Arc<[Nested]>);

impl From<Vec<Nested>> for GivenInit {
    fn from(list: Vec<Nested>) -> Self {
        Self(list.into())
    }
}

impl From<GivenInit> for Vec<Nested> {
    fn from(given: GivenInit) -> Self {
        given.0.to_vec()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Nested {
    Number(f32),
    List(Vec<Nested>),
}

/// The values of `list`, if it has this `shape`.
fn flattened(list: &[Nested], shape: &[usize]) -> Option<Vec<f32>> {
    let (_, inner) = shape.split_first().filter(|(len, _)| **len == list.len())?;
    let each = list.iter().map(|item| match item {
        Nested::Number(value) => inner.is_empty().then(|| vec![*value]),
        Nested::List(list) => flattened(list, inner),
    });
    Some(each.collect::<Option<Vec<_>>>()?.concat())
}

/// A user's function in an [`Init`].
#[derive(Clone)]
pub struct CustomInit(Arc<Draw>);

type Draw = dyn Fn(&[usize], &mut Rng) -> Tensor + Send + Sync;

impl Init {
    /// Your own function. What it returns must broadcast to the shape that it is given, or drawing panics.
    pub fn custom(draw: impl Fn(&[usize], &mut Rng) -> Tensor + Send + Sync + 'static) -> Self {
        Self::Custom(CustomInit(Arc::new(draw)))
    }

    /// Refuses an array that has another `shape`.
    pub(crate) fn check(&self, shape: &[usize]) -> Result<()> {
        match self {
            Self::Given(GivenInit(list)) if flattened(list, shape).is_none() => {
                Err(Error::invalid(format!("its first values must be an array of shape {shape:?}")))
            }
            _ => Ok(()),
        }
    }

    /// Draws values of this shape. An array of another shape gives NaN.
    pub fn draw(&self, shape: &[usize], rng: &mut Rng) -> Tensor {
        let (channels, kernel) = shape.split_at(shape.len().min(2));
        let taps = kernel.iter().product::<usize>();
        let glorot = 2.0 / (channels.iter().sum::<usize>() * taps) as f32;
        let kaiming = 2.0 / (channels.last().unwrap_or(&1) * taps) as f32;
        let fan_out = 2.0 / (channels.first().unwrap_or(&1) * taps) as f32;
        let mut uniform =
            |variance: f32| rng.uniform(shape, -(3.0 * variance).sqrt()..(3.0 * variance).sqrt());
        match self {
            _ if shape.contains(&0) => Tensor::zeros(shape),
            Self::GlorotUniform => uniform(glorot),
            Self::KaimingUniform => uniform(kaiming),
            Self::FanOutUniform => uniform(fan_out),
            Self::FanOutNormal => rng.normal(shape) * fan_out.sqrt(),
            Self::GlorotNormal => rng.normal(shape) * glorot.sqrt(),
            Self::KaimingNormal => rng.normal(shape) * kaiming.sqrt(),
            Self::Normal => rng.normal(shape),
            Self::Orthogonal => orthogonal(shape, rng),
            Self::Identity => identity(shape, channels, kernel),
            Self::Constant(value) => Tensor::full(shape, *value),
            Self::Given(GivenInit(list)) => flattened(list, shape).map_or_else(
                || Tensor::full(shape, f32::NAN),
                |values| Tensor::from_values(values, shape),
            ),
            Self::Custom(CustomInit(draw)) => draw(shape, rng)
                .broadcast_to(shape)
                .expect("a custom initialiser gives the shape that it is asked for"),
        }
    }
}

/// Gram-Schmidt on normal vectors, which makes every orientation equally likely.
fn orthogonal(shape: &[usize], rng: &mut Rng) -> Tensor {
    let (rows, columns) =
        (shape.first().copied().unwrap_or(1), shape.iter().skip(1).product::<usize>());
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for _ in 0..rows.min(columns) {
        let mut vector = Vec::from_iter((0..rows.max(columns)).map(|_| f64::from(rng.gaussian())));
        for earlier in &basis {
            let along = dot(&vector, earlier);
            vector.iter_mut().zip(earlier).for_each(|(value, earlier)| *value -= along * earlier);
        }
        let length = dot(&vector, &vector).sqrt();
        basis.push(vector.into_iter().map(|value| value / length).collect());
    }
    let value = |index: usize| {
        let (row, column) = (index / columns, index % columns);
        (if rows <= columns { basis[row][column] } else { basis[column][row] }) as f32
    };
    Tensor::from_values((0..rows * columns).map(value).collect(), shape)
}

fn identity(shape: &[usize], channels: &[usize], kernel: &[usize]) -> Tensor {
    let &[outputs, inputs] = channels else { return Tensor::ones(shape) };
    let taps = kernel.iter().product::<usize>();
    let centre = kernel.iter().fold(0, |offset, size| offset * size + (size - 1) / 2);
    let mut values = vec![0.0; outputs * inputs * taps];
    (0..outputs.min(inputs))
        .for_each(|channel| values[channel * (inputs + 1) * taps + centre] = 1.0);
    Tensor::from_values(values, shape)
}

impl PartialEq for CustomInit {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for CustomInit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("closure")
    }
}
