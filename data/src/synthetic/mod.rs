//! Data that is drawn from a seed, and so needs no file.

pub mod curves;
pub mod digits;
mod glyphs;
mod mazes;
pub mod puzzles;
mod sums;
