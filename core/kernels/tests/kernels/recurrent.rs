use feedbacknets_kernels::{Gates, Isa, Sequence, channel_sums};
use proptest::prelude::*;

use crate::{
    assert_gradient, assert_near, dot, narrow, on_threads, seeded, values, wide, with_weight,
};

/// The new hidden state and memory of one sample.
fn step(gates: Gates, drive: &[f64], recurrent: &[f64], memory: &[f64]) -> [Vec<f64>; 2] {
    let (width, sigmoid) = (memory.len(), |x: f64| 1.0 / (1.0 + (-x).exp()));
    let unit = |unit: usize| {
        let sum = |gate: usize| drive[gate * width + unit] + recurrent[gate * width + unit];
        if gates == Gates::Lstm {
            let cell = sigmoid(sum(1)) * memory[unit] + sigmoid(sum(0)) * sum(2).tanh();
            return (sigmoid(sum(3)) * cell.tanh(), cell);
        }
        let candidate =
            (drive[2 * width + unit] + sigmoid(sum(0)) * recurrent[2 * width + unit]).tanh();
        let hidden = sigmoid(sum(1)) * memory[unit] + (1.0 - sigmoid(sum(1))) * candidate;
        (hidden, hidden)
    };
    <[_; 2]>::from((0..width).map(unit).unzip())
}

/// From the drive, weight, bias, hidden state and cell to all outputs, and the last hidden state and cell.
fn scan(sequence: Sequence, [drive, weight, bias, hidden, cell]: &[Vec<f64>; 5]) -> [Vec<f64>; 3] {
    let Sequence { gates, steps, width, reversed } = sequence;
    let (mut all, mut hidden, mut cell) =
        (vec![0.0; hidden.len() * steps], hidden.clone(), cell.clone());
    for (sample, (hidden, cell)) in hidden.chunks_mut(width).zip(cell.chunks_mut(width)).enumerate()
    {
        for at in (0..steps).map(|at| sample * steps + if reversed { steps - 1 - at } else { at }) {
            let product = |(row, bias): (&[f64], &f64)| {
                bias + row.iter().zip(&*hidden).map(|(a, b)| a * b).sum::<f64>()
            };
            let recurrent = Vec::from_iter(weight.chunks(width).zip(bias).map(product));
            let [next, memory] = step(
                gates,
                &drive[at * bias.len()..],
                &recurrent,
                if gates == Gates::Lstm { cell } else { hidden },
            );
            hidden.copy_from_slice(&next);
            all[at * width..][..width].copy_from_slice(&next);
            if gates == Gates::Lstm {
                cell.copy_from_slice(&memory);
            }
        }
    }
    [all, hidden, cell]
}

fn check_sequence(sequence: Sequence, batch: usize) {
    let (Sequence { gates, steps, width, .. }, dense) = (sequence, sequence.dense());
    let lens = [
        batch * steps * dense.outputs,
        width * dense.outputs,
        dense.outputs,
        batch * width,
        batch * width,
    ];
    let inputs = [0, 1, 2, 3, 4].map(|index| {
        Vec::from_iter(values(lens[index], index as u64).iter().map(|value| value / 4.0))
    });
    let mut given = [batch * steps * width, batch * width, batch * width].map(|len| values(len, 9));
    given[2].iter_mut().for_each(|value| *value *= f32::from(gates == Gates::Lstm));
    let (at, mut first) = (inputs.each_ref().map(|input| wide(input)), None);
    for isa in Isa::available() {
        let ([drive, weight, bias, mut hidden, mut cell], [of_all, mut of_hidden, mut of_cell]) =
            (inputs.clone(), given.clone());
        let (all, mut course) = with_weight(&weight, |weight| {
            sequence.forward(isa, drive, weight, &bias, [&mut hidden, &mut cell])
        });
        assert_near(
            &[all, hidden, cell].concat(),
            &narrow(&scan(sequence, &at).concat()),
            isa.name(),
        );
        let (of_drive, of_recurrent) = with_weight(&weight, |weight| {
            sequence.backward(
                isa,
                &mut course,
                weight,
                Some(&of_all),
                [&mut of_hidden, &mut of_cell],
            )
        });
        let of_recurrent = of_recurrent.unwrap_or_else(|| of_drive.clone());
        let of_weight = dense.weight_gradient(isa, &[[&course.previous, &of_recurrent]]);
        let gradients = [
            of_drive,
            of_weight,
            channel_sums(isa, &of_recurrent, dense.outputs),
            of_hidden,
            of_cell,
        ];
        let gradients = &gradients[..gates.count() + 1];
        let expected = first.get_or_insert_with(|| {
            for (index, gradient) in gradients.iter().enumerate() {
                let loss = |moved: &[f64]| {
                    let mut at = at.clone();
                    at[index] = moved.to_vec();
                    dot(&scan(sequence, &at).concat(), &given.concat())
                };
                assert_gradient(
                    gradient,
                    &inputs[index],
                    loss,
                    &format!("input {index} of {sequence:?}"),
                );
            }
            gradients.concat()
        });
        assert_near(&gradients.concat(), expected, isa.name());
    }
}

fn any_gates() -> impl Strategy<Value = Gates> {
    prop_oneof![Just(Gates::Lstm), Just(Gates::Gru)]
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_step_matches_the_definition(gates in any_gates(), rows in prop_oneof![4 => 1..5_usize, 1 => 900..1000_usize], width in 1..40_usize) {
        let wide_len = gates.count() * width;
        let inputs = [values(rows * wide_len, 1), values(rows * wide_len, 2), values(rows * width, 3)];
        let (of_hidden, of_cell) = (values(rows * width, 4), values(rows * width, 5));
        let definition = |[drive, recurrent, memory]: &[Vec<f64>; 3]| {
            let steps = Vec::from_iter(memory.chunks(width).enumerate().map(|(row, memory)| step(gates, &drive[row * wide_len..], &recurrent[row * wide_len..], memory)));
            [0, 1].map(|which| Vec::from_iter(steps.iter().flat_map(|results| results[which].clone())))
        };
        let (at, mut first) = (inputs.each_ref().map(|input| wide(input)), None);
        for isa in Isa::available() {
            let [hidden, kept, mut of_drive] = gates.forward(isa, width, [&inputs[0], &inputs[1]], &inputs[2]);
            let memory = if gates == Gates::Lstm { &kept } else { &hidden };
            assert_near(&[&hidden[..], memory].concat(), &narrow(&definition(&at).concat()), isa.name());
            let mut of_memory = of_cell.clone();
            let of_recurrent = gates.backward(isa, width, [&kept, &inputs[2], &of_hidden], &mut of_drive, &mut of_memory);
            let gradients = [of_drive.clone(), of_recurrent.unwrap_or(of_drive), of_memory];
            let expected = first.get_or_insert_with(|| {
                for (index, gradient) in gradients.iter().enumerate() {
                    let loss = |moved: &[f64]| {
                        let mut at = at.clone();
                        at[index] = moved.to_vec();
                        let [hidden, cell] = definition(&at);
                        dot(&hidden, &of_hidden) + if gates == Gates::Lstm { dot(&cell, &of_cell) } else { 0.0 }
                    };
                    assert_gradient(gradient, &inputs[index], loss, &format!("input {index}"));
                }
                gradients.concat()
            });
            assert_near(&gradients.concat(), expected, isa.name());
        }
    }

    #[test]
    fn sequences_match_the_definition(gates in any_gates(), batch in 1..10_usize, steps in 1..7_usize, width in 1..24_usize, reversed: bool) {
        check_sequence(Sequence { gates, steps, width, reversed }, batch);
    }
}

#[test]
fn threads_that_take_their_own_samples_match_too() {
    for gates in [Gates::Lstm, Gates::Gru] {
        on_threads(3, || {
            check_sequence(
                Sequence { gates, steps: 8, width: 40, reversed: gates == Gates::Gru },
                17,
            )
        });
    }
}
