//! Reverse-mode differentiation.
//!
//! Nothing is recorded outside these functions, so evaluation never keeps a graph.

mod backward_rules;
mod differentiable;
mod gradients;
mod higher;
mod pending;
pub(crate) mod through_burn;

pub use backward_rules::{custom_gradient, custom_gradients, pull_back_all, repeatable_gradients};
use burn::backend::{AutodiffBackend, Dispatch};
pub use differentiable::Differentiable;
pub use gradients::Gradients;
pub use higher::{
    hessian, hessian_vector_product, jacobian, jacobian_vector_products, with_same_draws,
};
pub use pending::Pending;

use crate::{
    Error, IntoTensor, Param, Parameters, Result, Tensor, TensorMap,
    cpu::{Values, census},
    note::doubt,
    pass::{
        ambient,
        tape::{Recording, Statistic, Tape},
    },
    tensor::Layout,
};

/// The gradient of the single number that `f` returns, with respect to `at`.
///
/// `f` must use its argument, not the original, which stays a constant. A parameter that the
/// result does not depend on gets zeros.
///
/// It may be called inside another gradient, which then differentiates its result.
///
/// ```
/// # use feedbacknets_core::*;
/// let slope = gradient(&Tensor::scalar(2.0), |x| 3.0 * x.square() + 2.0 * x + 1.0)?;
/// assert_eq!(slope.item()?, 14.0);
///
/// let curvature = gradient(&Tensor::scalar(2.0), |x| gradient(x, |x| x.powf(3.0)))?;
/// assert_eq!(curvature.item()?, 12.0);
/// # Ok::<(), Error>(())
/// ```
pub fn gradient<X: Differentiable, R: IntoTensor>(
    at: &X,
    f: impl FnOnce(&X) -> R,
) -> Result<X::Gradient> {
    Ok(with_gradient(at, f)?.1)
}

/// The value of `f` and its [`gradient`].
pub fn with_gradient<X: Differentiable, R: IntoTensor>(
    at: &X,
    f: impl FnOnce(&X) -> R,
) -> Result<(Tensor, X::Gradient)> {
    with_gradient_mut(&mut at.clone(), |at| f(at))
}

/// [`with_gradient`] for a model that `f` changes, such as one that keeps its state inside.
pub fn with_gradient_mut<X: Differentiable, R: IntoTensor>(
    at: &mut X,
    f: impl FnOnce(&mut X) -> R,
) -> Result<(Tensor, X::Gradient)> {
    match Tape::going_forward() {
        Some(tape) => inner(&tape, at, f),
        None => outermost(Tape::default(), at, f),
    }
}

fn single(value: impl IntoTensor, tape: &Tape) -> Result<Tensor> {
    let value = value.into_tensor()?;
    if value.len() != 1 {
        let expected = "a single number to differentiate, such as a sum or mean";
        return Err(Error::shape(expected, value.shape()));
    }
    tape.check().map(|()| value)
}

/// A gradient by the journal of `tape`.
fn inner<X: Differentiable, R: IntoTensor>(
    tape: &Tape,
    at: &mut X,
    f: impl FnOnce(&mut X) -> R,
) -> Result<(Tensor, X::Gradient)> {
    let (journal, mut names, mut leaves) = (tape.journal(), Vec::new(), Vec::new());
    at.replace(&mut |name, tensor| {
        let leaf = journal.leaf(tensor);
        names.push(name.to_owned());
        leaves.push(leaf.clone());
        leaf
    });
    let own = hold_statistics(at, tape);
    let value = single(f(at), tape);
    let own = own.iter().filter_map(|identity| tape.statistics().remove(identity));
    let statistics = own.filter_map(|entry| Some((entry.name, entry.revised?))).collect();
    let (found, value) = value.and_then(|value| Ok((journal.back(&value, &leaves)?, value)))?;
    let found = found.into_iter().zip(&leaves).map(|(found, leaf)| found.marked_like(leaf));
    Ok((value, X::assemble(names.into_iter().zip(found).collect(), statistics)))
}

/// A gradient by a tape of Burn's, which no other gradient sees through.
fn outermost<X: Differentiable, R: IntoTensor>(
    tape: Tape,
    at: &mut X,
    f: impl FnOnce(&mut X) -> R,
) -> Result<(Tensor, X::Gradient)> {
    let recording = Recording::resume(tape.into());
    let leaves = plant(at, &recording);
    let value = single(f(at), &recording);
    at.replace(&mut |_, tensor| tensor.detach());
    let value = value.inspect_err(|_| discard(leaves.iter().map(|(_, leaf)| leaf.clone())))?;
    let gradients =
        X::assemble(harvest(&value, leaves, |leaf| Some(leaf.zeros_like())), revised(&recording));
    recording.check()?;
    Ok((value.detach(), gradients))
}

type Named = Vec<(String, Tensor)>;

/// Makes the tensors of `at` the leaves of a graph, and returns them.
fn plant(at: &mut impl Differentiable, recording: &Recording) -> Named {
    let mut leaves = Vec::new();
    at.replace(&mut |name, tensor| {
        if tensor.is_differentiated_by_burn() {
            doubt("Burn's own differentiation takes the result of `gradient` for a constant")
                .tell_once();
        }
        let leaf = tensor.gathering_leaf();
        leaves.push((name.to_owned(), leaf.clone()));
        leaf
    });
    hold_statistics(at, recording);
    leaves
}

/// Gives `tape` the running statistics of `at` that no gradient further out gathers, and returns their identities.
fn hold_statistics(at: &mut impl Differentiable, tape: &Tape) -> Vec<usize> {
    let mut own = Vec::new();
    at.replace_statistics(&mut |name, tensor| {
        if tape.statistics().contains_key(&tensor.identity()) {
            return tensor.clone();
        }
        let held = tensor.distinct();
        let entry = Statistic { name: name.to_owned(), held: held.clone(), revised: None };
        tape.statistics().insert(held.identity(), entry);
        own.push(held.identity());
        held
    });
    own
}

/// The gradient of `value` at each of the `leaves`, or what `unreached` gives for one that it does not depend on.
fn harvest(value: &Tensor, leaves: Named, unreached: fn(&Tensor) -> Option<Tensor>) -> Named {
    let (root, nodes) = (value.raw(), Vec::from_iter(leaves.iter().map(|(_, leaf)| leaf.stored())));
    Tape::turn();
    let mut found =
        Dispatch::is_tracked(&root).then(|| ambient::go_back(|| Dispatch::backward(root)));
    let gradients = leaves.into_iter().zip(nodes).filter_map(|((name, leaf), node)| {
        let raw = found.as_mut().and_then(|found| Dispatch::grad_remove(&node, found));
        let gathered = leaf.uses().take_gradient(leaf.shape()).map(Values::into_raw);
        let parts = raw.into_iter().chain(gathered).map(|raw| Tensor::wrap(raw, leaf.layout()));
        Some((name, parts.reduce(|a, b| a + b).or_else(|| unreached(&leaf))?.marked_like(&leaf)))
    });
    gradients.collect()
}

/// Frees the graph behind `ends`, and what nothing holds any more. Burn does that only in a backward pass.
fn discard(ends: impl IntoIterator<Item = Tensor>) {
    let (zeros, ends): (Vec<_>, Vec<_>) =
        ends.into_iter().map(|end| (Some(end.zeros_like()), end)).unzip();
    if let Ok(root) = backward_rules::seeded(ends, &zeros) {
        harvest(&root, Vec::new(), |_| None);
    }
}

/// The new values of the running statistics that have changed.
fn revised(recording: &Recording) -> TensorMap {
    let statistics = recording.statistics();
    statistics.values().filter_map(|entry| Some((&entry.name, entry.revised.clone()?))).collect()
}

/// The value of `f`, which may have any shape, and `sensitivity` carried back through it.
///
/// ```
/// # use feedbacknets_core::*;
/// let (_, back) = pullback(&Tensor::from([1.0, 2.0]), &Tensor::from([1.0, -1.0]), |x| x.square())?;
/// assert_eq!(back.to_vec()?, [2.0, -4.0]);
/// # Ok::<(), Error>(())
/// ```
pub fn pullback<X: Differentiable, R: IntoTensor>(
    at: &X,
    sensitivity: &Tensor,
    f: impl FnOnce(&X) -> R,
) -> Result<(Tensor, X::Gradient)> {
    let mut value = None;
    let gradient = gradient(at, |at| {
        let y = value.insert(f(at).into_tensor()?);
        if y.shape() != sensitivity.shape() {
            return Err(Error::shape(
                format!("a sensitivity of the output's shape {:?}", y.shape()),
                sensitivity.shape(),
            ));
        }
        Ok(y.try_mul(&sensitivity.to(&y.device()))?.sum())
    })?;
    let value = value.expect("`f` ran, or there was an error");
    Ok((if Tape::going_forward().is_some() { value } else { value.detach() }, gradient))
}

/// The memory that `forward` leaves for the backward pass of its result. The model must be on the CPU.
pub fn kept_for_backward<X: Parameters + Clone>(
    at: &X,
    forward: impl FnOnce(&X) -> Result<Tensor>,
) -> Result<census::Kept> {
    let address =
        |(_, param): &(String, Param)| param.value().values(Layout::Plain).as_ptr().addr();
    let (weights, mut kept) =
        (Vec::from_iter(at.parameters().iter().map(address)), Default::default());
    // A whole gradient: Burn frees what a backward pass has not reached by a recursion as deep as the graph.
    gradient(at, |at| {
        let result;
        (result, kept) = census::take(&weights, || forward(at));
        result
    })?;
    Ok(kept)
}
