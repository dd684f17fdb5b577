//! A layer's settings as one typed struct, and the types that its fields can have.

use std::any::Any;

use serde::{Serialize, de::DeserializeOwned};

use crate::{Axes, Cell, Description, Error, Init, Layer, Result, Schema};

/// Builds the sub-layers and cells that a description names.
pub type Builder = fn(&Description) -> Result<Box<dyn Cell>>;

/// What `build` makes of a `description` that stands where nothing can have a state.
pub fn built_layer(description: &Description, build: Builder) -> Result<Box<dyn Layer>> {
    let cell = build(description)?;
    if cell.downcast_ref::<Box<dyn Layer>>().is_some() {
        return Ok(*(cell as Box<dyn Any>).downcast().expect("that is its type"));
    }
    cell.as_layer().map(dyn_clone::clone_box).ok_or_else(|| has_state(description))
}

/// The error for a `description` of something with a state, where only a layer can stand.
pub fn has_state(description: &Description) -> Error {
    let kind = description.kind();
    let problem = "has a state, so it must stand directly in a FeedbackChain or FeedbackTree";
    Error::name(kind, format!("a {kind} {problem}"))
}

/// The settings of a layer as one struct, which is read from and written to a [`Description`].
///
/// [`#[derive(Settings)]`](macro@crate::Settings) writes it. A layer without parameters can be
/// its own settings. `read_settings` reads them for `register_layer`.
///
/// ```
/// # use feedbacknets_core::*;
/// /// Raises each value to a power.
/// #[derive(Settings)]
/// struct Power {
///     /// What each value is raised to.
///     exponent: f32,
///     /// What is added first.
///     #[setting(default = 0.0)]
///     offset: f32,
/// }
///
/// assert_eq!(Power { exponent: 3.0, offset: 0.0 }.description().to_string(), "Power(exponent=3.0)");
/// assert_eq!(Power::keys(), ["exponent", "offset"]);
/// ```
pub trait Settings: Sized {
    /// The layer's `type` in a file.
    const KIND: &'static str;

    /// The keys, in the order in which they are written.
    fn keys() -> Vec<&'static str>;

    /// The layer's documentation, and the type and default of each key.
    fn schema() -> Schema;

    /// Reads its own keys and takes no notice of others. `build` makes the sub-layers.
    fn read_settings(description: &Description, build: Builder) -> Result<Self>;

    /// Adds its keys to `description`, but for those that have their default.
    fn write_settings(&self, description: Description) -> Description;

    /// The kind with these settings: what [`Layer::describe`] returns.
    fn description(&self) -> Description {
        self.write_settings(Description::new(Self::KIND))
    }
}

/// The settings that `description` has. Any other key is refused, since ignoring it would build another model.
pub fn read_with<S: Settings>(description: &Description, build: Builder) -> Result<S> {
    description.allow(&S::keys())?;
    S::read_settings(description, build)
}

/// A type that a field of [`Settings`] can have.
///
/// Numbers, flags, text, lists and options of those, [`Init`] and boxed layers are such types.
#[diagnostic::on_unimplemented(
    note = "parameters are no settings: derive `Settings` for a struct of their sizes, and build the layer from that"
)]
pub trait Setting: Sized {
    /// The value of `key`, which is an error if it is missing. `build` makes sub-layers.
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self>;

    /// Adds this value to `description` as `key`.
    fn write_setting(&self, description: Description, key: &str) -> Description;

    /// The default of every field of this type that states none.
    fn usual() -> Option<Self> {
        None
    }

    /// The values that it takes, as a type hint of Python.
    fn type_hint() -> String {
        "Any".into()
    }
}

/// The methods of [`Setting`] for a type that serde reads and writes, with its type hint.
#[macro_export]
macro_rules! plain_setting {
    ($($hint:tt)+) => {
        fn read_setting(
            description: &$crate::Description,
            key: &str,
            _: $crate::Builder,
        ) -> $crate::Result<Self> {
            description.get(key)
        }

        fn write_setting(&self, description: $crate::Description, key: &str) -> $crate::Description {
            description.with(key, self)
        }

        fn type_hint() -> String {
            ::std::fmt::format(format_args!($($hint)+))
        }
    };
}

macro_rules! plain {
    ($($hint:literal: $($type:ty),+;)*) => {$($(
        impl Setting for $type {
            plain_setting!($hint);
        }
    )+)*};
}

plain! {
    "int": usize, u32, u64, i32, i64;
    "float": f32, f64;
    "str": String;
    r#"Literal["channels", "features", "frames"]"#: Axes;
}

impl Setting for bool {
    plain_setting!("bool");

    fn usual() -> Option<Self> {
        Some(false)
    }
}

impl<T: Setting + Serialize + DeserializeOwned> Setting for Vec<T> {
    plain_setting!("Sequence[{}]", T::type_hint());
}

impl<T: Setting + Serialize + DeserializeOwned> Setting for [T; 2] {
    plain_setting!("Sequence[{}]", T::type_hint());
}

impl<T: Setting> Setting for Option<T> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        T::read_setting(description, key, build).map(Some)
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        self.iter().fold(description, |description, value| value.write_setting(description, key))
    }

    fn usual() -> Option<Self> {
        Some(None)
    }

    fn type_hint() -> String {
        T::type_hint()
    }
}

/// A setting that is off, on, or on with a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Switch<T> {
    /// `false`, or left out.
    Off,
    /// `true`.
    On,
    /// A value in place of `true`.
    To(T),
}

impl<T> Switch<T> {
    /// The value, unless the switch is off, where `true` stands for `usual`.
    pub fn value(self, usual: T) -> Option<T> {
        match self {
            Self::Off => None,
            Self::On => Some(usual),
            Self::To(value) => Some(value),
        }
    }
}

impl<T: Setting> Setting for Switch<T> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        match description.get(key) {
            Ok(is_on) => Ok(if is_on { Self::On } else { Self::Off }),
            Err(_) => T::read_setting(description, key, build)
                .map(Self::To)
                .map_err(|error| Error::name(key, format!("{error}, or true or false"))),
        }
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        match self {
            Self::To(value) => value.write_setting(description, key),
            _ => description.with(key, matches!(self, Self::On)),
        }
    }

    fn usual() -> Option<Self> {
        Some(Self::Off)
    }

    fn type_hint() -> String {
        format!("bool | {}", T::type_hint())
    }
}

const INITIALISERS: [&str; 9] = [
    "glorot_uniform",
    "glorot_normal",
    "kaiming_uniform",
    "kaiming_normal",
    "fan_out_uniform",
    "fan_out_normal",
    "normal",
    "orthogonal",
    "identity",
];

/// A user's own function is not written: the weights that it drew are saved anyway.
impl Setting for Init {
    fn read_setting(description: &Description, key: &str, _: Builder) -> Result<Self> {
        description.get(key).map_err(|error| {
            let Ok(given) = description.get::<serde_json::Value>(key) else { return error };
            let name = given.as_str().map_or_else(|| given.to_string(), str::to_owned);
            Error::unknown(
                "initialiser",
                &name,
                INITIALISERS.iter().chain(&["a number", "an array"]),
            )
        })
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with(key, self)
    }

    fn type_hint() -> String {
        format!("ArrayLike | Literal{INITIALISERS:?}")
    }
}

impl Setting for Box<dyn Layer> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        built_layer(&description.part(key)?, build).map_err(|error| error.within(key))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_part(key, self.describe())
    }

    fn type_hint() -> String {
        "Layer".into()
    }
}

impl Setting for Box<dyn Cell> {
    fn read_setting(description: &Description, key: &str, build: Builder) -> Result<Self> {
        build(&description.part(key)?).map_err(|error| error.within(key))
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_part(key, self.architecture())
    }

    fn type_hint() -> String {
        Box::<dyn Layer>::type_hint()
    }
}

/// Layers that are yet to be built.
impl Setting for Vec<Description> {
    fn read_setting(description: &Description, key: &str, _: Builder) -> Result<Self> {
        description.parts(key)
    }

    fn write_setting(&self, description: Description, key: &str) -> Description {
        description.with_parts(key, self.iter().cloned())
    }

    fn type_hint() -> String {
        "Sequence[Layer]".into()
    }
}
