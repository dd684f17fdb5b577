//! Finding all the sizes that a model lacks in one walk.
//!
//! A layer that lacks a size fails with [`ErrorKind::Unsized`]. Its container goes on with a sized
//! copy of it, and in the end fails with the first such error, to which it adds all that it has found.

use std::collections::HashMap;

use dyn_clone::DynClone;

use crate::{Error, ErrorKind, Param, Parameters, Result, every_use, is_inside};

/// The walk of a container over its parts with shapes, which does not stop where one lacks a size.
#[derive(Default)]
pub struct Sizing {
    first: Option<Error>,
    found: Found,
}

/// By the identity of each parameter that lacks a size.
#[derive(Debug, Default, thiserror::Error)]
#[error("{} parameters in all lack a size", .0.len())]
struct Found(HashMap<usize, Size>);

#[derive(Clone, Debug)]
struct Size {
    /// The input size that was left out.
    input: usize,
    /// The parameter as it is, which is held so that no other can take its identity.
    _open: Param,
    sized: Param,
}

impl Sizing {
    /// The result of `walk`, unless a part that it has met lacks a size.
    pub fn over<T>(walk: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut sizing = Self::default();
        let result = walk(&mut sizing);
        sizing.first.map_or(result, |first| Err(first.caused_by(Error::other(sizing.found))))
    }

    /// What `shape` gives for `part`, or for a copy of it with the sizes that it lacks.
    pub fn of<P: Parameters + DynClone + ?Sized, T>(
        &mut self,
        part: &P,
        mut shape: impl FnMut(&P) -> Result<T>,
    ) -> Result<T> {
        let mut copy: Option<Box<P>> = None;
        loop {
            let error = match shape(copy.as_deref().unwrap_or(part)) {
                Err(error) if self.learn_from(&error) => error,
                result => return result,
            };
            if !self.apply_to(&mut **copy.get_or_insert_with(|| dyn_clone::clone_box(part))) {
                return Err(error);
            }
            self.first.get_or_insert(error);
        }
    }

    /// Whether `error` tells of sizes. A shared parameter keeps the first that it gets.
    fn learn_from(&mut self, error: &Error) -> bool {
        let ErrorKind::Unsized { size, parameter, shape } = error.kind() else { return false };
        let own = Size { input: *size, _open: parameter.clone(), sized: parameter.sized(shape) };
        let inner = error.downcast_ref::<Found>().into_iter().flat_map(|found| &found.0);
        for (identity, size) in inner.chain([(&parameter.identity(), &own)]) {
            self.found.0.entry(*identity).or_insert_with(|| size.clone());
        }
        true
    }

    /// Gives `part` the sizes that were found, and tells whether any was for it.
    pub(crate) fn apply_to(&self, part: &mut (impl Parameters + ?Sized)) -> bool {
        let mut is_changed = false;
        part.update(&mut |_, param| {
            let size = self.found.0.get(&param.identity());
            is_changed |= size.is_some();
            size.map_or(param, |size| &size.sized).clone()
        });
        is_changed
    }

    /// Whether the `layer` of `model` was found to have this `input` size.
    pub(crate) fn has_given(&self, model: &impl Parameters, layer: &str, input: usize) -> bool {
        let mut own = every_use(model).into_iter().filter(|(name, _)| is_inside(name, layer));
        own.any(|(_, param)| {
            self.found.0.get(&param.identity()).is_some_and(|size| size.input == input)
        })
    }
}
