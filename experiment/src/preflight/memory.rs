//! How much memory a run will need.

use feedbacknets_core::{kept_for_backward, key};
use feedbacknets_data::{
    Course,
    memory::{allowed, in_words},
};

use crate::{
    Cell, Context, Device, Error, Fact, Model, Parameters, Result, Summary, SummaryRow, Tensor,
    Timing, Unroll,
};

/// The weights, Adam's two moments, and packed forms, which later make room for gradients and updates.
const COPIES_OF_PARAMETERS: f64 = 5.0;
/// The further forms of a 3x3 or 5x5 filter that timesteps share, in Winograd's domain.
const COPIES_OF_SHARED_FILTERS: f64 = 6.0;
/// The program, its threads and their scratch memory.
const PROGRAM: f64 = 35e6;
/// Gradients that are under way, as multiples of the largest activation.
const UNDER_WAY: f64 = 3.0;
/// What the allocator holds for each byte that is in use.
const SLACK: f64 = 1.1;
/// The samples of a trial: the fewest that batch statistics accept.
const SAMPLES: usize = 2;
/// A trial that might take more bytes than this is left out.
const MAX_TRIAL: f64 = 2e9;

/// The size of a training step.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    summary: &'a Summary,
    /// What the model sees of one sample at one timestep.
    frame: &'a [usize],
    batch: usize,
    timesteps: usize,
    /// Whether each timestep has an input of its own.
    has_frames: bool,
    recompute: bool,
}

impl<'a> Step<'a> {
    /// For a model that takes so many `steps` of `timing`.
    pub fn new(
        summary: &'a Summary,
        frame: &'a [usize],
        batch: usize,
        timing: Timing,
        steps: usize,
    ) -> Self {
        let Course { gradient_steps, recompute, .. } = Course::of(timing);
        let timesteps = gradient_steps.map_or(steps, |last| last.min(steps));
        Self { summary, frame, batch, timesteps, has_frames: timing.is_frames(), recompute }
    }

    /// The bytes that it takes with those that are `held` on the host, unless `device` has far too few.
    pub fn check(self, model: &Model, held: u64, device: &Device) -> Result<u64> {
        let own = self.estimate(model);
        let all = own.saturating_add(held);
        check(if device.is_cpu() { all } else { own }, self.largest(model), device).map(|()| all)
    }

    /// The peak in bytes, without the data.
    ///
    /// What a backward pass needs depends on what is fused and what is left out, so that is counted
    /// in a trial on a few samples and timesteps. Failing that, each layer's output counts.
    fn estimate(self, model: &Model) -> u64 {
        let trial = Self { batch: SAMPLES, timesteps: 3, ..self };
        let is_small = self.total(trial.by_shapes() + trial.unseen()) < MAX_TRIAL;
        let counted = is_small.then(|| self.by_trial(model).ok()).flatten();
        let parameters = model.parameters();
        let shapes =
            parameters.iter().map(|(_, param)| param.shape()).filter(|_| self.timesteps > 1);
        let filters = shapes.filter(|shape| matches!(shape, [_, _, 3, 3] | [_, _, 5, 5]));
        let shared: f64 =
            filters.map(|shape| shape.iter().map(|&size| size as f64).product::<f64>()).sum();
        (self.total(counted.unwrap_or_else(|| self.by_shapes()))
            + 4.0 * COPIES_OF_SHARED_FILTERS * shared) as u64
    }

    /// The bytes of the largest output or parameter.
    fn largest(self, model: &Model) -> u64 {
        let bytes = |shape: &[usize]| {
            shape.iter().fold(4, |all: u64, &size| all.saturating_mul(size as u64))
        };
        let outputs =
            self.summary.rows().iter().map(|row| &row.output_shape[..]).chain([self.frame]);
        let outputs = outputs.map(|shape| bytes(shape).saturating_mul(self.batch as u64));
        outputs
            .chain(model.parameters().iter().map(|(_, param)| bytes(param.shape())))
            .max()
            .unwrap_or(0)
    }

    fn total(self, activations: f64) -> f64 {
        let parameters: f64 = self.summary.rows().iter().map(|row| row.parameters as f64).sum();
        PROGRAM + 4.0 * COPIES_OF_PARAMETERS * parameters + SLACK * activations
    }

    /// The timesteps whose activations exist at one time.
    fn kept_steps(self) -> f64 {
        let all = self.timesteps as f64;
        if self.recompute { (1.5 * all.sqrt().ceil()).min(all) } else { all }
    }

    fn by_shapes(self) -> f64 {
        let rows = self.summary.rows().iter();
        let outputs: f64 =
            rows.map(|row| row.output_shape.iter().map(|&size| size as f64).product::<f64>()).sum();
        4.0 * outputs * self.batch as f64 * (self.kept_steps() + 1.0)
    }

    /// A generous guess at the bytes that no output shows: dropout over pairs of positions, and the steps of a film.
    fn unseen(self) -> f64 {
        let rows = self.summary.rows().iter();
        let attending =
            rows.filter(|row| row.facts().all().iter().any(|(_, fact)| **fact == Fact::HoldsPairs));
        let length =
            |row: &SummaryRow| row.output_shape.get(1).copied().max(self.frame.first().copied());
        let pairs: f64 =
            attending.filter_map(length).map(|length| 16.0 * (length as f64).powi(2)).sum();
        let film = if self.frame.len() > 3 {
            256.0 * self.frame.iter().product::<usize>() as f64
        } else {
            0.0
        };
        4.0 * (pairs + film) * (self.batch * self.timesteps) as f64
    }

    fn by_trial(self, model: &Model) -> Result<f64> {
        let (short, under_way) = self.trial(model, self.timesteps.min(2))?;
        let each_further = if self.timesteps > 2 { self.trial(model, 3)?.0 - short } else { 0.0 };
        let input = 4.0 * (self.batch * self.frame.iter().product::<usize>()) as f64;
        // This batch, and the next that is being read.
        let inputs = 2.0 * input * if self.has_frames { self.timesteps as f64 } else { 1.0 };
        Ok(short + each_further * (self.kept_steps() - 2.0).max(0.0) + under_way + inputs)
    }

    /// The bytes that so many `timesteps` keep for a whole batch, and those of the gradients that are under way.
    fn trial(self, model: &Model, timesteps: usize) -> Result<(f64, f64)> {
        let input = || Tensor::zeros([&[SAMPLES], self.frame].concat());
        let unroll = match self.has_frames {
            true => Unroll::sequence((0..timesteps).map(|_| input())),
            false => Unroll::repeat(&input(), timesteps),
        };
        let kept = kept_for_backward(model, |model| {
            let trace = model
                .run(&unroll.without_final_state(), &mut Context::training(0, 0).rehearsal())?;
            Ok(trace.outputs().iter().fold(Tensor::scalar(0.0), |total, y| total + y.sum()))
        })?;
        let for_batch = |bytes: usize| bytes as f64 * self.batch as f64 / SAMPLES as f64;
        Ok((
            for_batch(kept.total),
            UNDER_WAY * for_batch(kept.largest) + for_batch(kept.hidden) / 2.0,
        ))
    }
}

/// Refuses only what is far beyond the device, since the `needed` bytes are an estimate. Only Linux says what the host has.
fn check(needed: u64, largest: u64, device: &Device) -> Result<()> {
    let (gpu, needed_words) = (device.memory(), in_words(needed));
    let problem = match (gpu, gpu.and_then(|gpu| gpu.total).or_else(allowed)) {
        (Some(gpu), _) if largest > gpu.largest_buffer => format!(
            "this needs a tensor of {}, and one on {device} can have {}",
            in_words(largest),
            in_words(gpu.largest_buffer)
        ),
        (_, Some(total)) if needed / 2 > total => {
            let holder = if gpu.is_some_and(|gpu| gpu.total.is_some()) {
                device.to_string()
            } else {
                "this process".into()
            };
            format!("this needs about {needed_words}, and {holder} has {}", in_words(total))
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!(
        "{problem}; take a smaller batch or model, {} or {}",
        key("train.accumulate"),
        key("time.recompute").on()
    )))
}
