//! How a table is written.

/// What the user has said about a file. The rest is worked out.
pub(crate) struct Dialect<'a> {
    pub header: Option<bool>,
    pub delimiter: Option<char>,
    pub decimal: Option<char>,
    pub encoding: Option<&'a str>,
    /// Names that the header would have.
    pub expected: &'a [String],
    /// The numbers of columns that a model expects, among which even an empty one counts.
    pub widths: [usize; 2],
    /// Whether a row of empty cells between others is a sample.
    pub keeps_empty_rows: bool,
    /// Whether the table of training had decimal commas, if there was one.
    pub trained_on_commas: Option<bool>,
}
