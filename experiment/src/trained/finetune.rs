//! Changing a finished network: further links, and a head for other classes.

use std::collections::HashSet;

use feedbacknets_core::is_inside;
use feedbacknets_feedback::LINKS;

use crate::{
    AUTO, Axes, Build, Cell, Dense, Description, Element, Error, FeedbackNet, GlobalMeanPool, Init,
    Intervention, MeanToken, Merger, Model, Param, Parameters, Result, Settings, TargetKind, Task,
    chain, flatten, identity, read_settings,
};

/// `model` with a link from the place that `merger` names, for samples of which it sees a `frame` at a step.
pub(crate) fn linked(model: &Model, merger: Merger, to: &str, frame: &[usize]) -> Result<Model> {
    changed(model, |net| feedbacknets_feedback::linked(net, merger, to, &[&[1], frame].concat()))
}

/// `model` with an `element` after a place.
pub(crate) fn inserted(
    model: &Model,
    after: &str,
    element: Element,
    frame: &[usize],
) -> Result<Model> {
    changed(model, |net| {
        feedbacknets_feedback::inserted(net, after, element, &[&[1], frame].concat())
    })
}

/// `model` with a `span` of places run so many `times`.
pub(crate) fn looped(
    model: &Model,
    span: [&str; 2],
    times: usize,
    frame: &[usize],
) -> Result<Model> {
    changed(model, |net| feedbacknets_feedback::looped(net, span, times, &[&[1], frame].concat()))
}

fn changed(
    model: &Model,
    change: impl FnOnce(&FeedbackNet) -> Result<FeedbackNet>,
) -> Result<Model> {
    let net = model.to_net().ok_or_else(|| {
        Error::invalid("links can be added only to a chain or a feedback network")
    })?;
    let mut changed = Model::new(change(&net)?);
    model.device().iter().for_each(|device| changed.move_to(device));
    Ok(changed)
}

/// [`linked`] for a table with `from` and `to`, and any of a merger's `op`, `delay` and `feedback`, or [`inserted`] for one with `after` and `layer`,
/// or [`looped`] for one with `first`, `last` and `times`. It may also be an [`Intervention`].
pub(crate) fn linked_as(model: &Model, link: &Description, frame: &[usize]) -> Result<Model> {
    if link.kind() == Intervention::KIND {
        return model.intervene(read_settings(link)?, frame);
    }
    if link.has("first") || link.has("last") || link.has("times") {
        link.allow(&["first", "last", "times"])?;
        let first: String = link.get("first")?;
        return looped(
            model,
            [&first, &link.get_or("last", first.clone())?],
            link.get("times")?,
            frame,
        );
    }
    if link.has("after") || link.has("layer") {
        link.allow(&["after", "layer"])?;
        return inserted(
            model,
            &link.get::<String>("after")?,
            Element::build(&link.part("layer")?)?,
            frame,
        );
    }
    link.allow(&["from", "to", "op", "delay", "feedback"])?;
    let (from, to): (String, String) = (link.get("from")?, link.get("to")?);
    let merger = link.clone().without("from").without("to").with_kind("Merger").with("name", from);
    let Element::Merger(merger) = Element::build(&merger)? else {
        unreachable!("it is described as one")
    };
    linked(model, merger, &to, frame)
}

/// The last layer with parameters, but for those of links.
pub(crate) fn head(model: &Model) -> Option<String> {
    let (last, _) = model.parameters().into_iter().rfind(|(name, _)| !is_inside(name, LINKS))?;
    Some(last.rsplit_once('.').map_or("", |(layer, _)| layer).to_owned())
}

/// `model`, which is for `task`, with a fresh [`head`] for `new` classes in place of `old`.
///
/// One that gives only features, and has met no data, gets a head after its last layer.
pub(crate) fn with_head(
    model: &Model,
    task: Option<&Task>,
    [old, new]: [usize; 2],
) -> Result<Model> {
    replaced_head(model, old, new).or_else(|error| {
        let task =
            task.filter(|own| own.source().is_none() && own.kind() == TargetKind::Unlabelled);
        let Some(task) = task else { return Err(error) };
        let input = [vec![1], task.timing().frame_shape(task.input_shape())?].concat();
        let output = model.step_shape(&input, &model.device().unwrap_or_default())?;
        let pooled = match (model.cell_facts().places().at(""), output.len()) {
            (Axes::Features, 3) => chain![MeanToken],
            (Axes::Channels, 3..=5) => chain![GlobalMeanPool, flatten],
            _ => return Err(error),
        };
        let head = pooled.then(Dense::new(AUTO, new, identity));
        changed(model, |net| feedbacknets_feedback::appended(net, "head", head.into(), &input))
    })
}

fn replaced_head(model: &Model, old: usize, new: usize) -> Result<Model> {
    let (head, mut model) = (head(model).unwrap_or_default(), model.clone());
    let own =
        Vec::from_iter(model.parameters().into_iter().filter(|(name, _)| is_inside(name, &head)));
    let is_plain = |(name, param): &(String, Param)| {
        param.shape()[0] == old
            && (name.ends_with("weight") && param.shape().len() > 1 || name.ends_with("bias"))
    };
    if !own.iter().all(is_plain) || own.iter().all(|(name, _)| name.ends_with("bias")) {
        let problem = format!(
            "the last layer, {head:?}, is no plain Dense or Conv with {old} outputs, so it cannot be replaced for {new} classes"
        );
        return Err(Error::invalid(problem));
    }
    let names = HashSet::<_>::from_iter(own.into_iter().map(|(name, _)| name));
    let device = model.device();
    model.update(&mut |name, param| match param.shape() {
        _ if !names.contains(name) => param.clone(),
        [_] => Param::new([new], Init::Constant(0.0)),
        shape => Param::new([&[new], &shape[1..]].concat(), Init::GlorotUniform),
    });
    device.iter().for_each(|device| model.move_to(device));
    Ok(model)
}
