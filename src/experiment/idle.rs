//! Settings that are sound, but do nothing in this experiment.
//!
//! They are warned of and not refused, since a file may serve several models and a stored one spells out every key.

use super::{sections::StartingWeights, time::Time};
use crate::{Cell, Description, Loss, Model, Settling, Timing};

fn warnings(keys: &[(&str, bool)], reason: &str) -> Vec<String> {
    let set = keys.iter().filter(|(_, is_set)| *is_set);
    set.map(|(key, _)| format!("warning: `{key}` has no effect, since {reason}")).collect()
}

/// For a model that is shown its samples for so many `steps`.
pub(super) fn of_time(time: &Time, model: &Model, timing: Timing, steps: usize) -> Vec<String> {
    let is_for_equilibrium = |key: &str| Settling::KEYS.contains(&key) && key != "gradient_steps";
    let is_late = |shown: Option<usize>| shown.is_some_and(|shown| shown >= steps);
    reasons(time, |key| match key {
        "tree" => None,
        _ if is_for_equilibrium(key) => {
            (!time.equilibrium).then(|| "`time.equilibrium` is off".into())
        }
        "timesteps" if timing.is_frames() => Some("there is a step for each frame".into()),
        _ if !timing.is_frames() && !model.unsettled().is_recurrent() => {
            Some("the model has no state from step to step".into())
        }
        "equilibrium" | "gradient_steps" if time.equilibrium => None,
        _ if !timing.is_frames() && !model.is_recurrent() => {
            Some("an equilibrium has no timesteps".into())
        }
        "blank_after" | "rollout_after" | "gradient_steps" if is_late(count(time, key)) => {
            Some(format!("there are only {steps} steps"))
        }
        _ => None,
    })
}

/// For an objective that takes its own steps, and has its own loss.
pub(super) fn beside_objective(time: &Time, has_loss: bool) -> Vec<String> {
    let reason = "the objective has settings of its own";
    let is_of_model = |key: &str| {
        key == "tree" || key == "equilibrium" || time.equilibrium && Settling::KEYS.contains(&key)
    };
    [
        reasons(time, |key| (!is_of_model(key)).then(|| reason.into())),
        warnings(&[("loss", has_loss)], reason),
    ]
    .concat()
}

fn count(time: &Time, key: &str) -> Option<usize> {
    time.changed().into_iter().find(|(own, _)| own == key)?.1.as_u64().map(|steps| steps as usize)
}

/// A warning for each key of `time` that is set, and that `reason` gives one for.
fn reasons(time: &Time, reason: impl Fn(&str) -> Option<String>) -> Vec<String> {
    let idle = time.changed().into_iter().filter_map(|(key, _)| Some((reason(&key)?, key)));
    idle.flat_map(|(reason, key)| warnings(&[(&format!("time.{key}"), true)], &reason)).collect()
}

pub(super) fn of_weights(
    StartingWeights { init, rename, partial, .. }: &StartingWeights,
) -> Vec<String> {
    let keys = [("weights.rename", rename.is_some()), ("weights.partial", *partial)];
    warnings(if init.is_none() { &keys } else { &[] }, "there is no `weights.init`")
}

pub(super) fn split_seed(is_idle: bool) -> Vec<String> {
    warnings(&[("data.split_seed", is_idle)], "the data has a test part of its own")
}

/// A warning, if the model ends in what a loss on logits applies itself.
pub(super) fn squashed_twice(model: &Model, loss: &Loss) -> Option<String> {
    fn last(layer: Description) -> String {
        match layer.parts("layers").ok().and_then(|mut layers| layers.pop()) {
            Some(inner) => last(inner),
            None => layer.get_or("activation", layer.kind().to_owned()).unwrap_or_default(),
        }
    }
    let (last, name) = (last(model.unsettled().architecture()), loss.to_string());
    let takes_logits = ["cross_entropy", "focal"].iter().any(|kind| name.contains(kind));
    (takes_logits && ["softmax", "sigmoid"].contains(&&*last)).then(|| {
        format!(
            "warning: the model ends in {last}, but its outputs are taken as logits; remove that"
        )
    })
}
