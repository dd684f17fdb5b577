//! The ways in which signals join: feedback with the forward signal, or the branches of a layer.

use std::any::{Any, type_name};

use dyn_clone::DynClone;
use feedbacknets_core::{
    Builder, Context, Description, Device, Error, Fact, Facts, IntoTensor, Layer, Parameters,
    Registry, Result, Setting, Settings, State, Tensor, Walk, WalkMut, as_closure, check_kept,
    fused, fusing, parameters, read_with, unbuildable,
};

/// How a `Merger` joins feedback with the forward signal, and a [`Parallel`](crate::Parallel) its branches.
///
/// Any function of two tensors will do, such as [`add`]. Implement this trait for an operation
/// that has parameters, or that treats several splitters or branches differently:
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// #[derive(Clone, Parameters)]
/// struct Gated;
///
/// impl Merge for Gated {
///     fn merge(&self, x: &Tensor, others: &[Tensor], _: &mut Context) -> Result<Tensor> {
///         x.try_add(&others[0].try_mul(&others[1].sigmoid())?)
///     }
/// }
///
/// let layer = Parallel::new(Gated).branch(identity).branch(relu).branch(|x: &Tensor| x * 0.0);
/// assert_eq!(layer.call(&Tensor::from([[2.0]]))?.item()?, 3.0);
/// # Ok::<(), Error>(())
/// ```
pub trait Merge: Parameters + DynClone + Any + Send + Sync {
    /// Joins `x` with the feedback, which has one tensor for each splitter that is read or each further branch.
    fn merge(&self, x: &Tensor, feedback: &[Tensor], context: &mut Context) -> Result<Tensor>;

    /// The state before the first step, for an operation that has one. Only a `Merger` keeps it.
    fn merge_start(
        &self,
        _x: &[usize],
        _feedback: &[Vec<usize>],
        _device: &Device,
    ) -> Result<State> {
        Ok(State::new())
    }

    /// [`Merge::merge`] from a `state`, with the next one.
    fn merge_step(
        &self,
        state: &State,
        x: &Tensor,
        feedback: &[Tensor],
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        Ok((state.clone(), self.merge(x, feedback, context)?))
    }

    /// The shape of the result. The default merges zeros in test mode.
    fn merged_shape(
        &self,
        x: &[usize],
        feedback: &[Vec<usize>],
        device: &Device,
    ) -> Result<Vec<usize>> {
        let zeros = |shape: &[usize]| Tensor::full_on(shape, 0.0, device);
        let feedback: Vec<_> = feedback.iter().map(|shape| zeros(shape)).collect();
        // Through `within`, so that a `call` inside the merge is in test mode too.
        let merged =
            Context::testing().within("", |context| self.merge(&zeros(x), &feedback, context));
        Ok(merged?.shape().to_vec())
    }

    /// The feedback that has no effect, which is what a lesion puts in its place.
    fn neutral(&self) -> f32 {
        0.0
    }

    /// What is printed, and what a checkpoint stores.
    fn describe(&self) -> Description {
        Description::custom(type_name::<Self>())
    }

    /// Whether the result depends on nothing but the signals and the parameters, as in [`Layer::is_pure`].
    fn is_pure(&self) -> bool {
        false
    }

    /// What the rest of a network needs to know about it, as in [`Layer::facts`].
    fn facts(&self) -> Facts {
        Facts::default()
    }
}

dyn_clone::clone_trait_object!(Merge);

/// A [`Merge`], or a function or closure of two `&Tensor`s. `Marker` only keeps those apart.
pub trait IntoMerge<Marker> {
    /// As a boxed operation.
    fn into_merge(self) -> Box<dyn Merge>;
}

impl<M: Merge> IntoMerge<()> for M {
    fn into_merge(self) -> Box<dyn Merge> {
        Box::new(self)
    }
}

impl<F, R> IntoMerge<fn() -> R> for F
where
    F: Fn(&Tensor, &Tensor) -> R + Clone + Send + Sync + 'static,
    R: IntoTensor,
{
    fn into_merge(self) -> Box<dyn Merge> {
        match BUILT_IN.iter().find(|known| (known.function as &dyn Any).is::<F>()) {
            Some(known) => Box::new(known.clone()),
            None => Box::new(Closure(
                std::sync::Arc::new(move |x, feedback| {
                    as_closure(type_name::<F>(), || self(x, feedback)).into_tensor()
                }),
                type_name::<F>(),
            )),
        }
    }
}

/// `x + f`
pub fn add(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    same_shape(x.shape(), f.shape())?;
    x.try_add(f)
}

/// `x - f`
pub fn subtract(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    same_shape(x.shape(), f.shape())?;
    x.try_sub(f)
}

/// `x * f`. With a zero state and no bias the first step is zero; [`gain`] avoids that.
pub fn multiply(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    same_shape(x.shape(), f.shape())?;
    x.try_mul(f)
}

/// `x * (1 + f)`
pub fn gain(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    same_shape(x.shape(), f.shape())?;
    fused::gain(x, f)
}

/// `x` followed by `f` along axis 1: the features of a vector, or the channels.
pub fn concat(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    joined_shape(x.shape(), f.shape())?;
    Tensor::concat(&[x.clone(), f.clone()], 1)
}

/// `x`, then `f`, along the last axis: the features of a sequence, as a bidirectional layer joins them.
pub fn concat_last(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    Tensor::concat(&[x.clone(), f.clone()], widened_shape(x.shape(), f.shape())?.len() - 1)
}

/// `relu(x - f)`, then `relu(f - x)`, along axis 1: the two populations of errors in predictive coding.
pub fn rectified_errors(x: &Tensor, f: &Tensor) -> Result<Tensor> {
    let error = subtract(x, f)?;
    concat(&error.relu(), &(-error).relu())
}

/// `f` alone. In a feedback network, such a merger starts a new path from what a splitter holds.
pub fn replace(_x: &Tensor, f: &Tensor) -> Result<Tensor> {
    Ok(f.clone())
}

fn doubled_shape(x: &[usize], f: &[usize]) -> Result<Vec<usize>> {
    joined_shape(&same_shape(x, f)?, x)
}

fn second_shape(_: &[usize], f: &[usize]) -> Result<Vec<usize>> {
    Ok(f.to_vec())
}

fn widened_shape(x: &[usize], f: &[usize]) -> Result<Vec<usize>> {
    match (x, f) {
        ([start @ .., own], [other_start @ .., other]) if start == other_start && x.len() > 1 => {
            Ok([start, &[own.saturating_add(*other)]].concat())
        }
        _ => Err(Error::shape(
            format!("a signal to merge of the first one's shape {x:?}, except along the last axis"),
            f,
        )),
    }
}

/// The shape `x`, if `f` fits it. Feedback may be shared along an axis, such as one gain for a whole channel, but never between samples.
fn same_shape(x: &[usize], f: &[usize]) -> Result<Vec<usize>> {
    let fits = |axis: usize| f[axis] == x[axis] || (f[axis] == 1 && axis > 0);
    if f.len() == x.len() && (0..x.len()).all(fits) {
        return Ok(x.to_vec());
    }
    Err(Error::shape(format!("a signal to merge of the first one's shape {x:?}"), f))
}

fn joined_shape(x: &[usize], f: &[usize]) -> Result<Vec<usize>> {
    if x.len() < 2 || f.len() != x.len() || f[0] != x[0] || f[2..] != x[2..] {
        return Err(Error::shape(
            format!("a signal to merge of the first one's shape {x:?}, except along axis 1"),
            f,
        ));
    }
    Ok([&[x[0], x[1].saturating_add(f[1])], &x[2..]].concat())
}

type ShapeRule = fn(&[usize], &[usize]) -> Result<Vec<usize>>;

/// What a container may take for granted about an operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Joining {
    /// A plain sum, which can be done in another layer's pass.
    Sum,
    /// It keeps the forward signal's shape, and feedback of zero has no effect.
    Modulation,
    /// The shape of the result follows from that of the forward signal.
    Fixed,
    /// The feedback is appended along axis 1.
    Concatenation,
    /// The feedback is appended along the last axis.
    Widening,
    /// The forward signal is dropped.
    Replacement,
    /// A user's operation, or one with layers.
    Unknown,
}

impl Joining {
    /// How `op` joins signals.
    pub fn of(op: &dyn Merge) -> Self {
        (op as &dyn Any).downcast_ref::<BuiltIn>().map_or(Self::Unknown, |known| known.joining)
    }

    /// Whether the shape of the result follows from that of the forward signal alone.
    pub fn is_fixed(self) -> bool {
        matches!(self, Self::Sum | Self::Modulation | Self::Fixed)
    }
}

/// A function of this file as an operation. With several splitters it is applied to each in turn.
#[derive(Clone)]
struct BuiltIn {
    name: &'static str,
    function: &'static (dyn Any + Send + Sync),
    apply: fn(&Tensor, &Tensor) -> Result<Tensor>,
    shape: ShapeRule,
    joining: Joining,
    neutral: f32,
}
parameters!(BuiltIn {});

macro_rules! built_in {
    ($function:ident, $shape:ident, $joining:ident, neutral: $neutral:literal) => {
        BuiltIn {
            name: stringify!($function),
            function: &$function,
            apply: $function,
            shape: $shape,
            joining: Joining::$joining,
            neutral: $neutral,
        }
    };
}

static BUILT_IN: [BuiltIn; 8] = [
    built_in!(add, same_shape, Sum, neutral: 0.0),
    built_in!(subtract, same_shape, Modulation, neutral: 0.0),
    built_in!(multiply, same_shape, Fixed, neutral: 1.0),
    built_in!(gain, same_shape, Modulation, neutral: 0.0),
    built_in!(concat, joined_shape, Concatenation, neutral: 0.0),
    built_in!(concat_last, widened_shape, Widening, neutral: 0.0),
    built_in!(rectified_errors, doubled_shape, Fixed, neutral: 0.0),
    built_in!(replace, second_shape, Replacement, neutral: 0.0),
];

impl Merge for BuiltIn {
    fn merge(&self, x: &Tensor, feedback: &[Tensor], _: &mut Context) -> Result<Tensor> {
        feedback.iter().try_fold(x.clone(), |x, f| (self.apply)(&x, f))
    }

    fn merged_shape(&self, x: &[usize], feedback: &[Vec<usize>], _: &Device) -> Result<Vec<usize>> {
        feedback.iter().try_fold(x.to_vec(), |x, f| (self.shape)(&x, f))
    }

    fn neutral(&self) -> f32 {
        self.neutral
    }

    fn describe(&self) -> Description {
        Description::new(self.name)
    }

    fn is_pure(&self) -> bool {
        true
    }

    fn facts(&self) -> Facts {
        let concatenates = self.joining == Joining::Concatenation;
        Facts::from([Fact::Keeps]).with(concatenates.then_some(Fact::Concatenates))
    }
}

type SharedFunction = std::sync::Arc<dyn Fn(&Tensor, &Tensor) -> Result<Tensor> + Send + Sync>;

/// A user's function, with its type's name.
#[derive(Clone)]
struct Closure(SharedFunction, &'static str);
parameters!(Closure {});

impl Merge for Closure {
    fn merge(&self, x: &Tensor, feedback: &[Tensor], _: &mut Context) -> Result<Tensor> {
        fusing(|| feedback.iter().try_fold(x.clone(), |x, f| (self.0)(&x, f)), |y| vec![y])
    }

    fn describe(&self) -> Description {
        Description::custom(self.1)
    }
}

/// `layer(concat(x, f))`: a merge operation that is learned.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*};
/// let layer = SkipConnection::new(Dense::new(3, 8, relu), ConcatThen::new(Dense::new(8 + 3, 5, tanh)));
/// assert_eq!(layer.call(&Tensor::ones([2, 3]))?.shape(), [2, 5]);
/// assert_eq!(layer.parameters()[2].0, "op.layer.weight");
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Parameters, Settings)]
pub struct ConcatThen {
    /// What takes the signals once they are concatenated.
    layer: Box<dyn Layer>,
}

impl ConcatThen {
    /// `layer` takes the features or channels of the forward signal, then those of the feedback.
    pub fn new(layer: impl Layer) -> Self {
        Self { layer: <dyn Layer>::boxed(layer) }
    }
}

impl Merge for ConcatThen {
    fn merge(&self, x: &Tensor, feedback: &[Tensor], context: &mut Context) -> Result<Tensor> {
        context.apply(
            "layer",
            &*self.layer,
            &feedback.iter().try_fold(x.clone(), |x, f| concat(&x, f))?,
        )
    }

    fn merged_shape(
        &self,
        x: &[usize],
        feedback: &[Vec<usize>],
        device: &Device,
    ) -> Result<Vec<usize>> {
        let joined = feedback.iter().try_fold(x.to_vec(), |x, f| joined_shape(&x, f))?;
        self.layer.output_shape(&joined, device).map_err(|error| error.within("layer"))
    }

    fn describe(&self) -> Description {
        self.description()
    }

    fn is_pure(&self) -> bool {
        self.layer.is_pure()
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::Concatenates]).then("layer", self.layer.facts())
    }
}

static REGISTERED: Registry<Box<dyn Merge>> = Registry::empty();

/// The functions that an `op` can name.
pub fn function_names() -> impl Iterator<Item = &'static str> {
    BUILT_IN.iter().map(|known| known.name)
}

fn built_in_names() -> impl Iterator<Item = &'static str> {
    function_names().chain([ConcatThen::KIND, "Formula"])
}

/// Lets experiment files and checkpoints name your own [`Merge`] as an `op`, as [`register_layer`](crate::register_layer) does for a layer.
pub fn register_merge<M: Merge>(
    name: &str,
    build: impl Fn(&Description) -> Result<M> + Send + Sync + 'static,
) -> Result<()> {
    REGISTERED.add(name, built_in_names(), move |description| {
        let merge = build(description)?;
        check_kept(description, &merge.describe())?;
        Ok(Box::new(merge))
    })
}

fn build_merge(description: &Description, build: Builder) -> Result<Box<dyn Merge>> {
    match BUILT_IN.iter().find(|known| known.name == description.kind()) {
        Some(known) => description.allow(&[]).map(|()| Box::new(known.clone()) as _),
        None if description.kind() == ConcatThen::KIND => {
            Ok(Box::new(read_with::<ConcatThen>(description, build)?))
        }
        None if let Some(formula) = crate::formula::build_merge(description, build) => formula,
        None => REGISTERED.build(description).unwrap_or_else(|| {
            Err(unbuildable(
                description,
                built_in_names().map(String::from).chain(REGISTERED.kinds()),
            ))
        }),
    }
}

impl Setting for Box<dyn Merge> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        build_merge(&description.part(key)?, build).map_err(|error| error.within(key))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_part(key, self.describe())
    }

    fn type_hint() -> String {
        "str | Mapping[str, Any] | Layer | Callable[..., Any]".into()
    }
}

impl Parameters for Box<dyn Merge> {
    fn visit(&self, walk: &mut Walk) {
        walk.part(|| Some(self.describe()), |walk| (**self).visit(walk));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        (**self).visit_mut(walk);
    }
}
