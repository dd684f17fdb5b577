//! The values of an experiment file: reading, changing, checking and writing them.

pub mod constants;
pub mod file;
pub mod options;
pub mod reader;
pub mod sections;
pub mod stored;
pub mod swept;
pub mod time;
pub mod tree;
