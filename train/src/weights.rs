//! Weights alone, to and from other programs.

use std::path::Path;

use feedbacknets_core::{Error, Result, Weights};
use feedbacknets_data::{read_tensors, safetensors};

use crate::{Checkpoint, checkpoint};

/// The weights in a safetensors file, a PyTorch state dict or a checkpoint, as `f32` on the CPU.
///
/// Nothing in the file is run, and what a script saved beside the weights is passed over.
/// Weights that are not finite are refused, and PyTorch's `num_batches_tracked` is left out.
///
/// ```no_run
/// # use {feedbacknets_core::*, feedbacknets_data::*, feedbacknets_train::*};
/// # let mut model: Vec<Param> = Vec::new();
/// let weights = read_weights("model.pt")?.renamed("module.features", "0")?;
/// println!("{}", model.load_matching(&weights));
/// # Ok::<(), Error>(())
/// ```
pub fn read_weights(path: impl AsRef<Path>) -> Result<Weights> {
    let path = path.as_ref();
    let weights = if checkpoint::is_at(path) {
        Checkpoint::load_without_optimiser(path)?.weights().clone()
    } else {
        read_tensors(path)?
    };
    match checkpoint::first_not_finite(&weights)? {
        Some(name) => Err(Error::file(path, format!("{name:?} holds NaN or infinity"))),
        None => Ok(weights),
    }
}

/// Writes weights that PyTorch's `load_state_dict` takes as they are. Of what may be at `path`,
/// it replaces only another safetensors file.
pub fn write_safetensors(path: impl AsRef<Path>, weights: &Weights) -> Result<()> {
    let path = path.as_ref();
    if path.metadata().is_ok_and(|old| old.len() > 0) && !safetensors::is_at(path)? {
        let what = if checkpoint::is_at(path) { "is a checkpoint" } else { "holds something else" };
        return Err(Error::file(
            path,
            format!("this {what}, which the weights would replace; choose another name"),
        ));
    }
    safetensors::write(path, weights)?;
    feedbacknets_data::files::doubt_ending(path, "safetensors", "a safetensors file");
    Ok(())
}
