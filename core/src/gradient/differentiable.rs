//! What a gradient can be taken with respect to.

use crate::{Gradients, Param, Parameters, Tensor, TensorMap};

/// What a gradient can be taken with respect to: a tensor, an array or `Vec` of tensors, or a model.
pub trait Differentiable: Clone + sealed::Leaves {
    /// The gradient's type: that of `Self` for tensors, and [`Gradients`] for a model.
    type Gradient;

    #[doc(hidden)]
    fn assemble(gradients: Vec<(String, Tensor)>, statistics: TensorMap) -> Self::Gradient;

    /// The part that belongs to the leaf with this position and name.
    #[doc(hidden)]
    fn part<'a>(gradient: &'a Self::Gradient, position: usize, name: &str) -> Option<&'a Tensor>;
}

type Replace<'a> = &'a mut dyn FnMut(&str, &Tensor) -> Tensor;

mod sealed {
    pub trait Leaves {
        /// Replaces each tensor that gets a gradient.
        fn replace(&mut self, replace: super::Replace);

        /// Replaces each running statistic that is not frozen.
        fn replace_statistics(&mut self, _: super::Replace) {}
    }
}

impl sealed::Leaves for Tensor {
    fn replace(&mut self, replace: Replace) {
        *self = replace("", self);
    }
}

impl Differentiable for Tensor {
    type Gradient = Self;

    fn assemble(mut gradients: Vec<(String, Tensor)>, _: TensorMap) -> Self {
        gradients.remove(0).1
    }

    fn part<'a>(gradient: &'a Self, _: usize, _: &str) -> Option<&'a Tensor> {
        Some(gradient)
    }
}

macro_rules! list {
    ([$($generics:tt)*] $list:ty) => {
        impl<$($generics)*> sealed::Leaves for $list {
            fn replace(&mut self, replace: Replace) {
                self.iter_mut().for_each(|tensor| tensor.replace(replace));
            }
        }

        impl<$($generics)*> Differentiable for $list {
            type Gradient = Self;

            fn assemble(gradients: Vec<(String, Tensor)>, _: TensorMap) -> Self {
                let gradients = Vec::from_iter(gradients.into_iter().map(|(_, gradient)| gradient));
                gradients.try_into().expect("there is a gradient for each tensor")
            }

            fn part<'a>(gradient: &'a Self, position: usize, _: &str) -> Option<&'a Tensor> {
                gradient.get(position)
            }
        }
    };
}
list!([const N: usize] [Tensor; N]);
list!([] Vec<Tensor>);

fn replace_those(model: &mut impl Parameters, is_meant: fn(&Param) -> bool, replace: Replace) {
    model.update(&mut |name, param| {
        if is_meant(param) { param.with_value(replace(name, param.value())) } else { param.clone() }
    });
}

impl<M: Parameters> sealed::Leaves for M {
    fn replace(&mut self, replace: Replace) {
        replace_those(self, Param::is_trainable, replace);
    }

    fn replace_statistics(&mut self, replace: Replace) {
        replace_those(self, |param| param.is_statistic() && !param.is_frozen(), replace);
    }
}

impl<M: Parameters + Clone> Differentiable for M {
    type Gradient = Gradients;

    fn assemble(gradients: Vec<(String, Tensor)>, statistics: TensorMap) -> Gradients {
        Gradients { tensors: gradients.into_iter().collect(), statistics }
    }

    fn part<'a>(gradient: &'a Gradients, _: usize, name: &str) -> Option<&'a Tensor> {
        gradient.get(name)
    }
}
