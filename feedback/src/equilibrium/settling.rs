//! The settings of an equilibrium.

use std::str::FromStr;

use feedbacknets_core::{Description, Error, Result, Unroll};
use serde::{Deserialize, Serialize, Serializer};

/// How an [`Equilibrium`](crate::Equilibrium) finds its fixed point. It parses from its name in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// One step after the other, which needs feedback that contracts.
    #[default]
    Plain,
    /// Mixes the last steps so that their residuals cancel.
    Anderson,
    /// Newton's method with an inverse Jacobian that is learnt from the steps.
    Broyden,
}

impl FromStr for Solver {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let names = ["plain", "anderson", "broyden"];
        let known = names
            .iter()
            .zip([Self::Plain, Self::Anderson, Self::Broyden])
            .find(|(name, _)| **name == text);
        known.map(|(_, solver)| solver).ok_or_else(|| Error::unknown("solver", text, names))
    }
}

/// What the methods of [`Equilibrium`](crate::Equilibrium) set, under the keys that files give it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settling {
    #[serde(serialize_with = "as_written")]
    pub(super) tolerance: f32,
    pub(super) max_steps: usize,
    pub(super) solver: Solver,
    pub(super) keep_best: bool,
    #[serde(serialize_with = "as_written")]
    pub(super) jacobian_penalty: f32,
    /// An experiment has this key for any model.
    #[serde(skip)]
    pub(super) gradient_steps: Option<usize>,
}

/// So that a file shows 0.1, and not the `f64` that is nearest to that `f32`.
fn as_written<S: Serializer>(number: &f32, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(number.to_string().parse().unwrap_or(f64::NAN))
}

impl Default for Settling {
    fn default() -> Self {
        Self {
            tolerance: 1e-4,
            max_steps: 200,
            solver: Solver::Plain,
            keep_best: false,
            jacobian_penalty: 0.0,
            gradient_steps: None,
        }
    }
}

impl Settling {
    /// The keys of its description.
    pub const KEYS: [&str; 6] =
        ["tolerance", "max_steps", "solver", "keep_best", "jacobian_penalty", "gradient_steps"];

    /// An equilibrium's description without its model.
    pub fn describe(&self) -> Description {
        Description::new("Equilibrium")
            .with("tolerance", self.tolerance)
            .with("max_steps", self.max_steps)
            .with_unless("solver", self.solver, Solver::Plain)
            .with_unless("keep_best", self.keep_best, false)
            .with_unless("jacobian_penalty", self.jacobian_penalty, 0.0)
            .with("gradient_steps", self.gradient_steps)
    }

    pub(super) fn changed_by(self, description: &Description) -> Result<Self> {
        Ok(Self {
            tolerance: description.get_or("tolerance", self.tolerance)?,
            max_steps: description.get_or("max_steps", self.max_steps)?,
            solver: description.get_or("solver", self.solver)?,
            keep_best: description.get_or("keep_best", self.keep_best)?,
            jacobian_penalty: description.get_or("jacobian_penalty", self.jacobian_penalty)?,
            gradient_steps: description.get_or("gradient_steps", self.gradient_steps)?,
        })
    }

    /// Refuses what no solver can do.
    pub fn check(&self) -> Result<()> {
        let (Self { tolerance, max_steps, jacobian_penalty, .. }, most) = (self, Unroll::MAX_STEPS);
        let refuse = |key: &str, problem: String| Err(Error::name(key, problem));
        if !(0.0..1.0).contains(tolerance) {
            return refuse(
                "tolerance",
                format!("the tolerance must be from 0 to below 1, not {tolerance}"),
            );
        }
        for (key, steps) in
            [("max_steps", *max_steps), ("gradient_steps", self.gradient_steps.unwrap_or(1))]
        {
            if !(1..=most).contains(&steps) {
                return refuse(key, format!("`{key}` must be from 1 to {most}, not {steps}"));
            }
        }
        if !(0.0..f32::INFINITY).contains(jacobian_penalty) {
            let problem = format!(
                "the Jacobian penalty must be finite and at least 0, not {jacobian_penalty}"
            );
            return refuse("jacobian_penalty", problem);
        }
        Ok(())
    }
}
