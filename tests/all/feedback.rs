//! The semantics of splitters, mergers and `Recur`, against sums done by hand.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(unrolling_is_stepping, the_state_moves_with_a_recur);

fn one() -> Tensor {
    Tensor::from([[1.0]])
}

fn running_total() -> FeedbackChain {
    feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")].unwrap()
}

#[test]
fn a_merger_reads_the_previous_step_wherever_its_splitter_stands() -> Result<()> {
    assert_eq!(values(&running_total().unroll(&one(), 3)?), [1.0, 2.0, 3.0]);
    let splitter_first =
        feedback_chain![Splitter::new("in"), Merger::new("in", |x: &Tensor| x * 10.0, add)]?;
    assert_eq!(values(&splitter_first.unroll(&one(), 3)?), [1.0, 11.0, 11.0]);
    let two_readers = feedback_chain![
        Merger::new("sum", identity, add),
        Merger::new("sum", identity, add),
        Splitter::new("sum")
    ]?;
    assert_eq!(values(&two_readers.unroll(&one(), 3)?), [1.0, 3.0, 7.0]);
    Ok(())
}

#[test]
fn the_first_step_adds_the_feedback_of_a_zero_state() -> Result<()> {
    let mut net =
        feedback_chain![Merger::new("out", Dense::new(1, 1, relu), add), Splitter::new("out")]?;
    net.load_weights(&Weights::from([
        ("0.feedback.weight", one() * 2.0),
        ("0.feedback.bias", Tensor::scalar(0.5)),
    ]))?;
    assert_eq!(values(&net.unroll(&Tensor::from([[1.0], [2.0]]), 2)?), [1.5, 2.5, 4.5, 7.5]);
    Ok(())
}

#[test]
fn an_empty_network_returns_its_state_and_input() -> Result<()> {
    let (state, y) = feedback_chain![]?.step(&State::from([("kept", one() * 7.0)]), &one())?;
    assert_eq!((state.len(), state["kept"].item()?, y.item()?), (1, 7.0, 1.0));
    Ok(())
}

#[test]
fn the_zero_state_is_inferred_for_any_batch_and_a_state_can_be_given() -> Result<()> {
    let net = zoo::build("lenet5-fb", &[1, 28, 28], 10)?;
    for batch in [1, 7] {
        let expected = State::from([
            ("conv2", Tensor::zeros([batch, 16, 10, 10])),
            ("fc1", Tensor::zeros([batch, 120, 1, 1])),
        ]);
        assert_all_close(
            &net.initial_state(&Tensor::ones([batch, 1, 28, 28]))?,
            &expected,
            0.0,
            "state",
        );
    }
    let (state, y) = running_total().step(&State::from([("sum", one() * 40.0)]), &(one() * 2.0))?;
    assert_eq!([state["sum"].item()?, y.item()?], [42.0, 42.0]);
    assert_eq!(
        values(&running_total().unroll(&Tensor::from([1.0, 2.0]), 2)?),
        [1.0, 2.0, 2.0, 4.0]
    );
    Ok(())
}

fn unrolling_is_stepping(device: &Device) -> Result<()> {
    let (net, x) = (small_net().to(device), pattern("x", &[5, 3]));
    let unrolled =
        with_gradient(&net, |net| Ok(Tensor::concat(&net.unroll(&x, 3)?, 0)?.square().sum()))?;
    let stepped = with_gradient(&net, |net| {
        let (mut state, mut outputs) = (State::from([("out", Tensor::zeros([5, 2]))]), Vec::new());
        for _ in 0..3 {
            let (next, y) = net.step(&state, &x)?;
            state = next;
            outputs.push(y);
        }
        Ok(Tensor::concat(&outputs, 0)?.square().sum())
    })?;
    assert_close(&unrolled.0, &stepped.0, 1e-6, "loss");
    assert_all_close(&unrolled.1, &stepped.1, 1e-5, "gradient");
    Ok(())
}

#[test]
fn wrong_names_are_refused_when_the_network_is_built() {
    let orphan = feedback_chain![Merger::new("frok", identity, add), Splitter::new("fork")];
    let error = assert_refused(orphan, &["layer 0 (Merger)", "\"frok\"", "Splitter::new", "fork"]);
    assert!(matches!(error.kind(), ErrorKind::Name { name, .. } if name == "frok"));
    assert_refused(
        feedback_chain![Splitter::new("a"), relu, Splitter::new("a")],
        &["layer 2 (Splitter)", "at 0", "own name"],
    );
    for name in ["", "a.b", "12", "a@2", "a b"] {
        assert_refused(feedback_chain![Splitter::new(name)], &["cannot be a name"]);
    }
}

#[test]
fn wrong_shapes_and_states_name_the_layer() -> Result<()> {
    let net = small_net();
    assert_refused(
        net.unroll(&Tensor::zeros([2, 9]), 2),
        &["layer 0 (Dense)", "3 features", "[2, 9]"],
    );
    assert_refused(net.unroll(&Tensor::zeros([2, 3]), 0), &["timesteps"]);
    let x = Tensor::zeros([2, 3]);
    assert_refused(
        net.step(&State::from([("out", Tensor::zeros([1, 2]))]), &x),
        &["layer 1 (Merger)", "\"out\"", "batch size"],
    );
    assert_refused(
        net.step(&State::from([("out", Tensor::zeros([2, 5]))]), &x),
        &["layer 1.feedback (Dense)", "[2, 5]"],
    );
    assert_refused(net.step(&State::from([("other", x.clone())]), &x), &["no \"out\""]);
    let too_wide =
        feedback_chain![Merger::new("a", Dense::new(3, 4, relu), add), Splitter::new("a")]?;
    assert_refused(too_wide.unroll(&x, 1), &["layer 0.op (Merger)", "[2, 3]", "[2, 4]"]);
    assert_refused(Summary::new(&too_wide, &[2, 3]), &["layer 0.op (Merger)", "[2, 3]", "[2, 4]"]);
    Ok(())
}

#[test]
fn a_recur_keeps_its_state_until_reset_and_refuses_another_batch_size() -> Result<()> {
    let mut total = Recur::new(running_total());
    for value in [2, 3].into_iter().chain(1..=10) {
        total.call(&(one() * value as f32))?;
    }
    assert_refused(total.call(&Tensor::ones([4, 1])), &["batch of 1", "reset", "[4, 1]"]);
    assert_eq!(total.state()["sum"].item()?, 60.0);
    total.reset();
    assert_eq!(total.call(&Tensor::ones([4, 1]))?.to_vec()?, [1.0; 4]);
    assert_refused(total.call(&one()), &["batch of 4"]);
    Ok(())
}

#[test]
fn gradients_flow_through_a_recurs_calls_until_truncated() -> Result<()> {
    let mut net = feedback_chain![
        Dense::new(1, 1, identity).no_bias(),
        Merger::new("sum", identity, add),
        Splitter::new("sum")
    ]?;
    net.load_weights(&Weights::from([("0.weight", one())]))?;
    let mut recur = Recur::new(net);
    let mut three_calls = |truncate: bool| {
        let (value, gradients) = with_gradient_mut(&mut recur, |recur| {
            recur.call(&one())?;
            if truncate {
                recur.truncate();
            }
            recur.call(&one())?;
            recur.call(&one())
        })?;
        Ok::<_, Error>([value.item()?, gradients["0.weight"].item()?])
    };
    assert_eq!(three_calls(false)?, [3.0, 3.0]);
    // The state carries on, but as a constant.
    assert_eq!(three_calls(false)?, [6.0, 3.0]);
    assert_eq!(three_calls(true)?, [9.0, 2.0]);
    Ok(())
}

fn the_state_moves_with_a_recur(device: &Device) -> Result<()> {
    let x = pattern("x", &[2, 3]);
    let mut recur = Recur::new(small_net());
    recur.call(&x)?;
    let mut moved = recur.to(device);
    assert_eq!(moved.state()["out"].device(), *device);
    let y = moved.call(&x)?;
    assert_eq!(y.device(), *device);
    assert_close(&y, &small_net().unroll(&x, 2)?[1], 1e-5, "second step");
    Ok(())
}

#[test]
fn the_macros_take_labels() -> Result<()> {
    let (wide, scale) = (true, 2.0);
    let tree = feedback_tree![
        V1.dense = Dense::new(3, 2, identity),
        "V1.twice-over" = move |x: &Tensor| x * scale,
        Splitter::new("V1"),
        if wide == (scale > 1.0) { Dense::new(2, 5, relu) } else { Dense::new(2, 1, relu) },
        layer4.0 = relu,
    ]?;
    assert_eq!(tree.names(), ["V1.dense", "V1.twice-over", "2", "3", "layer4.0"]);
    assert_eq!(tree.weights()["V1.dense.weight"].shape(), [2, 3]);
    assert!(feedback_chain![]?.is_empty());
    assert_refused(feedback_chain![twice = relu, twice = tanh], &["\"twice\" cannot be a label"]);
    Ok(())
}
