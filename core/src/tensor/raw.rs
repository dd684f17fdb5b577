//! Burn's tensor with its rank and back end erased.

use burn::backend::{
    AutodiffBackend, Backend, BackendTensor, Dispatch, DispatchAutodiffContext,
    DispatchKindConversion, DispatchTensor,
};

pub(crate) type Raw = DispatchTensor;

pub(crate) fn is_tracked(raw: &Raw) -> bool {
    raw.autodiff != DispatchAutodiffContext::Disabled
}

pub(crate) fn untracked(raw: Raw) -> Raw {
    if is_tracked(&raw) { Dispatch::inner(raw) } else { raw }
}

pub(crate) fn primitive<B: Backend>(raw: Raw) -> B::FloatTensorPrimitive
where
    Raw: DispatchKindConversion<B>,
{
    Raw::try_into_backend(raw).expect("the device was checked").float()
}

pub(crate) fn erase<B: Backend>(primitive: B::FloatTensorPrimitive) -> Raw
where
    Raw: DispatchKindConversion<B>,
{
    Raw::from_backend(BackendTensor::Float(primitive))
}
