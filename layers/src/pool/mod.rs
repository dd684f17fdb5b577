//! Pooling layers, for one to three spatial axes.

modules! {
    sliding,
    adaptive,
}
pub use exported::*;
