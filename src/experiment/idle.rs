//! Settings that are sound, but do nothing in this experiment.
//!
//! They are warned of and not refused, since a file may serve several models and a stored one spells out every key.

use super::sections::{StartingWeights, Time};
use crate::{Cell, Description, Loss, Model, Timing};

fn warnings(keys: &[(&str, bool)], reason: &str) -> Vec<String> {
    let set = keys.iter().filter(|(_, is_set)| *is_set);
    set.map(|(key, _)| format!("warning: `{key}` has no effect, since {reason}")).collect()
}

/// For a model that is shown its samples for so many `steps`.
pub(super) fn of_time(time: &Time, model: &Model, timing: Timing, steps: usize) -> Vec<String> {
    // Every field is named, so that a new one has to be placed here.
    let Time {
        timesteps,
        blank_after,
        loss_at,
        truncate,
        recompute,
        tree: _,
        equilibrium,
        tolerance,
        max_steps,
    } = time;
    let usual = Time::default();
    let timesteps = ("time.timesteps", timesteps.0 != usual.timesteps.0);
    let over_time = [
        timesteps,
        ("time.blank_after", blank_after.is_some()),
        ("time.loss_at", *loss_at != usual.loss_at),
        ("time.truncate", truncate.is_some()),
        ("time.recompute", *recompute),
    ];
    let limits = [
        ("time.tolerance", *tolerance != usual.tolerance && !equilibrium),
        ("time.max_steps", max_steps.0 != usual.max_steps.0 && !equilibrium),
    ];
    let is_late = blank_after.is_some_and(|shown| shown.0 >= steps);
    let mut all = warnings(&limits, "`time.equilibrium` is off");
    all.extend(match () {
        () if timing.is_frames() => warnings(&[timesteps], "there is a step for each frame"),
        () if !model.unsettled().is_recurrent() => {
            let keys = [&over_time[..], &[("time.equilibrium", *equilibrium)]].concat();
            return [all, warnings(&keys, "the model has no state from step to step")].concat();
        }
        () if !model.is_recurrent() => {
            return [all, warnings(&over_time, "an equilibrium has no timesteps")].concat();
        }
        () => Vec::new(),
    });
    all.extend(warnings(
        &[("time.blank_after", is_late)],
        &format!("there are only {steps} steps"),
    ));
    all
}

pub(super) fn of_weights(
    StartingWeights { init, rename, partial, freeze: _ }: &StartingWeights,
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
