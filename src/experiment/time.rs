//! The `[time]` section: the library's own settings, and where each goes.

use feedbacknets_data::internal::Course;
use feedbacknets_feedback::Settling;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::sections::Count;
use crate::{Description, Error, LossAt, Result, Timing};

const MAX_STEPS: usize = 10_000;

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Time {
    pub timesteps: Count<MAX_STEPS>,
    #[serde(flatten)]
    pub course: Course,
    pub loss_at: LossAt,
    pub tree: bool,
    pub equilibrium: bool,
    #[serde(flatten)]
    settling: Settling,
}

impl Default for Time {
    fn default() -> Self {
        Self {
            timesteps: Count(4),
            course: Course::default(),
            loss_at: LossAt::Every,
            tree: false,
            equilibrium: false,
            settling: Settling::default(),
        }
    }
}

impl Time {
    pub fn timing(&self, frames: bool) -> Result<Timing> {
        // Each whole number here is a number of steps.
        for (key, steps) in
            self.changed().into_iter().filter_map(|(key, value)| Some((key, value.as_u64()?)))
        {
            if !(1..=MAX_STEPS as u64).contains(&steps) {
                return Err(Error::name(
                    &key,
                    format!(
                        "`time.{key}` cannot be {steps}: expected a number from 1 to {MAX_STEPS}"
                    ),
                ));
            }
        }
        let Course { blank_after, rollout_after, truncate, .. } = self.course;
        if self.equilibrium && (frames || blank_after.or(rollout_after).or(truncate).is_some()) {
            return Err(Error::name(
                "equilibrium",
                "an equilibrium needs a steady input: no frames, blanks, rollout or truncation",
            ));
        }
        let mut timing = if frames { Timing::frames() } else { Timing::steps(self.timesteps.0) };
        // An equilibrium takes the one of these that it has use for by itself.
        timing.course = if self.equilibrium {
            Course { recompute: self.course.recompute, ..Course::default() }
        } else {
            self.course
        };
        Ok(timing)
    }

    /// The settings of an equilibrium.
    pub fn settling(&self) -> Description {
        self.settling.describe().with("gradient_steps", self.course.gradient_steps)
    }

    /// The keys that do not have their default.
    pub fn changed(&self) -> Vec<(String, Value)> {
        let (Value::Object(own), usual) = (json!(self), json!(Self::default())) else {
            return Vec::new();
        };
        own.into_iter().filter(|(key, value)| *value != usual[key]).collect()
    }
}
