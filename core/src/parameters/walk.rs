//! Visiting the parameters of a model with their dotted paths.

use std::{
    collections::BTreeMap,
    fmt::{Display, Write},
    ops::ControlFlow,
};

use crate::{Description, Param, Parameters};

/// A walk that reads parameters. See [`Parameters`].
pub struct Walk<'a> {
    path: String,
    found: &'a mut dyn FnMut(&str, &Param) -> ControlFlow<()>,
    /// Whether `found` has asked for no more.
    is_over: bool,
    /// What has been noted at each path, in a walk for an outline.
    outline: Option<BTreeMap<String, String>>,
    /// Whether the innermost layer around this place leaves its parts out of its description.
    is_undescribed: bool,
}

/// A walk that replaces parameters. See [`Parameters`].
pub struct WalkMut<'a> {
    pub(crate) path: String,
    pub(crate) found: &'a mut dyn FnMut(&str, &mut Param),
}

impl<'a> Walk<'a> {
    pub(crate) fn new(found: &'a mut dyn FnMut(&str, &Param) -> ControlFlow<()>) -> Self {
        Self { path: String::new(), found, is_over: false, outline: None, is_undescribed: false }
    }

    pub(crate) fn outlining(found: &'a mut dyn FnMut(&str, &Param) -> ControlFlow<()>) -> Self {
        Self { outline: Some(BTreeMap::new()), ..Self::new(found) }
    }

    pub(crate) fn into_outline(self) -> BTreeMap<String, String> {
        self.outline.unwrap_or_default()
    }
}

impl Walk<'_> {
    /// Visits a parameter or a sub-layer under `name`.
    pub fn field(&mut self, name: impl Display, part: &(impl Parameters + ?Sized)) {
        self.within(name, |walk| part.visit(walk));
    }

    /// Runs `visit`, whose fields come under `name`.
    pub fn within(&mut self, name: impl Display, visit: impl FnOnce(&mut Self)) {
        if !self.is_over {
            let len = push(&mut self.path, name);
            visit(self);
            self.path.truncate(len);
        }
    }

    /// Runs `visit` for a part that has a description if it is a layer or a cell. A resumed run compares those inside your types.
    #[doc(hidden)]
    pub fn part(
        &mut self,
        describe: impl FnOnce() -> Option<Description>,
        visit: impl FnOnce(&mut Self),
    ) {
        let outer = self.is_undescribed;
        if let Some(description) = self.outline.as_ref().and_then(|_| describe()) {
            self.setting(&description);
            self.is_undescribed = description.is_custom();
        }
        visit(self);
        self.is_undescribed = outer;
    }

    /// Tells of a setting at this place. A run is only resumed with the same, if no description has it.
    pub fn setting(&mut self, value: impl Display) {
        if let Some(all) = self.outline.as_mut().filter(|_| self.is_undescribed) {
            let (own, value) = (all.entry(self.path.clone()).or_default(), value.to_string());
            if !own.ends_with(&value) {
                *own += &format!("{}{value}", if own.is_empty() { "" } else { ": " });
            }
        }
    }
}

impl WalkMut<'_> {
    /// Visits a parameter or a sub-layer under `name`.
    pub fn field(&mut self, name: impl Display, part: &mut (impl Parameters + ?Sized)) {
        self.within(name, |walk| part.visit_mut(walk));
    }

    /// Runs `visit`, whose fields come under `name`.
    pub fn within(&mut self, name: impl Display, visit: impl FnOnce(&mut Self)) {
        let len = push(&mut self.path, name);
        visit(self);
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
        walk.is_over = walk.is_over || (walk.found)(&walk.path, self).is_break();
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        (walk.found)(&walk.path, self);
    }
}
