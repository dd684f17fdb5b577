//! How means over batches combine into the mean over their samples.

use serde::{Deserialize, Serialize};

/// What a batch counts for: the number of its samples, or the sum of their weights.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Weight(pub f64);

impl Weight {
    /// What a sum is divided by to give its mean. Samples without any weight leave it as it is.
    pub fn divisor(self) -> f64 {
        if self.0 == 0.0 { 1.0 } else { self.0 }
    }
}
