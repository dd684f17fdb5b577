//! The backward pass of a step, found by tracing the backward rules of its operations.

use std::ops::Range;

use super::{
    Program, Source,
    deferred::Recipe,
    split::{Role, Step},
    trace::{Leaf, Purpose, traced},
};
use crate::{
    Result, Tensor,
    primitive::{Back, Primitive, Slice, WayBack, input_gradient},
};

/// The inputs of its program are each node of the step, then the gradient of each result, and then the `numbers`.
pub(super) struct Backward {
    pub program: Program,
    pub numbers: Vec<Leaf>,
    /// The input of the step that each result is the gradient of. A weight has two results for each use, whose outer product is its gradient.
    pub targets: Vec<usize>,
}

/// What has come back to one node so far.
#[derive(Clone, Default)]
struct Arrived {
    whole: Vec<Tensor>,
    /// The gradients of slices of its features.
    slices: Vec<(Range<usize>, Tensor)>,
}

impl Step {
    /// The gradients of the state, and of the other inputs that are `wanted`.
    pub fn backward(&self, wanted: &[bool]) -> Option<Backward> {
        let Program { nodes, results } = &self.program;
        let all = nodes.iter().chain(results.iter().map(|&result| &nodes[result]));
        let symbols = Vec::from_iter(all.map(|node| Recipe::Symbol.tensor(node.shape.clone())));
        let (Ok(found), None) = traced(Purpose::Rules, || self.go_back(&symbols, wanted)) else {
            return None;
        };
        let (program, numbers) = Program::of(&symbols, found.iter().map(|(_, gradient)| gradient));
        Some(Backward {
            program,
            numbers,
            targets: found.iter().map(|(target, _)| *target).collect(),
        })
    }

    fn go_back(&self, symbols: &[Tensor], wanted: &[bool]) -> Result<Vec<(usize, Tensor)>> {
        let Program { nodes, results } = &self.program;
        let mut is_wanted = Vec::new();
        for node in nodes {
            is_wanted.push(match &node.source {
                Source::Input(number) => wanted[*number] || self.roles[*number] == Role::State,
                Source::Apply(op, operands) => {
                    op.op().way_back() != WayBack::None
                        && operands.iter().any(|&own| is_wanted[own])
                }
            });
        }
        let (mut arrived, mut found) = (vec![Arrived::default(); nodes.len()], Vec::new());
        for (&result, gradient) in results.iter().zip(&symbols[nodes.len()..]) {
            arrived[result].whole.push(gradient.clone());
        }
        for (at, node) in nodes.iter().enumerate().rev().filter(|(at, _)| is_wanted[*at]) {
            let gradient = std::mem::take(&mut arrived[at]).total(&symbols[at])?;
            let (op, operands, gradient) = match (&node.source, gradient) {
                (Source::Apply(op, operands), Some(gradient)) => (op, operands, gradient),
                (Source::Input(number), gradient) => {
                    let zeros =
                        (self.roles[*number] == Role::State).then(|| symbols[at].zeros_like());
                    found.extend(gradient.or(zeros).map(|gradient| (*number, gradient)));
                    continue;
                }
                _ => continue,
            };
            let inputs = Vec::from_iter(operands.iter().map(|&own| symbols[own].clone()));
            for (by, &operand) in operands.iter().enumerate().filter(|(_, own)| is_wanted[**own]) {
                match (op, by, &nodes[operand].source) {
                    (Primitive::Dense(dense), 1, &Source::Input(weight)) => {
                        let pair = [inputs[0].clone(), gradient.clone()];
                        let order = if dense.inputs_first { [0, 1] } else { [1, 0] };
                        found.extend(order.map(|side| (weight, pair[side].clone())));
                    }
                    (Primitive::Slice(Slice(1, range)), ..) => {
                        arrived[operand].slices.push((range.clone(), gradient.clone()))
                    }
                    (Primitive::Choose(_), 0, _) => {}
                    _ => {
                        let step =
                            Back { inputs: &inputs, output: &symbols[at], gradient: &gradient, by };
                        arrived[operand].whole.push(input_gradient(op.op(), step)?);
                    }
                }
            }
        }
        found.sort_by_key(|(target, _)| *target);
        Ok(found)
    }
}

impl Arrived {
    /// The gradient of `x`. Slices that do not overlap are joined, where their rule would pad each and add them all.
    fn total(mut self, x: &Tensor) -> Result<Option<Tensor>> {
        let zeros =
            |count: usize| Tensor::zeros([&[x.shape()[0], count], &x.shape()[2..]].concat());
        self.slices.sort_by_key(|(range, _)| range.start);
        while !self.slices.is_empty() {
            let (mut parts, mut end) = (Vec::new(), 0);
            self.slices.retain(|(range, gradient)| {
                let overlaps = range.start < end;
                if !overlaps {
                    parts.extend([zeros(range.start - end), gradient.clone()]);
                    end = range.end;
                }
                overlaps
            });
            parts.push(zeros(x.shape()[1] - end));
            self.whole.push(Tensor::concat(&parts, 1)?);
        }
        Ok(self.whole.into_iter().reduce(|a, b| a + b))
    }
}
