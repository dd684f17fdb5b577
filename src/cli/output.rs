//! Results go to standard output, and everything else to standard error.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use feedbacknets::{Error, Evaluation, Result};
use feedbacknets_core::text::printable;
use serde_json::Value;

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
}

pub fn percent(share: f64) -> String {
    format!("{:.2} %", 100.0 * share)
}

/// The accuracy, with that of each timestep if there are several, or a regression's error.
pub fn score(result: &Evaluation) -> String {
    let Some(accuracy) = result.accuracy else {
        return format!("rmse {:.4}", result.rmse.unwrap_or_default());
    };
    let steps: Vec<_> =
        result.accuracy_by_timestep.iter().map(|share| format!("{:.2}", 100.0 * share)).collect();
    let by_step = if steps.len() > 1 {
        format!(" (by timestep: {})", steps.join(" "))
    } else {
        String::new()
    };
    format!("accuracy {}{by_step}", percent(accuracy))
}

/// The command for the user to try next, to be pasted into a shell.
pub fn command(name: &str, path: &Path) -> String {
    let under_cargo =
        std::env::var("CARGO_PKG_NAME").is_ok_and(|package| package == env!("CARGO_PKG_NAME"));
    let program = match (under_cargo, cfg!(feature = "gpu")) {
        (true, true) => "cargo run --release --features gpu --".into(),
        (true, false) => "cargo run --release --".into(),
        (false, _) => quoted(&std::env::args_os().next().unwrap_or_default().to_string_lossy()),
    };
    format!("{program} {name} {}", argument(path))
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
