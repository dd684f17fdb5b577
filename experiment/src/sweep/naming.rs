//! Words for the values of a sweep, and names for the folders of its runs.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use toml::Value;

use crate::Rng;

/// The letters of a value in a folder's name.
const MAX_LETTERS: usize = 40;
/// The length of a whole name, which file systems limit to 255 bytes.
const MAX_NAME: usize = 200;

/// A different word for each of the `values`.
pub(super) fn words(values: &[Value]) -> Vec<String> {
    let with_parts = |parts| Vec::from_iter(values.iter().map(|value| word(value, parts)));
    let are_distinct = |words: &Vec<String>| {
        HashSet::<_>::from_iter(words.iter().map(|word| word.to_lowercase())).len() == words.len()
    };
    (1..8).map(with_parts).find(are_distinct).unwrap_or_else(|| {
        values
            .iter()
            .map(|value| format!("{}-{}", word(value, 1), tag(&value.to_string())))
            .collect()
    })
}

/// A constant goes by its name, a file by so many last `parts` of its path, and a long table by a checksum.
fn word(value: &Value, parts: usize) -> String {
    match value {
        Value::String(text) if Path::new(text).is_absolute() => {
            let all = Path::new(text).iter();
            PathBuf::from_iter(all.clone().skip(all.count().saturating_sub(parts)))
                .to_string_lossy()
                .into()
        }
        Value::String(text) => text.strip_prefix('$').unwrap_or(text).to_owned(),
        Value::Table(_) if value.to_string().len() > MAX_LETTERS => tag(&value.to_string()),
        _ => value.to_string(),
    }
}

/// The name of a run's folder, from the name of each key and the word for its value.
pub(super) fn folder<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let pairs = pairs
        .map(|(name, word)| format!("{}={}", plain(name, MAX_LETTERS), plain(word, MAX_LETTERS)));
    let name = Vec::from_iter(pairs).join(",");
    if name.len() > MAX_NAME { plain(&name, MAX_NAME) } else { name }
}

/// `text` as a part of a file's name. One that had to be changed gets a checksum, and so stays its own.
fn plain(text: &str, most: usize) -> String {
    let kept =
        text.chars().filter(|letter| letter.is_ascii_alphanumeric() || "._-".contains(*letter));
    let kept = String::from_iter(kept.take(most));
    if kept == text && !text.is_empty() { kept } else { format!("{kept}-{}", tag(text)) }
}

fn tag(text: &str) -> String {
    format!("{:08x}", Rng::new(0).derive(text).bits() as u32)
}
