//! Layers that treat each value on its own.

use feedbacknets_core::{
    AUTO, Context, Description, Device, Error, Init, Layer, Param, Parameters, Result, Settings,
    Tensor, parameters,
};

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

/// Gives `x * weight + bias`, value by value.
///
/// Shapes: `[N, ..., shape...]` to the same
#[derive(Settings)]
#[settings(Scale(shape))]
struct ScaleSettings {
    /// The shape of the weight and bias, which broadcasts to the last axes of the input.
    #[setting(default = vec![AUTO])]
    shape: Vec<usize>,
    /// Whether a trained bias is added.
    #[setting(default = true)]
    bias: bool,
}

register!(
    Scale = |ScaleSettings { shape, bias }| Ok(if bias {
        Scale::new(shape)
    } else {
        Scale::new(shape).no_bias()
    }),
    Clamp,
    LeakyRelu
);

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
        ScaleSettings { shape: self.weight.shape().to_vec(), bias: self.bias.is_some() }
            .description()
    }

    pure!(Keeps);
}

/// Multiplies negative values by `slope`.
///
/// Shapes: Any shape to the same
#[derive(Clone, Parameters, Settings)]
#[settings(LeakyRelu(slope))]
pub struct LeakyRelu {
    /// The factor of the values below zero.
    slope: f32,
}

impl LeakyRelu {
    /// With this `slope` below zero.
    pub fn new(slope: f32) -> Self {
        Self { slope }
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
        self.description()
    }

    pure!(Keeps);
}

/// Keeps values between `low` and `high`.
///
/// Shapes: Any shape to the same
#[derive(Clone, Parameters, Settings)]
#[settings(Clamp(low, high))]
pub struct Clamp {
    /// The least value, if there is one.
    #[setting(default = f32::NEG_INFINITY)]
    low: f32,
    /// The largest value, if there is one.
    #[setting(default = f32::INFINITY)]
    high: f32,
}

impl Clamp {
    /// With the bounds `low` and `high`, either of which may be infinite.
    pub fn new(low: f32, high: f32) -> Self {
        Self { low, high }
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
        self.description()
    }

    pure!(Keeps);
}
