//! What a model is made of, and what it costs.

use std::collections::{BTreeSet, HashSet};

use feedbacknets_core::{
    Context, FEWEST_STEPS, MultiplyAdds, Replayed, every_use, note::remark, part_of,
};
use feedbacknets_data::memory;
use feedbacknets_feedback::{with_multiply_adds, with_replay};
use serde_json::{Value, json};

use crate::{Axes, Cell, Error, Fact, Model, Parameters, Result, Rng, Summary, Timing, Weights};

/// Counting runs the model. Past so many parameters or activations, a summary should not wait for that.
const MAX_COUNTED: usize = 1 << 29;

/// The layers and links of `model` for one `sample` of this shape.
pub fn summary(model: &Model, sample: &[usize], timing: Timing) -> Result<Summary> {
    Summary::new(model, &[vec![1], timing.frame_shape(sample)?].concat())
}

/// `summary` with its multiply-adds, or else as it is, with a note.
pub fn counted(summary: Summary, model: &Model, sample: &[usize], timing: Timing) -> Summary {
    let len = |shape: &[usize]| shape.iter().fold(1, |all: usize, &side| all.saturating_mul(side));
    let shapes = summary.rows().iter().map(|row| &row.output_shape[..]).chain([sample]);
    let values = shapes.map(len).fold(model.parameter_count(), usize::saturating_add);
    let count = || {
        if values > MAX_COUNTED || memory::check(16 * values as u64).is_err() {
            return Err(Error::invalid("the model is too large to run for that"));
        }
        let shape = [&[1], sample].concat();
        let lay_out = |batch: &_| timing.for_testing().unroll(model, batch);
        // A model of tokens takes no noise.
        MultiplyAdds::of(model, &Rng::new(0).uniform(&shape, 0.0..1.0), lay_out)
            .or_else(|_| MultiplyAdds::of(model, &crate::Tensor::zeros(&shape), lay_out))
    };
    match count() {
        Ok(count) => with_replay(with_multiply_adds(summary, count), traced(model, sample, timing)),
        Err(error) => {
            remark(format!("the multiply-adds are not counted: {error}")).tell();
            summary
        }
    }
}

/// What becomes of the first steps of a small batch in training.
fn traced(model: &Model, sample: &[usize], timing: Timing) -> Replayed {
    const STEPS: usize = 3 * FEWEST_STEPS;
    let run = || {
        let unroll = timing.unroll(model, &crate::Tensor::zeros([&[2], sample].concat()))?;
        if unroll.steps() < FEWEST_STEPS
            && !model.cell_facts().all().iter().any(|(_, fact)| **fact == Fact::OwnClock)
        {
            return Ok(());
        }
        let first = part_of(&unroll, 0..unroll.steps().min(STEPS), None);
        model.run(&first, &mut Context::training(0, 0).rehearsal()).map(drop)
    };
    // What is wrong with the model is told when it is trained.
    Replayed::during::<Result<()>>(run).1
}

/// The type and settings of each layer that has any, a container before its parts.
fn within(model: &Model) -> Vec<Value> {
    fn add(value: &Value, all: &mut Vec<Value>) {
        all.extend(value.get("type").map(|_| value.clone()));
        let settings = value.as_object().into_iter().flat_map(|settings| settings.values());
        value.as_array().into_iter().flatten().chain(settings).for_each(|inner| add(inner, all));
    }
    let mut all = Vec::new();
    add(&json!(model.architecture()), &mut all);
    all
}

/// The layers of `model` that hold no others, with only the settings that bear on what they compute.
pub(crate) fn computing(model: &Model) -> Vec<Value> {
    let mut all = within(model);
    all.retain(|layer| layer.get("layers").is_none());
    for settings in all.iter_mut().filter_map(Value::as_object_mut) {
        settings.retain(|key, _| key != "label" && !key.ends_with("_init"));
    }
    all.retain(|layer| layer.as_object().is_some_and(|settings| settings.len() > 1));
    all
}

/// The cells of `nn.LSTM` and its like are taken in order, so each must meet a layer of its direction.
pub(crate) fn check_directions(model: &Model, weights: &Weights) -> Result<(), &'static str> {
    let (facts, names) = (
        model.cell_facts(),
        HashSet::<_>::from_iter(every_use(model).into_iter().map(|(name, _)| name)),
    );
    let all = facts.all();
    let scans = all
        .iter()
        .filter(|(place, _)| names.contains(format!("{place}.weight_ih").trim_start_matches('.')));
    let scans =
        scans.filter(|(_, fact)| matches!(fact, Fact::ScansForwards | Fact::ScansBackwards));
    let mut own = Vec::from_iter(scans.map(|(_, fact)| **fact == Fact::ScansBackwards));
    let cells = BTreeSet::from_iter(weights.names().filter_map(|name| {
        let (module, cell) = name.split_once("weight_ih_l")?;
        Some((
            module,
            cell.trim_end_matches("_reverse").parse::<usize>().ok()?,
            cell.ends_with("_reverse"),
        ))
    }));
    let mut given = Vec::from_iter(cells.iter().map(|(_, _, is_reversed)| *is_reversed));
    // The order of several modules is not known.
    if cells.first().map(|cell| cell.0) != cells.last().map(|cell| cell.0) {
        given.sort_unstable();
        own.sort_unstable();
    }
    if given.len() == own.len() && given != own {
        return Err(
            "its recurrent cells run in other directions than the model's; for each bidirectional layer, list the forward branch and then the `reversed` one",
        );
    }
    let places = facts.places();
    let mut joins = all.iter().filter(|(_, fact)| **fact == Fact::Concatenates);
    if given.contains(&true) && joins.any(|(place, _)| places.at(place) == Axes::Features) {
        return Err(
            "`concat` joins two sequences end to end; a bidirectional layer takes `concat_last`",
        );
    }
    Ok(())
}
