//! Weights from any file of another program.

use std::path::Path;

use feedbacknets_core::{Error, Result, Weights};

use super::{foreign, pytorch, safetensors};

/// The tensors of a safetensors file or of what `torch.save` wrote.
pub fn read_tensors(path: &Path) -> Result<Weights> {
    if safetensors::is_at(path)? {
        return safetensors::read(path);
    }
    pytorch::read(path)
        .map_err(|problem| foreign::weights(path).unwrap_or_else(|| Error::file(path, problem)))
}
