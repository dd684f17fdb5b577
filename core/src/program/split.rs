//! Parting a step into what the kernels take at each step, and what plain operations compute beforehand.

use std::collections::BTreeMap;

use feedbacknets_kernels::replay::Replay;

use super::{Obstacle, Program, Source, width};
use crate::{
    primitive::{Along, Concat, Dense, Permute, Primitive, Slice},
    thread_count,
};

/// Past so many floats of weights, each thread would wait for memory while it reads them all.
const MAX_WEIGHTS: usize = 1 << 21;

/// From so many multiply-adds on, a step that leaves threads idle is slower than one that shares out each product.
const LARGE: usize = 1 << 22;

/// How the kernels get an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    State,
    /// The same at each step.
    Held,
    /// Another at each step.
    Fed,
    /// The right side of a product.
    Weight,
}

/// The part of a step in which every value but a weight has a row for each sample.
#[derive(Clone, PartialEq)]
pub(super) struct Step {
    /// The state comes first among its inputs, and the next state among its results.
    pub program: Program,
    pub roles: Vec<Role>,
    pub parts_of_state: usize,
}

pub(super) struct Split {
    pub step: Step,
    /// For each input of the step, its node in the whole program, and the shape in which it broadcasts.
    pub sources: Vec<(usize, Vec<usize>)>,
    /// Whether each node of the whole program changes from step to step.
    pub varies: Vec<bool>,
    /// The multiply-adds of a step, or their like.
    pub work: usize,
}

/// Whether `op` makes each row of a result of this `shape` from that row of its `operands`.
///
/// Each operand comes with whether the kernels compute it. The others can be broadcast, or be weights.
pub(super) fn works_by_rows(
    op: &Primitive,
    operands: &[(&[usize], bool)],
    shape: &[usize],
    samples: usize,
) -> bool {
    let has_rows = |shape: &[usize]| shape.len() > 1 && shape[0] == samples;
    let first = operands[0].0;
    let is_whole_row = |axis: usize| axis > 0 && first[axis] == width(first);
    if !has_rows(shape) {
        return false;
    }
    if broadcasts(op) {
        return operands.iter().all(|&(own, is_inside)| {
            let has_all_axes = own.len() == shape.len();
            let row = if has_all_axes { width(own) } else { own.iter().product() };
            (has_all_axes || !is_inside) && [1, width(shape)].contains(&row)
        });
    }
    has_rows(first)
        && match op {
            Primitive::Reshape(_) | Primitive::Detach(_) => true,
            Primitive::Slice(Slice(axis, _)) | Primitive::Concat(Concat(axis)) => {
                *axis > 0 && first[1..*axis].iter().all(|&size| size == 1)
            }
            Primitive::Along(
                Along::Sum(axis)
                | Along::Largest(axis)
                | Along::Softmax(axis)
                | Along::LogSoftmax(axis),
            ) => is_whole_row(*axis),
            Primitive::Dense(_) | Primitive::Matmul(_) => {
                is_whole_row(first.len() - 1) && matches!(operands[1], ([_, _], false))
            }
            _ => false,
        }
}

pub(super) fn broadcasts(op: &Primitive) -> bool {
    matches!(
        op,
        Primitive::Unary(_) | Primitive::Binary(_) | Primitive::Choose(_) | Primitive::Broadcast(_)
    )
}

pub(super) fn padded(shape: &[usize], rank: usize) -> Vec<usize> {
    [&vec![1; rank - shape.len()], shape].concat()
}

impl Split {
    /// Parts `whole`, whose first inputs are the state. `leaves` tells for each further one whether it changes from step to step.
    pub fn new(whole: &Program, parts_of_state: usize, leaves: &[bool]) -> Result<Self, Obstacle> {
        let (samples, count) = (whole.nodes[0].shape[0], whole.nodes.len());
        let (mut varies, mut is_inside, mut is_looped) =
            (vec![false; count], vec![false; count], vec![false; count]);
        for (at, node) in whole.nodes.iter().enumerate() {
            match &node.source {
                Source::Input(number) if *number < parts_of_state => {
                    (varies[at], is_inside[at], is_looped[at]) = (true, true, true);
                }
                Source::Input(number) => varies[at] = leaves[number - parts_of_state],
                Source::Apply(op, operands) => {
                    let each = Vec::from_iter(
                        operands.iter().map(|&own| (&whole.nodes[own].shape[..], is_inside[own])),
                    );
                    let has_new_weights = is_product(op) && varies[operands[1]];
                    varies[at] = operands.iter().any(|&own| varies[own]);
                    is_looped[at] = operands.iter().any(|&own| is_looped[own]);
                    is_inside[at] = varies[at]
                        && !has_new_weights
                        && works_by_rows(op, &each, &node.shape, samples);
                    if is_looped[at] && !is_inside[at] {
                        return Err(Obstacle::Varies);
                    }
                }
            }
        }
        let step = Step { program: Program::default(), roles: Vec::new(), parts_of_state };
        let split = Self { step, sources: Vec::new(), varies, work: 0 };
        let mut parting = Parting { whole, samples, is_inside, known: BTreeMap::new(), split };
        for part in 0..parts_of_state {
            parting.input(part, Role::State, whole.nodes[part].shape.clone());
        }
        for &result in &whole.results {
            match whole.nodes[result].shape[..] {
                [rows, _, ..] if rows == samples => {}
                _ => return Err(Obstacle::Samples),
            }
            let node = parting.rows(result, whole.nodes[result].shape.len());
            parting.split.step.program.results.push(node);
        }
        parting.split.unless_large(samples)
    }

    fn unless_large(self, samples: usize) -> Result<Self, Obstacle> {
        let weights =
            self.sources.iter().zip(&self.step.roles).filter(|(_, role)| **role == Role::Weight);
        let weights: usize = weights.map(|((_, shape), _)| shape[0] * shape[1]).sum();
        let leaves_threads_idle = || Replay::threads(samples, usize::MAX) < thread_count();
        match weights > MAX_WEIGHTS
            || (self.work / Replay::threads(samples, usize::MAX) > LARGE && leaves_threads_idle())
        {
            true => Err(Obstacle::Large),
            false => Ok(self),
        }
    }
}

fn is_product(op: &Primitive) -> bool {
    matches!(op, Primitive::Dense(_) | Primitive::Matmul(_))
}

struct Parting<'a> {
    whole: &'a Program,
    samples: usize,
    is_inside: Vec<bool>,
    /// The node of the step for a node of the whole with a rank. A weight has none.
    known: BTreeMap<(usize, Option<usize>), usize>,
    split: Split,
}

impl Parting<'_> {
    /// The node of the step that has `node` of the whole as rows of this `rank`.
    fn rows(&mut self, node: usize, rank: usize) -> usize {
        if let Some(&known) = self.known.get(&(node, Some(rank))) {
            return known;
        }
        let shape = &self.whole.nodes[node].shape;
        let (Source::Apply(op, operands), true) =
            (&self.whole.nodes[node].source, self.is_inside[node])
        else {
            let role = if self.split.varies[node] { Role::Fed } else { Role::Held };
            return self.input(node, role, padded(shape, rank));
        };
        let rank_of =
            |own: usize| if broadcasts(op) { rank } else { self.whole.nodes[own].shape.len() };
        let (ranks, len) =
            (Vec::from_iter(operands.iter().copied().map(rank_of)), self.samples * width(shape));
        let source = if is_product(op) {
            let (dense, weight) = self.product(op, operands[1]);
            self.split.work += len * width(&self.whole.nodes[operands[0]].shape);
            Source::Apply(Primitive::Dense(dense), vec![self.rows(operands[0], ranks[0]), weight])
        } else {
            self.split.work += len;
            Source::Apply(
                op.clone(),
                operands.iter().zip(ranks).map(|(&own, rank)| self.rows(own, rank)).collect(),
            )
        };
        let own = self.split.step.program.push(source, shape);
        self.known.insert((node, Some(rank)), own);
        own
    }

    /// A product with the `right` node as a dense one, which takes a transposed weight as it is stored.
    fn product(&mut self, op: &Primitive, right: usize) -> (Dense, usize) {
        let (dense, right) = match (op, &self.whole.nodes[right].source) {
            (Primitive::Dense(dense), _) => (*dense, right),
            (_, Source::Apply(Primitive::Permute(Permute(order)), stored)) if order == &[1, 0] => {
                (Dense { inputs_first: false }, stored[0])
            }
            _ => (Dense { inputs_first: true }, right),
        };
        let known = self.known.get(&(right, None)).copied();
        (
            dense,
            known.unwrap_or_else(|| {
                self.input(right, Role::Weight, self.whole.nodes[right].shape.clone())
            }),
        )
    }

    fn input(&mut self, node: usize, role: Role, shape: Vec<usize>) -> usize {
        let Split { step, sources, .. } = &mut self.split;
        let (rank, rows) =
            if role == Role::Weight { (None, shape[0]) } else { (Some(shape.len()), self.samples) };
        let own = step.program.push(Source::Input(sources.len()), &[&[rows], &shape[1..]].concat());
        step.roles.push(role);
        sources.push((node, shape));
        self.known.insert((node, rank), own);
        own
    }
}
