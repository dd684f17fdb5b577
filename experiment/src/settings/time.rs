//! The `[time]` section: the library's own settings, and where each goes.

use feedbacknets_data::Course;
use feedbacknets_feedback::Settling;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::sections::Count;
use crate::{Description, Error, LossAt, Result, Settings, Timing};

const MAX_STEPS: usize = 10_000;

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Time {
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
        let Course {
            blank_after,
            rollout_after,
            truncate,
            gradient_steps,
            fewest_steps,
            recompute,
            replay,
            progressive,
            carry,
            pool,
            test_steps,
            step_ms,
        } = self.course;
        let counts = [
            ("blank_after", blank_after),
            ("rollout_after", rollout_after),
            ("truncate", truncate),
            ("gradient_steps", gradient_steps),
            ("fewest_steps", fewest_steps),
            ("test_steps", test_steps),
            ("max_steps", self.settling().get("max_steps").ok()),
        ];
        for (key, steps) in counts.into_iter().filter_map(|(key, steps)| Some((key, steps?))) {
            if !(1..=MAX_STEPS).contains(&steps) {
                return Err(Error::name(
                    key,
                    format!(
                        "`time.{key}` cannot be {steps}: expected a number from 1 to {MAX_STEPS}"
                    ),
                ));
            }
        }

        if self.equilibrium && (frames || blank_after.or(rollout_after).or(truncate).is_some()) {
            return Err(Error::name(
                "equilibrium",
                "an equilibrium needs a steady input: no frames, blanks, rollout or truncation",
            ));
        }
        if self.equilibrium && (progressive.is_some() || carry.or(pool).or(test_steps).is_some()) {
            let problem = "an equilibrium has no timesteps for `progressive`, `carry`, `pool` or `test_steps`";
            return Err(Error::name("equilibrium", problem));
        }
        let timing = if frames { Timing::frames() } else { Timing::steps(self.timesteps.0) };
        // An equilibrium takes `gradient_steps` among its own settings.
        let course = if self.equilibrium {
            Course { recompute, replay, step_ms, ..Course::default() }
        } else {
            self.course
        };
        course.on(timing).check().map(|()| course.on(timing))
    }

    /// The settings of an equilibrium.
    pub fn settling(&self) -> Description {
        self.settling.description().with("gradient_steps", self.course.gradient_steps)
    }

    /// The keys that do not have their default. They are listed by serde, so that none can be forgotten.
    pub fn changed(&self) -> Vec<String> {
        let (own, usual) = (json!(self), json!(Self::default()));
        let changed =
            own.as_object().into_iter().flatten().filter(|(key, value)| **value != usual[key]);
        changed.map(|(key, _)| key.clone()).collect()
    }
}
