//! The instructions of one step. Each writes a buffer of its own, which is known by its number.

use std::{collections::HashSet, ops::Range};

use crate::{Activation, Arithmetic, Dense};

/// Some adjacent columns of a buffer.
#[derive(Clone, Copy, Debug)]
pub struct View {
    /// The number of the buffer.
    pub buffer: usize,
    /// The first column.
    pub start: usize,
    /// The number of columns.
    pub width: usize,
}

impl View {
    /// The `columns` of this view.
    pub fn part(self, columns: Range<usize>) -> Self {
        Self { start: self.start + columns.start, width: columns.len(), ..self }
    }
}

/// A function of one value from each of its operands, which have the width of the result.
#[derive(Clone, Copy, Debug)]
pub enum Function {
    /// Of one operand.
    Unary(Activation),
    /// Of two.
    Binary(Arithmetic),
    /// The second operand where the first is not zero, and else the third.
    Choose,
}

/// What an instruction does to each row of its operands.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    /// Works value by value.
    Each(Function),
    /// Puts the operands side by side.
    Join,
    /// Repeats a single column.
    Spread,
    /// Adds up the columns.
    Sum,
    /// Takes the largest column, or NaN.
    Largest,
    /// Takes the softmax, or its logarithm if this is set.
    Softmax(bool),
    /// Adds the operand to what the earlier steps have left in the target.
    Accumulate,
    /// Multiplies by the weight with this number.
    Product(usize, Dense),
}

/// One operation of a step.
#[derive(Clone, Debug)]
pub struct Instruction {
    /// What it does.
    pub work: Work,
    /// What it reads.
    pub operands: Vec<View>,
    /// The buffer that it writes.
    pub target: usize,
}

/// The sum of the outer products of two rows, which has a row for each column of the first.
#[derive(Clone, Copy, Debug)]
pub struct Outer(pub View, pub View);

impl Outer {
    pub(super) fn len(&self) -> usize {
        self.0.width * self.1.width
    }
}

/// One step of the forward or the backward pass. The latter may read the buffers of the former.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// Each comes after those that write its operands.
    pub instructions: Vec<Instruction>,
    /// The buffer of each part of the state, with what it holds at the next step.
    pub carried: Vec<(usize, View)>,
    /// The buffers that are given once.
    pub held: Vec<usize>,
    /// The buffers that hold one number throughout.
    pub numbers: Vec<(usize, f32)>,
    /// The buffers that are given for each step.
    pub fed: Vec<usize>,
    /// What is wanted of each step.
    pub emitted: Vec<View>,
    /// The targets of [`Work::Accumulate`].
    pub summed: Vec<usize>,
    /// The gradients of weights.
    pub outers: Vec<Outer>,
}

impl Listing {
    /// This backward pass, with as much of the `forward` one before it as it reads.
    #[must_use]
    pub fn after(self, forward: Self) -> Self {
        let mut instructions = [forward.instructions, self.instructions].concat();
        let results =
            self.emitted.iter().map(|view| view.buffer).chain(self.summed.iter().copied());
        let mut is_read = HashSet::<_>::from_iter(results);
        instructions.reverse();
        instructions.retain(|own| {
            let is_needed = is_read.contains(&own.target);
            is_read.extend(own.operands.iter().filter(|_| is_needed).map(|view| view.buffer));
            is_needed
        });
        instructions.reverse();
        let (numbers, fed) =
            ([forward.numbers, self.numbers].concat(), [forward.fed, self.fed].concat());
        Self { instructions, held: forward.held, numbers, fed, ..self }
    }
}
