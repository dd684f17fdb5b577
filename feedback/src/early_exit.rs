//! Letting each sample answer as soon as it is ready.

use feedbacknets_core::{
    Axes, Cell, Context, Error, Padding, Result, State, Tensor, Unroll, check_lengths, for_testing,
    padding_of, watching,
};

/// The answers of [`decide`] and [`answer_early`], in the order of the samples.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answers {
    /// Each sample's output at the step where it stopped, as `[batch, ...]` on the CPU.
    pub logits: Tensor,
    /// The steps that each sample took.
    pub steps: Vec<usize>,
}

/// When a sample stops. Where it has an answer for each pixel or token, all of them must be ready.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stop {
    /// At the last step.
    AtEnd,
    /// Once the likeliest class has at least this probability.
    Confidence(f64),
    /// Once the entropy of the classes is at most so many nats.
    Entropy(f64),
    /// Once a step changes the state by at most this share of its norm.
    Settled(f64),
    /// Once the activation of this name, which is one logit, is above zero.
    Halting(String),
}

impl Stop {
    fn check(&self) -> Result<()> {
        let (name, range, wrong) = match *self {
            Self::Confidence(own) if !(0.0..=1.0).contains(&own) => {
                ("confidence", "from 0 to 1", own)
            }
            Self::Entropy(own) if own.is_nan() || own < 0.0 => ("entropy", "at least 0", own),
            Self::Settled(own) if own.is_nan() || own < 0.0 => ("change", "at least 0", own),
            _ => return Ok(()),
        };
        Err(Error::invalid(format!("the {name} must be {range}, not {wrong}")))
    }

    /// For each sample, whether it stops after this `step`.
    fn is_met(&self, step: &Step) -> Result<Vec<bool>> {
        let samples = step.output.shape()[0];
        let at_most = |values: Vec<f32>, most: f64| {
            Ok(values.into_iter().map(|own| own <= most as f32).collect())
        };
        match self {
            Self::AtEnd => Ok(vec![false; samples]),
            Self::Confidence(least) => {
                let negated = |logits: &Tensor, axis| Ok(-logits.softmax(axis)?.max_along(axis)?);
                at_most(step.worst(negated)?, -least)
            }
            Self::Entropy(most) => {
                let entropy = |logits: &Tensor, axis| {
                    let logarithms = logits.log_softmax(axis)?.clamp(f32::MIN, 0.0);
                    Ok(-(logarithms.exp() * logarithms).sum_along(axis)?)
                };
                at_most(step.worst(entropy)?, *most)
            }
            Self::Settled(most) => {
                let squares = |part: Tensor| flat(&part.square())?.sum_along(1);
                let mut sums =
                    [(); 2].map(|()| Tensor::full_on([samples, 1], 0.0, &step.output.device()));
                for (name, now) in step.after.iter() {
                    let change = now.try_sub(step.before.require(name)?)?;
                    for (sum, part) in sums.iter_mut().zip([change, now.clone()]) {
                        *sum = sum.try_add(&squares(part)?.reshape([samples, 1])?)?;
                    }
                }
                let [change, size] = [sums[0].to_vec()?, sums[1].to_vec()?];
                let each = change.into_iter().zip(size);
                Ok(each.map(|(change, size)| change.sqrt() <= *most as f32 * size.sqrt()).collect())
            }
            Self::Halting(name) => match &step.seen.seen_at_each(name, 1)?[0] {
                logits if logits.len() == samples => {
                    Ok(logits.to_vec()?.into_iter().map(|own| own > 0.0).collect())
                }
                other => Err(Error::shape(
                    format!("one logit for each sample at {name:?}"),
                    other.shape(),
                )),
            },
        }
    }
}

/// What the samples that are still waiting have done in a step.
struct Step<'a> {
    before: &'a State,
    after: &'a State,
    output: &'a Tensor,
    axes: Axes,
    /// Of padded sequences or signals.
    lengths: Option<Vec<usize>>,
    seen: Context,
}

impl Step<'_> {
    /// For each sample, the largest `doubt` of any of its answers. That reduces the axis of the classes.
    fn worst(&self, doubt: impl Fn(&Tensor, usize) -> Result<Tensor>) -> Result<Vec<f32>> {
        let axis = self.axes.channel_axis(self.output.rank());
        let each = flat(&doubt(&self.output.to_host()?, axis)?)?;
        let (places, values) = (each.shape()[1], each.to_vec()?);
        let of_sample = values.chunks(places).enumerate().map(|(sample, all)| {
            let real = self.lengths.as_ref().map_or(places, |own| own[sample].min(places));
            all[..real].iter().copied().max_by(f32::total_cmp).unwrap_or(f32::NAN)
        });
        Ok(of_sample.collect())
    }
}

fn flat(x: &Tensor) -> Result<Tensor> {
    x.reshape([x.shape()[0], x.len() / x.shape()[0]])
}

/// Steps a classifier in test mode until each sample's most likely class has a probability of at
/// least `confidence`, or for `max_steps`. This is [`decide`] for one input and [`Stop::Confidence`].
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
/// // Evidence adds up from step to step.
/// let net = feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?;
/// let answers = answer_early(&net, &Tensor::from([[1.0, 0.0], [0.0, 5.0], [0.0, 0.0]]), 0.9, 8)?;
/// assert_eq!(answers.steps, [3, 1, 8]);
/// # Ok::<(), Error>(())
/// ```
pub fn answer_early(
    model: &dyn Cell,
    x: &Tensor,
    confidence: f64,
    max_steps: usize,
) -> Result<Answers> {
    let steps = if model.is_recurrent() { max_steps } else { max_steps.min(1) };
    decide(model, &Unroll::repeat(x, steps), &Stop::Confidence(confidence))
}

/// Takes the steps of `unroll` in test mode, until each sample meets the rule to `stop`. One that has stopped costs nothing more.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*};
/// let slow = feedback_chain![Splitter::new("rate").time_constant(2.0)]?;
/// let answers = decide(&slow, &Unroll::repeat(&Tensor::ones([1, 1]), 100), &Stop::Settled(0.1))?;
/// assert_eq!((answers.steps[0], answers.logits.item()?), (4, 0.9375));
/// # Ok::<(), Error>(())
/// ```
pub fn decide(model: &dyn Cell, unroll: &Unroll, stop: &Stop) -> Result<Answers> {
    decide_along(model, unroll, stop, model.cell_facts().places().at(""))
}

/// [`decide`] for a model whose output has these `axes`.
pub fn decide_along(model: &dyn Cell, unroll: &Unroll, stop: &Stop, axes: Axes) -> Result<Answers> {
    stop.check()?;
    unroll.check()?;
    let (model, context) = (&*for_testing(model), &mut Context::testing());
    let first = unroll.input_at(0).expect("the unroll was checked");
    let (samples, device) = (first.shape()[0], model.device().unwrap_or_else(|| first.device()));
    let ends = match padding_of(unroll) {
        Some(Padding::Steps(ends)) if ends.len() == samples => {
            ends.iter().map(|&own| own.clamp(1, unroll.steps())).collect()
        }
        _ => vec![unroll.steps(); samples],
    };
    let has_rows = |tensor: &Tensor, rows: usize, what: &str| match tensor.shape() {
        [own, _, ..] if *own == rows => Ok(()),
        shape => Err(Error::shape(format!("{what} for each sample"), shape)),
    };
    // A run to the end leaves out more work than single steps can.
    if *stop == Stop::AtEnd || samples == 0 {
        let last = model.run(&unroll.clone().last_only(), context)?.into_outputs().remove(0);
        has_rows(&last, samples, "one row of logits")?;
        return Ok(Answers { logits: last.to_host()?, steps: ends });
    }
    check_lengths(model, unroll)?;

    let watched = if let Stop::Halting(name) = stop { vec![name.clone()] } else { Vec::new() };
    let mut x = first.to(&device);
    let mut state = match unroll.given_state() {
        Some(given) => given.to(&device),
        None => model.first_state(&x, context)?,
    };
    let (mut waiting, mut steps) = (Vec::from_iter(0..samples), vec![0; samples]);
    let (mut answered, mut outputs, mut shown) = (Vec::new(), Vec::new(), first);
    for step in 0.. {
        let lengths = match padding_of(unroll) {
            Some(Padding::Positions(all)) => Some(waiting.iter().map(|&own| all[own]).collect()),
            _ => None::<Vec<_>>,
        };
        let one = Unroll::repeat(&x, 1).from_state(state.clone());
        let one = lengths.iter().fold(one, |one, lengths| one.lengths(lengths));
        let (trace, seen) = match watched.is_empty() {
            true => (model.run(&one, context), Context::testing()),
            false => watching(context, &watched, |context| model.run(&one, context)),
        };
        let (next, output) =
            trace.map(|own| own.into_parts()).map(|(a, mut b)| (a, b.remove(0)))?;
        has_rows(&output, waiting.len(), "one row of logits")?;
        for (name, part) in next.iter().filter(|(_, part)| part.shape()[0] != waiting.len()) {
            has_rows(part, waiting.len(), &format!("the state {name:?} to have a row"))?;
        }
        let taken = Step { before: &state, after: &next, output: &output, axes, lengths, seen };
        let is_met = stop.is_met(&taken)?;
        let (done, left): (Vec<_>, Vec<_>) =
            (0..waiting.len()).partition(|&row| is_met[row] || step + 1 == ends[waiting[row]]);
        if !done.is_empty() {
            outputs.push(output.select(0, &done)?.to_host()?);
            answered.extend(done.iter().map(|&row| waiting[row]));
            done.iter().for_each(|&row| steps[waiting[row]] = step + 1);
        }
        if left.is_empty() {
            break;
        }
        let keep =
            |all: &Tensor| if done.is_empty() { Ok(all.clone()) } else { all.select(0, &left) };
        state = next.iter().map(|(name, part)| Ok((name, keep(part)?))).collect::<Result<_>>()?;
        waiting = left.iter().map(|&row| waiting[row]).collect();
        x = match unroll.input_at(step + 1) {
            Some(input) if input.is_clone_of(&shown) => keep(&x)?,
            Some(input) => {
                shown = input;
                shown.select(0, &waiting)?.to(&device)
            }
            None => keep(&output)?,
        };
    }
    let mut rows = vec![0; samples];
    answered.into_iter().enumerate().for_each(|(row, sample)| rows[sample] = row);
    Ok(Answers { logits: Tensor::concat(&outputs, 0)?.select(0, &rows)?, steps })
}
