//! The path by which generated code names the library.

use quote::quote;

/// The crates below `feedbacknets` cannot name it.
pub fn library() -> proc_macro2::TokenStream {
    let package = std::env::var("CARGO_PKG_NAME").unwrap_or_default();
    match package.strip_prefix("feedbacknets-") {
        Some("core" | "layers" | "feedback" | "train") => quote!(::feedbacknets_core),
        _ => quote!(::feedbacknets),
    }
}
