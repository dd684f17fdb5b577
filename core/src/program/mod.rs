//! Working a timestep out once, and replaying it.
//!
//! | File | Job |
//! |---|---|
//! | `deferred.rs` | Tensors that are computed only if something reads them |
//! | `trace.rs` | Deferring the operations of a step, and listing them as a [`Program`] |
//! | `stepper.rs` | Tracing the steps of an unroll, and giving up where that cannot pay |
//! | `stretch.rs` | Consecutive steps with one program |
//! | `split.rs` | What is computed once for a stretch, and what at each step |
//! | `backward.rs` | The backward pass of a step, as another program |
//! | `lower.rs` | From both programs to the instructions of the kernels |
//! | `node.rs` | Running those as one node of Burn's graph |
//! | `pointwise.rs` | Fusing operations on large tensors, outside any loop |

mod backward;
pub(crate) mod deferred;
pub(crate) mod film;
mod lower;
mod node;
pub(crate) mod pointwise;
mod report;
mod split;
pub(crate) mod stepper;
mod stretch;
pub(crate) mod trace;

pub use report::{Obstacle, Replayed};

use crate::{Result, Tensor, primitive::Primitive};

/// Operations in a list, in which each value is assigned once.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Program {
    /// Each comes after its operands. The inputs are numbered in this order too.
    nodes: Vec<Node>,
    results: Vec<usize>,
}

#[derive(Clone, PartialEq)]
struct Node {
    source: Source,
    shape: Vec<usize>,
}

#[derive(Clone, PartialEq)]
enum Source {
    Input(usize),
    /// An operation on the nodes with these numbers.
    Apply(Primitive, Vec<usize>),
}

impl Program {
    fn push(&mut self, source: Source, shape: &[usize]) -> usize {
        self.nodes.push(Node { source, shape: shape.to_vec() });
        self.nodes.len() - 1
    }

    /// The value of `node` by plain operations. `known` has the values so far, and `input` gives one by its number and shape.
    fn evaluate(
        &self,
        node: usize,
        known: &mut [Option<Tensor>],
        input: &dyn Fn(usize, &[usize]) -> Result<Tensor>,
    ) -> Result<Tensor> {
        if let Some(value) = &known[node] {
            return Ok(value.clone());
        }
        let value = match &self.nodes[node].source {
            Source::Input(number) => input(*number, &self.nodes[node].shape)?,
            Source::Apply(op, operands) => {
                let operands = operands.iter().map(|&at| self.evaluate(at, known, input));
                op.apply(operands.collect::<Result<_>>()?)?
            }
        };
        Ok(known[node].insert(value).clone())
    }
}

/// The values of one sample.
fn width(shape: &[usize]) -> usize {
    shape[1..].iter().product()
}
