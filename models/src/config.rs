//! The settings that a published model comes with.

use std::fmt::Display;

use feedbacknets_core::{Error, Result, Weights};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// No network has more stages, and no picture more axes.
const MAX_LIST: usize = 16;

/// A JSON object whose errors say where it is from.
pub struct Config {
    origin: String,
    values: Map<String, Value>,
}

impl Config {
    /// From the `bytes` of the file that `origin` names.
    pub fn parse(origin: String, bytes: &[u8]) -> Result<Self> {
        match serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)) {
            Ok(values) => Ok(Self { origin, values }),
            Err(error) => {
                Err(Error::invalid(format!("{origin}: this is not a whole JSON object ({error})")))
            }
        }
    }

    /// The error for a `problem` with this object.
    pub fn refuse(&self, problem: impl Display) -> Error {
        Error::invalid(format!("{}: {problem}", self.origin))
    }

    /// Whether `key` has a value other than null.
    pub fn has(&self, key: &str) -> bool {
        self.values.get(key).is_some_and(|value| !value.is_null())
    }

    /// The keys of this object.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// The value of `key`, or the `usual` one that its library assumes.
    pub fn get<T: DeserializeOwned>(&self, key: &str, usual: T) -> Result<T> {
        let Some(value) = self.values.get(key).filter(|value| !value.is_null()) else {
            return Ok(usual);
        };
        T::deserialize(value)
            .map_err(|error| self.refuse(format_args!("`{key}` is not understood: {error}")))
    }

    /// The object at `key`, which is empty if there is none.
    pub fn part(&self, key: &str) -> Result<Self> {
        Ok(Self { origin: self.origin.clone(), values: self.get(key, Map::new())? })
    }

    /// One of the `supported` words, of which the first is the usual one.
    pub fn choice(&self, key: &str, supported: &[&str]) -> Result<String> {
        let word = self.get(key, supported[0].to_owned())?;
        if supported.contains(&&*word) {
            return Ok(word);
        }
        Err(self.refuse(format_args!(
            "`{key}` is {word:?}, and only {} is supported",
            supported.join(" or ")
        )))
    }

    /// The number at `key`, which must be from 1 to `most`.
    pub fn size(&self, key: &str, usual: usize, most: usize) -> Result<usize> {
        self.limited(key, self.get(key, usual)?, most)
    }

    /// The short list at `key`, of numbers from 1 to `most`.
    pub fn sizes(&self, key: &str, usual: &[usize], most: usize) -> Result<Vec<usize>> {
        let sizes = self.get(key, usual.to_vec())?;
        self.limited(&format!("the length of {key}"), sizes.len(), MAX_LIST)?;
        sizes.into_iter().map(|size| self.limited(key, size, most)).collect()
    }

    fn limited(&self, key: &str, size: usize, most: usize) -> Result<usize> {
        match size {
            1.. if size <= most => Ok(size),
            _ => Err(self.refuse(format_args!(
                "`{key}` is {size}, which is outside the limit of 1 to {most}"
            ))),
        }
    }
}

/// With each layer called what `rename` gives for the parts of its path, if it gives anything.
pub(crate) fn renamed(
    weights: Weights,
    rename: impl Fn(&[&str]) -> Option<String>,
) -> Result<Weights> {
    let mut all = Weights::new();
    for (name, tensor) in weights {
        let parts = Vec::from_iter(name.split('.'));
        let (field, path) = parts.split_last().expect("a split has a part");
        let new = rename(path).map_or_else(|| name.clone(), |layer| format!("{layer}.{field}"));
        if all.get(&new).is_some() {
            return Err(Error::name(&new, format!("two of the weights stand for {new:?}")));
        }
        all.insert(new, tensor);
    }
    Ok(all)
}
