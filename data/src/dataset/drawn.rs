//! The built-in digits as a data set.

use feedbacknets_core::Result;

use super::{Dataset, Targets};
use crate::{
    Digits, TargetKind,
    dataset::inputs::Inputs,
    schema::{Schema, names::numbered},
};

impl Digits {
    /// The first `samples` images of this seed, up to 100 million. Image `i` shows the digit `i % 10`.
    pub fn dataset(&self, samples: usize) -> Result<Dataset> {
        let inputs = Inputs::Drawn(self.drawings(samples)?);
        let row = |sample| {
            let order = self.order(sample);
            (0..10).map(move |digit| f32::from(order[..self.overlapping].contains(&digit)))
        };
        let (kind, targets) = match self.overlapping {
            1 => (
                TargetKind::Classification,
                Targets::Labels((0..samples).map(|sample| sample % 10).collect()),
            ),
            _ => (TargetKind::MultiLabel, Targets::Rows((0..samples).flat_map(row).collect())),
        };
        Ok(Dataset::from_parts(
            inputs,
            targets,
            Schema::new(
                &[Vec::from_iter(self.frames), vec![1, self.size, self.size]].concat(),
                kind,
                numbered(10),
            ),
        ))
    }
}
