//! From a description back to a network, and to the layers that hold one.

use feedbacknets_core::{Build, Description, Layer, Result};
use feedbacknets_layers::{Recurrence, registry};

use crate::{
    Element, Equilibrium, FeedbackChain, FeedbackNet, FeedbackTree, Merger, Model, Settling,
    Splitter,
};

/// Builds any layer of the library.
fn build_layer(description: &Description) -> Result<Box<dyn Layer>> {
    match description.kind() {
        "Equilibrium" => Ok(Box::new(Equilibrium::build(description)?)),
        "Recurrence" => Ok(Box::new(Recurrence::restore_with(description, |rest| {
            rest.allow(&["cell", "reversed", "last_only"])?;
            Model::build(&rest.part("cell")?)
        })?)),
        _ => registry::build_with(description, build_layer),
    }
}

impl Build for Element {
    fn build(description: &Description) -> Result<Self> {
        Ok(match description.kind() {
            "Splitter" => Self::Splitter(Splitter::restore(description)?),
            "Merger" => Self::Merger(Merger::restore(description, build_layer)?),
            "FeedbackChain" | "FeedbackTree" => Self::Net(FeedbackNet::build(description)?),
            _ => match registry::build_cell(description, build_layer) {
                Some(cell) => Self::of(&*cell?),
                None => Self::Layer(build_layer(description)?),
            },
        })
    }
}

impl Build for Model {
    fn build(description: &Description) -> Result<Self> {
        Ok(match Element::build(description)? {
            Element::Net(net) => Self(Box::new(net)),
            Element::Layer(layer) => Self(Box::new(layer)),
            Element::Cell(cell) => Self(cell),
            Element::Splitter(_) | Element::Merger(_) => {
                return build_layer(description).map(Self::new);
            }
        })
    }
}

/// A plain `Chain` is taken too, as a network without feedback.
impl Build for FeedbackNet {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &["FeedbackChain", "FeedbackTree", "Chain"])?;
        description.allow(&["layers"])?;
        let built = description.parts("layers")?.into_iter().enumerate().map(|(index, part)| {
            let label = part.get_or("label", index.to_string());
            label
                .and_then(|label| Ok((label, Element::build(&part.without("label"))?)))
                .map_err(|error| error.within(index))
        });
        let (names, elements) = built.collect::<Result<_>>()?;
        Self::unlinked(elements, names, description.kind() == "FeedbackTree")
    }
}

impl Build for FeedbackChain {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &["FeedbackChain"])?;
        Ok(FeedbackNet::build(description)?.to_chain())
    }
}

impl Build for FeedbackTree {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &["FeedbackTree"])?;
        Ok(FeedbackNet::build(description)?.to_tree())
    }
}

impl Build for Equilibrium {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &["Equilibrium"])?;
        description.allow(&[&Settling::KEYS[..], &["model"]].concat())?;
        Self::new(Model::build(&description.part("model")?)?).changed_by(description)
    }
}
