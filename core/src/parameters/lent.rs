//! Parameters that Burn's own differentiation trains, with no `gradient` of ours around it.

use std::{
    ops::ControlFlow,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{Param, Parameters, Result, Tensor, Walk};

/// Marks such a parameter, and holds what the forward passes have made of it if it is a statistic.
#[derive(Clone, Default)]
pub(crate) struct Lent(Arc<Mutex<Option<Tensor>>>);

impl Lent {
    pub fn revised(&self) -> Option<Tensor> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn revise(
        &self,
        held: &Tensor,
        change: impl FnOnce(&Tensor) -> Result<Tensor>,
    ) -> Result<()> {
        let revised = change(self.revised().as_ref().unwrap_or(held))?.detach();
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(revised);
        Ok(())
    }
}

/// Whether `model` is in the train mode of a `BurnModule`. One without parameters goes by its input `x`, as Burn's layers do.
pub fn is_burn_training(model: &(impl Parameters + ?Sized), x: &Tensor) -> bool {
    let mut is_lent = None;
    model.visit(&mut Walk::new(&mut |_: &str, param: &Param| {
        is_lent = Some(param.lent().is_some());
        ControlFlow::Break(())
    }));
    is_lent.unwrap_or_else(|| x.is_differentiated_by_burn())
}
