//! What the keys of a source say of a model, without any data being read.

use feedbacknets_core::Result;

use crate::{
    Per, Source,
    dataset::labelling::without_labels,
    schema::{Schema, grid::Grid, preprocessing::Preprocessing},
};

impl Schema {
    /// With the targets and the preprocessing that `source` states, for a model that gives this `output` for one sample.
    pub fn as_stated(
        &self,
        source: &Source,
        output: impl FnOnce() -> Result<Vec<usize>>,
    ) -> Result<Self> {
        let mut own = Self { kind: source.task.unwrap_or(self.kind), ..self.clone() };
        if source.task.is_some_and(|kind| kind.needs_no_labels()) {
            let Self { classes, grid, .. } =
                without_labels(&own.input_shape, own.kind, source.frames)?;
            own = Self { classes, grid, ..own };
        } else if let Some(per) = source.targets_per.filter(|per| *per != Per::Sample) {
            let output = output()?;
            let places = if per == Per::Token { 1..output.len() - 1 } else { 2..output.len() };
            own.grid = Some(Grid {
                per,
                frames: if per == Per::Frame { own.input_shape[0] } else { 1 },
                places: output.get(places).unwrap_or_default().to_vec(),
                ignored: source.ignore_value,
            });
        }
        if source.prepares_pictures() {
            own.preprocessing = Some(own.preprocessing.unwrap_or_default().changed_by(source));
        }
        own.check().map(|()| own)
    }
}

impl Source {
    pub(super) fn prepares_pictures(&self) -> bool {
        self.resize.is_some()
            || self.interpolation.is_some()
            || self.mean.is_some()
            || self.std.is_some()
    }
}

impl Preprocessing {
    /// With whatever `source` says in its place.
    pub(super) fn changed_by(self, source: &Source) -> Self {
        Self {
            resize: source.resize.or(self.resize),
            squashes: self.squashes && source.resize.is_none(),
            interpolation: source.interpolation.unwrap_or(self.interpolation),
            mean: source.mean.clone().unwrap_or(self.mean),
            std: source.std.clone().unwrap_or(self.std),
            ..self
        }
    }
}
