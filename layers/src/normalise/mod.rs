//! Normalisation layers.

mod batch;
mod local;
mod per_sample;
mod rms;

pub use batch::BatchNorm;
use feedbacknets_core::{
    AUTO, Description, Error, Init, Param, Result, ops::Standardise, parameters,
};
pub use local::LocalResponseNorm;
pub use per_sample::{GroupNorm, InstanceNorm, LayerNorm};
pub use rms::RMSNorm;

const EPSILON: f32 = 1e-5;

/// What all layers share that bring values to mean zero and variance one.
#[derive(Clone)]
struct Standardiser {
    epsilon: f32,
    /// The shape of the weight and bias, as it was given.
    shape: Vec<usize>,
    weight: Option<Param>,
    bias: Option<Param>,
}
parameters!(Standardiser { weight, bias });

impl Standardiser {
    fn new(shape: &[usize], affine: bool) -> Self {
        let param = |start| affine.then(|| Param::new(shape, Init::Constant(start)));
        Self { epsilon: EPSILON, shape: shape.to_vec(), weight: param(1.0), bias: param(0.0) }
    }

    fn shape(&self) -> &[usize] {
        self.weight.as_ref().map_or(&self.shape, Param::shape)
    }

    /// Checks the settings, and that `input` has their shape from `first` on.
    fn check(&self, input: &[usize], first: usize, unit: &'static str) -> Result<()> {
        if !(0.0..f32::INFINITY).contains(&self.epsilon) {
            return Err(Error::invalid(format!(
                "epsilon must be finite and at least 0, not {}",
                self.epsilon
            )));
        }
        if input.len() < first + self.shape.len() || input.contains(&0) || self.shape.is_empty() {
            return Err(Error::shape(
                format!("one or more samples with {unit} {:?}", self.shape()),
                input,
            ));
        }
        if let [_] = self.shape[..] {
            self.weight
                .iter()
                .chain(&self.bias)
                .try_for_each(|param| param.check_sized(input[first], &[input[first]]))?;
        }
        let is_free = |size: usize| size == AUTO && self.weight.is_none();
        (first..)
            .zip(self.shape())
            .filter(|(_, size)| !is_free(**size))
            .try_for_each(|(axis, &size)| Error::check_width(input, axis, size, unit))
    }

    fn op(&self) -> Standardise<'_> {
        let affine = self.weight.as_ref().zip(self.bias.as_ref());
        Standardise {
            epsilon: self.epsilon,
            affine: affine.map(|(weight, bias)| [weight.value(), bias.value()]),
        }
    }

    fn describe(&self, layer: Description, affine_by_default: bool) -> Description {
        layer.with_unless("epsilon", self.epsilon, EPSILON).with_unless(
            "affine",
            self.weight.is_some(),
            affine_by_default,
        )
    }

    fn restore(
        description: &Description,
        shape: &[usize],
        affine_by_default: bool,
    ) -> Result<Self> {
        let epsilon = description.get_or("epsilon", EPSILON)?;
        Ok(Self { epsilon, ..Self::new(shape, description.get_or("affine", affine_by_default)?) })
    }
}

/// The settings of every layer with a field `standardiser`.
macro_rules! standardising {
    ($layer:ty) => {
        feedbacknets_core::print_as!($layer, describe);

        impl $layer {
            /// Sets what is added to the variance. The default is 1e-5.
            #[must_use]
            pub fn epsilon(mut self, epsilon: f32) -> Self {
                self.standardiser.epsilon = epsilon;
                self
            }

            /// Sets whether a learned `weight` and `bias` follow.
            #[must_use]
            pub fn affine(mut self, affine: bool) -> Self {
                let epsilon = self.standardiser.epsilon;
                self.standardiser = Standardiser::new(self.standardiser.shape(), affine);
                self.epsilon(epsilon)
            }
        }
    };
}
use standardising;
