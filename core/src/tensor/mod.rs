//! The tensor type and how it is stored.

mod arithmetic;
mod create;
mod elementwise;
mod kind;
mod map;
pub(crate) mod raw;
mod read;
mod reduce;
mod reshape;
mod sameness;

use std::sync::{Arc, OnceLock, Weak};

use burn::backend::{
    AutodiffBackend, Dispatch, Flex, TensorData, TensorMetadata, ops::FloatTensorOps,
};

use feedbacknets_kernels::waiting;

pub(crate) use create::{burn_shape, checked_len};
pub use kind::{Kind, dims};
pub use map::{State, TensorMap, Weights};

use crate::{
    Device, Error, Result,
    cpu::{Uses, census},
    device::remembered,
    listing::is_listed,
    pass::{ambient, tape::Tape},
    primitive::{Detach, Move, apply, journal::Noted},
    program::{deferred::Deferred, trace},
    tensor::raw::{Raw, is_tracked, primitive, untracked},
};

/// An array of `f32` with one or more axes, on some [`Device`].
///
/// A tensor never changes, and cloning it copies no values. The batch is the first axis, and
/// images are `[batch, channels, height, width]`. A single number has shape `[1]`. Arithmetic
/// broadcasts as NumPy's does.
///
/// ```
/// # use feedbacknets_core::*;
/// let x = Tensor::from([[1.0, 2.0], [3.0, 4.0]]);
/// let y = (&x * 2.0 + Tensor::from([10.0, 20.0])).matmul(&x)?;
/// assert_eq!(y.shape(), [2, 2]);
/// assert_eq!(y.to_vec()?, [84.0, 120.0, 100.0, 144.0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Tensor(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    body: Body,
    shape: Vec<usize>,
    /// The one sample that fills the batch, if that is how this tensor was made.
    sample: Option<Tensor>,
    /// Set under a gradient that is inside another.
    noted: Option<Noted>,
    kind: Kind,
    /// Whether the operations take it for a number without axes.
    is_single: bool,
    /// Made when the CPU kernels first use this tensor as a weight.
    uses: OnceLock<Arc<Uses>>,
}

#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "a box would cost each tensor an allocation")]
enum Body {
    Stored(Stored),
    /// It is on the CPU, and is computed when it is first read.
    Deferred(Arc<Deferred>),
}

#[derive(Clone)]
struct Stored {
    raw: Raw,
    layout: Layout,
    /// `None` for a constant, and for a tensor that the user differentiates with Burn directly.
    tape: Option<Weak<Tape>>,
}

/// The order of the axes that Burn sees.
///
/// The CPU kernels want channels last. Burn would copy a permuted view back in every elementwise
/// operation and every sum of gradients, so it is given the unpermuted tensor instead.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Layout {
    Plain,
    ChannelsLast,
}

impl Tensor {
    /// The size of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape
    }

    /// The number of axes.
    pub fn rank(&self) -> usize {
        self.0.shape.len()
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.0.shape.iter().product()
    }

    /// Whether an axis has size zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where the values are.
    pub fn device(&self) -> Device {
        match &self.0.body {
            Body::Stored(stored) => Device::of(stored.raw.device()),
            Body::Deferred(_) => Device::cpu(),
        }
    }

    /// This tensor on `device`.
    #[must_use]
    pub fn to(&self, device: &Device) -> Self {
        if self.device() == *device {
            return self.clone();
        }
        let moved = match self.is_empty() {
            true => Self::full_on(self.shape(), 0.0, device),
            false => apply(Move(device.clone()), vec![self.clone()]).expect("any shape will do"),
        };
        moved.marked_like(self)
    }

    /// These values as a constant on the CPU. A GPU that has failed is an error here, and a panic in [`Tensor::to`].
    pub fn to_host(&self) -> Result<Self> {
        if self.device().is_cpu() {
            Ok(self.detach())
        } else {
            Self::new(self.to_vec()?, self.shape())
        }
    }

    /// [`Tensor::to`] for a constant that a layer makes at each call, such as a mask or a table of positions.
    ///
    /// A GPU remembers its last small uploads, so values that it has had lately are not sent again.
    #[must_use]
    pub fn to_again(&self, device: &Device) -> Self {
        if device.is_cpu() || !self.device().is_cpu() || self.is_differentiated() {
            return self.to(device);
        }
        let values = self.values(Layout::Plain).to_vec();
        Self::plain(remembered(TensorData::new(values, self.shape().to_vec()), &device.0))
            .marked_like(self)
    }

    /// The same values as a constant: no gradient flows back through the result.
    #[doc(alias = "stop_gradient", alias = "ignore_derivatives")]
    #[must_use]
    pub fn detach(&self) -> Self {
        let may_be_tracked = self.deferred().is_some() || is_tracked(&self.body().raw);
        if self.waits_for_fusing() || is_listed(self) || (may_be_tracked && trace::takes([self])) {
            return apply(Detach, vec![self.clone()]).expect("any shape will do").marked_like(self);
        }
        self.constant()
    }

    /// Whether it has never been a part of a gradient.
    pub(crate) fn is_constant(&self) -> bool {
        !is_tracked(&self.body().raw) && self.noted().is_none()
    }

    /// [`Tensor::detach`], which is never deferred.
    pub(crate) fn constant(&self) -> Self {
        if self.is_constant() {
            return self.clone();
        }
        Self::wrap(untracked(self.body().raw.clone()), self.layout()).marked_like(self)
    }

    pub(crate) fn wrap(raw: Raw, layout: Layout) -> Self {
        let mut shape = raw.shape().to_vec();
        if layout == Layout::ChannelsLast {
            shape[1..].rotate_right(1);
        }
        let tape = if is_tracked(&raw) { Tape::current() } else { None };
        if ambient::with(|ambient| ambient.census.is_some()) && Device::of(raw.device()).is_cpu() {
            census::note(&primitive::<Flex>(untracked(raw.clone())));
        }
        Self::of_body(Body::Stored(Stored { raw, layout, tape }), shape)
    }

    pub(crate) fn of_deferred(deferred: Deferred, shape: Vec<usize>) -> Self {
        Self::of_body(Body::Deferred(deferred.into()), shape)
    }

    fn of_body(body: Body, shape: Vec<usize>) -> Self {
        Self(Arc::new(Inner {
            body,
            shape,
            sample: None,
            noted: None,
            kind: Kind::Numbers,
            is_single: false,
            uses: OnceLock::new(),
        }))
    }

    pub(crate) fn plain(raw: Raw) -> Self {
        Self::wrap(raw, Layout::Plain)
    }

    pub(crate) fn deferred(&self) -> Option<&Arc<Deferred>> {
        match &self.0.body {
            Body::Stored(_) => None,
            Body::Deferred(deferred) => Some(deferred),
        }
    }

    /// This tensor, or the one that it stands for if it is deferred.
    pub(crate) fn computed(&self) -> &Self {
        self.deferred().map_or(self, |deferred| deferred.value(self))
    }

    fn body(&self) -> &Stored {
        match &self.0.body {
            Body::Stored(stored) => stored,
            Body::Deferred(deferred) => deferred.value(self).body(),
        }
    }

    pub(crate) fn layout(&self) -> Layout {
        self.body().layout
    }

    /// Burn's tensor, with the axes in the order of [`Tensor::shape`].
    pub(crate) fn raw(&self) -> Raw {
        self.clone().into_raw(Layout::Plain)
    }

    /// Burn's tensor in `layout`. If this was the last handle, Burn may reuse the memory.
    pub(crate) fn into_raw(self, layout: Layout) -> Raw {
        if self.is_noted() {
            Tape::fail(Error::invalid("an operation has no rule for second derivatives"));
        }
        let is_over = self.body().tape.as_ref().is_some_and(|tape| !Tape::is_recording(tape));
        let (stored, rank) = (self.layout(), self.rank());
        let raw = match Arc::try_unwrap(self.0) {
            Ok(Inner { body: Body::Stored(own), .. }) => own.raw,
            Ok(inner) => Self(inner.into()).body().raw.clone(),
            Err(shared) => Self(shared).body().raw.clone(),
        };
        let raw = if is_over { untracked(raw) } else { raw };
        if stored == layout {
            return raw;
        }
        let order =
            layout.arranged(&Vec::from_iter((0..rank).map(|axis| stored.position(axis, rank))));
        Dispatch::float_permute(raw, &order)
    }

    /// Burn's tensor in whichever layout it is stored.
    pub(crate) fn stored(&self) -> Raw {
        self.clone().into_raw(self.layout())
    }

    /// Whether a gradient can flow back through this tensor.
    pub(crate) fn is_differentiated(&self) -> bool {
        !self.is_constant() && (self.is_noted() || is_tracked(&self.stored()))
    }

    pub(crate) fn of_noted(noted: Noted) -> Self {
        let bare = Inner::clone(&noted.bare.0);
        Self(Arc::new(Inner { sample: None, noted: Some(noted), ..bare }))
    }

    pub(crate) fn noted(&self) -> Option<&Noted> {
        self.0.noted.as_ref()
    }

    /// Whether an inner gradient is being taken through it, so that only an `Op` may read it.
    pub(crate) fn is_noted(&self) -> bool {
        self.noted().is_some_and(Noted::is_current)
    }

    /// This tensor as the outermost gradient sees it.
    pub(crate) fn bare(&self) -> &Self {
        self.noted().map_or(self, |noted| &noted.bare)
    }

    pub(crate) fn is_differentiated_by_burn(&self) -> bool {
        self.body().tape.is_none() && is_tracked(&self.body().raw)
    }

    /// A tensor of these values that is no [clone](Self::is_clone_of) of any other tensor.
    pub(crate) fn distinct(&self) -> Self {
        Self::wrap(self.bare().stored(), self.layout())
    }

    /// A new start of the graph with the same values.
    pub(crate) fn leaf(&self) -> Self {
        let raw = Dispatch::from_inner(untracked(self.stored()));
        Self::wrap(Dispatch::float_set_require_grad(raw, true), self.layout()).marked_like(self)
    }

    /// A [leaf](Self::leaf) whose gradient is partly in its [`Uses`], where Burn cannot see it.
    pub(crate) fn gathering_leaf(&self) -> Self {
        let leaf = self.leaf();
        if leaf.layout() == Layout::Plain {
            leaf.0.uses.get_or_init(|| Uses::of_leaf().into());
        }
        leaf
    }

    pub(crate) fn uses(&self) -> Arc<Uses> {
        self.bare().computed().0.uses.get_or_init(Arc::default).clone()
    }

    pub(crate) fn check_same_device(&self, other: &Self) -> Result<()> {
        let (here, there) = (self.device(), other.device());
        if here == there {
            return Ok(());
        }
        Err(Error::device(format!(
            "expected tensors on one device, got one on {here} and one on {there}; move one with `.to(&device)`"
        )))
    }

    /// Applies an operation of Burn's that needs the axes in the order of [`Tensor::shape`].
    pub(crate) fn map_plain(&self, op: impl FnOnce(Raw) -> Raw) -> Self {
        let raw = self.raw();
        Self::plain(waiting(|| op(raw)))
    }

    /// Applies an operation of Burn's that does not care about the order of the axes.
    pub(crate) fn map_raw(self, op: impl FnOnce(Raw) -> Raw) -> Self {
        let layout = self.layout();
        let raw = self.into_raw(layout);
        Self::wrap(waiting(|| op(raw)), layout)
    }

    /// Applies an operation of Burn's that keeps the rank to the place where `axis` is stored.
    pub(crate) fn map_along(&self, axis: usize, op: impl FnOnce(Raw, usize) -> Raw) -> Self {
        self.clone().map_raw(|raw| op(raw, self.layout().position(axis, self.rank())))
    }
}

impl Layout {
    /// The layout that has the channels of `[batch, channels, ...]` last.
    pub fn for_channels(rank: usize) -> Self {
        if rank > 2 { Self::ChannelsLast } else { Self::Plain }
    }

    pub fn position(self, axis: usize, rank: usize) -> usize {
        match (self, axis) {
            (Self::Plain, _) | (_, 0) => axis,
            (Self::ChannelsLast, 1) => rank - 1,
            (Self::ChannelsLast, _) => axis - 1,
        }
    }

    /// One entry for each axis, in the order of this layout.
    pub fn arranged(self, by_axis: &[usize]) -> Vec<usize> {
        let mut stored = by_axis.to_vec();
        if self == Self::ChannelsLast {
            stored[1..].rotate_left(1);
        }
        stored
    }
}

pub(crate) fn check_axis(shape: &[usize], axis: usize) -> Result<()> {
    if axis < shape.len() {
        Ok(())
    } else {
        Err(Error::shape(format!("an axis {axis}, counting from 0"), shape))
    }
}

/// Whether a gradient is being taken through `x`.
pub fn is_differentiated(x: &Tensor) -> bool {
    x.is_differentiated()
}
