//! The gates of the LSTM and the GRU, and sequences. The callers have checked the shapes.

use feedbacknets_kernels::{Epilogue, Gates, Isa, Sequence, channel_sums};

use super::{Affine, cpu::nodes};
use crate::{
    Result, Tensor,
    cpu::{Linear, Values, census},
    pass::tally,
    program::trace,
    tensor::Layout,
};

/// The new hidden state and memory of a cell, from what its input and its hidden state give to the gates along axis 1.
///
/// The memory is an LSTM's cell, or a GRU's hidden state.
pub fn gated_step(
    gates: Gates,
    drive: &Tensor,
    recurrent: &Tensor,
    memory: &Tensor,
) -> Result<[Tensor; 2]> {
    [recurrent, memory].into_iter().try_for_each(|other| drive.check_same_device(other))?;
    let all = [drive, recurrent, memory];
    let [hidden, cell] = if all.into_iter().all(Tensor::suits_kernels) && !trace::takes(all) {
        step_on_cpu(gates, all)?
    } else if gates == Gates::Lstm {
        let [input, forget, candidate, output] = split(&(drive + recurrent))?;
        let cell = forget.sigmoid() * memory + input.sigmoid() * candidate.tanh();
        [output.sigmoid() * cell.tanh(), cell]
    } else {
        let ([reset, update, new], [reset_h, update_h, new_h]) = (split(drive)?, split(recurrent)?);
        let candidate = (new + (reset + reset_h).sigmoid() * new_h).tanh();
        [(update + update_h).sigmoid() * (memory - &candidate) + &candidate, candidate]
    };
    Ok([hidden.clone(), if gates == Gates::Lstm { cell } else { hidden }])
}

/// The equal parts of `gates` along axis 1.
fn split<const N: usize>(gates: &Tensor) -> Result<[Tensor; N]> {
    let width = gates.shape()[1] / N;
    let parts = (0..N).map(|gate| gates.slice(1, gate * width..(gate + 1) * width));
    Ok(parts.collect::<Result<Vec<_>>>()?.try_into().expect("there are N parts"))
}

fn step_on_cpu(gates: Gates, inputs: [&Tensor; 3]) -> Result<[Tensor; 2]> {
    let layout = Layout::for_channels(inputs[2].rank());
    let (isa, width) = (Isa::best(), inputs[2].shape()[1]);
    let [drive, recurrent, memory] = inputs.map(|input| input.values(layout));
    let [hidden, kept, activations] = gates.forward(isa, width, [&drive, &recurrent], &memory);
    let (kept, mut activations) = (memory.like(kept), drive.like(activations));
    nodes(inputs, ([memory.like(hidden), kept.clone()], layout), move |given, _| {
        let [of_hidden, mut of_memory] =
            given.map(|given| given.unwrap_or_else(|| zeros_like(&memory)));
        let of_recurrent = gates.backward(
            isa,
            width,
            [&kept, &memory, &of_hidden],
            &mut activations,
            &mut of_memory,
        );
        let of_recurrent =
            of_recurrent.map_or_else(|| activations.clone(), |values| activations.like(values));
        [activations, of_recurrent, of_memory].map(Some)
    })
}

/// Takes a cell through `[batch, time, features]` as one operation, where the device has that.
///
/// `products` are those of the input and of the hidden state, and `state` is the hidden state and
/// the memory. The results are each step's hidden state, and the last of those two.
pub fn gated_sequence(
    gates: Gates,
    input: &Tensor,
    products: [Affine; 2],
    state: [&Tensor; 2],
    reversed: bool,
) -> Option<Result<[Tensor; 3]>> {
    let [forward, recurrent] = products;
    let inputs = [
        input,
        forward.weight,
        forward.bias?,
        recurrent.weight,
        recurrent.bias?,
        state[0],
        state[1],
    ];
    if !inputs.into_iter().all(Tensor::suits_kernels) {
        return None;
    }
    let [x, input_weight, input_bias, weight, bias, mut hidden, mut cell] =
        inputs.map(|input| input.values(Layout::Plain));
    let (isa, [input_uses, uses]) = (Isa::best(), products.map(|product| product.weight.uses()));
    let (&[batch, steps, features], width) = (input.shape(), state[0].shape()[1]) else {
        return None;
    };
    let sequence = Sequence { gates, steps, width, reversed };
    let (dense, wide) = (sequence.dense(), bias.len());
    tally::add(batch * steps * wide, features + width);
    let projection = Linear::Dense(feedbacknets_kernels::Dense { inputs: features, ..dense });

    let drive = projection.forward(
        &x,
        input_uses.weight(&input_weight),
        Epilogue { bias: Some(&input_bias), relu: false },
    );
    let (all, mut course) =
        sequence.forward(isa, drive, uses.weight(&weight), &bias, [&mut hidden, &mut cell]);
    census::note_floats(course.floats());
    let (outputs, like) = ([Values::new(all, [batch, steps, width]), hidden.clone(), cell], hidden);
    let outputs =
        nodes(inputs, (outputs, Layout::Plain), move |[of_all, of_hidden, of_cell], needed| {
            let [mut of_hidden, mut of_cell] =
                [of_hidden, of_cell].map(|given| given.unwrap_or_else(|| zeros_like(&like)));
            let (of_drive, of_recurrent) = sequence.backward(
                isa,
                &mut course,
                uses.weight(&weight),
                of_all.as_deref(),
                [&mut of_hidden, &mut of_cell],
            );
            let of_input_bias = bias.like(channel_sums(isa, &of_drive, wide));
            let of_bias = of_recurrent.as_ref().map_or_else(
                || of_input_bias.clone(),
                |all| bias.like(channel_sums(isa, all, wide)),
            );
            let of_recurrent = of_recurrent.as_ref().unwrap_or(&of_drive);
            [
                needed[0].then(|| {
                    x.like(projection.input_gradient(&of_drive, input_uses.weight(&input_weight)))
                }),
                needed[1]
                    .then(|| input_weight.like(projection.weight_gradient(&[[&x, &of_drive]]))),
                Some(of_input_bias),
                needed[3].then(|| {
                    weight.like(dense.weight_gradient(isa, &[[&course.previous, of_recurrent]]))
                }),
                Some(of_bias),
                Some(of_hidden),
                // The gradient of a GRU's memory is part of that of its hidden state.
                Some(if gates == Gates::Lstm { of_cell } else { zeros_like(&like) }),
            ]
        });
    Some(outputs.map(|[all, hidden, cell]| {
        [all, hidden.clone(), if gates == Gates::Lstm { cell } else { hidden }]
    }))
}

fn zeros_like(values: &Values) -> Values {
    values.like(vec![0.0; values.len()])
}
