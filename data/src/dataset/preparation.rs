//! What is learnt from the samples before a model sees them.

use feedbacknets_core::{Cell, Result};

use super::Dataset;
use crate::{
    TargetKind,
    schema::{Schema, range::Range, scaling::Scaling},
};

/// Enough for a mean, and quick even if each is a file.
const MEASURED_SAMPLES: usize = 20_000;

impl Dataset {
    pub(crate) fn range(&self) -> Option<Range> {
        self.inputs.range()
    }

    /// The mean of each input, where it is not missing.
    pub(crate) fn means(&self) -> Result<Vec<f32>> {
        let inputs = self.batches(64)?.map(|batch| batch?.inputs().to_vec());
        Ok(Scaling::measure(self.schema.sample_len(), 1, inputs)?.means())
    }

    /// This schema with the scalings that standardise these samples, of which `frame` is one moment.
    pub(crate) fn standardised(&self, frame: &[usize]) -> Result<Schema> {
        let spread = self.samples.iter().copied().step_by(self.len().div_ceil(MEASURED_SAMPLES));
        let some = self.with_samples(spread.collect());
        let inputs = some.batches(64)?.map(|batch| batch?.inputs().to_vec());
        let input_scaling = Some(Scaling::measure(frame[0], frame[1..].iter().product(), inputs)?);
        let targets = std::iter::once(Ok(self.rows(&self.samples)));
        let target_scaling = (self.kind() == TargetKind::Regression && self.schema.grid.is_none())
            .then(|| Scaling::measure(self.classes().len(), 1, targets));
        Ok(Schema {
            input_scaling,
            target_scaling: target_scaling.transpose()?,
            ..self.schema.clone()
        })
    }
}

impl Schema {
    /// `data` as `model` takes it. See [`Schema::for_model`].
    pub fn suited(data: &Dataset, model: &dyn Cell) -> Dataset {
        let own = data.schema.clone().for_model(model);
        if own.range == data.schema.range { data.clone() } else { own.prepared(data).0 }
    }

    /// `data`, which must have these classes, with this preprocessing, and any doubt that it suits the data.
    pub fn prepared(&self, data: &Dataset) -> (Dataset, Option<String>) {
        let (gain, doubt) = self.adapt(data.range());
        (Dataset { gain, schema: self.clone(), ..data.clone() }, doubt)
    }
}
