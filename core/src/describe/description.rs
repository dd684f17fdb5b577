//! The one description of a model that serves checkpoints and printing.

use std::fmt::{self, Display};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, DeserializeOwned},
    ser::SerializeMap,
};

use crate::{Builder, Error, Parameters, Result, Setting};

/// What a layer, cell or optimiser is, without its weights: a kind and its settings in order.
///
/// It serialises as a map with the kind under `type`. A part that has no settings, such as `relu`,
/// is just its kind.
///
/// ```
/// # use feedbacknets_core::*;
/// let dense = Description::new("Dense").with("inputs", 5).with_part("activation", Description::new("relu"));
/// assert_eq!(dense.to_string(), "Dense(inputs=5, activation=relu)");
/// assert_eq!(dense.get::<usize>("inputs")?, 5);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Description {
    kind: String,
    settings: Vec<(String, Value)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a setting must be a number, text, list or layer")]
enum Value {
    Flag(bool),
    Number(serde_json::Number),
    Text(String),
    List(Vec<Value>),
    /// A layer, or with an empty kind a plain table.
    Part(#[serde(deserialize_with = "with_any_kind")] Description),
}

fn with_any_kind<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Description, D::Error> {
    deserializer.deserialize_map(InOrder { needs_kind: false })
}

/// What can be rebuilt from its [`Description`], with fresh weights.
pub trait Build: Sized {
    /// Builds what `description` describes.
    fn build(description: &Description) -> Result<Self>;
}

/// The kind of everything that only the user's code can build.
pub(super) const CUSTOM: &str = "custom";

impl Description {
    /// A description with no settings yet.
    pub fn new(kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), settings: Vec::new() }
    }

    /// A closure or a user's type, from its [`type_name`](std::any::type_name).
    pub fn custom(type_name: &str) -> Self {
        let path = type_name.split('<').next().unwrap_or_default();
        let name = if type_name.ends_with("{{closure}}") {
            "closure"
        } else {
            path.rsplit("::").next().unwrap_or(path)
        };
        Self::new(CUSTOM).with("name", name)
    }

    /// With a setting: a flag, number, text or list of those. `None` and NaN are left out.
    #[must_use]
    pub fn with(self, key: &str, value: impl Serialize) -> Self {
        // Through text, so that the `f32` 0.1 stays 0.1.
        match serde_json::to_string(&value).and_then(|text| serde_json::from_str(&text)) {
            Ok(setting) => self.set(key, setting),
            Err(_) => self,
        }
    }

    /// With a setting, unless it has its `default` value.
    #[must_use]
    pub fn with_unless<T: Serialize + PartialEq>(self, key: &str, value: T, default: T) -> Self {
        if value == default { self } else { self.with(key, value) }
    }

    /// With a sub-layer.
    #[must_use]
    pub fn with_part(self, key: &str, part: Self) -> Self {
        self.set(key, part.into_setting())
    }

    /// With a list of sub-layers.
    #[must_use]
    pub fn with_parts(self, key: &str, parts: impl IntoIterator<Item = Self>) -> Self {
        self.set(key, Value::List(parts.into_iter().map(Self::into_setting).collect()))
    }

    /// With a field of some [`Settings`](crate::Settings), unless it is written as its `default` is.
    #[must_use]
    pub fn with_setting<T: Setting>(self, key: &str, value: &T, default: Option<T>) -> Self {
        let (all, default) =
            (value.write_setting(self, key), default.write_setting(Self::new(""), key));
        if all.setting(key) == default.setting(key) { all.without(key) } else { all }
    }

    /// With the settings of `changes` in place of its own, or beside them.
    #[must_use]
    pub fn changed_by(self, changes: &Self) -> Self {
        changes.settings.iter().fold(self, |all, (key, value)| all.set(key, value.clone()))
    }

    /// This description without the setting `key`.
    #[must_use]
    pub fn without(mut self, key: &str) -> Self {
        self.settings.retain(|(old, _)| old != key);
        self
    }

    /// This description with its settings under another `kind`.
    #[must_use]
    pub fn with_kind(self, kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), ..self }
    }

    /// With the shape of each parameter, which is all that is known of a user's type.
    pub(crate) fn with_shapes_of(self, model: &(impl Parameters + ?Sized)) -> Self {
        let shapes = model
            .parameters()
            .into_iter()
            .map(|(name, param)| format!("{name}{:?}", param.shape()));
        self.with_unless("parameters", shapes.collect(), Vec::new())
    }

    /// The kind, such as `Dense`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    pub(crate) fn is_custom(&self) -> bool {
        self.kind == CUSTOM
    }

    /// The kind, or for a closure or a user's type its name.
    pub fn title(&self) -> &str {
        match self.setting("name") {
            Some(Value::Text(name)) if self.kind == CUSTOM => name,
            _ => &self.kind,
        }
    }

    /// The setting `key`.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<T> {
        let value = serde_json::to_value(self.require(key)?).and_then(T::deserialize);
        value.map_err(|error| self.error(key, format!("has a bad `{key}`: {error}")))
    }

    /// The setting `key`, or `default` if it is left out.
    pub fn get_or<T: DeserializeOwned>(&self, key: &str, default: T) -> Result<T> {
        if self.has(key) { self.get(key) } else { Ok(default) }
    }

    /// A field of some [`Settings`](crate::Settings), or its `default` if it is left out. `build` makes sub-layers.
    pub fn get_setting<T: Setting>(
        &self,
        key: &str,
        default: Option<T>,
        build: Builder,
    ) -> Result<T> {
        default.filter(|_| !self.has(key)).map_or_else(|| T::read_setting(self, key, build), Ok)
    }

    /// Whether there is a setting `key`.
    pub fn has(&self, key: &str) -> bool {
        self.setting(key).is_some()
    }

    /// The sub-layer `key`.
    pub fn part(&self, key: &str) -> Result<Self> {
        self.require(key)?
            .to_part()
            .ok_or_else(|| self.error(key, format!("needs a layer as `{key}`")))
    }

    /// The list of sub-layers `key`.
    pub fn parts(&self, key: &str) -> Result<Vec<Self>> {
        let parts = match self.require(key)? {
            Value::List(items) => items.iter().map(Value::to_part).collect(),
            _ => None,
        };
        parts.ok_or_else(|| self.error(key, format!("needs a list of layers as `{key}`")))
    }

    /// The table `key`, which has no `type`, as a description with an empty kind. [`Description::with_part`] writes one.
    pub fn table(&self, key: &str) -> Result<Self> {
        match self.require(key)? {
            Value::Part(table) if table.kind.is_empty() => Ok(table.clone()),
            _ => Err(self.error(key, format!("needs a table of names as `{key}`"))),
        }
    }

    /// The names of its settings, in order.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.settings.iter().map(|(key, _)| key.as_str())
    }

    /// Refuses any setting but `keys`: ignoring one would build another model than was described.
    pub fn allow(&self, keys: &[&str]) -> Result<()> {
        match self.settings.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            Some((key, _)) => Err(Error::unknown("setting", key, keys).raised_by(&self.kind)),
            None => Ok(()),
        }
    }

    fn set(mut self, key: &str, setting: Value) -> Self {
        self = self.without(key);
        self.settings.push((key.to_owned(), setting));
        self
    }

    fn setting(&self, key: &str) -> Option<&Value> {
        self.settings.iter().find(|(name, _)| name == key).map(|(_, setting)| setting)
    }

    fn require(&self, key: &str) -> Result<&Value> {
        self.setting(key).ok_or_else(|| self.error(key, format!("needs the setting `{key}`")))
    }

    fn error(&self, key: &str, problem: String) -> Error {
        Error::name(
            key,
            format!("{} {problem}", if self.kind.is_empty() { "it" } else { &self.kind }),
        )
    }

    fn into_setting(self) -> Value {
        if self.settings.is_empty() && !self.kind.is_empty() {
            Value::Text(self.kind)
        } else {
            Value::Part(self)
        }
    }
}

impl Value {
    fn to_part(&self) -> Option<Description> {
        match self {
            Self::Text(kind) => Some(Description::new(kind)),
            Self::Part(part) if !part.kind.is_empty() => Some(part.clone()),
            _ => None,
        }
    }
}

/// One line, except that a container lists its `layers` one to a line.
impl Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.title().escape_debug())?;
        let is_title = |key: &str| self.kind == CUSTOM && key == "name";
        let settings = Vec::from_iter(self.settings.iter().filter(|(key, _)| !is_title(key)));
        if settings.is_empty() {
            return Ok(());
        }
        f.write_str("(")?;
        for (position, (key, setting)) in settings.into_iter().enumerate() {
            f.write_str(if position == 0 { "" } else { ", " })?;
            match setting {
                Value::List(layers) if key == "layers" && !self.kind.is_empty() => {
                    for (index, layer) in layers.iter().enumerate() {
                        write!(f, "\n  {index}: {}", layer.to_string().replace('\n', "\n  "))?;
                    }
                    f.write_str(if layers.is_empty() { "" } else { "\n" })?;
                }
                Value::List(items)
                    if key.ends_with("_init")
                        || (self.kind.is_empty()
                            && (items.len() > 8 || matches!(items[..], [Value::List(_), ..]))) =>
                {
                    write!(f, "{}=[...]", key.escape_debug())?
                }
                _ => write!(f, "{}={setting}", key.escape_debug())?,
            }
        }
        f.write_str(")")
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Flag(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.escape_debug().fmt(f),
            Self::List(items) => {
                write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", "))
            }
            Self::Part(part) => part.fmt(f),
        }
    }
}

impl Serialize for Description {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let kind = Some(&self.kind).filter(|kind| !kind.is_empty());
        let mut map = serializer.serialize_map(Some(kind.iter().len() + self.settings.len()))?;
        kind.iter().try_for_each(|kind| map.serialize_entry("type", kind))?;
        self.settings.iter().try_for_each(|(key, setting)| map.serialize_entry(key, setting))?;
        map.end()
    }
}

impl<'de> Deserialize<'de> for Description {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(InOrder { needs_kind: true })
    }
}

/// Reads the settings in the order of the file, which a derived map would lose.
struct InOrder {
    needs_kind: bool,
}

impl<'de> de::Visitor<'de> for InOrder {
    type Value = Description;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map with a `type`")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Description, A::Error> {
        let (mut kind, mut settings) = ((!self.needs_kind).then(String::new), Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            if key == "type" {
                kind = Some(map.next_value()?);
            } else {
                settings.push((key, map.next_value()?));
            }
        }
        Ok(Description { kind: kind.ok_or_else(|| de::Error::missing_field("type"))?, settings })
    }
}

/// Implements `Display` and `Debug` through the method that returns a type's description.
#[macro_export]
macro_rules! print_as {
    ($type:ty, $describe:ident) => {
        impl ::std::fmt::Display for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter) -> ::std::fmt::Result {
                ::std::fmt::Display::fmt(&self.$describe(), f)
            }
        }

        impl ::std::fmt::Debug for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter) -> ::std::fmt::Result {
                ::std::fmt::Display::fmt(self, f)
            }
        }
    };
}
