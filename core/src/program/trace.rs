//! Deferring the operations of a step, and listing them as a [`Program`].

use std::{any::Any, collections::BTreeMap, sync::Arc};

use super::{Obstacle, Program, Source, deferred::Recipe, pointwise, split::works_by_rows};
use crate::{
    Tensor,
    pass::{ambient, running},
    primitive::{Binary, Primitive, Unary},
    tensor::Layout,
};

/// Reading a deferred tensor goes as deep into the stack as it has operations in a row.
const MAX_DEPTH: usize = 256;

/// What operations are deferred for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// To replay a step with a batch of this size.
    Step(usize),
    /// To list the backward rules of a step, of which none is computed.
    Rules,
    /// To take one pass over large tensors.
    Fusing,
}

/// A trace that is under way.
pub(crate) struct Tracing {
    purpose: Purpose,
    /// What has ended it, and in which layer.
    obstacle: Option<(String, Obstacle)>,
}

/// Runs `work` with its operations deferred, until something stands in the way.
pub(super) fn traced<R>(
    purpose: Purpose,
    work: impl FnOnce() -> R,
) -> (R, Option<(String, Obstacle)>) {
    let mut own = Some(Tracing { purpose, obstacle: None });
    let result = ambient::lend(|ambient| &mut ambient.tracing, &mut own, |_| work());
    (result, own.and_then(|own| own.obstacle))
}

/// Runs `work` with nothing deferred.
pub(crate) fn suspended<R>(work: impl FnOnce() -> R) -> R {
    ambient::lend(|ambient| &mut ambient.tracing, &mut None, |_| work())
}

/// What operations are being deferred for, if they are.
pub(super) fn under_way() -> Option<Purpose> {
    ambient::with(|ambient| {
        Some(ambient.tracing.as_ref().filter(|own| own.obstacle.is_none())?.purpose)
    })
}

/// Whether a step is being traced.
pub fn is_tracing() -> bool {
    under_way().is_some_and(|purpose| purpose != Purpose::Fusing)
}

/// Ends the trace, if there is one.
pub(crate) fn obstruct(obstacle: Obstacle) {
    if under_way().is_some() {
        let path = running::with(|context| context.path().to_owned()).unwrap_or_default();
        ambient::with(|ambient| {
            ambient.tracing.as_mut().map(|own| own.obstacle = Some((path, obstacle)))
        });
    }
}

/// Whether operations on these tensors are deferred, so that a fused one must give way to its plain composition.
///
/// Pictures and sequences that do not feed back keep their kernels.
pub(crate) fn takes<'a>(operands: impl IntoIterator<Item = &'a Tensor> + Clone) -> bool {
    let all = || operands.clone().into_iter();
    is_tracing()
        && all().all(Tensor::suits_kernels)
        && (all().any(Tensor::is_looped) || all().all(|own| own.rank() <= 2))
}

/// The deferred result of `op`, which has this `shape`, if it is to be deferred.
pub(crate) fn defer(op: &dyn Any, operands: &[Tensor], shape: &[usize]) -> Option<Tensor> {
    let (purpose, op) = (under_way()?, Primitive::of(op)?);
    let depth = || operands.iter().filter_map(Tensor::pending).map(|own| own.depth).max();
    match purpose {
        Purpose::Rules => {}
        Purpose::Fusing => pointwise::takes(&op, operands, shape).then_some(())?,
        Purpose::Step(samples) => {
            let is_view = matches!(op, Primitive::Reshape(_)) && operands[0].suits_kernels();
            (is_view || takes(operands)).then_some(())?;
            let each = Vec::from_iter(operands.iter().map(|own| (own.shape(), own.is_looped())));
            let is_looped = each.iter().any(|&(_, is_looped)| is_looped);
            let mixes_samples = is_looped && !works_by_rows(&op, &each, shape, samples);
            if mixes_samples || depth() >= Some(MAX_DEPTH) {
                obstruct(if mixes_samples { Obstacle::Samples } else { Obstacle::Deep });
                return None;
            }
        }
    }
    let is_pointwise = purpose == Purpose::Fusing;
    Some(
        Recipe::Apply { op, operands: operands.to_vec().into(), is_pointwise }
            .tensor(shape.to_vec()),
    )
}

/// A deferred tensor that is `number` everywhere, if a step is being traced.
pub(crate) fn fill(shape: &[usize], number: f32) -> Option<Tensor> {
    let is_deferred = match under_way()? {
        Purpose::Step(_) => (1..=2).contains(&shape.len()) && !shape.contains(&0),
        purpose => purpose == Purpose::Rules,
    };
    is_deferred.then(|| Recipe::Fill(number).tensor(shape.to_vec()))
}

/// What a step has used that it has not computed. It is an input of the program, so it may change from step to step.
#[derive(Clone)]
pub(super) enum Leaf {
    Number(f32),
    /// The input of the step.
    Input(Tensor),
    Tensor(Tensor),
}

impl Leaf {
    pub fn tensor(&self, shape: &[usize]) -> Tensor {
        match self {
            Self::Number(number) => Tensor::full(shape, *number),
            Self::Input(own) | Self::Tensor(own) => own.clone(),
        }
    }

    /// A constant that a layer makes anew at each step counts as the same.
    pub fn is_same(&self, other: &Self) -> bool {
        let is_constant = |x: &Tensor| x.deferred().is_none() && !x.is_differentiated();
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.to_bits() == b.to_bits(),
            (Self::Input(a), Self::Input(b)) => a.is_clone_of(b),
            (Self::Tensor(a), Self::Tensor(b)) if a.is_clone_of(b) => true,
            (Self::Tensor(a), Self::Tensor(b)) if is_constant(a) && is_constant(b) => {
                let [a, b] = [a, b].map(|own| own.values(Layout::Plain));
                a.iter().zip(b.iter()).all(|(a, b)| a.to_bits() == b.to_bits())
            }
            _ => false,
        }
    }
}

#[derive(Default)]
struct Lister {
    program: Program,
    /// The node of each tensor, by its address.
    known: BTreeMap<usize, usize>,
    given: usize,
    leaves: Vec<Leaf>,
}

impl Program {
    /// The deferred operations that lead to `results`. The first inputs are the `given` tensors, and the leaves follow.
    pub(super) fn of<'a>(
        given: &[Tensor],
        results: impl IntoIterator<Item = &'a Tensor>,
    ) -> (Self, Vec<Leaf>) {
        let mut lister = Lister { given: given.len(), ..Lister::default() };
        for (number, own) in given.iter().enumerate() {
            lister
                .known
                .insert(address(own), lister.program.push(Source::Input(number), own.shape()));
        }
        let results = results.into_iter().map(|result| lister.node(result)).collect();
        (Self { results, ..lister.program }, lister.leaves)
    }
}

fn address(x: &Tensor) -> usize {
    x.deferred().map_or_else(|| x.identity(), |deferred| Arc::as_ptr(deferred).addr())
}

impl Lister {
    fn node(&mut self, x: &Tensor) -> usize {
        if let Some(&node) = self.known.get(&address(x)) {
            return node;
        }
        let deferred = x.deferred();
        let node = match deferred.map(|own| &own.recipe) {
            Some(Recipe::Apply { op, .. })
                if let Some(operands) = deferred.and_then(|own| own.operands()) =>
            {
                let mut operands = Vec::from_iter(operands.iter().map(|own| self.node(own)));
                // As an input, a number can change without making another program.
                let op = with_number(op).map_or_else(
                    || op.clone(),
                    |(op, number)| {
                        operands.push(self.leaf(Leaf::Number(number), x.shape()));
                        Primitive::Binary(op)
                    },
                );
                self.program.push(Source::Apply(op, operands), x.shape())
            }
            Some(Recipe::Fill(number)) => self.leaf(Leaf::Number(*number), x.shape()),
            Some(Recipe::Input(own)) => self.leaf(Leaf::Input(own.clone()), x.shape()),
            Some(Recipe::Step(film, _)) if !film.is_awaited() => {
                self.leaf(Leaf::Tensor(x.clone()), x.shape())
            }
            _ => self.leaf(Leaf::Tensor(x.computed().clone()), x.shape()),
        };
        self.known.insert(address(x), node);
        node
    }

    fn leaf(&mut self, leaf: Leaf, shape: &[usize]) -> usize {
        self.leaves.push(leaf);
        self.program.push(Source::Input(self.given + self.leaves.len() - 1), shape)
    }
}

fn with_number(op: &Primitive) -> Option<(Binary, f32)> {
    match *op {
        Primitive::Unary(Unary::Plus(number)) => Some((Binary::Add, number)),
        Primitive::Unary(Unary::Times(number)) => Some((Binary::Mul, number)),
        Primitive::Unary(Unary::Over(number)) => Some((Binary::Div, number)),
        _ => None,
    }
}
