//! What goes wrong on a GPU.

use std::{
    fmt,
    panic::{self, AssertUnwindSafe},
    sync::{Mutex, Once, PoisonError},
};

use super::{Device, uploads};
use crate::{Error, Result, key, messages::error::panic_text};

/// How the folders of the crates below start.
const BELOW: [&str; 6] = ["burn-", "cubecl-", "cubek-", "cudarc-", "naga-", "wgpu-"];

/// The text of the last panic that came from none of those.
static FROM_ABOVE: Mutex<Option<String>> = Mutex::new(None);

/// Only a hook learns where a panic comes from.
fn watch_panics() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let mut folders =
                info.location().into_iter().flat_map(|place| place.file().split(['/', '\\']));
            if !folders.any(|folder| BELOW.iter().any(|name| folder.starts_with(name))) {
                *FROM_ABOVE.lock().unwrap_or_else(PoisonError::into_inner) =
                    Some(panic_text(info.payload()).into());
            }
            earlier(info);
        }));
    });
}

impl Device {
    /// Runs `work`. On a GPU, a panic of the layers below becomes an error, since that is how they tell of some faults.
    pub fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if !self.is_gpu() {
            return work();
        }
        watch_panics();
        panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
            let text = panic_text(&*cause);
            let is_from_above =
                FROM_ABOVE.lock().unwrap_or_else(PoisonError::into_inner).as_deref() == Some(text);
            if is_from_above && known_fault(text).is_none() {
                panic::resume_unwind(cause);
            }
            Err(self.failure(text))
        })
    }

    /// A GPU reports an `error` only when a result that depends on it is read.
    pub(crate) fn failure(&self, error: impl fmt::Display) -> Error {
        uploads::forget();
        let all = error.to_string();
        let unknown =
            || format!("failed ({all}); if its tensors are very large, take a smaller batch");
        Error::device(format!("{self} {}", known_fault(&all).unwrap_or_else(unknown)))
    }
}

/// The fault that a driver's `report` tells of, with its remedy.
fn known_fault(report: &str) -> Option<String> {
    let line = |words: &[&str]| {
        report.lines().map(str::trim).find(|line| words.iter().any(|word| line.contains(word)))
    };
    if let Some(line) = line(&["out of device memory", "can't allocate", "Out of Memory"]) {
        return Some(format!(
            "has run out of memory ({line}); take a smaller batch, with `accumulate` to make up for it, or `recompute`"
        ));
    }
    let (line, resume) = (line(&["poisoned", "device was lost"])?, key("train.resume").on());
    Some(format!(
        "was lost ({line}); start again with {resume}, and if a step takes the card seconds, with a smaller batch and `accumulate`"
    ))
}
