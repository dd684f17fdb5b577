//! One learnable tensor.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use super::{
    constraint::{Constraint, Fitted},
    lent::Lent,
};
use crate::{
    Device, ErrorKind, Init, Result, Rng, Tensor,
    pass::{captured, unseeded::Unseeded},
    program::trace::suspended,
};

/// Stands in place of a layer's input size, for [`autosize`](crate::autosize()) to fill in.
pub const AUTO: usize = 0;

/// A tensor that a model owns and training changes.
///
/// A clone shares the weight: wherever both stand in one model, they have one gradient, one update
/// and one saved value. A clone that is trained apart goes its own way.
///
/// Values are drawn at first use, so a model costs nothing to describe or to load weights into.
///
/// ```
/// # use feedbacknets_core::*;
/// let weight = Param::new([4, 3], Init::GlorotUniform);
/// assert_eq!(weight.value().shape(), [4, 3]);
/// ```
#[derive(Clone)]
pub struct Param(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    value: OnceLock<Tensor>,
    shape: Vec<usize>,
    device: Device,
    /// `None` if the values were given.
    origin: Option<(Init, Rng)>,
    /// Whether `init` is to leave it alone all the same. Its layer still describes itself by the origin.
    is_given: bool,
    is_frozen: bool,
    is_statistic: bool,
    lent: Option<Lent>,
    constraint: Option<Arc<Fitted>>,
}

impl Param {
    /// A parameter whose values `init` draws.
    ///
    /// They depend on the thread and on how many parameters it made before, so the main thread draws
    /// the same on every run. [`Parameters::init`](crate::Parameters::init) draws them from a seed instead.
    pub fn new(shape: impl AsRef<[usize]>, init: Init) -> Self {
        let (seed, earlier) = Unseeded::count(|unseeded| &mut unseeded.parameters_made);
        let rng = Rng::new(seed).derive(earlier);
        let shape = if shape.as_ref().is_empty() { vec![1] } else { shape.as_ref().to_vec() };
        Self(Arc::new(Inner {
            value: OnceLock::new(),
            shape,
            device: Device::cpu(),
            origin: Some((init, rng)),
            is_given: false,
            is_frozen: false,
            is_statistic: false,
            lent: None,
            constraint: None,
        }))
    }

    /// A running statistic: it is moved and saved like a parameter, but has no gradient.
    /// [`Context::revise`](crate::Context::revise) changes it.
    pub fn statistic(shape: impl AsRef<[usize]>, start: f32) -> Self {
        Self::new(shape, Init::Constant(start)).into_statistic()
    }

    /// The values.
    pub fn value(&self) -> &Tensor {
        if self.is_trainable() {
            captured::read();
        }
        if let Some(value) = self.0.value.get() {
            return value;
        }
        let (init, rng) =
            self.0.origin.as_ref().expect("a parameter has values or a way to draw them");
        // Outside the lock: while a kernel waits, this thread may run a job that asks for these values too.
        let drawn = suspended(|| {
            let drawn = init.draw(&self.0.shape, &mut rng.clone());
            self.0.constraint.iter().fold(drawn, |drawn, own| own.first(drawn)).to(&self.0.device)
        });
        self.0.value.get_or_init(|| drawn)
    }

    /// The shape of the values.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape
    }

    /// Where the values are.
    pub fn device(&self) -> &Device {
        &self.0.device
    }

    /// What draws its values, unless they were given.
    pub fn initialiser(&self) -> Option<&Init> {
        self.0.origin.as_ref().map(|(init, _)| init)
    }

    /// Whether it gets a gradient: it is neither frozen nor a statistic.
    pub fn is_trainable(&self) -> bool {
        !self.0.is_frozen && !self.0.is_statistic
    }

    /// Whether it was made by [`Param::statistic`].
    pub fn is_statistic(&self) -> bool {
        self.0.is_statistic
    }

    /// Whether training leaves it as it is.
    pub fn is_frozen(&self) -> bool {
        self.0.is_frozen
    }

    /// This parameter, frozen or thawed. Frozen inside a gradient, it is a constant.
    #[must_use]
    pub fn frozen(&self, is_frozen: bool) -> Self {
        let own = match self.0.value.get().filter(|value| is_frozen && value.is_differentiated()) {
            Some(value) => self.with_value(value.detach()),
            None => self.clone(),
        };
        Self(Arc::new(Inner { is_frozen, ..Arc::unwrap_or_clone(own.0) }))
    }

    /// While an axis is [`AUTO`], gives the error by which [`autosize`](crate::autosize) learns that
    /// for an input of this `size` it must have this `shape`. A layer that takes `AUTO` calls it first.
    pub fn check_sized(&self, size: usize, shape: &[usize]) -> Result<()> {
        if self.shape().contains(&AUTO) && !shape.contains(&AUTO) {
            return Err(ErrorKind::Unsized {
                size,
                parameter: self.clone(),
                shape: shape.to_vec(),
            }
            .into());
        }
        Ok(())
    }

    /// This parameter with values that keep to `constraint`, from its first ones on.
    pub fn constrained(&self, constraint: Constraint) -> Result<Self> {
        let fitted = Arc::new(constraint.fitted(self.shape())?);
        let value = self.0.value.get().map(|value| fitted.nearest(value.clone()));
        let value = value.map_or_else(OnceLock::new, OnceLock::from);
        Ok(Self(Arc::new(Inner { value, constraint: Some(fitted), ..(*self.0).clone() })))
    }

    /// What its values keep to, if anything.
    pub fn constraint(&self) -> Option<&Constraint> {
        self.0.constraint.as_ref().map(|fitted| &fitted.constraint)
    }

    /// This parameter with other values, whose shape and device it takes. They are made to keep to any [constraint](Param::constrained).
    #[must_use]
    pub fn with_value(&self, value: Tensor) -> Self {
        let is_new = |value: &Tensor| {
            !value.is_differentiated()
                && !self.0.value.get().is_some_and(|old| old.shares_values_with(value))
        };
        let value = match &self.0.constraint {
            Some(constraint) if is_new(&value) => constraint.nearest(value),
            _ => value,
        };
        let (shape, device) = (value.shape().to_vec(), value.device());
        Self(Arc::new(Inner {
            value: value.into(),
            shape,
            device,
            origin: self.0.origin.clone(),
            lent: self.0.lent.as_ref().map(|_| Lent::default()),
            constraint: self.0.constraint.clone(),
            ..*self.0
        }))
    }

    /// This parameter with its present values, which [`Parameters::init`](crate::Parameters::init) leaves alone.
    #[must_use]
    pub fn given(&self) -> Self {
        Self(Arc::new(Inner {
            value: self.value().clone().into(),
            is_given: true,
            ..(*self.0).clone()
        }))
    }

    pub(crate) fn is_drawn(&self) -> bool {
        self.0.value.get().is_some()
    }

    pub(crate) fn lent(&self) -> Option<&Lent> {
        self.0.lent.as_ref()
    }

    pub(crate) fn lent_to_burn(&self, is_lent: bool) -> Self {
        Self(Arc::new(Inner { lent: is_lent.then(Lent::default), ..(*self.0).clone() }))
    }

    /// The values, with what passes under Burn's differentiation have made of a statistic.
    pub(crate) fn latest(&self) -> Tensor {
        self.lent().and_then(Lent::revised).unwrap_or_else(|| self.value().clone())
    }

    /// This parameter as a [statistic](Param::statistic), which is saved and not trained.
    #[must_use]
    pub fn into_statistic(self) -> Self {
        Self(Arc::new(Inner { is_statistic: true, ..(*self.0).clone() }))
    }

    pub(crate) fn sized(&self, shape: &[usize]) -> Self {
        let shape = shape.to_vec();
        let origin = self.0.origin.clone().or(Some((Init::GlorotUniform, Rng::new(0))));
        Self(Arc::new(Inner { value: OnceLock::new(), shape, origin, ..(*self.0).clone() }))
    }

    pub(crate) fn moved_to(&self, device: &Device) -> Self {
        match self.0.value.get() {
            Some(value) => self.with_value(value.to(device)),
            None => Self(Arc::new(Inner { device: device.clone(), ..(*self.0).clone() })),
        }
    }

    pub(crate) fn redrawn(&self, rng: Rng) -> Self {
        let Some((init, _)) = self.0.origin.as_ref().filter(|_| !self.0.is_given) else {
            return self.clone();
        };
        Self(Arc::new(Inner {
            value: OnceLock::new(),
            origin: Some((init.clone(), rng)),
            ..(*self.0).clone()
        }))
    }

    /// A number that is equal for parameters that share their weight, while one of them lives.
    pub(crate) fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

/// A parameter that starts at these values, and that `init` leaves alone.
impl From<Tensor> for Param {
    fn from(value: Tensor) -> Self {
        let (shape, device) = (value.shape().to_vec(), value.device());
        Self(Arc::new(Inner {
            value: value.detach().into(),
            shape,
            device,
            origin: None,
            is_given: false,
            is_frozen: false,
            is_statistic: false,
            lent: None,
            constraint: None,
        }))
    }
}

impl fmt::Debug for Param {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Param{:?}", self.shape())
    }
}
