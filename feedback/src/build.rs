//! From a description back to a network, and to the layers that hold one.

use std::sync::LazyLock;

use feedbacknets_core::{
    Build, Builder, Cell, Description, Layer, Result, Schema, Setting, Settings, has_state,
    read_with,
};
use feedbacknets_layers::{
    Chain, Recurrence,
    registry::{self, Built, Kind},
};

use crate::{
    Element, Equilibrium, FeedbackChain, FeedbackNet, FeedbackTree, Model,
    merger::MergerSettings,
    net::{ChainSettings, TreeSettings},
    splitter::SplitterSettings,
};

/// The kinds of this crate. The registry of layers lists their names too, so that no user can take one.
static KINDS: LazyLock<[Kind<Element>; 6]> = LazyLock::new(|| {
    [
        Kind::new(|layer: Recurrence<Model>| Ok(Element::Layer(Box::new(layer)))),
        Kind::new(|layer: Equilibrium| Ok(Element::Layer(Box::new(layer)))),
        Kind::new(|settings: SplitterSettings| Ok(settings.build().into())),
        Kind::new(|settings: MergerSettings| settings.build().map(Element::Merger)),
        Kind::new(|ChainSettings { layers }| build_net(layers, false).map(Element::Net)),
        Kind::new(|TreeSettings { layers }| build_net(layers, true).map(Element::Net)),
    ]
});

/// Every kind of layer, cell and network that is built in.
pub fn kinds() -> impl Iterator<Item = Schema> {
    registry::kinds().chain(KINDS.iter().map(|kind| (kind.schema)()))
}

/// The [`Settings`] that `description` has, with any sub-layers built. A key that they lack is refused.
///
/// With it, one struct says all that files and checkpoints know about your own layer:
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*, feedbacknets_feedback::*};
/// #[derive(Clone, Parameters, Settings)]
/// struct Power {
///     #[setting(default = 2.0)]
///     exponent: f32,
/// }
///
/// impl Layer for Power {
///     fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
///         Ok(x.powf(self.exponent))
///     }
///
///     fn describe(&self) -> Description {
///         self.description()
///     }
/// }
///
/// register_layer("Power", read_settings::<Power>)?;
/// let again = Chain::build(&chain![Power { exponent: 3.0 }].describe())?;
/// assert_eq!(again.call(&Tensor::scalar(2.0))?.item()?, 8.0);
/// # Ok::<(), Error>(())
/// ```
pub fn read_settings<S: Settings>(description: &Description) -> Result<S> {
    read_with(description, build_cell)
}

/// Builds any layer or cell of the library.
fn build_cell(description: &Description) -> Result<Box<dyn Cell>> {
    Model::build(description).map(|model| model.0)
}

fn build_net(layers: Vec<Description>, is_tree: bool) -> Result<FeedbackNet> {
    let built = layers.into_iter().enumerate().map(|(index, part)| {
        let label = part.get_or("label", index.to_string());
        label
            .and_then(|label| Ok((label, Element::build(&part.without("label"))?)))
            .map_err(|error| error.within(index))
    });
    let (names, elements) = built.collect::<Result<_>>()?;
    FeedbackNet::unlinked(elements, names, is_tree)
}

impl Build for Element {
    fn build(description: &Description) -> Result<Self> {
        if let Some(kind) = KINDS.iter().find(|kind| kind.name == description.kind()) {
            return (kind.make)(description, build_cell);
        }
        Ok(match registry::build_with(description, build_cell)? {
            Built::Layer(layer) => Self::Layer(layer),
            Built::Cell(cell) => Self::of(&*cell),
        })
    }
}

impl Build for Model {
    fn build(description: &Description) -> Result<Self> {
        Ok(Self(match Element::build(description)? {
            Element::Net(net) => Box::new(net),
            Element::Layer(layer) => Box::new(layer),
            Element::Cell(cell) => cell,
            Element::Splitter(_) | Element::Merger(_) => {
                return Err(has_state(description));
            }
        }))
    }
}

impl Setting for Model {
    fn read_setting(description: &Description, key: &str, _: Builder) -> Result<Self> {
        Self::build(&description.part(key)?)
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_part(key, self.architecture())
    }

    fn type_hint() -> String {
        Box::<dyn Layer>::type_hint()
    }
}

/// A plain `Chain` is taken too, as a network without feedback.
impl Build for FeedbackNet {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(
            description,
            &[ChainSettings::KIND, TreeSettings::KIND, Chain::KIND],
        )?;
        let ChainSettings { layers } = read_settings(description)?;
        build_net(layers, description.kind() == TreeSettings::KIND)
    }
}

impl Build for FeedbackChain {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &[ChainSettings::KIND])?;
        Ok(FeedbackNet::build(description)?.to_chain())
    }
}

impl Build for FeedbackTree {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &[TreeSettings::KIND])?;
        Ok(FeedbackNet::build(description)?.to_tree())
    }
}

impl Build for Equilibrium {
    fn build(description: &Description) -> Result<Self> {
        registry::expect_kind(description, &[Self::KIND])?;
        read_settings(description)
    }
}
