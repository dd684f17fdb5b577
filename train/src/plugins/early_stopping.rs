//! Ending a run that no longer improves.

use feedbacknets_core::{Error, Result, note::progress};

use crate::{Plugin, Run};

/// Ends a run after `patience` epochs in a row of which none was the best on the validation data.
#[derive(Clone, Debug)]
pub struct EarlyStopping {
    patience: usize,
}

impl EarlyStopping {
    /// Waits for `patience` epochs, which must be at least 1.
    pub fn new(patience: usize) -> Self {
        Self { patience }
    }
}

impl Plugin for EarlyStopping {
    fn restore(&mut self, _: &mut Run) -> Result<()> {
        if self.patience == 0 {
            Err(Error::invalid("the patience must be at least 1 epoch"))
        } else {
            Ok(())
        }
    }

    // Not after the epoch, so that a run that is resumed once it has stopped stays stopped.
    fn before_epoch(&mut self, run: &mut Run) -> Result<()> {
        let waited = run.history().iter().rev().take_while(|epoch| !epoch.best).count();
        if waited >= self.patience {
            if run.is_lead() {
                let best = run.history().len() - waited;
                progress(format!("stopping early: the best epoch is still number {best}")).tell();
            }
            run.stop();
        }
        Ok(())
    }
}
