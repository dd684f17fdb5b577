//! The tensors in a file of weights.

use std::io::Read;

use feedbacknets_core::Tensor;

use super::{
    Array, Parsed,
    array::{Encoding, Sort},
};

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
