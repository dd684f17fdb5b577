//! What is learnt from the samples before a model sees them.

use feedbacknets_core::Result;

use super::Dataset;
use crate::{TargetKind, range::Range, scaling::Scaling, schema::Schema};

/// Enough for a mean, and quick even if each is a file.
const MEASURED_SAMPLES: usize = 20_000;

impl Dataset {
    pub(crate) fn range(&self) -> Option<Range> {
        self.inputs.range()
    }

    /// With the preprocessing of `schema`, whose classes it must have, and any doubt that this suits it.
    #[doc(hidden)]
    pub fn prepared_as(&self, schema: &Schema) -> (Self, Option<String>) {
        let (gain, doubt) = schema.adapt(self.range());
        (Self { gain, schema: schema.clone(), ..self.clone() }, doubt)
    }

    /// Of each input, where it is not missing.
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
