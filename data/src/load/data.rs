//! The parts of one data set.

use std::fmt;

use feedbacknets_core::{Note, text::listed};

use crate::{Dataset, TargetKind, readers::Layout, schema::Schema};

/// A training and a test set with the same classes. It prints as two lines on what was taken for what.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_data::*};
/// let data = Data::load("digits")?;
/// assert_eq!(data.train().sample_shape(), [1, 28, 28]);
/// assert_eq!(data.test().len(), 5000);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Data {
    pub(crate) train: Dataset,
    pub(crate) validation: Option<Dataset>,
    pub(crate) test: Dataset,
    /// What the source calls each part.
    pub(crate) names: [Option<String>; 3],
    pub(crate) layout: Option<Layout>,
    pub(crate) notes: Vec<Note>,
    pub(crate) remarks: Vec<String>,
}

impl Data {
    /// The samples to learn from.
    pub fn train(&self) -> &Dataset {
        &self.train
    }

    /// The samples to choose a model by, if the source has such a part beside one for testing.
    pub fn validation(&self) -> Option<&Dataset> {
        self.validation.as_ref()
    }

    /// The samples to report on.
    pub fn test(&self) -> &Dataset {
        &self.test
    }

    /// For pictures and films: the keys of `[data]` by which they were found, as lines of TOML to copy and correct.
    pub fn layout(&self) -> Option<String> {
        self.layout.as_ref().map(Layout::to_string)
    }

    /// What was guessed or left out while reading, and what may spoil a result.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// The [notes](Data::notes) as text, where a warning starts with `warning: `.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let parts = [
            ("training", Some(&self.train)),
            ("validation", self.validation()),
            ("test", Some(&self.test)),
        ];
        let parts = parts.into_iter().zip(&self.names).filter_map(|((role, part), name)| {
            let from =
                name.as_ref().map_or("drawn from that too".into(), |name| format!("from {name}"));
            Some(format!("{} for {role} {from}", part?.len()))
        });
        writeln!(f, "parts: {}", Vec::from_iter(parts).join("; "))?;

        let Schema { input_shape, kind, classes, columns, grid, .. } = &self.train.schema;
        write!(f, "inputs: {input_shape:?}")?;
        if let Some(columns) = columns {
            write!(f, " from columns {}", listed(columns.feature_names()))?;
        }
        if kind.needs_no_labels() {
            return write!(f, "; target: {kind}");
        }
        let what = match (kind, classes.len()) {
            (TargetKind::Regression, 1) => "number",
            (TargetKind::Regression, _) => "numbers",
            (_, 1) => "class",
            _ => "classes",
        };
        write!(f, "; target: {kind}, {} {what} ({})", classes.len(), listed(classes))?;
        if let Some(grid) = grid {
            write!(f, " for each {}", grid.per)?;
            grid.ignored.iter().try_for_each(|value| write!(f, ", except where it is {value}"))?;
        }
        match columns.as_ref().filter(|_| *kind == TargetKind::Classification) {
            Some(columns) => write!(f, " from column {}", listed(&columns.targets)),
            None => Ok(()),
        }
    }
}
