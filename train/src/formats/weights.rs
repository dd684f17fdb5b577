//! Weights from any file that holds some.

use std::{io::Read, path::Path};

use feedbacknets_core::{Error, Result, Tensor, Weights};

use super::{
    Array, Parsed,
    array::{Encoding, Sort},
    foreign, pytorch, safetensors,
};
use crate::{Checkpoint, checkpoint};

/// The weights in a safetensors file, a PyTorch state dict or a checkpoint, as `f32` on the CPU.
///
/// Nothing in the file is run, and what a script saved beside the weights is passed over. Weights that are not finite are refused, and PyTorch's
/// `num_batches_tracked` is left out.
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_train::*};
/// # let mut model: Vec<Param> = Vec::new();
/// let weights = read_weights("model.pt")?.renamed("module.features", "0")?;
/// println!("{}", model.load_matching(&weights));
/// # Ok::<(), Error>(())
/// ```
pub fn read_weights(path: impl AsRef<Path>) -> Result<Weights> {
    let path = path.as_ref();
    let weights = if checkpoint::is_at(path) {
        Checkpoint::load_without_optimiser(path)?.weights().clone()
    } else if safetensors::is_at(path)? {
        safetensors::read(path)?
    } else {
        pytorch::read(path).map_err(|problem| {
            foreign::weights(path).unwrap_or_else(|| Error::file(path, problem))
        })?
    };
    match checkpoint::first_not_finite(&weights)? {
        Some(name) => Err(Error::file(path, format!("{name:?} holds NaN or infinity"))),
        None => Ok(weights),
    }
}

pub(super) fn is_wanted(name: &str) -> bool {
    !name.ends_with("num_batches_tracked")
}

/// `kind` is the name of the type of the numbers, as both formats have it.
pub(super) fn decode(
    name: &str,
    kind: &str,
    shape: &[usize],
    bytes: impl Read,
) -> Parsed<(String, Tensor)> {
    let (sort, size) = match kind {
        "F16" => (Sort::Float, 2),
        "BF16" => (Sort::BrainFloat, 2),
        "F32" => (Sort::Float, 4),
        "F64" => (Sort::Float, 8),
        // Buffers of indices and masks. Narrower integers are quantised weights, which need their scale.
        "I64" => (Sort::Signed, 8),
        "I32" => (Sort::Signed, 4),
        "BOOL" | "Bool" => (Sort::Bool, 1),
        _ => return Err(format!("{name:?} holds {kind}; weights must be F16, BF16, F32 or F64")),
    };
    let array =
        Array::read(bytes, shape.to_vec(), Encoding { sort, bytes: size, big_endian: false });
    let tensor = array.and_then(|array| {
        Tensor::new(array.values.into_numbers(), array.shape).map_err(|error| error.to_string())
    });
    Ok((name.to_owned(), tensor.map_err(|problem| format!("{name:?}: {problem}"))?))
}
