//! Tables of text, as people and spreadsheets save them.
//!
//! A row is called by its line in the file, as an editor or a spreadsheet shows it.

mod cells;
mod dialect;
mod frame;
mod header;
mod join;
mod number;
mod parse;
mod rows;
mod table;
mod text;

pub(crate) use dialect::Dialect;
pub use frame::Frame;
pub(crate) use join::csv_of_json;
pub(crate) use table::Table;
