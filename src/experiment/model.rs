//! The model of an experiment.

use toml::Value;

use super::{reader::Reader, time::Time};
use crate::{Build, Element, Error, FeedbackTree, Model, Parameters, autosize, zoo};

/// The zoo's name for it, if it is from there.
pub(super) fn zoo_name(reader: &mut Reader, sample: Option<&[usize]>) -> Option<String> {
    match reader.tree.get("model") {
        None if sample.is_none_or(|shape| shape.len() == 3) => Some("lenet5-fb".into()),
        None => Some("mlp".into()),
        Some(Value::String(_)) => reader.value("model", Some(1))?.as_str().map(str::to_owned),
        Some(_) => None,
    }
}

/// The model for one `frame`. Without a frame it is only checked, as far as it can be.
pub(super) fn build(
    reader: &mut Reader,
    time: &Time,
    frame: Option<&[usize]>,
    classes: usize,
) -> Option<Model> {
    let mut model = match zoo_name(reader, frame) {
        Some(name) => {
            reader.keep("model", &name);
            Model::new(
                reader
                    .attempt("model", zoo::build(&name, frame.unwrap_or(&[1, 28, 28]), classes))?,
            )
        }
        None => described(reader, classes)?,
    };
    if time.tree {
        let tree = model.as_net().map(|net| Model::new(net.to_tree()));
        model = reader.attempt(
            "time.tree",
            tree.ok_or_else(|| Error::invalid("only a feedback network can be wired as a tree")),
        )?;
    }
    model = reader.attempt("model", autosize(model, [&[1], frame?].concat()))?;
    for (name, source) in reader.table("weights.tie") {
        reader.attempt("weights.tie", model.tie(&name, source.as_str()?))?;
    }
    if time.equilibrium {
        model = reader.attempt("time", model.settled(&time.settling()))?;
    }
    Some(model)
}

fn described(reader: &mut Reader, classes: usize) -> Option<Model> {
    let value = reader.value("model", Some(classes))?;
    let description = reader.description("model", value, "FeedbackChain")?;
    reader.keep("model", &description);
    if ["FeedbackChain", "FeedbackTree"].contains(&description.kind()) {
        // One by one, so that a bad layer does not hide the next.
        let parts = reader.attempt(
            "model",
            description.allow(&["layers"]).and_then(|()| description.parts("layers")),
        )?;
        let built = parts.iter().enumerate().map(|(index, part)| {
            reader.attempt("model", Element::build(part).map_err(|error| error.within(index)))
        });
        let elements: Option<Vec<_>> = built.collect::<Vec<_>>().into_iter().collect();
        // A file holds a whole network, so each merger needs its splitter. Any order that a chain can have, a tree can.
        reader.attempt("model", FeedbackTree::new(elements?))?;
    }
    reader.attempt("model", Model::build(&description))
}
