//! The settings of an equilibrium.

use std::str::FromStr;

use feedbacknets_core::{Description, Error, Result, Setting, Settings, Unroll, plain_setting};
use feedbacknets_layers::registry;
use serde::{Deserialize, Serialize, Serializer};

const SOLVERS: [&str; 3] = ["plain", "anderson", "broyden"];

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

impl Setting for Solver {
    plain_setting!("Literal{SOLVERS:?}");
}

impl FromStr for Solver {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = SOLVERS
            .iter()
            .zip([Self::Plain, Self::Anderson, Self::Broyden])
            .find(|(name, _)| **name == text);
        known.map(|(_, solver)| solver).ok_or_else(|| Error::unknown("solver", text, SOLVERS))
    }
}

/// What the methods of [`Equilibrium`](crate::Equilibrium) set, under the keys that files give it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Settings)]
#[serde(default)]
#[settings(Equilibrium)]
pub struct Settling {
    /// It has settled when no value changes by more than this share of the sample's largest.
    #[serde(serialize_with = "as_written")]
    #[setting(default = 1e-4, always)]
    pub(super) tolerance: f32,
    /// The steps after which it gives up.
    #[setting(default = 200, always)]
    pub(super) max_steps: usize,
    /// How the fixed point is found, forward and backward.
    #[setting(default = Solver::Plain)]
    pub(super) solver: Solver,
    /// Where it does not settle, goes on with each sample's best state and gives no error.
    pub(super) keep_best: bool,
    /// The weight of a loss on how much one step amplifies a change of the state.
    #[serde(serialize_with = "as_written")]
    #[setting(default = 0.0)]
    pub(super) jacobian_penalty: f32,
    /// Takes the gradient through only so many steps at the fixed point.
    // An experiment has this key for any model.
    #[serde(skip)]
    pub(super) gradient_steps: Option<usize>,
}

/// Writes a number so that a file shows 0.1, and not the `f64` that is nearest to that `f32`.
fn as_written<S: Serializer>(number: &f32, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(number.to_string().parse().unwrap_or(f64::NAN))
}

impl Default for Settling {
    fn default() -> Self {
        Self::read_settings(&Description::new(Self::KIND), registry::build)
            .expect("each has a default")
    }
}

impl Settling {
    pub(super) fn changed_by(self, changes: &Description) -> Result<Self> {
        Self::read_settings(&self.description().changed_by(changes), registry::build)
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
