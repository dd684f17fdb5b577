//! Lending a model to code that was written for Burn.

use std::{fmt, ops::Deref};

use burn::module::{Devices, Module, ModuleMapper, ModuleVisitor, Param as BurnParam, ParamId};

use crate::{Device, Param, Parameters, Rng};

/// A model as a Burn [`Module`], for Burn's optimisers and weight stores.
///
/// It dereferences to the model. Parameters keep their dotted paths, and their ids follow from
/// those, so they are the same in every process. Parameters of more than six axes are not shown.
///
/// ```
/// # use feedbacknets_core::*;
/// use burn::module::Module;
///
/// let module = BurnModule::new(vec![Param::new([4, 3], Init::GlorotUniform)]);
/// assert_eq!(module.num_params(), 12);
/// ```
#[derive(Clone)]
pub struct BurnModule<M>(M);

impl<M: Parameters + Clone> BurnModule<M> {
    /// Wraps `model`. Call [`Module::train`] before using Burn's own differentiation.
    ///
    /// From then on it is in train mode, with dropout and batch statistics. [`Module::valid`] gives it in test mode.
    pub fn new(model: M) -> Self {
        Self(model)
    }

    /// The model, with no trace of Burn's differentiation.
    pub fn into_inner(self) -> M {
        self.changed(|param| param.with_value(param.latest().detach()).lent_to_burn(false)).0
    }

    fn changed(mut self, mut change: impl FnMut(&Param) -> Param) -> Self {
        self.0.update(&mut |_, param| change(param));
        self
    }
}

/// Calls `$function::<D>` with the rank of `$param`.
macro_rules! with_rank {
    ($param:expr, $function:ident $arguments:tt, $otherwise:expr) => {
        match $param.shape().len() {
            1 => $function::<1> $arguments,
            2 => $function::<2> $arguments,
            3 => $function::<3> $arguments,
            4 => $function::<4> $arguments,
            5 => $function::<5> $arguments,
            6 => $function::<6> $arguments,
            _ => $otherwise,
        }
    };
}

fn lend<const D: usize>(name: &str, param: &Param) -> BurnParam<burn::Tensor<D>> {
    let id = ParamId::from(Rng::new(0).derive(name).key());
    BurnParam::initialized(id, burn::Tensor::from_dispatch(param.latest().raw()))
}

fn visit_one<const D: usize>(name: &str, param: &Param, visitor: &mut impl ModuleVisitor) {
    name.split('.').for_each(|part| visitor.enter_module(part, CONTAINER));
    visitor.visit_float(&lend::<D>(name, param));
    name.rsplit('.').for_each(|part| visitor.exit_module(part, CONTAINER));
}

fn map_one<const D: usize>(name: &str, param: &Param, mapper: &mut impl ModuleMapper) -> Param {
    name.split('.').for_each(|part| mapper.enter_module(part, CONTAINER));
    let mapped = mapper.map_float(lend::<D>(name, param));
    name.rsplit('.').for_each(|part| mapper.exit_module(part, CONTAINER));
    param.with_value(mapped.val().into())
}

const CONTAINER: &str = "Struct:BurnModule";

impl<M: Parameters + Clone + Send> Module for BurnModule<M> {
    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        for (name, param) in &self.0.parameters() {
            with_rank!(param, visit_one(name, param, visitor), ());
        }
    }

    fn map<Mapper: ModuleMapper>(mut self, mapper: &mut Mapper) -> Self {
        self.0.update(&mut |name, param| {
            with_rank!(param, map_one(name, param, mapper), param.clone())
        });
        self
    }

    fn collect_devices(&self, mut devices: Devices) -> Devices {
        for (_, param) in self.0.parameters() {
            let device = param.device().into();
            if !devices.contains(&device) {
                devices.push(device);
            }
        }
        devices
    }

    fn to_device(self, device: &burn::tensor::Device) -> Self {
        Self(self.changed(|param| param.with_value(param.latest())).0.to(&Device::from(device)))
    }

    fn fork(self, device: &burn::tensor::Device) -> Self {
        self.changed(|param| {
            let moved = param.latest().detach().to(&device.into());
            param.with_value(if param.value().is_differentiated() { moved.leaf() } else { moved })
        })
    }

    fn train(self) -> Self {
        self.changed(|param| {
            let value = if param.is_trainable() { param.value().leaf() } else { param.latest() };
            param.with_value(value).lent_to_burn(true)
        })
    }

    fn valid(&self) -> Self {
        Self(self.clone().into_inner())
    }

    fn materialize(self) -> Self {
        self
    }
}

impl<M> Deref for BurnModule<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.0
    }
}

impl<M: Parameters> fmt::Debug for BurnModule<M> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.0.parameters()).finish()
    }
}
