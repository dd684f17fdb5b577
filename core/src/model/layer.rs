//! The trait of everything that maps a tensor to a tensor.

use std::{
    any::{Any, type_name},
    fmt,
};

use dyn_clone::DynClone;

use crate::{
    Context, Description, Device, Facts, Parameters, Result, Tensor, Walk, WalkMut, functions,
    fused::Following,
    fusing,
    parameters::lent::is_burn_training,
    pass::{
        captured::as_closure,
        running::{in_running_context, offer},
    },
};

/// Anything that maps a tensor to a tensor, with or without parameters.
///
/// A function or closure that takes `&Tensor` is a layer. So is any struct that derives `Clone`
/// and [`Parameters`](macro@crate::Parameters), and has a `forward`:
///
/// ```
/// # use feedbacknets_core::*;
/// #[derive(Clone, Parameters)]
/// struct Shift {
///     offset: Param,
/// }
///
/// impl Layer for Shift {
///     fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
///         x.try_add(self.offset.value())
///     }
/// }
///
/// let shift = Shift { offset: Tensor::from([1.0, 2.0]).into() };
/// assert_eq!(shift.call(&Tensor::ones([1, 2]))?.to_vec()?, [2.0, 3.0]);
/// # Ok::<(), Error>(())
/// ```
pub trait Layer: Parameters + DynClone + Any + Send + Sync {
    /// The output for `x`. A container runs its children with [`Context::apply`].
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor>;

    /// [`Layer::forward`], and as much of what is `following` as this layer takes on.
    #[doc(hidden)]
    fn forward_fused(
        &self,
        x: &Tensor,
        _following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        fusing(|| self.forward(x, context), |y| vec![y])
    }

    /// The output for `x`, which is moved to this layer's device, in [`Context::automatic`].
    ///
    /// Inside a layer or cell that the library runs, it is [`Layer::forward`] in the context of that one.
    fn call(&self, x: &Tensor) -> Result<Tensor> {
        let x = self.device().map_or_else(|| x.clone(), |device| x.to(&device));
        in_running_context(is_burn_training(self, &x), |context| {
            self.forward_fused(&x, &mut Following::default(), context)
        })
        .map_err(|error| error.raised_by(self.describe().title()))
    }

    /// The shape of the output for an input of this shape on `device`.
    ///
    /// Built-in layers work it out. The default runs the layer on zeros in test mode.
    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        shape_by_trial(self, input, device)
    }

    /// What is printed, and what a checkpoint stores to rebuild the layer from.
    fn describe(&self) -> Description {
        Description::custom(type_name::<Self>()).with_shapes_of(self)
    }

    /// Whether each sample's output depends on nothing but that sample and the parameters, and
    /// running the layer has no other effect.
    ///
    /// An unrolled network computes a pure layer only when its input has changed and its output
    /// is needed. The default is `false`, which is always safe.
    fn is_pure(&self) -> bool {
        false
    }

    /// What the rest of a network needs to know about this layer. The default states nothing.
    fn facts(&self) -> Facts {
        Facts::default()
    }
}

dyn_clone::clone_trait_object!(Layer);

fn shape_by_trial<L: Layer + ?Sized>(
    layer: &L,
    input: &[usize],
    device: &Device,
) -> Result<Vec<usize>> {
    let zeros = Tensor::full_on(input, 0.0, device);
    let y = offer(&mut Context::testing(), false, |context| layer.forward(&zeros, context))?;
    Ok(y.shape().to_vec())
}

impl dyn Layer {
    /// Boxes `layer`, unless it is a box already.
    pub fn boxed(layer: impl Layer) -> Box<dyn Layer> {
        let mut layer: Box<dyn Layer> = Box::new(layer);
        while let Some(inner) = layer.downcast_ref::<Box<dyn Layer>>() {
            layer = inner.clone();
        }
        layer
    }

    /// The layer as an `L`, if it is one.
    pub fn downcast_ref<L: Layer>(&self) -> Option<&L> {
        let any = self as &dyn Any;
        any.downcast_ref().or_else(|| any.downcast_ref::<Box<dyn Layer>>()?.downcast_ref())
    }

    /// [`Layer::output_shape`] as the child `name` of a container, so that an error knows its path.
    pub fn shape_as(
        &self,
        name: impl fmt::Display,
        input: &[usize],
        device: &Device,
    ) -> Result<Vec<usize>> {
        self.output_shape(input, device)
            .map_err(|error| error.raised_by(self.describe().title()).within(name))
    }

    /// Whether this is the given function, such as `relu`.
    pub fn is<L: Layer>(&self, _function: L) -> bool {
        self.downcast_ref::<L>().is_some()
    }
}

impl fmt::Display for dyn Layer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.describe().fmt(f)
    }
}

impl fmt::Debug for dyn Layer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a closure may return: a `Tensor` or a `Result<Tensor>`.
pub trait IntoTensor {
    /// The tensor, or the error in its place.
    fn into_tensor(self) -> Result<Tensor>;
}

impl IntoTensor for Tensor {
    fn into_tensor(self) -> Result<Tensor> {
        Ok(self)
    }
}

impl IntoTensor for Result<Tensor> {
    fn into_tensor(self) -> Result<Tensor> {
        self
    }
}

impl<F: Fn(&Tensor) -> R, R: IntoTensor> Parameters for F {
    fn visit(&self, _: &mut Walk) {}

    fn visit_mut(&mut self, _: &mut WalkMut) {}
}

impl<F: Fn(&Tensor) -> R + Clone + Send + Sync + 'static, R: IntoTensor> Layer for F {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        if functions::find(self).is_some() {
            return self(x).into_tensor();
        }
        as_closure(type_name::<F>(), || self(x)).into_tensor()
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        match functions::find(self) {
            Some(known) => Ok((known.output_shape)(input)),
            None => shape_by_trial(self, input, device),
        }
    }

    fn describe(&self) -> Description {
        functions::find(self).map_or_else(
            || Description::custom(type_name::<F>()),
            |known| Description::new(known.name),
        )
    }

    fn is_pure(&self) -> bool {
        functions::find(self).is_some()
    }

    fn facts(&self) -> Facts {
        functions::facts(self)
    }
}

impl Parameters for Box<dyn Layer> {
    fn visit(&self, walk: &mut Walk) {
        walk.part(|| Some(self.describe()), |walk| (**self).visit(walk));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        (**self).visit_mut(walk);
    }
}

impl Layer for Box<dyn Layer> {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        (**self).forward(x, context)
    }

    fn forward_fused(
        &self,
        x: &Tensor,
        following: &mut Following,
        context: &mut Context,
    ) -> Result<Tensor> {
        (**self).forward_fused(x, following, context)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        (**self).output_shape(input, device)
    }

    fn describe(&self) -> Description {
        (**self).describe()
    }

    fn is_pure(&self) -> bool {
        (**self).is_pure()
    }

    fn facts(&self) -> Facts {
        (**self).facts()
    }
}
