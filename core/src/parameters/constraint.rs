//! What the values of a parameter must keep to.

use crate::{
    Builder, Description, Error, Result, Rng, Schema, Setting, Settings, Tensor,
    fused::{Affine, dense},
    ops,
    program::trace::suspended,
};

/// The rounds of the power method that find a spectral norm.
const ROUNDS: usize = 100;

/// What the values of a parameter must keep to. Whenever it gets new ones, they are moved to the nearest that do.
///
/// ```
/// # use feedbacknets_core::*;
/// let dale = Constraint::new().sign(Tensor::from([1.0, -1.0])).max(2.0);
/// let weight = Param::new([1, 2], Init::GlorotUniform).constrained(dale)?;
/// assert_eq!(weight.with_value(Tensor::from([[3.0, 1.0]])).value().to_vec()?, [2.0, 0.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Constraint {
    min: Option<f32>,
    max: Option<f32>,
    sign: Option<Tensor>,
    mask: Option<Tensor>,
    symmetric: bool,
    spectral_norm: Option<f32>,
}

impl Constraint {
    /// One that any values keep to.
    pub fn new() -> Self {
        Self::default()
    }

    /// No value is below `least`.
    #[must_use]
    pub fn min(self, least: f32) -> Self {
        Self { min: Some(least), ..self }
    }

    /// No value is above `most`.
    #[must_use]
    pub fn max(self, most: f32) -> Self {
        Self { max: Some(most), ..self }
    }

    /// Each value has the sign that broadcasts to it, unless that is zero. One for each column is Dale's law.
    #[must_use]
    pub fn sign(self, signs: Tensor) -> Self {
        Self { sign: Some(signs), ..self }
    }

    /// Each value is zero where the `mask` that broadcasts to it is, whatever the bounds.
    #[must_use]
    pub fn mask(self, mask: Tensor) -> Self {
        Self { mask: Some(mask), ..self }
    }

    /// A square matrix equals its transpose.
    #[must_use]
    pub fn symmetric(self) -> Self {
        Self { symmetric: true, ..self }
    }

    /// The matrix with a row for each output stretches no vector by more than `most`, as the power method finds that.
    #[must_use]
    pub fn spectral_norm(self, most: f32) -> Self {
        Self { spectral_norm: Some(most), ..self }
    }

    /// This constraint for values of one `shape`, unless they cannot keep to it.
    pub(super) fn fitted(self, shape: &[usize]) -> Result<Fitted> {
        let (min, max) = (self.min.unwrap_or(f32::MIN), self.max.unwrap_or(f32::MAX));
        let spread = |key: &str, own: &Option<Tensor>, allowed: &[f32], usual: f32| {
            let Some(own) = own else { return Ok(Tensor::scalar(usual)) };
            if own.broadcast_to(shape).is_err()
                || shape.contains(&0)
                || own.to_vec()?.iter().any(|value| !allowed.contains(value))
            {
                return Err(Error::name(
                    key,
                    format!("`{key}` must broadcast to {shape:?}, and hold only {allowed:?}"),
                ));
            }
            own.to_host()
        };
        let (sign, mask) = (
            spread("sign", &self.sign, &[-1.0, 0.0, 1.0], 0.0)?,
            spread("mask", &self.mask, &[0.0, 1.0], 1.0)?,
        );
        let low = ops::r#where(ops::gt(&sign, 0)?, min.max(0.0), min)?.try_mul(&mask)?;
        let high = ops::r#where(ops::lt(&sign, 0)?, max.min(0.0), max)?.try_mul(&mask)?;
        let is_ever = |truths: Tensor| Ok::<_, Error>(truths.sum().item()? > 0.0);
        let is_askew = |own: &Tensor| {
            is_ever(ops::ne(own.broadcast_to(shape)?, own.broadcast_to(shape)?.transpose()?)?)
        };
        let problem = if !min.is_finite() || !max.is_finite() || is_ever(ops::gt(&low, &high)?)? {
            "no value can keep to these bounds and signs"
        } else if self.symmetric && !matches!(shape, [rows, columns] if rows == columns) {
            "only a square matrix can be `symmetric`"
        } else if self.symmetric && (is_askew(&low)? || is_askew(&high)?) {
            "a `symmetric` matrix needs a symmetric `sign` and `mask`"
        } else if self.spectral_norm.is_some_and(|most| {
            !(most > 0.0 && most.is_finite()) || shape.len() < 2 || min > 0.0 || max < 0.0
        }) {
            "a `spectral_norm` must be above 0, and needs a matrix whose bounds allow 0"
        } else {
            return Ok(Fitted { constraint: self, bounds: [low, high] });
        };
        Err(Error::invalid(problem))
    }
}

/// A constraint with the least and the most that each value may be.
pub(super) struct Fitted {
    pub constraint: Constraint,
    bounds: [Tensor; 2],
}

impl Fitted {
    /// Values that were just `drawn`, with their sizes under the signs that they must have.
    pub fn first(&self, drawn: Tensor) -> Tensor {
        let signed = self.constraint.sign.iter().fold(drawn, |drawn, sign| {
            let sign = sign.to(&drawn.device());
            drawn.abs() * &sign + drawn * (1.0 - sign.abs())
        });
        self.nearest(signed)
    }

    /// The nearest values that keep to it. Values that do so already stay as they are, to the bit, and so does a wrong shape.
    pub fn nearest(&self, values: Tensor) -> Tensor {
        suspended(|| self.project(&values)).unwrap_or(values)
    }

    fn project(&self, values: &Tensor) -> Result<Tensor> {
        let (device, shape) = (values.device(), values.shape());
        let [low, high] =
            self.bounds.each_ref().map(|own| own.to_again(&device).broadcast_to(shape));
        let values = if self.constraint.symmetric {
            (values.try_add(&values.transpose()?)? * 0.5).reshape(shape)?
        } else {
            values.clone()
        };
        let (low, high) = (low?, high?);
        let values = ops::r#where(ops::lt(&values, &low)?, low, &values)?;
        let values = ops::r#where(ops::gt(&values, &high)?, high, &values)?;
        let Some(most) = self.constraint.spectral_norm else { return Ok(values) };

        let matrix = values.reshape([shape[0], values.len() / shape[0]])?;
        let turned = matrix.transpose()? * 1.0;
        let times = |x: &Tensor, weight| dense(x, Affine { weight, bias: None, relu: false });
        let length = |x: &Tensor| x.square().sum().sqrt();
        let mut vector = Rng::new(0).normal([1, matrix.shape()[1]]).to_again(&device);
        for _ in 0..ROUNDS {
            let next = times(&times(&vector, &matrix)?, &turned)?;
            vector = &next / (length(&next) + 1e-30);
        }
        let excess = length(&times(&vector, &matrix)?) / most;
        // With some room, so that rounding does not scale the result again.
        ops::r#where(ops::gt(&excess, 1.0001)?, &values / &excess, &values)
    }
}

impl Settings for Constraint {
    const KIND: &'static str = "";

    fn keys() -> Vec<&'static str> {
        vec!["min", "max", "sign", "mask", "symmetric", "spectral_norm"]
    }

    fn schema() -> Schema {
        Schema::new(Self::KIND, "", &[])
    }

    fn read_settings(table: &Description, build: Builder) -> Result<Self> {
        fn read<T: Setting>(table: &Description, key: &str, build: Builder) -> Result<T> {
            table.get_setting(key, T::usual(), build)
        }
        Ok(Self {
            min: read(table, "min", build)?,
            max: read(table, "max", build)?,
            sign: read(table, "sign", build)?,
            mask: read(table, "mask", build)?,
            symmetric: read(table, "symmetric", build)?,
            spectral_norm: read(table, "spectral_norm", build)?,
        })
    }

    fn write_settings(&self, table: Description) -> Description {
        let table = table.with("min", self.min).with("max", self.max);
        let table = self.mask.write_setting(self.sign.write_setting(table, "sign"), "mask");
        table
            .with_unless("symmetric", self.symmetric, false)
            .with("spectral_norm", self.spectral_norm)
    }
}
