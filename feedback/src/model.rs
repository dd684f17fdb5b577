//! A model whose type is known only at run time.

use feedbacknets_core::{Cell, Layer};
use feedbacknets_layers::Chain;

use crate::{Element, FeedbackChain, FeedbackNet, FeedbackTree, wrapper::wrap_cell};

/// Any cell or layer: what a checkpoint gives when its type does not matter.
#[derive(Clone)]
pub struct Model(pub(crate) Box<dyn Cell>);
wrap_cell!(Model);

impl Model {
    /// Hides the type of `cell`.
    pub fn new(cell: impl Cell) -> Self {
        Self::of(&cell)
    }

    /// A copy of a `cell` that is only borrowed, such as the model that a plugin sees.
    pub fn of(cell: &dyn Cell) -> Self {
        match Element::of(cell) {
            Element::Net(net) => Self(Box::new(net)),
            Element::Layer(layer) => Self(Box::new(layer)),
            _ => Self(dyn_clone::clone_box(cell)),
        }
    }

    /// The feedback network, if that is what this is.
    pub fn as_net(&self) -> Option<&FeedbackNet> {
        self.0.downcast_ref()
    }

    /// The feedback network, or a [`Chain`] as one, with the same names for its parameters.
    pub fn to_net(&self) -> Option<FeedbackNet> {
        self.as_net()
            .cloned()
            .or_else(|| FeedbackNet::of_chain(self.as_layer()?.downcast_ref::<Chain>()?))
    }
}

impl Element {
    pub(crate) fn of(cell: &dyn Cell) -> Self {
        let net = (cell.downcast_ref::<FeedbackNet>())
            .or_else(|| cell.downcast_ref::<FeedbackChain>().map(|chain| &**chain))
            .or_else(|| cell.downcast_ref::<FeedbackTree>().map(|tree| &**tree))
            .or_else(|| cell.downcast_ref::<Model>().and_then(Model::as_net));
        match (net, cell.as_layer()) {
            (Some(net), _) => Self::Net(net.clone()),
            (None, Some(layer)) => Self::Layer(<dyn Layer>::boxed(dyn_clone::clone_box(layer))),
            (None, None) => Self::Cell(dyn_clone::clone_box(cell)),
        }
    }
}

impl<C: Cell> From<C> for Element {
    fn from(cell: C) -> Self {
        Self::of(&cell)
    }
}
