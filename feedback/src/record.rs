//! Looking inside a network while it runs.

use feedbacknets_core::{
    Cell, Context, Error, Result, Tensor, TensorMap, Unroll, for_testing, part_of,
};

use crate::Element;

/// The activations called `names` at every step of `unroll` in test mode, each as `[steps, batch, ...]`.
///
/// A name is a splitter's, for what it stores, or the dotted position or label of a layer, for its output:
/// `3`, `1.feedback`, or `2.fork` for a splitter in a nested network.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_feedback::*, feedbacknets_models::zoo};
/// let net = zoo::build("lenet5-fb", &[1, 28, 28], 10)?;
/// let seen = record(&net, &Unroll::repeat(&Tensor::ones([2, 1, 28, 28]), 4), &["conv2", "1.feedback"])?;
/// assert_eq!(seen["conv2"].shape(), [4, 2, 16, 10, 10]);
/// assert_eq!(seen["1.feedback"].shape(), [4, 2, 6, 28, 28]);
/// # Ok::<(), Error>(())
/// ```
pub fn record(model: &dyn Cell, unroll: &Unroll, names: &[impl AsRef<str>]) -> Result<TensorMap> {
    let mut all = TensorMap::new();
    record_in_parts(model, unroll, names, usize::MAX, |_, seen| {
        all = seen;
        Ok(())
    })?;
    Ok(all)
}

/// [`record`] for so many `steps` at a time, so that memory need not grow with them. `take` gets the number of the first.
pub fn record_in_parts(
    model: &dyn Cell,
    unroll: &Unroll,
    names: &[impl AsRef<str>],
    steps: usize,
    mut take: impl FnMut(usize, TensorMap) -> Result<()>,
) -> Result<()> {
    unroll.check()?;
    let (for_testing, mut before) = (for_testing(model), None);
    for first in (0..unroll.steps()).step_by(steps) {
        let (own, mut context) =
            (first..unroll.steps().min(first.saturating_add(steps)), Context::testing());
        names.iter().for_each(|name| context.watch(name.as_ref()));
        context.set_timestep(first);
        before = Some(for_testing.run(&part_of(unroll, own.clone(), before), &mut context)?);
        let stacked = |name: &str| match context.seen(name) {
            Some([]) => Err(Error::unknown("activation", name, choices(model))),
            _ => Ok((
                name.to_owned(),
                Tensor::stack(context.seen_at_each(name, own.len())?, 0)?.detach(),
            )),
        };
        take(first, names.iter().map(|name| stacked(name.as_ref())).collect::<Result<_>>()?)?;
    }
    Ok(())
}

fn choices(model: &dyn Cell) -> Vec<String> {
    let mut names =
        if let Element::Net(net) = Element::of(model) { net.splitter_names() } else { Vec::new() };
    names.push("any position in the model's summary".into());
    names
}
