//! Layers that treat each value on its own.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Init, Layer, Param, Result, Tensor, parameters,
    print_as,
};

use crate::Builder;

/// `x * weight + bias`, value by value. It starts as the identity.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let per_channel = Scale::new([3, 1, 1]);
/// assert_eq!(per_channel.call(&Tensor::ones([2, 3, 4, 4]))?.mean().item()?, 1.0);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Scale {
    weight: Param,
    bias: Option<Param>,
}
parameters!(Scale { weight, bias });
print_as!(Scale, describe);

impl Scale {
    /// With a weight and bias whose `shape` broadcasts to the last axes of the input. `[AUTO]` means the last alone.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        Self {
            weight: Param::new(&shape, Init::Constant(1.0)),
            bias: Some(Param::new(&shape, Init::Constant(0.0))),
        }
    }

    /// Without a bias.
    #[must_use]
    pub fn no_bias(self) -> Self {
        Self { bias: None, ..self }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["shape", "bias"])?;
        let layer = Self::new(description.get_or("shape", vec![AUTO])?);
        Ok(if description.get_or("bias", true)? { layer } else { layer.no_bias() })
    }
}

impl Layer for Scale {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        self.bias
            .iter()
            .try_fold(x.try_mul(self.weight.value())?, |y, bias| y.try_add(bias.value()))
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let shape = self.weight.shape();
        if let ([_], Some(&features)) = (shape, input.last()) {
            self.bias
                .iter()
                .chain([&self.weight])
                .try_for_each(|param| param.check_sized(features, &[features]))?;
        }
        let fits =
            shape.iter().rev().zip(input.iter().rev()).all(|(own, size)| own == size || *own == 1);
        if !fits || shape.len() >= input.len() {
            return Err(Error::shape(format!("samples whose last axes fit {shape:?}"), input));
        }
        Ok(input.to_vec())
    }

    fn describe(&self) -> Description {
        Description::new("Scale").with_unless("shape", self.weight.shape(), &[AUTO]).with_unless(
            "bias",
            self.bias.is_some(),
            true,
        )
    }

    pure!(Keeps);
}

/// `x` above zero, and `slope * x` elsewhere.
#[derive(Clone)]
pub struct LeakyRelu {
    slope: f32,
}
parameters!(LeakyRelu {});
print_as!(LeakyRelu, describe);

impl LeakyRelu {
    /// With this `slope` below zero.
    pub fn new(slope: f32) -> Self {
        Self { slope }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["slope"])?;
        description.get("slope").map(Self::new)
    }
}

impl Layer for LeakyRelu {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        Ok(x.leaky_relu(self.slope))
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(input.to_vec())
    }

    fn describe(&self) -> Description {
        Description::new("LeakyRelu").with("slope", self.slope)
    }

    pure!(Keeps);
}

/// `min(max(x, low), high)`: from 0 to 1, it makes any signal a picture.
#[derive(Clone)]
pub struct Clamp {
    low: f32,
    high: f32,
}
parameters!(Clamp {});
print_as!(Clamp, describe);

impl Clamp {
    /// Either bound may be infinite.
    pub fn new(low: f32, high: f32) -> Self {
        Self { low, high }
    }

    pub(crate) fn restore(description: &Description, _: Builder) -> Result<Self> {
        description.allow(&["low", "high"])?;
        let low = description.get_or("low", f32::NEG_INFINITY)?;
        Ok(Self::new(low, description.get_or("high", f32::INFINITY)?))
    }
}

impl Layer for Clamp {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.output_shape(x.shape(), &x.device())?;
        Ok(x.clamp(self.low, self.high))
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        let Self { low, high } = self;
        if low <= high {
            return Ok(input.to_vec());
        }
        Err(Error::invalid(format!(
            "`low` must not be above `high`, but they are {low} and {high}"
        )))
    }

    fn describe(&self) -> Description {
        Description::new("Clamp").with("low", self.low).with("high", self.high)
    }

    pure!(Keeps);
}
