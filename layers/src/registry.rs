//! From a description back to a layer or a cell.

use std::sync::LazyLock;

use feedbacknets_core::{
    Builder, Cell, Description, Error, Layer, Registry, Result, Schema, Settings, check_kept,
    functions, has_state, read_with, unbuildable,
};

pub use crate::merge::function_names as merge_names;

/// The layers that the crate above builds, since they may hold a feedback network.
pub const HOLDERS_OF_NETWORKS: [&str; 2] = ["Recurrence", "Equilibrium"];
/// The kinds with a state that the crate above builds.
pub const PARTS_OF_NETWORKS: [&str; 4] = ["Splitter", "Merger", "FeedbackChain", "FeedbackTree"];

static BUILT_IN: LazyLock<Vec<Kind>> = LazyLock::new(crate::exported::kinds);
static REGISTERED: Registry<Box<dyn Cell>> = Registry::empty();

/// What a description of this crate gives.
pub enum Built {
    /// Something without a state.
    Layer(Box<dyn Layer>),
    /// Something with a state.
    Cell(Box<dyn Cell>),
}

type Make<T> = dyn Fn(&Description, Builder) -> Result<T> + Send + Sync;

/// One kind of `T` that is built in.
pub struct Kind<T = Built> {
    /// The kind's `type` in a file.
    pub name: &'static str,
    /// Gives the kind's keys and its documentation.
    pub schema: fn() -> Schema,
    /// Builds it from its description, with a builder for its sub-layers.
    pub make: Box<Make<T>>,
}

impl<T> Kind<T> {
    /// The kind that has the settings `S`, from which `make` builds it.
    pub fn new<S: Settings>(make: impl Fn(S) -> Result<T> + Send + Sync + 'static) -> Self {
        let make = Box::new(move |own: &Description, build| make(read_with(own, build)?));
        Self { name: S::KIND, schema: S::schema, make }
    }
}

impl Kind {
    pub(crate) fn layer<S: Settings + 'static, L: Layer>(make: fn(S) -> Result<L>) -> Self {
        Self::new(move |settings| Ok(Built::Layer(<dyn Layer>::boxed(make(settings)?))))
    }

    pub(crate) fn cell<S: Settings + 'static, C: Cell>(make: fn(S) -> Result<C>) -> Self {
        Self::new(move |settings| Ok(Built::Cell(Box::new(make(settings)?))))
    }
}

/// Every kind of layer and cell that this crate builds.
pub fn kinds() -> impl Iterator<Item = Schema> {
    BUILT_IN.iter().map(|kind| (kind.schema)())
}

fn built_in() -> impl Iterator<Item = &'static str> {
    let own = BUILT_IN.iter().map(|kind| kind.name);
    own.chain(HOLDERS_OF_NETWORKS).chain(PARTS_OF_NETWORKS).chain(functions::names())
}

/// Lets experiment files and checkpoints name your own layer or cell, from now on and in this process.
///
/// `build` makes it from a [`Description`], and [`Layer::describe`] must give such a description back.
/// A struct that derives [`Settings`](macro@Settings) does both: see `read_settings`.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// #[derive(Clone, Parameters)]
/// struct Power(f32);
///
/// impl Layer for Power {
///     fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
///         Ok(x.powf(self.0))
///     }
///
///     fn describe(&self) -> Description {
///         Description::new("Power").with("exponent", self.0)
///     }
/// }
///
/// register_layer("Power", |settings| Ok(Power(settings.get("exponent")?)))?;
/// let again = Chain::build(&chain![Power(3.0)].describe())?;
/// assert_eq!(again.call(&Tensor::scalar(2.0))?.item()?, 8.0);
/// # Ok::<(), Error>(())
/// ```
pub fn register_layer<C: Cell>(
    name: &str,
    build: impl Fn(&Description) -> Result<C> + Send + Sync + 'static,
) -> Result<()> {
    REGISTERED.add(name, built_in(), move |description| {
        let cell = build(description)?;
        check_kept(description, &cell.architecture())?;
        Ok(Box::new(cell))
    })
}

/// Builds any layer or cell of this crate, or one that is registered.
pub fn build(description: &Description) -> Result<Box<dyn Cell>> {
    Ok(match build_with(description, build)? {
        Built::Layer(layer) => Box::new(layer),
        Built::Cell(cell) => cell,
    })
}

/// Builds a layer or cell of this crate or a registered one, whose sub-layers `build` makes.
pub fn build_with(description: &Description, build: Builder) -> Result<Built> {
    let name = description.kind();
    if let Some(kind) = BUILT_IN.iter().find(|kind| kind.name == name) {
        return (kind.make)(description, build);
    }
    if let Some(function) = functions::by_name(name) {
        return description.allow(&[]).map(|()| Built::Layer(function));
    }
    match REGISTERED.build(description).transpose()? {
        Some(cell) => {
            Ok(cell.as_layer().map(dyn_clone::clone_box).map_or(Built::Cell(cell), Built::Layer))
        }
        None if PARTS_OF_NETWORKS.contains(&name) => Err(has_state(description)),
        None if HOLDERS_OF_NETWORKS.contains(&name) => {
            let problem =
                format!("a {name} may hold a feedback network, so load this as a `Model`");
            Err(Error::name(name, problem))
        }
        None => {
            Err(unbuildable(description, built_in().map(String::from).chain(REGISTERED.kinds())))
        }
    }
}

/// Refuses a description of another kind than the caller asked for.
pub fn expect_kind(description: &Description, kinds: &[&str]) -> Result<()> {
    if kinds.contains(&description.kind()) {
        return Ok(());
    }
    let (found, wanted) = (description.title(), kinds[0]);
    Err(Error::name(
        found,
        format!("the model is a {found}, not a {wanted}; `Model` loads any kind"),
    ))
}
