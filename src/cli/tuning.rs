//! Telling how far the tuning of a card's kernels has come.

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

use log::{Level, LevelFilter, Log, Metadata, Record};

use super::messages::say;

const BETWEEN_LINES: Duration = Duration::from_secs(5);

/// The operations that were tuned, and when that was last said.
struct Tuning(Mutex<(usize, Option<Instant>)>);

impl Log for Tuning {
    /// CubeCL logs one such record as it starts on an operation.
    fn enabled(&self, about: &Metadata) -> bool {
        about.level() == Level::Info && about.target() == "cubecl_runtime::tune::tuner"
    }

    fn log(&self, record: &Record) {
        let Some(Ok(mut state)) = self.enabled(record.metadata()).then(|| self.0.lock()) else {
            return;
        };
        let (count, said) = &mut *state;
        *count += 1;
        if said.is_none_or(|then| then.elapsed() > BETWEEN_LINES) {
            *said = Some(Instant::now());
            say(format_args!(
                "tuning kernels for this card, which is done once for each shape: operation {count}"
            ));
        }
    }

    fn flush(&self) {}
}

/// From now on, tuning is reported on standard error, unless the program has a logger of its own.
pub fn show_tuning() {
    static TUNING: Tuning = Tuning(Mutex::new((0, None)));
    let is_tuned = cfg!(any(feature = "gpu", feature = "gpu-wgsl", feature = "cuda"));
    if is_tuned && log::set_logger(&TUNING).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}
