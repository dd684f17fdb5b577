//! Whether a model gets enough steps.

use feedbacknets_core::note::doubt;

use crate::{Cell, Element, Fact, Model};

/// In a tree each splitter holds the input up for a step, unless a link leads around it.
pub(crate) fn lack_of_steps(model: &Model, steps: usize) -> Option<String> {
    let tree = model.as_net().filter(|net| net.is_tree())?;
    if tree.links().iter().any(|link| link.delay == 0) || tree.iter().any(Element::replaces) {
        return None;
    }
    let splitters = tree.iter().filter(|element| matches!(element, Element::Splitter(_))).count();
    (steps <= splitters).then(|| {
        format!(
            "the input takes {} timesteps to cross this tree's {splitters} splitters, and there are only {steps}",
            splitters + 1
        )
    })
}

/// A warning for each part of `model` that waits for a later step than the last of so many.
pub(crate) fn late_parts(model: &Model, steps: usize) -> Vec<String> {
    let facts = model.cell_facts();
    let each = facts.on_clock().into_iter().filter_map(|fact| match *fact {
        Fact::StartsAt(step) if step >= steps => Some("an Onset never starts"),
        Fact::ActsAt(step) if step >= steps => Some("an intervention has steps that never come"),
        _ => None,
    });
    let each = std::collections::BTreeSet::from_iter(each).into_iter();
    each.map(|what| format!("{what}, since the model's last step is step {steps}")).collect()
}

/// Warns if so many `steps` are too few for the input to reach the output of `model`, or for a part of it to act.
pub fn doubt_steps(model: &Model, steps: usize) {
    let all = lack_of_steps(model, steps).into_iter().chain(late_parts(model, steps));
    all.for_each(|problem| doubt(problem).about("time.timesteps").tell());
}
