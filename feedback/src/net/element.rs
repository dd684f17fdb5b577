//! One place in a feedback network.

use feedbacknets_core::{
    Cell, Description, Fact, Facts, Layer, Parameters, Walk, WalkMut, print_as,
};

use super::FeedbackNet;
use crate::{Merger, Splitter};

/// One place in a feedback network. Layers, splitters, mergers and cells convert into it.
#[derive(Clone)]
#[non_exhaustive]
pub enum Element {
    /// An ordinary layer.
    Layer(Box<dyn Layer>),
    /// Stores the activation.
    Splitter(Splitter),
    /// Joins feedback with the activation.
    Merger(Merger),
    /// A feedback network of its own. Its names are apart from those around it.
    Net(FeedbackNet),
    /// Any other recurrent cell.
    Cell(Box<dyn Cell>),
}
print_as!(Element, describe);

impl Element {
    pub(crate) fn describe(&self) -> Description {
        match self {
            Self::Layer(layer) => layer.describe(),
            Self::Splitter(splitter) => splitter.describe(),
            Self::Merger(merger) => merger.describe(),
            Self::Net(net) => net.architecture(),
            Self::Cell(cell) => cell.architecture(),
        }
    }

    /// The facts of a `net` with this as its next element, called `name`.
    pub(crate) fn add_facts(&self, net: Facts, name: &str) -> Facts {
        match self {
            Self::Layer(layer) => net.then(name, layer.facts()),
            Self::Splitter(splitter) => {
                net.then(name, [Fact::Stores(splitter.name().into())].into())
            }
            Self::Merger(merger) => merger.add_facts(net, name),
            Self::Net(inner) => net.then(name, inner.cell_facts()),
            Self::Cell(cell) => net.then(name, cell.cell_facts()),
        }
    }

    /// Whether it takes no notice of the signal that arrives, as a merger with `replace` does.
    pub fn replaces(&self) -> bool {
        matches!(self, Self::Merger(merger) if merger.replaces())
    }
}

impl From<Splitter> for Element {
    fn from(splitter: Splitter) -> Self {
        Self::Splitter(splitter)
    }
}

impl From<Merger> for Element {
    fn from(merger: Merger) -> Self {
        Self::Merger(merger)
    }
}

impl Parameters for Element {
    fn visit(&self, walk: &mut Walk) {
        match self {
            Self::Layer(layer) => layer.visit(walk),
            Self::Splitter(splitter) => splitter.visit(walk),
            Self::Merger(merger) => merger.visit(walk),
            Self::Net(net) => net.visit(walk),
            Self::Cell(cell) => walk.part(|| Some(cell.architecture()), |walk| cell.visit(walk)),
        }
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        match self {
            Self::Layer(layer) => layer.visit_mut(walk),
            Self::Splitter(splitter) => splitter.visit_mut(walk),
            Self::Merger(merger) => merger.visit_mut(walk),
            Self::Net(net) => net.visit_mut(walk),
            Self::Cell(cell) => cell.visit_mut(walk),
        }
    }
}
