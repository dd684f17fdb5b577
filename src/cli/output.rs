//! Results go to standard output, and everything else to standard error.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use feedbacknets::{Error, Evaluation, Result};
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
}

pub fn percent(share: f64) -> String {
    format!("{:.2} %", 100.0 * share)
}

/// The accuracy, with that of each timestep if there are several, or a regression's error, and then any metrics.
pub fn figures(result: &Evaluation) -> Vec<(String, String)> {
    let steps: Vec<_> =
        result.accuracy_by_timestep.iter().map(|share| format!("{:.2}", 100.0 * share)).collect();
    let by_step = if steps.len() > 1 {
        format!(" (by timestep: {})", steps.join(" "))
    } else {
        String::new()
    };
    let accuracy =
        result.accuracy.map(|share| ("accuracy".into(), format!("{}{by_step}", percent(share))));
    let error = result.rmse.map(|error| ("rmse".into(), format!("{error:.4}")));
    let metrics = result.metrics.iter().map(|(name, mean)| {
        let is_small = (1e-30..0.01).contains(&mean.abs());
        (name.clone(), if is_small { format!("{mean:.2e}") } else { format!("{mean:.4}") })
    });
    accuracy.into_iter().chain(error).chain(metrics).collect()
}

/// Those on one line, after the loss if there is no accuracy or error.
pub fn score(result: &Evaluation) -> String {
    let loss =
        result.accuracy.or(result.rmse).is_none().then(|| format!("loss {:.4}", result.loss));
    let figures = figures(result).into_iter().map(|(name, figure)| format!("{name} {figure}"));
    Vec::from_iter(loss.into_iter().chain(figures)).join(", ")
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
