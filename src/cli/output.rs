//! Results go to standard output, and everything else to standard error.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use crate::{Error, Result};
use feedbacknets_core::text::printable;
use serde_json::{Value, json};

use super::Global;

impl Global {
    /// Prints one result, as JSON or for a person.
    pub(super) fn print(&self, json: Value, text: impl Display) -> Result<()> {
        let line = if self.json { printable(json) } else { printable(text) };
        match writeln!(io::stdout(), "{line}") {
            // A reader such as `head` has seen enough.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::io("write to", Path::new("standard output"), error))
            }
            _ => Ok(()),
        }
    }

    /// Lets `write` make a new npz file at `path`, and lists the shapes of its arrays.
    pub(super) fn write(
        &self,
        path: &Path,
        write: impl FnOnce() -> Result<BTreeMap<String, Vec<usize>>>,
    ) -> Result<()> {
        if path.exists() {
            return Err(Error::file(path, "this exists; remove it, or choose another name"));
        }
        write()?.iter().try_for_each(|(name, shape)| {
            let json = json!({ "path": path.to_string_lossy(), "name": name, "shape": shape });
            self.print(json, format_args!("{}: {name} {shape:?}", path.display()))
        })
    }

    /// The command for the user to try next, to be pasted into a shell.
    pub(super) fn command(&self, name: &str, path: &Path) -> String {
        let under_cargo =
            std::env::var("CARGO_PKG_NAME").is_ok_and(|package| package == env!("CARGO_PKG_NAME"));
        let program = match (under_cargo, cfg!(feature = "gpu")) {
            (true, true) => "cargo run --release --features gpu --".into(),
            (true, false) => "cargo run --release --".into(),
            (false, _) => quoted(&self.program),
        };
        format!("{program} {name} {}", argument(path))
    }
}

pub fn percent(share: f64) -> String {
    format!("{:.2} %", 100.0 * share)
}

/// `path` as one word for a shell, which no command takes for a flag.
pub fn argument(path: &Path) -> String {
    let dash_guard = if path.to_string_lossy().starts_with('-') { "./" } else { "" };
    quoted(&format!("{dash_guard}{}", path.display()))
}

fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
