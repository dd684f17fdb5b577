//! A model whose type is known only at run time.

use feedbacknets_core::{Build, Cell, Description, Error, Layer, Result};
use feedbacknets_layers::{Recurrence, registry};

use crate::{Element, Equilibrium, FeedbackNet, wrapper::wrap_cell};

/// Any cell or layer: what a checkpoint gives when its type does not matter.
#[derive(Clone)]
pub struct Model(Box<dyn Cell>);
wrap_cell!(Model);

impl Model {
    /// Hides the type of `cell`.
    pub fn new(cell: impl Cell) -> Self {
        match Element::of(&cell) {
            Element::Net(net) => Self(Box::new(net)),
            Element::Layer(layer) => Self(Box::new(layer)),
            _ => Self(Box::new(cell)),
        }
    }

    /// The feedback network, if that is what this is.
    pub fn as_net(&self) -> Option<&FeedbackNet> {
        self.0.downcast_ref()
    }

    /// The network inside, if this is an [`Equilibrium`], and otherwise this model.
    #[must_use]
    #[doc(hidden)]
    pub fn unsettled(&self) -> Self {
        self.as_equilibrium().map_or(self, Equilibrium::model).clone()
    }

    /// As an [`Equilibrium`], which keeps any limits that it has unless they are given.
    #[must_use]
    #[doc(hidden)]
    pub fn settled(&self, tolerance: Option<f32>, max_steps: Option<usize>) -> Self {
        let layer =
            self.as_equilibrium().cloned().unwrap_or_else(|| Equilibrium::new(self.clone()));
        let layer = tolerance.into_iter().fold(layer, Equilibrium::tolerance);
        Self::new(max_steps.into_iter().fold(layer, Equilibrium::max_steps))
    }

    /// [`FeedbackNet::scale_link`], also for a network inside an [`Equilibrium`].
    pub fn scale_link(&self, name: &str, factor: f32) -> Result<Self> {
        match (self.as_net(), self.as_equilibrium()) {
            (Some(net), _) => net.scale_link(name, factor).map(Self::new),
            (_, Some(layer)) => {
                Ok(Self::new(layer.with_model(layer.model().scale_link(name, factor)?)))
            }
            _ => Err(Error::unknown::<&str>("feedback link", name, [])),
        }
    }

    fn as_equilibrium(&self) -> Option<&Equilibrium> {
        self.0.downcast_ref::<Box<dyn Layer>>()?.downcast_ref()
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

/// Builds any layer of the library.
pub(crate) fn build_layer(description: &Description) -> Result<Box<dyn Layer>> {
    match description.kind() {
        "Equilibrium" => Ok(Box::new(Equilibrium::build(description)?)),
        "Recurrence" => Ok(Box::new(Recurrence::restore_with(description, |rest| {
            rest.allow(&["cell", "reversed", "last_only"])?;
            Model::build(&rest.part("cell")?)
        })?)),
        _ => registry::build_with(
            description,
            build_layer,
            &["Splitter", "Merger", "FeedbackChain", "FeedbackTree"],
        ),
    }
}
