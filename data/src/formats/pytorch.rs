//! What `torch.save` writes.

use std::{
    collections::{BTreeSet, HashMap},
    fs::File,
    io::{BufReader, Read, Seek, SeekFrom},
    path::Path,
};

use feedbacknets_core::{Weights, note::doubt, text::listed};
use pytorch_reader::PytorchReader;
use zip::ZipArchive;

use super::{
    Parsed,
    array::damaged,
    pickle::{self, Pickle, View},
    tensors::{decode, is_wanted},
};
use crate::access::memory;

/// Where training scripts put the weights.
const SCOPES: [&str; 3] = ["state_dict.", "model_state_dict.", "model."];
/// Words in the keys of what they save beside the weights.
const EXTRAS: [&str; 7] = ["optim", "rng", "random", "sched", "scaler", "loss", "history"];

pub(super) fn read(path: &Path) -> Parsed<Weights> {
    let file = match PytorchReader::new(path) {
        Ok(file) => file,
        // It gives up on objects that it does not know, such as a `defaultdict`.
        Err(error) => {
            return read_past_objects(path).unwrap_or_else(|| {
                let cause = error.to_string();
                let cause =
                    String::from_iter(cause.lines().next().unwrap_or_default().chars().take(200));
                Err(format!(
                    "this is not a whole safetensors file, PyTorch state dict or checkpoint ({})",
                    cause.escape_debug()
                ))
            });
        }
    };
    let wanted = weights_among(
        file.tensors().iter().map(|(name, tensor)| (name.as_str(), tensor)).collect(),
    );
    if wanted.is_empty() {
        return Err("it holds no weights; save a `state_dict()`, or a safetensors file".into());
    }
    let read = |(name, tensor): (&str, &pytorch_reader::Tensor)| {
        memory::check(
            tensor.shape().iter().fold(8, |bytes: u64, &size| bytes.saturating_mul(size as u64)),
        )?;
        let bytes = tensor.read().map_err(damaged)?;
        decode(name, &format!("{:?}", tensor.dtype()), tensor.shape(), &bytes[..])
    };
    wanted.into_iter().map(read).collect()
}

/// The tensors of the model, in order and by the names that it has for them.
fn weights_among<T>(mut all: Vec<(&str, T)>) -> Vec<(&str, T)> {
    let is_layer = |name: &str| name.ends_with(".weight") || name.ends_with(".bias");
    let has = |scope: &str| all.iter().any(|(name, _)| name.starts_with(scope));
    // A model may have a part called `model` beside others, and those must not get lost.
    let has_beside = all.iter().any(|(name, _)| !name.starts_with("model.") && is_layer(name));
    let scope = SCOPES.into_iter().find(|scope| has(scope) && (*scope != "model." || !has_beside));
    let is_extra = |name: &str| {
        let key = name.split('.').next().unwrap_or_default().to_lowercase();
        scope.is_none() && !is_layer(name) && EXTRAS.iter().any(|word| key.contains(word))
    };
    all.retain(|(name, _)| is_wanted(name) && !is_extra(name));
    all.sort_by_key(|(name, _)| *name);
    let scope = scope.unwrap_or_default();
    let are_weights = |name: &str| is_layer(name) || name.contains("shadow_params");
    let outside = all.iter().filter(|(name, _)| !name.starts_with(scope) && are_weights(name));
    let outside = BTreeSet::from_iter(outside.filter_map(|(name, _)| name.split('.').next()));
    if !outside.is_empty() {
        let (scope, outside) = (scope.trim_end_matches('.'), listed(outside));
        doubt(format!(
            "the weights are those under {scope}, and those under {outside} are left out"
        ))
        .tell();
    }
    all.into_iter().filter_map(|(name, tensor)| Some((name.strip_prefix(scope)?, tensor))).collect()
}

/// Nothing, if the file has no weights that can be found in this way.
fn read_past_objects(path: &Path) -> Option<Parsed<Weights>> {
    let mut file = BufReader::new(File::open(path).ok()?);
    if let Ok(mut archive) = ZipArchive::new(&mut file) {
        let folder = archive
            .file_names()
            .flatten()
            .find_map(|name| name.strip_suffix("/data.pkl").map(str::to_owned))?;
        let mut entry = |name: &str| {
            let mut entry = archive.by_name(&format!("{folder}/{name}")).ok()?;
            let (mut bytes, size) = (Vec::new(), entry.size());
            memory::reserve(&mut bytes, size.try_into().ok()?).ok()?;
            entry.by_ref().take(size.saturating_add(1)).read_to_end(&mut bytes).ok().map(|_| bytes)
        };
        let is_little = entry("byteorder").is_none_or(|order| order == b"little");
        let pickle = Pickle::read(&mut &entry("data.pkl")?[..]).filter(|_| is_little)?;
        return gather(&pickle, |key| entry(&format!("data/{key}")));
    }
    // Before PyTorch 1.6: three pickles of heading, the content, the storages' keys, then each with its length.
    file.rewind().ok()?;
    let pickles: Vec<_> = (0..5).map(|_| Pickle::read(&mut file)).collect::<Option<_>>()?;
    let mut places = HashMap::new();
    for key in pickles[4].texts()? {
        let len =
            pickle::number(&mut file, 8)?.checked_mul(kind(pickles[3].storages.get(key)?)?.1)?;
        places.insert(key, (file.stream_position().ok()?, len));
        file.seek_relative(len.try_into().ok()?).ok()?;
    }
    gather(&pickles[3], |key| {
        let (&(start, len), mut bytes) = (places.get(key)?, Vec::new());
        memory::reserve(&mut bytes, len).ok()?;
        file.seek(SeekFrom::Start(start)).ok()?;
        file.by_ref().take(len as u64).read_to_end(&mut bytes).ok().map(|_| bytes)
    })
}

fn gather(
    pickle: &Pickle,
    mut storage: impl FnMut(&str) -> Option<Vec<u8>>,
) -> Option<Parsed<Weights>> {
    let all = pickle.tensors();
    let wanted = weights_among(all.iter().map(|(name, view)| (name.as_str(), view)).collect());
    let read = |(name, view): (&str, &View)| {
        let (kind, size) = kind(&view.class).unwrap_or((&view.class, 1));
        let bytes = storage(&view.storage).and_then(|stored| in_order(view, size, &stored));
        let bytes = bytes.ok_or_else(|| damaged(format_args!("{name:?} is not whole")))?;
        decode(name, kind, &view.shape, &bytes[..])
    };
    (!wanted.is_empty()).then(|| wanted.into_iter().map(read).collect())
}

/// The numbers of a view, of `size` bytes each, one after the other.
fn in_order(view: &View, size: usize, stored: &[u8]) -> Option<Vec<u8>> {
    let len = view.shape.iter().try_fold(1, |len: usize, &axis| len.checked_mul(axis))?;
    let mut bytes = Vec::new();
    memory::reserve(&mut bytes, len.checked_mul(size)?)
        .ok()
        .filter(|()| view.strides.len() == view.shape.len())?;
    for mut index in 0..len {
        let mut place = view.offset;
        for (axis, stride) in view.shape.iter().zip(&view.strides).rev() {
            place = place.checked_add((index % axis).checked_mul(*stride)?)?;
            index /= axis;
        }
        bytes.extend(stored.get(place.checked_mul(size)?..)?.get(..size)?);
    }
    Some(bytes)
}

/// The name of a storage's numbers, and the bytes of each.
fn kind(class: &str) -> Option<(&'static str, usize)> {
    Some(match class.rsplit(' ').next()?.strip_suffix("Storage")? {
        "Half" => ("F16", 2),
        "BFloat16" => ("BF16", 2),
        "Float" => ("F32", 4),
        "Double" => ("F64", 8),
        "Long" => ("I64", 8),
        "Int" => ("I32", 4),
        "Short" => ("I16", 2),
        "Char" => ("I8", 1),
        "Byte" => ("U8", 1),
        "Bool" => ("BOOL", 1),
        _ => return None,
    })
}
