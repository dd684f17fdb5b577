//! What layers state about themselves.
