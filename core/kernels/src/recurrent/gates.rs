//! What a cell does after its two products, in one pass. The gates have PyTorch's order.

use crate::{
    Isa,
    buffer::arbitrary,
    lanewise::lanewise,
    parallel::{ranges, rows_per_job},
    threads::{for_each, threads_for},
};

/// A kind of cell. Its *memory* is what the gates read of the state: an LSTM's cell, or a GRU's hidden state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gates {
    /// Input, forget, candidate and output.
    Lstm,
    /// Reset, update and candidate.
    Gru,
}

/// One sample or pixel of the backward pass. `kept` is an LSTM's new cell, or what a GRU's reset gate multiplied.
pub(super) struct Backward<'a> {
    pub kept: &'a [f32],
    pub memory: &'a [f32],
    pub of_hidden: &'a [f32],
    /// The activations, which become the gradient of the input's product.
    pub gates: &'a mut [f32],
    /// Becomes the gradient of the hidden state's product, for a GRU. An LSTM's is that of the input's.
    pub of_recurrent: &'a mut [f32],
    /// Becomes the gradient of the old memory. For an LSTM it starts as that of the new one.
    pub of_memory: &'a mut [f32],
}

impl Gates {
    /// The gates of one unit.
    pub fn count(self) -> usize {
        if self == Self::Lstm { 4 } else { 3 }
    }

    /// One step for rows of `width` units, from what the input and the hidden state give to the gates.
    ///
    /// The results are the new hidden state, an LSTM's new cell or what a GRU must keep, and the activations.
    pub fn forward(
        self,
        isa: Isa,
        width: usize,
        [drive, recurrent]: [&[f32]; 2],
        memory: &[f32],
    ) -> [Vec<f32>; 3] {
        let (wide, rows) = (self.count() * width, rows_per_job(width));
        let [mut hidden, mut kept, mut gates] =
            [memory.len(), memory.len(), drive.len()].map(arbitrary);
        let outputs = hidden
            .chunks_mut(rows * width)
            .zip(kept.chunks_mut(rows * width))
            .zip(gates.chunks_mut(rows * wide));
        let jobs = ranges(memory.len() / width, rows).zip(outputs);
        for_each(threads_for(drive.len() * 32), jobs, |(rows, ((hidden, kept), gates))| {
            let outputs =
                hidden.chunks_mut(width).zip(kept.chunks_mut(width)).zip(gates.chunks_mut(wide));
            for (row, ((hidden, kept), gates)) in rows.zip(outputs) {
                gates.copy_from_slice(&drive[row * wide..][..wide]);
                self.forward_row(
                    isa,
                    &recurrent[row * wide..],
                    &memory[row * width..],
                    [hidden, kept, gates],
                );
            }
        });
        [hidden, kept, gates]
    }

    /// Turns the activations in `gates` into the gradient of the input's product, and `of_memory`
    /// from the gradient of an LSTM's new cell into that of the memory. For a GRU it returns the
    /// gradient of the hidden state's product.
    pub fn backward(
        self,
        isa: Isa,
        width: usize,
        [kept, memory, of_hidden]: [&[f32]; 3],
        gates: &mut [f32],
        of_memory: &mut [f32],
    ) -> Option<Vec<f32>> {
        let (wide, rows) = (self.count() * width, rows_per_job(width));
        let (threads, mut of_recurrent) =
            (threads_for(gates.len() * 16), (self == Self::Gru).then(|| arbitrary(gates.len())));
        let outputs = gates
            .chunks_mut(rows * wide)
            .zip(of_memory.chunks_mut(rows * width))
            .zip(chunks_if(&mut of_recurrent, rows * wide));
        for_each(
            threads,
            ranges(memory.len() / width, rows).zip(outputs),
            |(rows, ((gates, of_memory), of_recurrent))| {
                let of_recurrent =
                    of_recurrent.chunks_mut(wide).chain(std::iter::repeat_with(Default::default));
                let outputs =
                    gates.chunks_mut(wide).zip(of_memory.chunks_mut(width)).zip(of_recurrent);
                for (row, ((gates, of_memory), of_recurrent)) in rows.zip(outputs) {
                    let [kept, memory, of_hidden] =
                        [kept, memory, of_hidden].map(|all| &all[row * width..]);
                    self.backward_row(
                        isa,
                        Backward { kept, memory, of_hidden, gates, of_recurrent, of_memory },
                    );
                }
            },
        );
        of_recurrent
    }

    /// `gates` comes as the input's product, and is left with the activations.
    pub(super) fn forward_row(
        self,
        isa: Isa,
        recurrent: &[f32],
        memory: &[f32],
        [hidden, kept, gates]: [&mut [f32]; 3],
    ) {
        let width = hidden.len();
        if self == Self::Lstm {
            let [input, forget, candidate, output] = split(gates);
            let [to_input, to_forget, to_candidate, to_output] =
                [0, 1, 2, 3].map(|gate| &recurrent[gate * width..]);
            lanewise!(
                isa,
                [to_input, to_forget, to_candidate, to_output, memory],
                [input, forget, candidate, output, kept],
                {
                    (input, forget) =
                        ((input + to_input).sigmoid(), (forget + to_forget).sigmoid());
                    (candidate, output) =
                        ((candidate + to_candidate).tanh(), (output + to_output).sigmoid());
                    kept = forget.mul_add(memory, input * candidate);
                }
            );
            lanewise!(isa, [output, kept], [hidden], hidden = output * kept.tanh());
        } else {
            let [reset, update, candidate] = split(gates);
            let [to_reset, to_update, to_candidate] =
                [0, 1, 2].map(|gate| &recurrent[gate * width..]);
            lanewise!(isa, [to_reset, to_update], [reset, update], {
                (reset, update) = ((reset + to_reset).sigmoid(), (update + to_update).sigmoid());
            });
            lanewise!(isa, [reset, update, to_candidate, memory], [candidate, kept, hidden], {
                (candidate, kept) = (reset.mul_add(to_candidate, candidate).tanh(), to_candidate);
                hidden = update.mul_add(memory - candidate, candidate);
            });
        }
    }

    pub(super) fn backward_row(self, isa: Isa, row: Backward) {
        let Backward { kept, memory, of_hidden, gates, of_recurrent, of_memory } = row;
        if self == Self::Lstm {
            let [input, forget, candidate, output] = split(gates);
            lanewise!(
                isa,
                [kept, memory, of_hidden],
                [input, forget, candidate, output, of_memory],
                {
                    // Over many steps a gradient may vanish.
                    let (of_hidden, shown) = (of_hidden.flushed(), kept.tanh());
                    let of_cell = (of_hidden * output).mul_add(1.0 - shown * shown, of_memory);
                    of_memory = (of_cell * forget).flushed();
                    (input, forget, candidate, output) = (
                        of_cell * candidate * input * (1.0 - input),
                        of_cell * memory * forget * (1.0 - forget),
                        of_cell * input * (1.0 - candidate * candidate),
                        of_hidden * shown * output * (1.0 - output),
                    );
                }
            );
        } else {
            let ([reset, update, candidate], [to_reset, to_update, to_candidate]) =
                (split(gates), split(of_recurrent));
            lanewise!(
                isa,
                [kept, memory, of_hidden],
                [reset, update, candidate, to_reset, to_update, to_candidate, of_memory],
                {
                    let of_hidden = of_hidden.flushed();
                    let of_candidate = of_hidden * (1.0 - update) * (1.0 - candidate * candidate);
                    (of_memory, to_candidate) = (of_hidden * update, of_candidate * reset);
                    to_reset = to_candidate * kept * (1.0 - reset);
                    to_update = of_memory * (memory - candidate) * (1.0 - update);
                    (reset, update, candidate) = (to_reset, to_update, of_candidate);
                }
            );
        }
    }
}

/// The chunks of `values` if there are any, and then empty ones without end.
pub(super) fn chunks_if(
    values: &mut Option<Vec<f32>>,
    len: usize,
) -> impl Iterator<Item = &mut [f32]> {
    values
        .iter_mut()
        .flat_map(move |values| values.chunks_mut(len))
        .chain(std::iter::repeat_with(Default::default))
}

fn split<const N: usize>(gates: &mut [f32]) -> [&mut [f32]; N] {
    let mut parts = gates.chunks_mut(gates.len() / N);
    std::array::from_fn(|_| parts.next().expect("there are N parts"))
}
