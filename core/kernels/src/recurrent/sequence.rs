//! A cell taken through whole sequences, whose inputs have been multiplied beforehand.
//!
//! Samples never meet, so each thread takes some of them through all steps without waiting for the
//! others. With few samples or a large weight, the threads share each step's product instead.

use std::ops::Range;

use super::gates::{Backward, Gates, chunks_if};
use crate::{
    Dense, Epilogue, Isa, Weight,
    buffer::arbitrary,
    lanewise::add_to,
    threads::{for_each, threads_for},
};

/// The shape of sequences, which are stored as `[batch, steps, values]`.
#[derive(Clone, Copy, Debug)]
pub struct Sequence {
    /// The kind of cell.
    pub gates: Gates,
    /// The steps of each sequence.
    pub steps: usize,
    /// The units of the cell.
    pub width: usize,
    /// Whether the last step is taken first.
    pub reversed: bool,
}

/// What the cell went through at each step.
#[derive(Clone)]
pub struct Course {
    /// The hidden state before the step.
    pub previous: Vec<f32>,
    /// An LSTM's cell after the step, or what a GRU's reset gate multiplied.
    kept: Vec<f32>,
    gates: Vec<f32>,
    /// An LSTM's cell before the first step.
    first_memory: Vec<f32>,
}

impl Course {
    /// The floats that it takes.
    pub fn floats(&self) -> usize {
        self.previous.len() + self.kept.len() + self.gates.len()
    }
}

impl Sequence {
    /// Takes all steps, where `drive` is what the inputs give to the gates. `state` is the hidden
    /// state and an LSTM's cell, which a GRU leaves alone. Returns each step's hidden state.
    pub fn forward(
        &self,
        isa: Isa,
        mut drive: Vec<f32>,
        weight: Weight,
        bias: &[f32],
        state: [&mut [f32]; 2],
    ) -> (Vec<f32>, Course) {
        let (Self { steps, width, .. }, dense, [hidden, cell]) = (*self, self.dense(), state);
        let (wide, first_memory, (threads, rows)) =
            (dense.outputs, cell.to_vec(), self.blocks(isa, dense, weight, hidden));
        let [mut outputs, mut previous, mut kept] = [hidden.len() * steps; 3].map(arbitrary);
        let states = hidden.chunks_mut(rows * width).zip(cell.chunks_mut(rows * width));
        let narrow = [&mut outputs, &mut previous, &mut kept]
            .map(|all| all.chunks_mut(rows * steps * width));
        let [all_outputs, all_previous, all_kept] = narrow;
        let jobs = states
            .zip(all_outputs.zip(all_previous))
            .zip(all_kept.zip(drive.chunks_mut(rows * steps * wide)));
        for_each(threads, jobs, |(((hidden, cell), (outputs, previous)), (kept, gates))| {
            for step in self.order() {
                let recurrent = self.times(isa, dense, hidden, weight, Some(bias), threads);
                for (row, (hidden, cell)) in
                    hidden.chunks_mut(width).zip(cell.chunks_mut(width)).enumerate()
                {
                    let (here, all_gates) =
                        (self.place(row, step, width), self.place(row, step, wide));
                    let (previous, kept) = (&mut previous[here.clone()], &mut kept[here.clone()]);
                    previous.copy_from_slice(hidden);
                    let memory = if self.gates == Gates::Lstm { &*cell } else { previous };
                    self.gates.forward_row(
                        isa,
                        &recurrent[row * wide..],
                        memory,
                        [hidden, kept, &mut gates[all_gates]],
                    );
                    outputs[here].copy_from_slice(hidden);
                    if self.gates == Gates::Lstm {
                        cell.copy_from_slice(kept);
                    }
                }
            }
        });
        (outputs, Course { previous, kept, gates: drive, first_memory })
    }

    /// Turns `of_state` from the gradient of the final state into that of the first. `of_outputs` is
    /// that of each step's hidden state, if any was used.
    ///
    /// Returns the gradient of the drive, and for a GRU that of the hidden state's product. An
    /// LSTM's is the same as the drive's.
    pub fn backward(
        &self,
        isa: Isa,
        course: &mut Course,
        weight: Weight,
        of_outputs: Option<&[f32]>,
        of_state: [&mut [f32]; 2],
    ) -> (Vec<f32>, Option<Vec<f32>>) {
        let (Self { steps, width, .. }, dense, [of_hidden, of_cell]) =
            (*self, self.dense().transposed(), of_state);
        let (wide, (threads, rows)) = (dense.inputs, self.blocks(isa, dense, weight, of_hidden));
        let mut gates = std::mem::take(&mut course.gates);
        let mut of_recurrent = (self.gates == Gates::Gru).then(|| arbitrary(gates.len()));
        let states = of_hidden.chunks_mut(rows * width).zip(of_cell.chunks_mut(rows * width));
        let products = gates
            .chunks_mut(rows * steps * wide)
            .zip(chunks_if(&mut of_recurrent, rows * steps * wide));
        for_each(
            threads,
            states.zip(products).enumerate(),
            |(block, ((of_hidden, of_cell), (gates, all_recurrent)))| {
                // This step's rows side by side. In the long arrays they would all share one set of the cache.
                let mut now = arbitrary(of_hidden.len() / width * wide);
                for (index, step) in self.order().enumerate().rev() {
                    let states = of_hidden.chunks_mut(width).zip(of_cell.chunks_mut(width));
                    for (row, ((of_hidden, of_memory), now)) in
                        states.zip(now.chunks_mut(wide)).enumerate()
                    {
                        let (sample, all_gates) = (block * rows + row, self.place(row, step, wide));
                        let (here, gates) =
                            (self.place(sample, step, width), &mut gates[all_gates.clone()]);
                        of_outputs
                            .iter()
                            .for_each(|all| add_to(isa, of_hidden, &all[here.clone()]));
                        let memory = match (self.gates, index) {
                            (Gates::Gru, _) => &course.previous[here.clone()],
                            (Gates::Lstm, 0) => &course.first_memory[sample * width..],
                            (Gates::Lstm, _) => {
                                &course.kept[self.place(
                                    sample,
                                    if self.reversed { step + 1 } else { step - 1 },
                                    width,
                                )]
                            }
                        };
                        let kept = &course.kept[here];
                        self.gates.backward_row(
                            isa,
                            Backward {
                                kept,
                                memory,
                                of_hidden,
                                gates,
                                of_recurrent: now,
                                of_memory,
                            },
                        );
                        match self.gates {
                            Gates::Lstm => now.copy_from_slice(gates),
                            Gates::Gru => all_recurrent[all_gates].copy_from_slice(now),
                        }
                    }
                    of_hidden.copy_from_slice(&self.times(isa, dense, &now, weight, None, threads));
                    if self.gates == Gates::Gru {
                        add_to(isa, of_hidden, of_cell);
                    }
                }
            },
        );
        (gates, of_recurrent)
    }

    /// The product of the hidden state.
    pub fn dense(&self) -> Dense {
        Dense { inputs: self.width, outputs: self.gates.count() * self.width, inputs_first: false }
    }

    fn order(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator {
        (0..self.steps).map(|step| if self.reversed { self.steps - 1 - step } else { step })
    }

    fn place(&self, sample: usize, step: usize, len: usize) -> Range<usize> {
        let start = (sample * self.steps + step) * len;
        start..start + len
    }

    /// The threads that take their own samples, and how many each takes. It packs the weight for them.
    fn blocks(&self, isa: Isa, dense: Dense, weight: Weight, hidden: &[f32]) -> (usize, usize) {
        /// A weight beyond this many floats is slower to read once for each thread than to share.
        const MAX_WEIGHT: usize = 1 << 21;
        let (batch, len) = (hidden.len() / self.width, weight.values.len());
        let threads = threads_for(batch * self.steps * len).min(batch / 4);
        if threads <= 1 || len > MAX_WEIGHT {
            return (1, batch);
        }
        dense.packed(isa, weight);
        (threads, batch.div_ceil(threads))
    }

    fn times(
        &self,
        isa: Isa,
        dense: Dense,
        x: &[f32],
        weight: Weight,
        bias: Option<&[f32]>,
        threads: usize,
    ) -> Vec<f32> {
        let product = if threads > 1 { Dense::forward_packed } else { Dense::forward };
        product(dense, isa, x, weight, Epilogue { bias, relu: false })
    }
}
