//! A GRU that is written from plain operations, beside the built-in one. Run it with `--release` for times that mean something.

use std::time::Instant;

use feedbacknets::prelude::*;

#[derive(Clone, Parameters)]
struct Gated {
    input: Dense,
    hidden: Dense,
}

impl Cell for Gated {
    fn start(&self, input: &[usize], device: &Device) -> Result<State> {
        let units = self.hidden.weight().shape()[1];
        Ok(State::from([("hidden", Tensor::full_on([input[0], units], 0.0, device))]))
    }

    fn advance(&self, state: &State, x: &Tensor, context: &mut Context) -> Result<(State, Tensor)> {
        let old = &state["hidden"];
        let (drive, back) =
            (context.apply("input", &self.input, x)?, context.apply("hidden", &self.hidden, old)?);
        let units = old.shape()[1];
        let gate = |all: &Tensor, gate: usize| all.slice(1, gate * units..(gate + 1) * units);
        let reset = (gate(&drive, 0)? + gate(&back, 0)?).sigmoid();
        let update = (gate(&drive, 1)? + gate(&back, 1)?).sigmoid();
        let candidate = (gate(&drive, 2)? + reset * gate(&back, 2)?).tanh();
        let new = (1.0 - &update) * candidate + update * old;
        Ok((State::from([("hidden", new.clone())]), new))
    }
}

/// A loss over the sequences `x`, and the milliseconds that it takes with its gradient.
fn timed<L: Layer + Clone>(layer: &L, x: &Tensor) -> Result<(f32, f64)> {
    let start = Instant::now();
    let (loss, _) = with_gradient(layer, |layer| Ok(layer.call(x)?.square().mean()))?;
    Ok((loss.item()?, start.elapsed().as_secs_f64() * 1e3))
}

fn compare(batch: usize, inputs: usize, units: usize) -> Result<()> {
    let built_in = GRU::new(inputs, units).init(0);
    let weights = built_in.weights();
    let dense = |inputs, side: &str| {
        let mut dense = Dense::new(inputs, 3 * units, identity);
        let own = ["weight", "bias"].map(|name| (name, weights[&format!("{name}_{side}")].clone()));
        dense.load_weights(&Weights::from(own)).map(|_| dense)
    };
    let own = Recurrence::of(Gated { input: dense(inputs, "ih")?, hidden: dense(units, "hh")? });
    let x = Rng::new(0).uniform([batch, 100, inputs], -1.0..1.0);

    let mut ratios = Vec::new();
    for _ in 0..if cfg!(debug_assertions) { 1 } else { 61 } {
        let ((loss, time), (expected, their_time)) = (timed(&own, &x)?, timed(&built_in, &x)?);
        assert!((loss / expected - 1.0).abs() < 1e-4, "{loss} is not {expected}");
        ratios.push((time / their_time, time, their_time));
    }
    ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (ratio, time, their_time) = ratios[ratios.len() / 2];
    println!(
        "{batch} samples, {units} units: {time:.2} ms against {their_time:.2}, or {ratio:.2} times the built-in cell's time"
    );
    Ok(())
}

#[cfg(feature = "allocator")]
#[global_allocator]
static ALLOCATOR: feedbacknets::Allocator = feedbacknets::Allocator::new();

fn main() -> Result<()> {
    let sizes = [(4, 16, 50), (32, 16, 64), (32, 40, 128), (64, 40, 256)];
    with_threads(|| {
        sizes.into_iter().try_for_each(|(batch, inputs, units)| compare(batch, inputs, units))
    })
}
