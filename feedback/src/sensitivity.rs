//! Gradients by what happens inside a network at each step.

use feedbacknets_core::{
    Cell, Change, Context, IntoTensor, Result, Tensor, TensorMap, Unroll, changing, gradient,
    part_of, watching, with_input_at_each_step,
};

use crate::{net::INPUT, record};

/// The gradient of the number that `f` makes of the outputs of `unroll`, by the activations called `names` at every step.
///
/// Names and shapes are as for [`record`], and `input` is one more. Each gradient takes in all later steps. It is in test mode.
///
/// ```
/// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
/// let net = feedback_chain![Merger::new("sum", |z: &Tensor| z / 2.0, add), Splitter::new("sum")]?;
/// let unroll = Unroll::repeat(&Tensor::ones([1, 1]), 3);
/// let slopes = gradient_by(&net, &unroll, &["sum", "input"], |outputs| outputs[2].sum())?;
/// assert_eq!(slopes["sum"].to_vec()?, [0.25, 0.5, 1.0]);
/// # Ok::<(), Error>(())
/// ```
pub fn gradient_by<R: IntoTensor>(
    model: &dyn Cell,
    unroll: &Unroll,
    names: &[impl AsRef<str>],
    f: impl FnOnce(&[Tensor]) -> R,
) -> Result<TensorMap> {
    let names = Vec::from_iter(names.iter().map(|name| name.as_ref().to_owned()));
    let number = |outputs: &[Tensor], _| f(outputs).into_tensor();
    let all = gradients_in(model, unroll, &names, &mut Context::testing(), number)?;
    names.iter().zip(all).map(|(name, each)| Ok((name, Tensor::stack(&each, 0)?))).collect()
}

/// [`gradient_by`] in a `context`, for each name and step. `f` also gets the activations in that form.
pub fn gradients_in(
    model: &dyn Cell,
    unroll: &Unroll,
    names: &[String],
    context: &mut Context,
    f: impl FnOnce(&[Tensor], Vec<Vec<Tensor>>) -> Result<Tensor>,
) -> Result<Vec<Vec<Tensor>>> {
    unroll.check()?;
    let (steps, first) = (unroll.steps(), part_of(unroll, 0..1, None));
    let has_own_input =
        names.iter().any(|own| own == INPUT) && record(model, &first, &[INPUT]).is_ok();
    let is_input = |name: &str| name == INPUT && !has_own_input;
    let inner = Vec::from_iter(names.iter().filter(|name| !is_input(name)).cloned());
    let shown = record(model, &first, &inner)?;
    let x = unroll.input_at(0).expect("the unroll was checked");
    let device = model.device().unwrap_or_else(|| x.device());
    let zeros = names.iter().flat_map(|name| {
        let shape = shown.get(name).map_or(x.shape(), |own| &own.shape()[1..]);
        vec![Tensor::full_on(shape, 0.0, &device); steps]
    });
    // A gradient by an activation is that by a zero which is added to it.
    let all = gradient(&Vec::from_iter(zeros), |zeros| {
        let (mut unroll, mut changes) = (unroll.clone().replay(false).recompute(false), Vec::new());
        for (name, own) in names.iter().zip(zeros.chunks(steps).map(<[_]>::to_vec)) {
            if is_input(name) {
                unroll =
                    with_input_at_each_step(unroll, |step, x| x.to(&device).try_add(&own[step]))?;
            } else {
                let added = move |x: &Tensor, step: usize, _: &mut Context| {
                    own.get(step).map_or(Ok(x.clone()), |zero| x.try_add(zero))
                };
                changes.push(Change::new(name, added));
            }
        }
        let (trace, seen) = watching(context, &inner, |context| {
            changing(context, changes, steps, |context| model.run(&unroll, context))
        });
        let trace = trace?;
        let each = names.iter().map(|name| match is_input(name) {
            true => Ok((0..steps).filter_map(|step| unroll.input_at(step)).collect()),
            false => seen.seen_at_each(name, steps).map(<[_]>::to_vec),
        });
        f(trace.outputs(), each.collect::<Result<_>>()?)
    })?;
    Ok(all.chunks(steps).map(<[_]>::to_vec).collect())
}
