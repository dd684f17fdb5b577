//! The derive macro of `feedbacknets`.
//!
//! Depend on the `feedbacknets` crate, which re-exports it.

mod library;
mod parameters;

use proc_macro::TokenStream;
use syn::parse_macro_input;

/// Implements `Parameters` for a struct of parameters, sub-layers and plain settings.
///
/// Each field is visited under its name. Mark one of any other type `#[parameters(skip)]`.
#[proc_macro_derive(Parameters, attributes(parameters))]
pub fn derive_parameters(input: TokenStream) -> TokenStream {
    parameters::expand(parse_macro_input!(input))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
