//! Getting at bytes: files, memory, downloads and the model hub.

#[cfg(feature = "download")]
pub mod download;
pub mod files;
pub mod hub;
pub mod memory;
pub mod paths;
