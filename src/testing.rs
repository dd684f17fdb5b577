//! Checks for your own layers.
