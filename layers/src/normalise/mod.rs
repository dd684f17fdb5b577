//! Normalisation layers.

modules! {
    batch,
    per_sample,
    rms,
    local,
}
pub use exported::*;

use feedbacknets_core::{
    AUTO, Error, Init, Param, Result, Settings, fused::Standardise, parameters,
};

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

#[derive(Settings)]
struct NormSettings {
    /// What is added to the variance.
    #[setting(default = EPSILON)]
    epsilon: f32,
    /// Whether a trained weight and bias follow.
    #[setting(default = true)]
    affine: bool,
}

impl NormSettings {
    fn build(self, shape: &[usize]) -> Standardiser {
        Standardiser { epsilon: self.epsilon, ..Standardiser::new(shape, self.affine) }
    }
}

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

    fn settings(&self) -> NormSettings {
        NormSettings { epsilon: self.epsilon, affine: self.weight.is_some() }
    }
}

/// The builders of every layer with a field `standardiser`.
macro_rules! standardising {
    ($layer:ty) => {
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
