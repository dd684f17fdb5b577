//! Running a span of a finished network several times, with the same weights.

use std::collections::HashSet;

use feedbacknets_core::{Error, Parameters, Result, is_inside};

use super::{Element, FeedbackNet, names::LINKS};

/// Far above real use.
const MAX_ELEMENTS: usize = 100_000;

/// `net` with all from the start of the place `first` to the end of `last` run so many `times`, on an `input` of this shape.
///
/// The later passes are clones of the elements, which share their weights. All else keeps its name.
pub fn looped(
    net: &FeedbackNet,
    [first, last]: [&str; 2],
    times: usize,
    input: &[usize],
) -> Result<FeedbackNet> {
    let mut net =
        net.opened(|name| [first, last].iter().any(|end| *end != name && is_inside(end, name)));
    let (end, own) = (net.place(last, "last")?, net.place(first, "first")?);
    let inside = net.names.iter().position(|name| is_inside(name, first)).unwrap_or(own);
    // The wires just before a place hold its input for its own skip connections.
    let start = (0..inside).rfind(|&index| net.wire_at(index).is_none()).map_or(0, |last| last + 1);
    let refuse = |problem: String| {
        Err(Error::invalid(format!("cannot loop from {first} to {last}: {problem}")))
    };
    if own > end || start >= end {
        return refuse(format!("{first} must not come after {last}"));
    }
    if times == 0 || (end - start).saturating_mul(times) > MAX_ELEMENTS {
        return refuse(format!(
            "`times` must be at least 1, and make at most {MAX_ELEMENTS} layers in all"
        ));
    }
    if let Some(index) = (start..end).find(|&index| net.has_state_at(index)) {
        return refuse(format!(
            "{} has a state from step to step; loop first, and link afterwards",
            net.names[index]
        ));
    }
    let shapes = net.element_shapes(input, &net.device().unwrap_or_default())?;
    let (takes, gives) =
        (start.checked_sub(1).map_or(input, |before| &shapes[before]), &shapes[end - 1]);
    if takes != gives {
        return refuse(format!(
            "that takes {takes:?} and gives {gives:?}, so it cannot take its own output"
        ));
    }

    let wires = HashSet::<_>::from_iter(
        (start..end).filter_map(|index| net.wire_at(index)).map(str::to_owned),
    );
    let (mut names, mut elements) = (Vec::new(), Vec::new());
    let is_free = |pass: &usize| {
        !net.names.iter().any(|name| name.starts_with(&format!("{LINKS}.pass#{pass}.")))
    };
    for pass in (2..).filter(is_free).take(times - 1) {
        let renamed = |name: &mut String| {
            *name = if wires.contains(name) { format!("{name}_{pass}") } else { name.clone() }
        };
        for index in start..end {
            names.push(format!("{LINKS}.pass#{pass}.{}", net.names[index]));
            match elements.push_mut(net[index].clone()) {
                Element::Splitter(splitter) => renamed(&mut splitter.name),
                Element::Merger(merger) => {
                    merger.sources.iter_mut().for_each(|source| renamed(&mut source.name))
                }
                _ => {}
            }
        }
    }
    net.names.splice(end..end, names);
    net.elements.splice(end..end, elements);
    FeedbackNet::new(net.elements, net.names, net.is_tree)
}
