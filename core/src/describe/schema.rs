//! What front ends and the manual know about a kind of layer.

use serde::Serialize;

use crate::{Description, Setting};

/// The documentation and the keys of some [`Settings`](crate::Settings), which their derive collects.
///
/// It serialises as data, from which Python's classes and the rows of the manual are made.
#[derive(Clone, Debug, Serialize)]
pub struct Schema {
    name: &'static str,
    does: String,
    shapes: String,
    arguments: &'static [&'static str],
    keys: Vec<Key>,
}

#[derive(Clone, Debug, Serialize)]
struct Key {
    name: &'static str,
    doc: String,
    type_hint: String,
    is_required: bool,
    /// As a file has it, if it can be written.
    default: Option<serde_json::Value>,
}

impl Schema {
    /// For the kind `name`, whose constructor takes the keys `arguments` in that order.
    ///
    /// The first paragraph of `doc` says what it does, and one that starts with `Shapes: ` gives those.
    pub fn new(name: &'static str, doc: &str, arguments: &'static [&'static str]) -> Self {
        let mut paragraphs = doc.split("\n\n").map(|paragraph| paragraph.replace('\n', " "));
        let does = paragraphs.next().unwrap_or_default();
        let shapes = paragraphs.find_map(|own| own.strip_prefix("Shapes: ").map(str::to_owned));
        Self { name, does, shapes: shapes.unwrap_or_default(), arguments, keys: Vec::new() }
    }

    /// With one more key, which is required unless it has a `default`.
    #[must_use]
    pub fn with_key<T: Setting>(
        mut self,
        name: &'static str,
        doc: &str,
        default: Option<T>,
    ) -> Self {
        let is_required = default.is_none();
        let written = default.write_setting(Description::new(self.name), name);
        let (doc, default) = (doc.replace('\n', " "), written.get(name).ok());
        self.keys.push(Key { name, doc, type_hint: T::type_hint(), is_required, default });
        self
    }

    /// With all the keys of `other`.
    #[must_use]
    pub fn with_all(mut self, other: Self) -> Self {
        self.keys.extend(other.keys);
        self
    }
}
