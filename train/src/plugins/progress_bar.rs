//! Showing how a run goes.

use std::{
    fmt,
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use feedbacknets_core::Result;
use indicatif::{HumanDuration, ProgressFinish, ProgressStyle};

use crate::{Plugin, Run};

const DRAW_INTERVAL: Duration = Duration::from_millis(200);
/// How often a line is written where there is no terminal to draw a bar on, as in a job's log.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// Shows the rate, the loss and the time left on standard error.
#[derive(Default)]
pub struct ProgressBar {
    bar: Option<indicatif::ProgressBar>,
    /// When this process began, and the samples that were done by then.
    start: Option<(Instant, u64)>,
    shown: Option<Instant>,
    painter: Option<Box<Painter>>,
}

type Painter = dyn Fn(f64, String) + Send + Sync;

impl fmt::Debug for ProgressBar {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ProgressBar").finish_non_exhaustive()
    }
}

impl ProgressBar {
    /// A bar on a terminal, and elsewhere a line now and then.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the share that is done and the figures to a `painter` that draws them, such as a notebook.
    pub fn drawn_by(painter: impl Fn(f64, String) + Send + Sync + 'static) -> Self {
        Self { painter: Some(Box::new(painter)), ..Self::new() }
    }
}

impl Plugin for ProgressBar {
    // The bar is off the screen before others print.
    fn priority(&self) -> i32 {
        -100
    }

    fn setup(&mut self, run: &mut Run) -> Result<()> {
        (self.start, self.shown) =
            (run.is_lead().then(|| (Instant::now(), run.samples().0)), Some(Instant::now()));
        Ok(())
    }

    fn after_step(&mut self, run: &mut Run) -> Result<()> {
        let (Some((began, skipped)), Some(shown), Some(loss)) =
            (self.start, self.shown, run.mean_loss())
        else {
            return Ok(());
        };
        let is_drawn = shown.elapsed() >= DRAW_INTERVAL
            && (self.painter.is_some() || io::stderr().is_terminal());
        if !is_drawn && shown.elapsed() < LOG_INTERVAL {
            return Ok(());
        }
        self.shown = Some(Instant::now());
        let (done, total) = run.samples();
        let rate = done.saturating_sub(skipped) as f64 / began.elapsed().as_secs_f64();
        let left = HumanDuration(Duration::from_secs(
            (total.saturating_sub(done) as f64 / rate).min(1e12) as u64,
        ));
        let epoch = format!("epoch {}/{}", run.history().len() + 1, run.epochs());
        let figures = format!("{rate:.0} samples/s, loss {loss:.4}, {left:#} left");
        if !is_drawn {
            // A closed stream must not end a run.
            writeln!(io::stderr(), "{epoch}: {figures}").ok();
            return Ok(());
        }
        if let Some(painter) = &self.painter {
            painter(done as f64 / total as f64, format!("{epoch}: {figures}"));
            return Ok(());
        }
        let bar = self.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{prefix} {wide_bar} {msg}")
                .expect("the template is valid");
            indicatif::ProgressBar::new(total)
                .with_style(style)
                .with_prefix(epoch)
                .with_finish(ProgressFinish::AndClear)
        });
        bar.set_position(done);
        bar.set_message(figures);
        Ok(())
    }

    fn after_epoch(&mut self, run: &mut Run) -> Result<()> {
        self.finish(run)
    }

    fn finish(&mut self, _: &mut Run) -> Result<()> {
        self.bar = None;
        Ok(())
    }
}
