//! The types of the standard library as parts of a model: those that hold parts, and plain settings.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    fmt::Display,
    marker::PhantomData,
    num::NonZeroUsize,
    ops::{Range, RangeInclusive},
    path::PathBuf,
    time::Duration,
};

use super::{Init, Parameters, Walk, WalkMut};
use crate::Precision;

/// An option, a list or a map, which knows the names and the order of its members.
pub trait Members {
    /// The type of each member.
    type Member;

    /// Calls `visit` for each member, within its name.
    fn visit_members(&self, walk: &mut Walk, visit: impl FnMut(&mut Walk, &Self::Member));

    /// [`Members::visit_members`] for a walk that replaces parameters.
    fn visit_members_mut(
        &mut self,
        walk: &mut WalkMut,
        visit: impl FnMut(&mut WalkMut, &mut Self::Member),
    );
}

/// Its methods, called on a box, give the box if that has [`Parameters`], and otherwise its content.
pub trait Unboxed {
    /// The first thing that has [`Parameters`].
    fn unboxed(&self) -> &Self {
        self
    }

    /// [`Unboxed::unboxed`] for a walk that replaces parameters.
    fn unboxed_mut(&mut self) -> &mut Self {
        self
    }
}

impl<T: Parameters + ?Sized> Unboxed for T {}

fn unnamed<T>(members: impl Iterator<Item = T>) -> impl Iterator<Item = (&'static str, T)> {
    members.map(|member| ("", member))
}

/// The entries of a hash map, whose own order differs from run to run.
fn by_name<K: Display, T>(
    entries: impl Iterator<Item = (K, T)>,
) -> impl Iterator<Item = (String, T)> {
    let mut entries = Vec::from_iter(entries.map(|(key, member)| (key.to_string(), member)));
    entries.sort_by(|(one, _), (other, _)| one.cmp(other));
    entries.into_iter()
}

/// `$named` makes pairs of a name and a member from the items of `iter` or `iter_mut`.
macro_rules! members {
    ($([$($generics:tt)*] $holder:ty => $named:path;)*) => {$(
        impl<T, $($generics)*> Members for $holder {
            type Member = T;

            fn visit_members(&self, walk: &mut Walk, mut visit: impl FnMut(&mut Walk, &T)) {
                walk.setting(format_args!("{} held", self.iter().len()));
                $named(self.iter()).for_each(|(name, part)| walk.within(name, |walk| visit(walk, part)));
            }

            fn visit_members_mut(&mut self, walk: &mut WalkMut, mut visit: impl FnMut(&mut WalkMut, &mut T)) {
                $named(self.iter_mut()).for_each(|(name, part)| walk.within(name, |walk| visit(walk, part)));
            }
        }

        impl<T: Parameters, $($generics)*> Parameters for $holder {
            fn visit(&self, walk: &mut Walk) {
                self.visit_members(walk, |walk, part| part.visit(walk));
            }

            fn visit_mut(&mut self, walk: &mut WalkMut) {
                self.visit_members_mut(walk, |walk, part| part.visit_mut(walk));
            }
        }
    )*};
}
members! {
    [] Option<T> => unnamed;
    [] Vec<T> => Iterator::enumerate;
    [] VecDeque<T> => Iterator::enumerate;
    [] [T] => Iterator::enumerate;
    [const N: usize] [T; N] => Iterator::enumerate;
    [K: Display] BTreeMap<K, T> => std::convert::identity;
    [K: Display, S] HashMap<K, T, S> => by_name;
}

macro_rules! tuples {
    ($(($($position:tt $part:ident),*))*) => {$(
        impl<$($part: Parameters),*> Parameters for ($($part,)*) {
            fn visit(&self, walk: &mut Walk) {
                $(walk.field($position, &self.$position);)*
            }

            fn visit_mut(&mut self, walk: &mut WalkMut) {
                $(walk.field($position, &mut self.$position);)*
            }
        }
    )*};
}
tuples! {
    (0 A)
    (0 A, 1 B)
    (0 A, 1 B, 2 C)
    (0 A, 1 B, 2 C, 3 D)
    (0 A, 1 B, 2 C, 3 D, 4 E)
    (0 A, 1 B, 2 C, 3 D, 4 E, 5 F)
}

/// So that a struct that derives [`Parameters`] can hold plain settings.
macro_rules! settings {
    ($($type:ty),*) => {$(crate::parameters!($type {});)*};
}
settings!((), &str, String, PathBuf, Duration, Init, Precision);

/// Those settings that a resumed run must have again.
macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Parameters for $type {
            fn visit(&self, walk: &mut Walk) {
                walk.setting(format_args!("{self:?}"));
            }

            fn visit_mut(&mut self, _: &mut WalkMut) {}
        }
    )*};
}
numbers!(bool, char, f32, f64, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);
numbers!(NonZeroUsize, Range<usize>, Range<f32>, RangeInclusive<usize>, RangeInclusive<f32>);

impl<T: ?Sized> Parameters for PhantomData<T> {
    fn visit(&self, _: &mut Walk) {}

    fn visit_mut(&mut self, _: &mut WalkMut) {}
}
