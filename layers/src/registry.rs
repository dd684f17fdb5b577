//! From a description back to a layer. A new layer gets one line in `LAYERS`.

use feedbacknets_core::{Build, Cell, Description, Error, Layer, Registry, Result, functions};

pub use crate::branches::restore_op;
use crate::*;

type Restore<T> = fn(&Description, Builder) -> Result<Box<T>>;

/// Each kind with the `restore` of the type of that name.
macro_rules! table {
    ($($kind:ident),* $(,)?) => {
        &[$((stringify!($kind), |description, build| Ok(Box::new($kind::restore(description, build)?)))),*]
    };
}

static LAYERS: &[(&str, Restore<dyn Layer>)] = table! {
    AdaptiveMaxPool,
    AdaptiveMeanPool,
    BatchNorm,
    Chain,
    Clamp,
    Conv,
    ConvGRU,
    ConvLSTM,
    ConvTranspose,
    Dense,
    Dropout,
    Embedding,
    FirstToken,
    GRU,
    GlobalMaxPool,
    GlobalMeanPool,
    GroupNorm,
    InstanceNorm,
    LSTM,
    LayerNorm,
    LeakyRelu,
    LocalResponseNorm,
    MaxPool,
    Maxout,
    MeanPool,
    MultiHeadAttention,
    Onset,
    Parallel,
    PatchTokens,
    PerStep,
    RMSNorm,
    RNN,
    Scale,
    SkipConnection,
    Upsample,
};

static CELLS: &[(&str, Restore<dyn Cell>)] =
    table! { ConvGRUCell, ConvLSTMCell, GRUCell, HGRUCell, LSTMCell, RNNCell };

/// The kinds of the crate above, which no user may take either.
const NETWORKS: [&str; 4] = ["Splitter", "Merger", "FeedbackChain", "FeedbackTree"];
const OTHER_LAYERS: [&str; 3] = ["Repeat", "Equilibrium", "Recurrence"];

static REGISTERED: Registry<Box<dyn Cell>> = Registry::empty();

fn with_state() -> impl Iterator<Item = &'static str> {
    CELLS.iter().map(|(name, _)| *name).chain(NETWORKS)
}

fn built_in() -> impl Iterator<Item = &'static str> {
    let layers = LAYERS.iter().map(|(name, _)| *name).chain(OTHER_LAYERS);
    layers.chain(functions::names()).chain(with_state())
}

/// Lets experiment files and checkpoints name your own layer or cell, from now on and in this process.
///
/// `build` makes it from a [`Description`], and [`Layer::describe`] must give such a description back.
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
        description.check_kept_by(&cell.architecture())?;
        Ok(Box::new(cell))
    })
}

/// Builds any layer of this crate.
pub fn build(description: &Description) -> Result<Box<dyn Layer>> {
    build_with(description, build)
}

/// Builds a layer of this crate or a registered one, whose sub-layers `build` makes.
pub fn build_with(description: &Description, build: Builder) -> Result<Box<dyn Layer>> {
    let kind = description.kind();
    if let Some((_, restore)) = LAYERS.iter().find(|(name, _)| *name == kind) {
        return restore(description, build);
    }
    if let Some(function) = functions::by_name(kind) {
        return description.allow(&[]).map(|()| function);
    }
    let registered = REGISTERED.build(description).transpose()?;
    let problem = match registered.as_ref().map(|cell| cell.as_layer()) {
        Some(Some(layer)) => return Ok(dyn_clone::clone_box(layer)),
        None if kind == "Repeat" => return Repeat::restore(description, build),
        None if OTHER_LAYERS.contains(&kind) => {
            "may hold a feedback network, so load this as a `Model`"
        }
        None if with_state().all(|name| name != kind) => {
            return Err(
                description.unbuildable(built_in().map(String::from).chain(REGISTERED.kinds()))
            );
        }
        _ => "has a state, so it must stand directly in a FeedbackChain or FeedbackTree",
    };
    Err(Error::name(kind, format!("a {kind} {problem}")))
}

/// Builds a recurrent cell of this crate or anything registered, if that is what is described.
pub fn build_cell(description: &Description, build: Builder) -> Option<Result<Box<dyn Cell>>> {
    let own = CELLS.iter().find(|(name, _)| *name == description.kind());
    own.map(|(_, restore)| restore(description, build)).or_else(|| REGISTERED.build(description))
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

impl Build for Chain {
    fn build(description: &Description) -> Result<Self> {
        expect_kind(description, &["Chain"])?;
        Self::restore(description, build)
    }
}
