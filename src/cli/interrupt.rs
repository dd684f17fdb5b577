//! Ctrl-C, SIGTERM, SIGUSR1 and SIGUSR2 end a run with a checkpoint.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering},
};

use crate::prelude::*;
use feedbacknets_core::Audience;
use signal_hook::{consts::*, flag};

/// `mpirun` passes the last two on and waits, where it follows SIGTERM with SIGKILL after a second.
#[cfg(unix)]
const SIGNALS: [i32; 4] = [SIGINT, SIGTERM, SIGUSR1, SIGUSR2];
#[cfg(not(unix))]
const SIGNALS: [i32; 2] = [SIGINT, SIGTERM];

/// Before and after training there is nothing to save, and a signal ends the process at once.
#[derive(Clone, Default)]
pub struct Interrupt {
    signal: Arc<AtomicUsize>,
    has_come: Arc<AtomicBool>,
    is_over: Arc<AtomicBool>,
}

impl Interrupt {
    pub fn listen(&self) -> Result<()> {
        // A second signal does not cut the save short: `timeout` and `mpirun` send two.
        let listen = |signal| {
            flag::register_conditional_default(signal, self.is_over.clone())?;
            flag::register_usize(signal, self.signal.clone(), signal as usize)?;
            flag::register(signal, self.has_come.clone()).map(drop)
        };
        SIGNALS
            .into_iter()
            .try_for_each(listen)
            .map_err(|error| Error::invalid(format!("cannot listen for signals: {error}")))
    }

    /// Runs `work`, which a signal stops.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        Audience::current().stopping(Some(self.has_come.clone())).during(work)
    }

    /// The number of the signal that came, if one did.
    pub fn signal(&self) -> Option<u8> {
        Some(self.signal.load(Ordering::Relaxed) as u8).filter(|&signal| signal != 0)
    }
}

/// Makes a write past `ulimit -f` an error, where its signal would end the process and leave half a file.
pub fn survive_file_limit() {
    #[cfg(unix)]
    flag::register(SIGXFSZ, Arc::default()).ok();
}

impl Plugin for Interrupt {
    // After the last checkpoint is written.
    fn priority(&self) -> i32 {
        i32::MAX
    }

    fn restore(&mut self, _: &mut Run) -> Result<()> {
        self.listen()
    }

    fn finish(&mut self, _: &mut Run) -> Result<()> {
        self.is_over.store(true, Ordering::Relaxed);
        Ok(())
    }
}
