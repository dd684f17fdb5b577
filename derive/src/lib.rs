//! The macros of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports them.

mod labels;
mod library;
mod parameters;
mod settings;

use proc_macro::TokenStream;
use syn::parse_macro_input;

/// Implements `Parameters` for a struct or an enum of parameters, sub-layers and plain settings.
///
/// Each field is visited under its name. Lists, tuples, maps, options and boxes are looked into.
/// A field that is marked `#[parameters(skip)]` is not trained, moved or saved, so it must hold no weights.
#[proc_macro_derive(Parameters, attributes(parameters))]
pub fn derive_parameters(input: TokenStream) -> TokenStream {
    parameters::expand(parse_macro_input!(input))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

/// Implements `Settings` for a struct whose fields are the keys of a layer, in their order.
///
/// | Attribute | Means |
/// |---|---|
/// | `#[settings(Kind(first, second))]` on the struct | Its `type` in a file, if not the struct's name, and the arguments of its constructor |
/// | `#[setting(default = value)]` | The key may be left out, and is not written while it has this value |
/// | `#[setting(default = value, always)]` | The key may be left out, and is always written |
/// | `#[setting(flatten)]`, or a field without a name | The keys of other `Settings` stand here |
/// | `#[setting(skip)]` | The field is no key, and starts as its `Default` |
///
/// A `bool` is `false` and an `Option` is `None` unless it is set.
#[proc_macro_derive(Settings, attributes(settings, setting))]
pub fn derive_settings(input: TokenStream) -> TokenStream {
    settings::expand(parse_macro_input!(input))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

/// The elements of `feedback_chain!` and `feedback_tree!`, each with its label or position.
#[proc_macro]
pub fn with_labels(input: TokenStream) -> TokenStream {
    labels::expand(input.into()).into()
}
