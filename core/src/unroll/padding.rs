//! Samples of unequal length, which share a batch because they are padded at their ends.

use std::sync::Arc;

use super::{Trace, Unroll};
use crate::{Axes, Cell, Context, Error, Result, Tensor, note::doubt, ops, pass::Lengths};

/// The true length of each sample.
#[derive(Clone, Debug)]
pub enum Padding {
    /// In positions of a sequence or a signal, which each step sees whole.
    Positions(Arc<[usize]>),
    /// In steps, where each has a frame of its own.
    Steps(Arc<[usize]>),
}

impl Context {
    /// The true length of each sample, if the pass has [lengths](Unroll::lengths) and `x` is padded to the longest along this `axis`.
    pub fn lengths(&self, x: &Tensor, axis: usize) -> Result<Option<Arc<[usize]>>> {
        match self.lengths.as_ref().filter(|own| x.shape().get(axis) == Some(&own.padded)) {
            Some(own) if own.each.len() != x.shape()[0] => Err(Error::shape(
                format!("{} samples, one for each of the lengths", own.each.len()),
                x.shape(),
            )),
            own => Ok(own.map(|own| own.each.clone())),
        }
    }

    /// With such [lengths](Context::lengths): a mask that broadcasts to `x`, and is one inside each sample and zero on its padding.
    pub fn padding_mask(&self, x: &Tensor, axis: usize) -> Result<Option<Tensor>> {
        self.lengths(x, axis)?.map(|each| mask(&each, x, axis)).transpose()
    }
}

fn mask(lengths: &[usize], x: &Tensor, axis: usize) -> Result<Tensor> {
    let (mut shape, padded) = (vec![1; x.rank()], x.shape()[axis]);
    (shape[0], shape[axis]) = (lengths.len(), padded);
    let each = lengths.iter().flat_map(|&own| (0..padded).map(move |at| f32::from(at < own)));
    Ok(Tensor::new(Vec::from_iter(each), shape)?.to_again(&x.device()))
}

/// Runs `work` on something else than the padded sequences, such as one of their positions.
pub fn unpadded<T>(context: &mut Context, work: impl FnOnce(&mut Context) -> T) -> T {
    with_lengths(context, None, work)
}

fn with_lengths<T>(
    context: &mut Context,
    lengths: Option<Lengths>,
    work: impl FnOnce(&mut Context) -> T,
) -> T {
    let outer = std::mem::replace(&mut context.lengths, lengths);
    let result = work(context);
    context.lengths = outer;
    result
}

/// How the samples of `unroll` are padded, if they are.
pub fn padding_of(unroll: &Unroll) -> Option<&Padding> {
    unroll.padding.as_ref()
}

/// The axis along which a batch with so many axes is padded: the last of a signal, and else the one after the samples.
pub fn padded_axis<C: Cell + ?Sized>(cell: &C, rank: usize) -> usize {
    let places = cell.cell_facts().places();
    1 + usize::from(rank == 3 && places.is_input_taken() && places.input() == Axes::Channels)
}

/// Checks any lengths of `unroll` against its samples, as running it on `cell` would.
pub fn check_lengths<C: Cell + ?Sized>(cell: &C, unroll: &Unroll) -> Result<()> {
    unroll.check()?;
    let x = &unroll.inputs[0].0;
    let (lengths, longest) = match &unroll.padding {
        None => return Ok(()),
        // The last frame of a film may be only a target.
        Some(Padding::Steps(each)) => (each, unroll.steps() + 1),
        Some(Padding::Positions(each)) => match x.shape().get(padded_axis(cell, x.rank())) {
            Some(&padded) => (each, padded),
            None => return Err(Error::shape("sequences, since they have lengths", x.shape())),
        },
    };
    let problem = match lengths.iter().find(|own| !(1..=longest).contains(own)) {
        _ if lengths.len() != x.shape()[0] => {
            format!("there are {} lengths for {} samples", lengths.len(), x.shape()[0])
        }
        Some(wrong) => format!("a length must be from 1 to that of the padded sample, not {wrong}"),
        None => return Ok(()),
    };
    Err(Error::name("lengths", problem))
}

/// Takes the steps of `unroll`, which has this `padding`, by handing one without any to `take`.
pub(super) fn run<C: Cell + ?Sized>(
    (unroll, padding): (&Unroll, &Padding),
    cell: &C,
    context: &mut Context,
    take: impl FnOnce(&Unroll, &mut Context) -> Result<Trace>,
) -> Result<Trace> {
    check_lengths(cell, unroll)?;
    let (mut plain, first) = (Unroll { padding: None, ..unroll.clone() }, &unroll.inputs[0].0);
    let each = match padding {
        Padding::Positions(each) => each,
        Padding::Steps(each) => {
            let Trace { outputs, state } = take(&Unroll { last_only: false, ..plain }, context)?;
            let first_kept = if unroll.last_only { outputs.len() - 1 } else { 0 };
            return Ok(Trace { outputs: held(outputs, each)?.split_off(first_kept), state });
        }
    };
    let axis = padded_axis(cell, first.rank());
    let padded = first.shape()[axis];
    let device = cell.device().unwrap_or_else(|| first.device());
    for (x, _) in &mut plain.inputs {
        *x = x.try_mul(&mask(each, x, axis)?)?.to(&device);
    }
    with_lengths(context, Some(Lengths { each: each.clone(), padded }), |context| {
        if plain.state.is_empty() {
            plain.state = cell.first_state(&plain.inputs[0].0, context)?;
        }
        // A state that is the same for all samples would be worked on for only one.
        let all = Vec::from_iter(0..each.len());
        let spelt_out = plain.state.iter().map(|(name, part)| match part.repeated_sample() {
            Some(_) => Ok((name.to_owned(), part.select(0, &all)?)),
            None => Ok((name.to_owned(), part.clone())),
        });
        plain.state = spelt_out.collect::<Result<_>>()?;
        take(&plain, context)
    })
}

/// `outputs` in which each sample keeps that of its last step.
fn held(mut outputs: Vec<Tensor>, lengths: &[usize]) -> Result<Vec<Tensor>> {
    for step in lengths.iter().copied().min().unwrap_or(0)..outputs.len() {
        let mut shape = vec![1; outputs[step].rank()];
        shape[0] = lengths.len();
        let goes_on = Vec::from_iter(lengths.iter().map(|&own| f32::from(step < own)));
        let goes_on = Tensor::new(goes_on, shape)?.to_again(&outputs[step].device());
        let goes_on = ops::cast(goes_on, ops::Kind::Truths)?;
        outputs[step] = ops::r#where(goes_on, &outputs[step], &outputs[step - 1])?;
    }
    Ok(outputs)
}

/// Warns if the shortest sample of `unroll` gets another output from `cell` than it would without its padding.
pub fn check_padding(cell: &dyn Cell, unroll: &Unroll) -> Result<()> {
    /// Enough for the padding to come round a link.
    const STEPS: usize = 3;
    let Some(Padding::Positions(each)) = &unroll.padding else { return Ok(()) };
    check_lengths(cell, unroll)?;
    let (x, steps) = (unroll.inputs[0].0.detach(), unroll.steps().min(STEPS));
    let axis = padded_axis(cell, x.rank());
    let shortest = each.iter().enumerate().min_by_key(|(_, length)| **length);
    let Some((sample, &length)) = shortest.filter(|(_, own)| **own < x.shape()[axis]) else {
        return Ok(());
    };
    let (cell, x) = (crate::constant(cell), x.select(0, &[sample])?);
    let last = |unroll: Unroll| {
        Ok::<_, Error>(cell.run(&unroll.last_only(), &mut Context::testing())?.outputs.remove(0))
    };
    let padded = last(Unroll::repeat(&x, steps).lengths(&[length]))?;
    let is_same = last(Unroll::repeat(&x.slice(axis, 0..length)?, steps)).and_then(|cut| {
        let mut sizes = cut.shape().iter().enumerate();
        let padded = sizes.try_fold(padded, |all, (axis, &size)| all.slice(axis, 0..size))?;
        let error = padded.try_sub(&cut)?.square().sum().item()?;
        Ok(error <= 1e-7 * cut.square().sum().item()? + 1e-12)
    });
    if !is_same.unwrap_or(false) {
        doubt("the padding changes the model's output, since one of its layers takes it for data; `MeanToken` and the global pools leave it out").about("lengths").tell_once();
    }
    Ok(())
}
