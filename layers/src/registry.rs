//! From a description back to a layer. A new layer gets one entry in `LAYERS`.

use feedbacknets_core::{Build, Cell, Description, Error, Layer, Registry, Result, functions};

use crate::*;
pub use crate::{branches::restore_op, merge::function_names as merge_names};

type Restore<T> = fn(&Description, Builder) -> Result<Box<T>>;

/// One kind of layer, for front ends and the manual.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Kind {
    /// Its `type` in a file.
    pub name: &'static str,
    /// The settings that its constructor takes, in order.
    pub arguments: &'static [&'static str],
    /// Its other settings.
    pub options: &'static [&'static str],
    /// What it does, and then its shapes.
    pub doc: &'static [&'static str],
}

/// Each line is `Name(arguments; options)`, after a sentence on what the layer does and one with its shapes.
macro_rules! kinds {
    ($($(#[doc = $doc:literal])+ $kind:ident($($argument:ident),* $(; $($option:ident),+)?),)*) => {
        &[$(Kind {
            name: stringify!($kind),
            arguments: &[$(stringify!($argument)),*],
            options: &[$($(stringify!($option)),+)?],
            doc: &[$($doc.trim_ascii()),+],
        }),*]
    };
}

/// Those, and for each the `restore` of the type of that name.
macro_rules! table {
    ($($(#[doc = $doc:literal])+ $kind:ident $settings:tt,)*) => {
        Table {
            kinds: kinds!($($(#[doc = $doc])+ $kind $settings,)*),
            restores: &[$(|description, build| Ok(Box::new($kind::restore(description, build)?))),*],
        }
    };
}

struct Table<T: ?Sized + 'static> {
    kinds: &'static [Kind],
    restores: &'static [Restore<T>],
}

impl<T: ?Sized> Table<T> {
    fn build(&self, description: &Description, build: Builder) -> Option<Result<Box<T>>> {
        let position = self.kinds.iter().position(|kind| kind.name == description.kind())?;
        Some(self.restores[position](description, build))
    }
}

static LAYERS: Table<dyn Layer> = table! {
    /// Gives `activation(W x + b)` along the last axis.
    /// `[N, ..., inputs]` to `[N, ..., outputs]`
    Dense(inputs, outputs, activation; bias, weight_init, bias_init, weight_norm),
    /// Slides kernels over an image. Each side becomes `(side + 2 padding - kernel) / stride + 1`, or stays with `padding = "same"`.
    /// `[N, inputs, H, W]` to `[N, outputs, H', W']`
    Conv(kernel, inputs, outputs, activation; stride, padding, dilation, groups, bias, weight_init, bias_init, weight_norm),
    /// Is the transpose of `Conv`. Each side becomes `(side - 1) stride + kernel - 2 padding + output_padding`.
    /// `[N, inputs, H, W]` to `[N, outputs, H', W']`
    ConvTranspose(kernel, inputs, outputs, activation; stride, padding, output_padding, dilation, groups, bias, weight_init, bias_init, weight_norm),
    /// Takes the largest value in each window. The stride is the window's size unless it is set.
    /// `[N, C, H, W]` to `[N, C, H', W']`
    MaxPool(window; stride, padding),
    /// Takes the mean of each window, in which padding counts as zeros.
    /// `[N, C, H, W]` to `[N, C, H', W']`
    MeanPool(window; stride, padding),
    /// Takes the largest value in windows that it chooses to give `size`.
    /// `[N, C, H, W]` to `[N, C, size...]`
    AdaptiveMaxPool(size),
    /// Takes the mean of windows that it chooses to give `size`.
    /// `[N, C, H, W]` to `[N, C, size...]`
    AdaptiveMeanPool(size),
    /// Takes the largest value of each channel.
    /// `[N, C, H, W]` to `[N, C, 1, 1]`
    GlobalMaxPool(),
    /// Takes the mean of each channel.
    /// `[N, C, H, W]` to `[N, C, 1, 1]`
    GlobalMeanPool(),
    /// Enlarges an image by `scale` or to `size`. It repeats pixels, or interpolates if `linear` is set.
    /// `[N, C, H, W]` to `[N, C, H', W']`
    Upsample(scale; size, linear),
    /// Sets values to zero at random while training, and scales the others up.
    /// Any shape to the same
    Dropout(probability; whole_channels),
    /// Normalises each channel over the batch, and keeps running statistics for testing.
    /// `[N, channels, ...]` to the same
    BatchNorm(channels; momentum, timesteps, epsilon, affine),
    /// Normalises each sample over its last axes.
    /// `[N, ..., shape...]` to the same
    LayerNorm(shape; epsilon, affine),
    /// Divides each sample by the root mean square of its last axes.
    /// `[N, ..., shape...]` to the same
    RMSNorm(shape; epsilon),
    /// Normalises each sample over groups of channels.
    /// `[N, channels, ...]` to the same
    GroupNorm(channels, groups; epsilon, affine),
    /// Normalises each channel of each sample.
    /// `[N, channels, H, W]` to the same
    InstanceNorm(channels; epsilon, affine),
    /// Gives `x / (offset + alpha * sum of x^2)^beta`, summed over so many neighbouring `channels` and `pixels`.
    /// `[N, C, H, W]` to the same
    LocalResponseNorm(channels; pixels, offset, alpha, beta),
    /// Looks up a trained row for each whole number from 0 to below `tokens`.
    /// `[N, ...]` to `[N, ..., features]`
    Embedding(tokens, features; weight_init),
    /// Lets each place of a sequence attend to the others.
    /// `[N, L, features]` to the same
    MultiHeadAttention(features, heads; causal, dropout, bias),
    /// Makes a token of each pixel, puts a class token first, and adds trained positions.
    /// `[N, features, size...]` to `[N, 1 + pixels, features]`
    PatchTokens(features, size),
    /// Keeps the first token of a sequence.
    /// `[N, L, F]` to `[N, F]`
    FirstToken(),
    /// Gives `x * weight + bias`, value by value.
    /// `[N, ..., shape...]` to the same
    Scale(shape; bias),
    /// Keeps values between `low` and `high`.
    /// Any shape to the same
    Clamp(low, high),
    /// Multiplies negative values by `slope`.
    /// Any shape to the same
    LeakyRelu(slope),
    /// Applies its layers in order.
    /// The input of the first to the output of the last
    Chain(layers),
    /// Gives `op(layer(x), x)`. The `op` is `add` unless it is set.
    /// The layer's input to the output of `op`
    SkipConnection(layer, op),
    /// Gives one input to all its layers, and joins their outputs with `op`.
    /// The layers' input to the output of `op`
    Parallel(op, layers),
    /// Gives one input to all its layers, and takes the largest output at each place.
    /// Those of its layers
    Maxout(layers),
    /// Uses another of its `layers` at each timestep, and the last from then on. `steps` makes so many copies of one `layer`.
    /// Those of its layers
    PerStep(layers; steps, layer),
    /// Gives zeros for `after` timesteps, and then applies the layer.
    /// Those of the layer
    Onset(after, layer),
    /// Runs an `RNNCell` along a sequence. `last_only` drops the time axis.
    /// `[N, T, inputs]` to `[N, T, outputs]`
    RNN(inputs, outputs, activation; reversed, last_only),
    /// Runs an `LSTMCell` along a sequence.
    /// `[N, T, inputs]` to `[N, T, outputs]`
    LSTM(inputs, outputs; reversed, last_only),
    /// Runs a `GRUCell` along a sequence.
    /// `[N, T, inputs]` to `[N, T, outputs]`
    GRU(inputs, outputs; reversed, last_only),
    /// Runs a `ConvLSTMCell` along a film.
    /// `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`
    ConvLSTM(kernel, inputs, outputs; reversed, last_only),
    /// Runs a `ConvGRUCell` along a film.
    /// `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`
    ConvGRU(kernel, inputs, outputs; reversed, last_only),
};

static CELLS: Table<dyn Cell> = table! {
    /// Is one step of a plain recurrent layer.
    /// `[N, inputs]` to `[N, outputs]`
    RNNCell(inputs, outputs, activation),
    /// Is one step of a long short-term memory.
    /// `[N, inputs]` to `[N, outputs]`
    LSTMCell(inputs, outputs),
    /// Is one step of a gated recurrent unit.
    /// `[N, inputs]` to `[N, outputs]`
    GRUCell(inputs, outputs),
    /// Is one step of an LSTM whose products are convolutions.
    /// `[N, inputs, H, W]` to `[N, outputs, H, W]`
    ConvLSTMCell(kernel, inputs, outputs),
    /// Is one step of a GRU whose products are convolutions.
    /// `[N, inputs, H, W]` to `[N, outputs, H, W]`
    ConvGRUCell(kernel, inputs, outputs),
    /// Is one step of the horizontal GRU of Linsley et al. (2018).
    /// `[N, channels, H, W]` to the same
    HGRUCell(kernel, channels; timesteps),
};

/// Those that are built in another way, mostly by the crate above.
static OTHER_LAYERS: &[Kind] = kinds! {
    /// Applies one layer so many `times` in a row. With `shared = false`, each pass has weights of its own.
    /// The layer's input to the output of its last pass
    Repeat(times, layer; shared),
    /// Runs any cell or feedback network along a sequence.
    /// `[N, T, ...]` to `[N, T, ...]`
    Recurrence(cell; reversed, last_only),
    /// Steps a feedback network until its state settles.
    /// Those of the network
    Equilibrium(model; tolerance, max_steps, solver, keep_best, jacobian_penalty, gradient_steps),
};

static NETWORKS: &[Kind] = kinds! {
    /// Stores the signal under `name` for the next timestep, and passes it on.
    /// Any shape to the same
    Splitter(name; shape, time_constant, learn_time_constant, learn_initial),
    /// Gives `op(x, feedback(what splitter name has stored))`. The `op` is `add` unless it is set.
    /// The signal's shape to the output of `op`
    Merger(name, feedback, op; delay, names, scales, fit, fit_init, fit_sequences, fit_axes),
    /// Is a network with feedback, in which the input reaches the output within one timestep.
    /// The input of the first layer to the output of the last, at each timestep
    FeedbackChain(layers),
    /// Is a network with feedback, in which each splitter holds the forward signal up for a timestep.
    /// The input of the first layer to the output of the last, at each timestep
    FeedbackTree(layers),
};

static REGISTERED: Registry<Box<dyn Cell>> = Registry::empty();

/// Every kind of layer, cell and network that is built in.
pub fn kinds() -> impl Iterator<Item = &'static Kind> {
    [LAYERS.kinds, OTHER_LAYERS, CELLS.kinds, NETWORKS].into_iter().flatten()
}

fn built_in() -> impl Iterator<Item = &'static str> {
    kinds().map(|kind| kind.name).chain(functions::names())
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
    if let Some(layer) = LAYERS.build(description, build) {
        return layer;
    }
    if let Some(function) = functions::by_name(kind) {
        return description.allow(&[]).map(|()| function);
    }
    let registered = REGISTERED.build(description).transpose()?;
    let problem = match registered.as_ref().map(|cell| cell.as_layer()) {
        Some(Some(layer)) => return Ok(dyn_clone::clone_box(layer)),
        None if kind == "Repeat" => return Repeat::restore(description, build),
        None if OTHER_LAYERS.iter().any(|other| other.name == kind) => {
            "may hold a feedback network, so load this as a `Model`"
        }
        None if built_in().all(|name| name != kind) => {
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
    CELLS.build(description, build).or_else(|| REGISTERED.build(description))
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
