//! What the CPU fuses, gathers or leaves out, against the plain composition.
//!
//! Tensors here are large enough for the kernels of arithmetic, which small ones do not take.

use feedbacknets::prelude::*;

use crate::{dynamics::Counter, support::*};

on_every_device!(
    residual_blocks_match_the_plain_way,
    gates_and_gains_match_the_plain_way,
    sequences_and_attention_match_the_plain_way,
);

/// The outputs, gradients and statistics of three steps. Watching turns off planning and fusion across layers.
fn results(
    net: &FeedbackChain,
    x: &Tensor,
    device: &Device,
    is_watched: bool,
    training: bool,
) -> Result<TensorMap> {
    let mut found = TensorMap::new();
    let mut net = patterned(net.clone());
    net.update(&mut |name, param| match name.ends_with("running_var") {
        true => param.with_value(param.value().abs() + 0.5),
        false => param.clone(),
    });
    let gradients = gradient(&net.to(device), |net| {
        let mut context = if training { Context::training(3, 5) } else { Context::testing() };
        if is_watched {
            context.watch("0");
        }
        let outputs = net.run(&Unroll::repeat(x, 3), &mut context)?.into_outputs();
        found.insert_scope("output", numbered(&outputs));
        let all = Tensor::concat(&outputs, 1)?;
        Ok((&all * pattern("weights", all.shape()).to(device)).sum())
    })?;
    // As one vector: a bias before a norm has a gradient of zero, which only rounding moves.
    let all = Vec::from_iter(gradients.iter().map(|(_, gradient)| gradient.clone()));
    found.insert("gradients", values(&all).into());
    found.insert_scope("statistics", gradients.statistics().clone());
    Ok(found)
}

fn check(net: &FeedbackChain, shape: &[usize], device: &Device) -> Result<()> {
    let x = pattern("x", shape);
    for training in [true, false] {
        let (fused, plain) = (
            results(net, &x, &Device::cpu(), false, training)?,
            results(net, &x, device, true, training)?,
        );
        assert_all_close(&fused, &plain, 2e-4, if training { "training" } else { "testing" });
    }
    Ok(())
}

fn residual_blocks_match_the_plain_way(device: &Device) -> Result<()> {
    let conv = |size: usize, inputs, outputs| {
        Conv::new([size; 2], inputs, outputs, identity).padding(size / 2)
    };
    let net = feedback_chain![
        conv(3, 2, 8),
        relu,
        Merger::new("block", identity, add),
        SkipConnection::new(
            chain![
                conv(1, 8, 4),
                BatchNorm::new(4).timesteps(3),
                relu,
                conv(1, 4, 8),
                BatchNorm::new(8)
            ],
            add
        ),
        relu,
        Parallel::new(add)
            .branch(conv(1, 8, 8))
            .branch(chain![conv(1, 8, 8), GroupNorm::new(8, 2)]),
        relu,
        SkipConnection::new(chain![InstanceNorm::new(8), relu], add),
        Splitter::new("block"),
        AdaptiveMeanPool::new([5, 2]),
        flatten,
    ]?;
    check(&net, &[4, 2, 12, 11], device)
}

fn gates_and_gains_match_the_plain_way(device: &Device) -> Result<()> {
    let up =
        |outputs, upsample: Upsample| chain![Conv::new([1, 1], 3, outputs, identity), upsample];
    let net = feedback_chain![
        Conv::new([1, 1], 2, 8, swish),
        Merger::new("top", up(8, Upsample::new(2).linear()), gain),
        Merger::new("top", chain![up(1, Upsample::new(2)), sigmoid], multiply),
        Merger::new("low", chain![GlobalMeanPool, elu], subtract),
        Conv::new([3, 3], 8, 8, gelu).padding(1).groups(8),
        Splitter::new("low"),
        Dropout::new(0.25),
        MeanPool::new([2, 2]),
        ConvLSTMCell::new([1, 1], 8, 3),
        Splitter::new("top"),
        flatten,
    ]?;
    check(&net, &[4, 2, 12, 12], device)
}

fn sequences_and_attention_match_the_plain_way(device: &Device) -> Result<()> {
    let net = feedback_chain![
        Dense::new(3, 16, identity),
        Merger::new("z", identity, add),
        SkipConnection::new(
            chain![LayerNorm::new([16]), MultiHeadAttention::new(16, 2).causal()],
            add
        ),
        SkipConnection::new(MultiHeadAttention::new(16, 4).dropout(0.25), add),
        LSTM::new(16, 5).reversed(),
        GRU::new(5, 16),
        Splitter::new("z"),
        RNN::new(16, 4, tanh).last_only(),
        GRUCell::new(4, 3),
        LSTMCell::new(3, 2),
    ]?;
    check(&net, &[52, 5, 3], device)
}

#[test]
fn an_answer_with_its_norms_folded_in_has_the_same_bits() -> Result<()> {
    let pair = |conv: Conv, channels| chain![conv, BatchNorm::new(channels)];
    let wide = |inputs| Conv::new([3, 3], inputs, 17, identity).padding(1);
    let nets = [
        (
            chain![
                wide(3),
                BatchNorm::new(17),
                relu,
                SkipConnection::new(pair(wide(17), 17), add),
                relu
            ],
            &[3, 3, 37, 35][..],
        ),
        (chain![Conv::new([3], 5, 5, relu).groups(5), BatchNorm::new(5), tanh], &[2, 5, 3000]),
        (chain![pair(Conv::new([1, 1], 300, 270, identity), 270), relu], &[1, 300, 5, 4]),
        (chain![pair(Conv::new([2, 3, 3], 2, 7, identity).stride(2), 7), relu], &[2, 2, 9, 8, 11]),
    ];
    for (net, shape) in nets {
        let (mut net, x, mut watching) = (patterned(net), pattern("x", shape), Context::testing());
        net.update(&mut |name, param| match name.ends_with("running_var") {
            true => param.with_value(param.value().abs() + 0.5),
            false => param.clone(),
        });
        watching.watch("0");
        assert!(net.call(&x)?.to_vec()? == net.forward(&x, &mut watching)?.to_vec()?, "{net}");
    }
    Ok(())
}

#[test]
fn a_sequence_layer_equals_its_cell_step_by_step_from_any_state() -> Result<()> {
    fn check<C: Cell + Clone>(cell: C, names: &[&str]) -> Result<()> {
        let layer = Recurrence::of(patterned(cell));
        let at = [pattern("x", &[3, 4, 2]), pattern("hidden", &[3, 5]), pattern("cell", &[3, 5])];
        let loss = |state: State, all: Tensor| {
            state.iter().fold(all.square().sum(), |total, (_, entry)| total + entry.sin().sum())
        };
        let start =
            |at: &[Tensor; 3]| State::from_iter(names.iter().copied().zip(at[1..].to_vec()));
        let whole = with_gradient(&at, |at| {
            layer
                .scan(&start(at), &at[0], &mut Context::testing())
                .map(|(state, all)| loss(state, all))
        })?;
        let by_steps = with_gradient(&at, |at| {
            let frames = (0..4).map(|step| at[0].slice(1, step..step + 1)?.reshape([3, 2]));
            let unroll =
                Unroll::sequence(frames.collect::<Result<Vec<_>>>()?).from_state(start(at));
            let (state, outputs) = layer.cell().run(&unroll, &mut Context::testing())?.into_parts();
            Ok(loss(state, Tensor::stack(&outputs, 1)?))
        })?;
        assert_close(&whole.0, &by_steps.0, 1e-6, "loss");
        assert_all_close(&numbered(&whole.1), &numbered(&by_steps.1), 1e-5, "gradient");
        Ok(())
    }
    check(LSTMCell::new(2, 5), &["hidden", "cell"])?;
    check(GRUCell::new(2, 5), &["hidden"])?;
    check(RNNCell::new(2, 5, tanh), &["hidden"])
}

#[test]
fn large_tensors_broadcast_along_any_axes_in_either_layout() -> Result<()> {
    let full = [5, 6, 13, 11];
    let channels_last = |x: &Tensor| MaxPool::new([1, 1]).call(x);
    for (mask, layouts) in (0..16).flat_map(|mask| (0..4).map(move |layouts| (mask, layouts))) {
        let short: [usize; 4] =
            std::array::from_fn(|axis| if mask >> axis & 1 == 1 { 1 } else { full[axis] });
        let at = [pattern("a", &full), pattern("b", &short)];
        let (y, [da, db]) = pullback(&at, &pattern("dy", &full), |[a, b]| {
            let a = if layouts & 1 == 1 { channels_last(a)? } else { a.clone() };
            let b = if layouts & 2 == 2 { channels_last(b)? } else { b.clone() };
            Ok(&b * &a - &b + b.broadcast_to(full)? * 3.0)
        })?;

        let [a, b, dy] = [&at[0], &at[1], &pattern("dy", &full)].map(|x| x.to_vec().unwrap());
        let (mut expected, mut of_a, mut of_b) = (Vec::new(), Vec::new(), vec![0.0; b.len()]);
        for index in 0..a.len() {
            let place = |axis: usize| {
                index / full[axis + 1..].iter().product::<usize>() % full[axis] % short[axis]
            };
            let other = (0..4).fold(0, |offset, axis| offset * short[axis] + place(axis));
            expected.push(b[other] * (a[index] + 2.0));
            of_a.push(dy[index] * b[other]);
            of_b[other] += f64::from(dy[index] * (a[index] + 2.0));
        }
        assert_close(&y, &Tensor::new(expected, full)?, 1e-6, "value");
        assert_close(&da, &Tensor::new(of_a, full)?, 1e-6, "first gradient");
        assert_close(
            &db,
            &Tensor::new(Vec::from_iter(of_b.iter().map(|&sum| sum as f32)), short)?,
            1e-4,
            "second gradient",
        );
    }
    Ok(())
}

#[test]
fn a_weight_gathers_its_gradient_from_every_kind_of_use() -> Result<()> {
    // Against a weight of 20 values, one row waits for later ones and 30 do not.
    for rows in [[1, 1, 1], [1, 30, 1], [30, 30, 30]] {
        let dense = patterned(Dense::new(4, 5, identity).no_bias());
        let found = gradient(&dense, |dense| {
            let mut total = dense.weight().value().sum();
            for rows in rows {
                total = total + dense.call(&Tensor::ones([rows, 4]))?.sum();
            }
            // The backward pass never reaches this use.
            dense.call(&Tensor::ones([2, 4]))?;
            Ok(total)
        })?;
        assert_eq!(found["weight"].to_vec()?, [1.0 + rows.iter().sum::<usize>() as f32; 20]);
    }
    Ok(())
}

#[test]
fn a_changed_weight_is_packed_anew() -> Result<()> {
    let (mut conv, x) = (Conv::new([1, 1], 1, 1, identity).no_bias(), Tensor::ones([1, 1, 2, 2]));
    conv.load_weights(&Weights::from([("weight", Tensor::ones([1, 1, 1, 1]))]))?;
    let mut optimiser = Optimiser::new(Descent::new(0.25));
    for expected in [1.0, 0.0, -1.0] {
        assert_eq!(conv.call(&x)?.to_vec()?, [expected; 4]);
        let gradients = gradient(&conv, |conv| Ok(conv.call(&x)?.sum()))?;
        optimiser.step(&mut conv, &gradients)?;
    }
    Ok(())
}

#[test]
fn a_mask_that_threads_share_has_the_draws_of_its_seed() -> Result<()> {
    let x = Tensor::ones([3, 40_001]);
    let mut rng = Context::training(7, 2).rng();
    let expected = (0..x.len()).map(|_| if rng.between(0.0..1.0) < 0.75 { 0.0 } else { 4.0 });
    let dropped = Dropout::new(0.75).forward(&x, &mut Context::training(7, 2))?;
    assert_eq!(dropped.to_vec()?, Vec::from_iter(expected));
    Ok(())
}

#[test]
fn nested_networks_and_equilibria_are_planned() -> Result<()> {
    let [first, feedback, last] = [(); 3].map(|()| Counter::pure());
    let halved = chain![feedback.clone(), Scale::new([1]).no_bias()];
    let mut inner = feedback_chain![
        first.clone(),
        Merger::new("s", halved, add),
        Splitter::new("s"),
        last.clone()
    ]?;
    inner.update(&mut |_, param| param.with_value(Tensor::scalar(0.5)));
    let (x, counts) = (Tensor::ones([10, 2]), || [first.take(), feedback.take(), last.take()]);

    let nested = feedback_chain![identity, inner.clone()]?;
    let trace = nested.run(&Unroll::repeat(&x, 4).last_only(), &mut Context::testing())?;
    assert_eq!((counts(), trace.outputs()[0].to_vec()?), ([10, 31, 10], vec![1.875; 20]));

    // The first layer runs once for all steps that it takes to settle, and once for the result.
    let steps = Equilibrium::new(inner).solve(&x)?.steps;
    assert_eq!(counts(), [20, 1 + 10 * steps, 10]);
    Ok(())
}
