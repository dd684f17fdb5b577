//! Ending a rank that no longer hears from the others. MPI itself would wait for ever.

use std::{
    env, process,
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::Duration,
};

use feedbacknets_core::{Audience, Error, Result, note::doubt};

const VARIABLE: &str = "FEEDBACKNETS_RANK_SECONDS";
const USUAL_SECONDS: u64 = 1800;

/// Goes up as an exchange begins and as it ends, so it is odd during one.
static TURNS: AtomicU64 = AtomicU64::new(0);

pub(super) fn exchange(work: impl FnOnce()) {
    TURNS.fetch_add(1, Ordering::Relaxed);
    work();
    TURNS.fetch_add(1, Ordering::Relaxed);
}

/// From now on, an [`exchange`] that takes too long ends the process of this `rank`.
pub(super) fn start(rank: usize) -> Result<()> {
    let limit = env::var(VARIABLE)
        .map_or(Some(USUAL_SECONDS), |own| own.parse().ok().filter(|&own| own > 0));
    let limit = limit
        .ok_or_else(|| Error::invalid(format!("{VARIABLE} must be a whole number above 0")))?;
    let audience = Audience::current();
    thread::spawn(move || {
        // The seconds are counted and not read from a clock, which goes on while a job is suspended.
        let (mut last, mut waited) = (0, 0);
        while waited < limit {
            thread::sleep(Duration::from_secs(1));
            let now = TURNS.load(Ordering::Relaxed);
            waited = if now == last && now % 2 == 1 { waited + 1 } else { 0 };
            last = now;
        }
        let text = format!(
            "rank {rank} has not heard from the others for {limit} s, and ends the job; resume it, or raise {VARIABLE}"
        );
        audience.during(|| doubt(text).tell());
        process::exit(1);
    });
    Ok(())
}
