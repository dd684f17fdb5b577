//! Weights from any file of another program.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use feedbacknets_core::{Error, Result, Weights};
use serde::Deserialize;

use super::{foreign, pytorch, safetensors};
use crate::access::files;

/// Far above real use.
const MAX_INDEX_BYTES: u64 = 1 << 26;

/// The tensors of a safetensors file, of what `torch.save` wrote, or of the shards that an index lists.
pub fn read_tensors(path: &Path) -> Result<Weights> {
    let Some(shards) = shards(path)? else { return read_one(path) };
    let mut all = Weights::new();
    for shard in shards {
        for (name, tensor) in read_one(&path.with_file_name(shard))? {
            if all.get(&name).is_some() {
                return Err(Error::file(path, format!("two of its shards have {name:?}")));
            }
            all.insert(name, tensor);
        }
    }
    Ok(all)
}

/// The files beside it that hold the weights, if `path` is an index such as `model.safetensors.index.json`.
pub fn shards(path: &Path) -> Result<Option<BTreeSet<String>>> {
    #[derive(Deserialize)]
    struct Index {
        weight_map: BTreeMap<String, String>,
    }

    if !path.to_string_lossy().ends_with(".index.json") {
        return Ok(None);
    }
    let index = serde_json::from_slice::<Index>(&files::read(path, MAX_INDEX_BYTES)?);
    let index =
        index.map_err(|error| Error::file(path, format!("it is no index of shards ({error})")))?;
    match index.weight_map.values().find(|name| !files::is_plain(name)) {
        Some(name) => Err(Error::file(path, format!("the shard {name:?} is no file beside it"))),
        None => Ok(Some(index.weight_map.into_values().collect())),
    }
}

fn read_one(path: &Path) -> Result<Weights> {
    if safetensors::is_at(path)? {
        return safetensors::read(path);
    }
    pytorch::read(path)
        .map_err(|problem| foreign::weights(path).unwrap_or_else(|| Error::file(path, problem)))
}
