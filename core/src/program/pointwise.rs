//! One pass over large tensors for neighbouring operations that treat each pixel, token or sample on its own.
//!
//! Such a tensor is a matrix with a row for each of those, whose columns are the channels of a picture or else the last
//! axis. So its program is a [`Step`] without a state. Only its inputs are kept: the backward pass computes each tile again.

use feedbacknets_kernels::{Isa, channel_sums, replay::tiles};

use super::{
    Node, Program, Replayed, Source,
    lower::Lowered,
    split::{Role, Step, broadcasts, padded},
    trace::{Leaf, Purpose, traced, under_way},
};
use crate::{
    Result, State, Tensor,
    cpu::Values,
    custom_gradients,
    pass::ambient,
    primitive::{Along, Broadcast, Concat, Primitive, Slice},
    tensor::Layout,
};

/// With fewer values, plain operations are done before the program is listed.
const FEWEST_VALUES: usize = 1 << 13;

/// With fewer columns, most of each vector would be empty.
const FEWEST_COLUMNS: usize = 8;

/// What several results need is computed for each, and this bounds how much that can be.
const MAX_DEPTH: usize = 32;

/// Runs `work`, and fuses what it does to large tensors value by value. `results` lists the tensors that it gives.
pub fn fusing<R>(
    work: impl FnOnce() -> Result<R>,
    results: impl FnOnce(&R) -> Vec<&Tensor>,
) -> Result<R> {
    if under_way().is_some() || ambient::with(|ambient| ambient.is_replay_off) {
        return work();
    }
    let result = traced(Purpose::Fusing, work).0?;
    let mut waiting = results(&result);
    while let Some(&first) = waiting.iter().find(|own| own.waits_for_fusing()) {
        let together = Vec::from_iter(waiting.extract_if(.., |own| {
            own.waits_for_fusing() && rows(own.shape()) == rows(first.shape())
        }));
        let values =
            first.deferred().and_then(|own| own.in_own_gradient(|| in_one_pass(&together)));
        for (own, value) in together.iter().zip(values.into_iter().flatten()) {
            own.deferred().map(|own| own.set(value));
        }
        together.iter().for_each(|own| _ = own.computed());
    }
    Ok(result)
}

/// [`fusing`] for a step, which gives a state and an output.
pub fn fusing_step(step: impl FnOnce() -> Result<(State, Tensor)>) -> Result<(State, Tensor)> {
    fusing(step, |(state, y)| {
        state.iter().map(|(_, part)| part).filter(|part| !part.is_clone_of(y)).chain([y]).collect()
    })
}

fn column_axis(rank: usize) -> usize {
    if rank == 4 { 1 } else { rank - 1 }
}

/// `shape` with a single column.
fn rows(shape: &[usize]) -> Vec<usize> {
    let mut rows = shape.to_vec();
    rows[column_axis(shape.len())] = 1;
    rows
}

/// Whether `op` waits to be fused. Its result has this `shape`.
pub(super) fn takes(op: &Primitive, operands: &[Tensor], shape: &[usize]) -> bool {
    let (rank, axis) = (shape.len(), column_axis(shape.len()));
    let is_large = |own: &Tensor| {
        own.rank() == rank && own.len() >= FEWEST_VALUES && own.shape()[axis] >= FEWEST_COLUMNS
    };
    if rank < 2 || !operands.iter().any(|own| own.waits_for_fusing() || is_large(own)) {
        return false;
    }
    let is_by_rows = match op {
        Primitive::Slice(Slice(along, _))
        | Primitive::Concat(Concat(along))
        | Primitive::Along(
            Along::Sum(along)
            | Along::Largest(along)
            | Along::Softmax(along)
            | Along::LogSoftmax(along),
        ) => *along == axis,
        Primitive::Detach(_) => true,
        _ => broadcasts(op),
    };
    let all_rows = rows(shape);
    let fits = |own: &Tensor| match own.pending() {
        Some(waiting) if waiting.is_pointwise() => {
            waiting.depth < MAX_DEPTH && rows(own.shape()) == all_rows
        }
        Some(waiting) if waiting.operands().is_some() || waiting.is_looped => false,
        _ => {
            let own_rows = rows(&padded(own.shape(), rank));
            // The rows of a signal or a volume would have to be turned.
            let is_turned = rank != 4 && own.deferred().is_none() && own.layout() != Layout::Plain;
            !is_turned
                && own.repeated_sample().is_none()
                && (own_rows == all_rows || own_rows.iter().all(|&size| size == 1))
        }
    };
    is_by_rows && operands.iter().all(|own| own.suits_kernels() && fits(own))
}

/// The values of `results` that wait to be fused and have the same rows, unless a single operation gives them.
pub(super) fn in_one_pass(results: &[&Tensor]) -> Option<Vec<Tensor>> {
    let (program, leaves) = Program::of(&[], results.iter().copied());
    if program.nodes.len() - leaves.len() < 2 {
        return None;
    }
    let (all_rows, rank) = (rows(results[0].shape()), results[0].rank());
    let shapes = program
        .nodes
        .iter()
        .filter(|node| matches!(node.source, Source::Input(_)))
        .map(|node| &node.shape);
    let (roles, inputs): (_, Vec<_>) = (leaves.into_iter().zip(shapes))
        .map(|(leaf, shape)| match leaf {
            Leaf::Number(number) => (Role::Held, Tensor::scalar(number)),
            _ if rows(&padded(shape, rank)) == all_rows => {
                (Role::Fed, leaf.tensor(shape).with_rank(rank))
            }
            _ => (Role::Held, leaf.tensor(shape)),
        })
        .unzip();
    let step = Step { program: as_matrices(program, rank), roles, parts_of_state: 0 };
    let pass = Pass { values: step.values(&inputs), step, all_rows };
    let plan = &Lowered::of(&pass.step, &vec![false; inputs.len()])?.plan;
    let found = pass.take(plan, &[]).0.into_iter().map(|own| pass.tensor(own));
    let (found, wanted) =
        (Vec::from_iter(found), Vec::from_iter(inputs.iter().map(Tensor::is_differentiated)));
    Replayed::note(|all| all.fused += 1);
    if !wanted.contains(&true) {
        return Some(found);
    }
    Lowered::of(&pass.step, &wanted)?;
    let tracked = Vec::from_iter(inputs.iter().filter(|own| own.is_differentiated()).cloned());
    let shapes = Vec::from_iter(inputs.iter().map(|own| own.shape().to_vec()));
    custom_gradients(&tracked, &found, move |given| pass.back(given, &wanted, &shapes)).ok()
}

/// `program` for matrices of two rows, so that one plan serves pictures of any size.
fn as_matrices(program: Program, rank: usize) -> Program {
    let as_matrix = |Node { source, shape }| {
        let shape = vec![2, padded(&shape, rank)[column_axis(rank)]];
        let Source::Apply(op, operands) = source else { return Node { source, shape } };
        let op = match op {
            Primitive::Slice(Slice(_, range)) => Primitive::Slice(Slice(1, range)),
            Primitive::Concat(_) => Primitive::Concat(Concat(1)),
            Primitive::Broadcast(_) => Primitive::Broadcast(Broadcast(shape.clone())),
            Primitive::Along(along) => Primitive::Along(along.with_axis(1)),
            other => other,
        };
        Node { source: Source::Apply(op, operands), shape }
    };
    Program { nodes: program.nodes.into_iter().map(as_matrix).collect(), ..program }
}

fn layout(rank: usize) -> Layout {
    if rank == 4 { Layout::ChannelsLast } else { Layout::Plain }
}

impl Step {
    /// The values of the `inputs` that are held, and of those that are fed.
    fn values(&self, inputs: &[Tensor]) -> [Vec<Values>; 2] {
        let held = self.with_role(inputs, Role::Held).map(|own| own.values(Layout::Plain));
        [
            held.collect(),
            self.with_role(inputs, Role::Fed).map(|own| own.values(layout(own.rank()))).collect(),
        ]
    }
}

struct Pass {
    step: Step,
    values: [Vec<Values>; 2],
    all_rows: Vec<usize>,
}

impl Pass {
    /// What is emitted and what is summed, with `more` fed after the inputs.
    fn take(
        &self,
        plan: &feedbacknets_kernels::replay::Plan,
        more: &[Values],
    ) -> (Vec<Vec<f32>>, Vec<Vec<f32>>) {
        let [held, fed] = &self.values;
        let (held, fed) = (held.iter().map(|own| &**own), fed.iter().chain(more).map(|own| &**own));
        tiles(
            Isa::best(),
            plan,
            self.all_rows.iter().product(),
            &Vec::from_iter(held),
            &Vec::from_iter(fed),
        )
    }

    fn tensor(&self, values: Vec<f32>) -> Tensor {
        let (mut shape, layout) = (self.all_rows.clone(), layout(self.all_rows.len()));
        shape.remove(column_axis(shape.len()));
        shape.push(values.len() / shape.iter().product::<usize>());
        Tensor::wrap(Values::new(values, shape).into_raw(), layout)
    }

    /// The gradient of each input that is `wanted`, from those of the results that were used.
    fn back(
        mut self,
        given: Vec<Option<Tensor>>,
        wanted: &[bool],
        shapes: &[Vec<usize>],
    ) -> Result<Vec<Tensor>> {
        let used = self.step.program.results.iter().zip(&given).filter(|(_, own)| own.is_some());
        self.step.program.results = used.map(|(result, _)| *result).collect();
        let lowered =
            Lowered::of(&self.step, wanted).expect("it has been lowered with all its results");
        let given =
            Vec::from_iter(given.into_iter().flatten().map(|own| own.values(layout(own.rank()))));
        let (emitted, summed) = self.take(&lowered.plan, &given);
        let mut found = vec![None; wanted.len()];
        for (&at, values) in lowered.targets[0].iter().zip(emitted) {
            found[at] = Some(self.tensor(values));
        }
        for (&at, sums) in lowered.targets[1].iter().zip(summed) {
            found[at] = Some(Tensor::new(
                channel_sums(Isa::best(), &sums, shapes[at].iter().product()),
                &shapes[at],
            )?);
        }
        let wanted = found.into_iter().zip(shapes).zip(wanted).filter(|(_, is_wanted)| **is_wanted);
        Ok(wanted.map(|((own, shape), _)| own.unwrap_or_else(|| Tensor::zeros(shape))).collect())
    }
}
