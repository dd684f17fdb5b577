//! Letting each sample answer as soon as it is confident.

use feedbacknets_core::{Cell, Context, Error, Result, State, Tensor, Unroll};

/// The answers of [`answer_early`], in the order of the samples.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answers {
    /// Each sample's logits at the step where it stopped, as `[batch, classes]` on the CPU.
    pub logits: Tensor,
    /// The steps that each sample took.
    pub steps: Vec<usize>,
}

/// Steps a classifier in test mode until each sample's most likely class has a probability of at
/// least `confidence`, or for `max_steps`. A sample that has answered costs nothing more.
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
    if !(0.0..=1.0).contains(&confidence) {
        return Err(Error::invalid(format!(
            "the confidence must be from 0 to 1, not {confidence}"
        )));
    }
    Unroll::repeat(x, max_steps).check()?;
    let mut x = x.to(&model.device().unwrap_or_else(|| x.device()));
    let (mut state, context) = (State::new(), &mut Context::testing());
    let mut waiting = Vec::from_iter(0..x.shape()[0]);
    let mut answers = vec![(Vec::new(), 0); waiting.len()];
    for step in 1..=max_steps {
        let (next, outputs) =
            model.run(&Unroll::repeat(&x, 1).from_state(state), context)?.into_parts();
        let logits = outputs[0].to_host()?;
        let classes = match *logits.shape() {
            [rows, classes] if rows == waiting.len() => classes,
            _ => return Err(Error::shape("one row of logits for each sample", logits.shape())),
        };
        for (&sample, row) in waiting.iter().zip(logits.to_vec()?.chunks(classes)) {
            answers[sample] = (row.to_vec(), step);
        }
        let probabilities = logits.softmax(1)?.max_along(1)?.to_vec()?;
        let unsure: Vec<_> =
            (0..waiting.len()).filter(|&row| probabilities[row] < confidence as f32).collect();
        if unsure.is_empty() || !model.is_recurrent() {
            break;
        }
        let keep = |(name, tensor): (String, Tensor)| match tensor.shape() {
            [rows, ..] if *rows == waiting.len() => Ok((name, tensor.select(0, &unsure)?)),
            shape => Err(Error::shape(
                format!("the state {name:?} to have the batch as its first axis"),
                shape,
            )),
        };
        (state, x) = (next.into_iter().map(keep).collect::<Result<_>>()?, x.select(0, &unsure)?);
        waiting = unsure.iter().map(|&row| waiting[row]).collect();
    }
    let (rows, steps): (Vec<_>, Vec<_>) = answers.into_iter().unzip();
    Ok(Answers {
        logits: Tensor::new(rows.concat(), [rows.len(), rows.first().map_or(0, Vec::len)])?,
        steps,
    })
}
