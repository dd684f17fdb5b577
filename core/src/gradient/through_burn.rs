//! Tensors to and from Burn.
//!
//! The journal of an inner gradient cannot see what Burn does. So there a tensor leaves as a leaf of
//! a graph of its own, whose backward pass gives a first derivative and no more.

use std::sync::Arc;

use burn::backend::{AutodiffBackend, Dispatch};

use crate::{
    Error, Result, Tensor,
    pass::{ambient, tape::Tape},
    primitive::journal::{Custom, Journal, Lent, Rule},
    tensor::raw::{Raw, is_tracked},
};

impl Tensor {
    /// The same tensor for Burn, without a copy. `D` must be its rank.
    pub fn to_burn<const D: usize>(&self) -> Result<burn::Tensor<D>> {
        lend(self, "an operation of Burn's").and_then(with_rank)
    }
}

/// Takes Burn's tensor without a copy, unless its values are not `f32`.
impl<const D: usize> From<burn::Tensor<D>> for Tensor {
    fn from(tensor: burn::Tensor<D>) -> Self {
        let raw = tensor.dequantize().cast(burn::tensor::FloatDType::F32).into_dispatch();
        match Tape::inner_journal().filter(|_| is_tracked(&raw)) {
            Some(journal) => take_back(&journal, Self::plain(raw)),
            None => Self::plain(raw),
        }
    }
}

pub(crate) fn with_rank<const D: usize>(raw: Raw) -> Result<burn::Tensor<D>> {
    match burn::backend::TensorMetadata::shape(&raw) {
        shape if shape.len() == D => Ok(burn::Tensor::from_dispatch(raw)),
        shape => Err(Error::shape(format!("{D} axes"), &shape)),
    }
}

/// `x` for a `borrower` that computes with Burn.
pub(crate) fn lend(x: &Tensor, borrower: &'static str) -> Result<Raw> {
    let Some(journal) = Tape::inner_journal().filter(|_| x.is_differentiated()) else {
        return Ok(x.raw());
    };
    let refusal = move || Error::invalid(format!("{borrower} has no rule for second derivatives"));
    if x.bare().is_differentiated() {
        return Err(refusal());
    }
    let (leaf, own, shared) = (x.bare().leaf(), x.clone(), journal.lent.clone());
    let (place, earlier) = shared.with(|lent| {
        lent.leaves.push((leaf.clone(), leaf.zeros_like()));
        (lent.leaves.len() - 1, lent.token.take())
    });
    let rule: Arc<Custom> = Arc::new(move |token| {
        let gradient = shared.with(|lent| {
            let is_final = !lent.results.iter().any(|(_, gradient)| gradient.is_differentiated());
            (is_final && !own.is_differentiated()).then(|| go_back(lent, place))
        });
        Ok([gradient.ok_or_else(refusal)?].into_iter().chain(token.into_iter().flatten()).collect())
    });
    let inputs = [x.clone()].into_iter().chain(earlier).collect();
    let token = journal.note(Rule::Custom(rule), inputs, vec![Tensor::scalar(0.0)]).pop();
    journal.lent.with(|lent| lent.token = token);
    Ok(leaf.raw())
}

/// `y` as a result of all that was lent before it.
fn take_back(journal: &Arc<Journal>, y: Tensor) -> Tensor {
    let Some(token) = journal.lent.with(|lent| lent.token.clone()) else { return y };
    let (constant, shared) = (y.detach(), journal.lent.clone());
    let rule: Arc<Custom> = Arc::new(move |given| {
        shared.with(|lent| {
            lent.results.extend([y.clone()].into_iter().zip(given.into_iter().flatten()))
        });
        Ok(vec![Tensor::scalar(0.0)])
    });
    journal.note(Rule::Custom(rule), vec![token], vec![constant]).remove(0)
}

/// The gradient of the leaf at `place`. The waiting results go back together, since they may share a graph.
fn go_back(lent: &mut Lent, place: usize) -> Tensor {
    let products = lent.results.drain(..).map(|(y, gradient)| (y * gradient).sum());
    if let Some(root) = products.reduce(|a, b| &a + b.to(&a.device())).map(|root| root.raw()) {
        let mut found = ambient::go_back(|| Dispatch::backward(root));
        for (leaf, sum) in &mut lent.leaves[..=place] {
            if let Some(part) = Dispatch::grad_remove(&leaf.stored(), &mut found) {
                *sum = &*sum + Tensor::wrap(part, leaf.layout());
            }
        }
    }
    lent.leaves[place].1.clone()
}
