//! Settings that are sound, but do nothing in this experiment.
//!
//! They are warned of and not refused, since a file may serve several models and a stored one spells out every key.

use feedbacknets_core::{is_inside, note::doubt};
use feedbacknets_data::Course;
use feedbacknets_feedback::Settling;

use crate::{
    Cell, Fact, Loss, Model, Note, Parameters, Settings, Timing, model::Blueprint,
    settings::sections::StartingWeights, trained::reach::late_parts,
};

fn warnings(keys: &[(&str, bool)], reason: &str) -> Vec<Note> {
    let set = keys.iter().filter(|(_, is_set)| *is_set);
    set.map(|(key, _)| Note::idle(key, reason)).collect()
}

/// The idle keys of `[time]`, for a model that is shown its samples for so many `steps`.
pub(crate) fn of_time(
    blueprint: &Blueprint,
    model: &Model,
    timing: Timing,
    steps: usize,
    has_sequence: bool,
) -> Vec<Note> {
    let time = &blueprint.time;
    let is_for_equilibrium = |key: &str| Settling::keys().contains(&key) && key != "gradient_steps";
    let Course { blank_after, rollout_after, gradient_steps, .. } = time.course;
    let late = [
        ("blank_after", blank_after),
        ("rollout_after", rollout_after),
        ("gradient_steps", gradient_steps),
    ];
    reasons(blueprint, |key| match key {
        "tree" | "step_ms" => None,
        _ if is_for_equilibrium(key) => {
            (!time.equilibrium).then(|| "`time.equilibrium` is off".into())
        }
        "timesteps" if timing.is_frames() => Some("there is a step for each frame".into()),
        _ if has_sequence => None,
        _ if !timing.is_frames() && !model.unsettled().is_recurrent() => {
            Some("the model has no state from step to step".into())
        }
        "equilibrium" | "gradient_steps" if time.equilibrium => None,
        _ if !timing.is_frames() && !model.is_recurrent() => {
            Some("an equilibrium has no timesteps".into())
        }
        _ if late
            .iter()
            .any(|(own, shown)| *own == key && shown.is_some_and(|shown| shown >= steps)) =>
        {
            Some(format!("there are only {steps} steps"))
        }
        _ => None,
    })
}

/// The keys that are idle beside an objective that takes its own steps, and has its own loss.
///
/// A function gets a model that knows how it is shown a sample.
pub(super) fn beside_objective(
    blueprint: &Blueprint,
    has_loss: bool,
    is_function: bool,
) -> Vec<Note> {
    let (time, reason) = (&blueprint.time, "the objective has settings of its own");
    let is_of_model = |key: &str| {
        ["tree", "step_ms", "equilibrium"].contains(&key)
            || time.equilibrium && Settling::keys().contains(&key)
            || is_function && ["timesteps", "blank_after", "rollout_after"].contains(&key)
    };
    [
        reasons(blueprint, |key| (!is_of_model(key)).then(|| reason.into())),
        warnings(&[("loss", has_loss)], reason),
    ]
    .concat()
}

/// A warning for each key of `[time]` that the user has set, and that `reason` gives one for.
fn reasons(blueprint: &Blueprint, reason: impl Fn(&str) -> Option<String>) -> Vec<Note> {
    let idle = |key: String| Some(Note::idle(&format!("time.{key}"), reason(&key)?));
    let changed = blueprint.time.changed().into_iter();
    changed.filter(|key| !blueprint.inherited.contains_key(key)).filter_map(idle).collect()
}

pub(super) fn of_weights(
    StartingWeights { init, rename, partial, freeze, thaw, .. }: &StartingWeights,
) -> Vec<Note> {
    let keys = [("weights.rename", rename.is_some()), ("weights.partial", *partial)];
    let thawed =
        warnings(&[("weights.thaw", thaw.is_some() && freeze.is_empty())], "nothing is frozen");
    [warnings(if init.is_none() { &keys } else { &[] }, "there is no `weights.init`"), thawed]
        .concat()
}

/// Rates for layers of which nothing is trained.
pub(super) fn of_rates(weights: &StartingWeights, model: &Model) -> Vec<Note> {
    let (all, rates) = (model.parameters(), weights.rates.iter().flatten());
    let is_frozen = |layer: &str| {
        let mut own = all.iter().filter(|(name, _)| is_inside(name, layer)).peekable();
        own.peek().is_some() && own.all(|(_, param)| !param.is_trainable())
    };
    let is_base_frozen = weights.freeze.iter().any(|name| name == "base") && weights.thaw.is_none();
    let each = rates.flat_map(|(layer, _)| {
        let is_idle = is_frozen(layer) || layer == "base" && is_base_frozen;
        warnings(&[(&format!("weights.rates.{layer}"), is_idle)], "that is frozen")
    });
    each.collect()
}

/// Layers that wait for a later step than the last of so many `steps`.
pub(super) fn of_late_layers(model: &Model, steps: usize) -> Vec<Note> {
    let is_long = |fact: &&Fact| matches!(fact, Fact::Varies(own) if *own > steps);
    let untrained = model.cell_facts().on_clock().iter().any(is_long).then(|| {
        format!("a PerStep has layers that are never trained, since the model's last step is step {steps}")
    });
    untrained.into_iter().chain(late_parts(model, steps)).map(doubt).collect()
}

pub(super) fn split_seed(is_idle: bool) -> Vec<Note> {
    warnings(&[("data.split_seed", is_idle)], "the data has a test part of its own")
}

/// A `[loss]` that is set for data without targets.
pub(super) fn loss(is_idle: bool) -> Vec<Note> {
    warnings(&[("loss", is_idle)], "the data has no targets")
}

/// A warning, if the model ends in what a loss on logits applies itself.
pub(super) fn squashed_twice(model: &Model, loss: &Loss) -> Option<Note> {
    model.cell_facts().ending().iter().find_map(|fact| match fact {
        Fact::Squashes(last) if loss.takes_logits() => Some(
            doubt(format!(
                "the model ends in {last}, but its outputs are taken as logits; remove that"
            ))
            .about("model"),
        ),
        _ => None,
    })
}
