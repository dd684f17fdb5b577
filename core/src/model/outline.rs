//! What a user's own types hold besides parameters, which their descriptions leave out.
//!
//! A resumed run compares this, so that another activation inside a struct does not go unnoticed.

use std::{any::Any, collections::BTreeMap, ops::ControlFlow};

use crate::{Cell, Description, Walk, functions};

/// Each layer, number and choice inside the types of `model` that do not describe themselves, by its dotted path.
pub fn outline(model: &dyn Cell) -> BTreeMap<String, String> {
    let found = &mut |_: &str, _: &_| ControlFlow::Continue(());
    let mut walk = Walk::outlining(found);
    walk.part(|| Some(model.architecture()), |walk| model.visit(walk));
    walk.into_outline()
}

/// A field of any type. `(&Field(part)).description()` is that of a cell or a layer, and otherwise none.
pub struct Field<'a, T: ?Sized>(pub &'a T);

/// See [`Field`].
pub trait OfCell {
    /// What the field is.
    fn description(&self) -> Option<Description>;
}

/// See [`Field`].
pub trait OfOther {
    /// Nothing.
    fn description(&self) -> Option<Description> {
        None
    }
}

impl<T: Cell> OfCell for Field<'_, T> {
    fn description(&self) -> Option<Description> {
        match functions::address_of(self.0 as &dyn Any) {
            // An address may be known in one build and not in the next.
            Some(address) => functions::name_at(address).map(Description::new),
            None => Some(self.0.architecture()),
        }
    }
}

impl<T: ?Sized> OfOther for &Field<'_, T> {}
