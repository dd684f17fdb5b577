//! A user's own types.
