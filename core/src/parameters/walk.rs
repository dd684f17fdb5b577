//! Visiting the parameters of a model with their dotted paths.

use std::fmt::{Display, Write};

use crate::{Param, Parameters};

/// A walk that reads parameters. See [`Parameters`].
pub struct Walk<'a> {
    pub(crate) path: String,
    pub(crate) found: &'a mut dyn FnMut(&str, &Param),
}

/// A walk that replaces parameters. See [`Parameters`].
pub struct WalkMut<'a> {
    pub(crate) path: String,
    pub(crate) found: &'a mut dyn FnMut(&str, &mut Param),
}

impl Walk<'_> {
    /// Visits a parameter or a sub-layer under `name`.
    pub fn field(&mut self, name: impl Display, part: &(impl Parameters + ?Sized)) {
        let len = push(&mut self.path, name);
        part.visit(self);
        self.path.truncate(len);
    }
}

impl WalkMut<'_> {
    /// Visits a parameter or a sub-layer under `name`.
    pub fn field(&mut self, name: impl Display, part: &mut (impl Parameters + ?Sized)) {
        let len = push(&mut self.path, name);
        part.visit_mut(self);
        self.path.truncate(len);
    }
}

/// Appends `name` to a dotted path, unless it is empty, and returns the length to cut it back to.
pub(crate) fn push(path: &mut String, name: impl Display) -> usize {
    let len = path.len();
    let dot = if len == 0 { "" } else { "." };
    write!(path, "{dot}{name}").expect("writing to a string succeeds");
    if path.len() == len + dot.len() {
        path.truncate(len);
    }
    len
}

/// Implements [`Parameters`] by listing the fields to visit, for structs that are mostly settings.
/// With `=> field`, that field's parameters are the struct's own.
#[doc(hidden)]
#[macro_export]
macro_rules! parameters {
    ($type:ty => $field:tt) => {
        impl $crate::Parameters for $type {
            fn visit(&self, walk: &mut $crate::Walk) {
                $crate::Parameters::visit(&self.$field, walk);
            }

            fn visit_mut(&mut self, walk: &mut $crate::WalkMut) {
                $crate::Parameters::visit_mut(&mut self.$field, walk);
            }
        }
    };
    ($type:ty { $($field:tt),* $(,)? }) => {
        impl $crate::Parameters for $type {
            fn visit(&self, _walk: &mut $crate::Walk) {
                $(_walk.field(stringify!($field), &self.$field);)*
            }

            fn visit_mut(&mut self, _walk: &mut $crate::WalkMut) {
                $(_walk.field(stringify!($field), &mut self.$field);)*
            }
        }
    };
}

impl Parameters for Param {
    fn visit(&self, walk: &mut Walk) {
        (walk.found)(&walk.path, self);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        (walk.found)(&walk.path, self);
    }
}

impl<T: Parameters> Parameters for Option<T> {
    fn visit(&self, walk: &mut Walk) {
        self.iter().for_each(|part| part.visit(walk));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.iter_mut().for_each(|part| part.visit_mut(walk));
    }
}

macro_rules! by_position {
    ($([$($generics:tt)*] $list:ty),*) => {$(
        impl<$($generics)*> Parameters for $list {
            fn visit(&self, walk: &mut Walk) {
                self.iter().enumerate().for_each(|(index, part)| walk.field(index, part));
            }

            fn visit_mut(&mut self, walk: &mut WalkMut) {
                self.iter_mut().enumerate().for_each(|(index, part)| walk.field(index, part));
            }
        }
    )*};
}
by_position!([T: Parameters] Vec<T>, [T: Parameters, const N: usize] [T; N]);

/// So that a struct that derives [`Parameters`] can hold plain settings.
macro_rules! settings {
    ($($type:ty),*) => {$(parameters!($type {});)*};
}
settings!(bool, f32, f64, i32, i64, u32, u64, usize, String);
