//! Trees, merge operations, delays, nesting and inputs that change, against sums done by hand.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    each_merge_operation_follows_its_formula,
    delays_leaks_and_initial_states_follow_their_formulas
);

fn number(value: f32) -> Tensor {
    Tensor::from([[value]])
}

fn outputs(cell: &impl Cell, inputs: &[f32]) -> Result<Vec<f32>> {
    let unroll = Unroll::sequence(inputs.iter().map(|&input| number(input)));
    Ok(values(cell.run(&unroll, &mut Context::testing())?.outputs()))
}

#[test]
fn in_a_tree_a_change_takes_one_step_for_each_splitter() -> Result<()> {
    for splitters in 0..6 {
        let stage = |index: usize| {
            let (name, top) = (format!("s{index}"), format!("s{}", splitters - 1));
            [
                Merger::new(top, Dense::new(1, 1, tanh), add).into(),
                Dense::new(1, 1, tanh).into(),
                Splitter::new(name).into(),
            ]
        };
        let tree = FeedbackTree::new((0..splitters).flat_map(stage))?.init(1);
        let (steady, mut changed) = ([0.5; 9], [0.5; 9]);
        changed[2] = -0.5;
        let first_difference = |net: &FeedbackNet| {
            Ok::<_, Error>(
                outputs(net, &steady)?
                    .iter()
                    .zip(outputs(net, &changed)?)
                    .position(|(a, b)| *a != b),
            )
        };
        assert_eq!(first_difference(&tree)?, Some(2 + splitters));
        assert_eq!(first_difference(&tree.to_chain())?, Some(2));
    }
    Ok(())
}

fn each_merge_operation_follows_its_formula(device: &Device) -> Result<()> {
    let mut weighted = Dense::new(2, 1, identity).no_bias();
    weighted.load_weights(&Weights::from([("weight", Tensor::from([[10.0, 100.0]]))]))?;
    let cases: [(Merger, &[f32], &[f32]); 7] = [
        (Merger::new("s", identity, add), &[5.0], &[3.0]),
        (Merger::new("s", identity, subtract), &[1.0], &[3.0]),
        (Merger::new("s", identity, multiply), &[6.0], &[3.0]),
        (Merger::new("s", identity, gain), &[9.0], &[3.0]),
        (Merger::new("s", identity, concat), &[3.0, 2.0], &[3.0, 0.0]),
        (Merger::new("s", identity, |x: &Tensor, f: &Tensor| x.square() + f), &[11.0], &[9.0]),
        (Merger::new("s", identity, ConcatThen::new(weighted)), &[230.0], &[30.0]),
    ];
    for (merger, merged, lesioned) in cases {
        let net = feedback_chain![Splitter::new("s"), merger]?.to(device);
        let (state, x) = (State::from([("s", number(2.0))]), number(3.0).to(device));
        assert_eq!(net.step(&state, &x)?.1.to_vec()?, merged, "{net}");
        assert_eq!(net.lesion("s")?.step(&state, &x)?.1.to_vec()?, lesioned, "{net}");
    }
    Ok(())
}

#[test]
fn the_state_after_a_concatenation_is_inferred_from_the_next_layer() -> Result<()> {
    let net = feedback_chain![
        Merger::new("top", ConvTranspose::new([2, 2], 5, 3, relu).stride(2), concat),
        MaxPool::new([2, 2]),
        Merger::new("top", identity, concat),
        Conv::new([1, 1], 2 + 3 + 5, 5, relu),
        Splitter::new("top"),
        Merger::new("out", |out: &Tensor| out.reshape([out.shape()[0], 1, 2, 2]), concat),
        flatten,
        Dense::new(6 * 4, 4, relu),
        Splitter::new("out"),
    ]?;
    let x = Tensor::ones([3, 2, 4, 4]);
    let state = net.initial_state(&x)?;
    assert_eq!([state["top"].shape(), state["out"].shape()], [&[3, 5, 2, 2][..], &[3, 4]]);
    assert_eq!(net.unroll(&x, 3)?[2].shape(), net.step_shape(x.shape(), &Device::cpu())?);

    let nothing_tells =
        |splitter| feedback_chain![Merger::new("s", Dense::new(5, 3, relu), concat), splitter];
    assert_refused(
        nothing_tells(Splitter::new("s"))?.unroll(&Tensor::ones([1, 2]), 2),
        &["layer 0.feedback (Dense)"],
    );
    assert_eq!(
        nothing_tells(Splitter::new("s").shape([5]))?.unroll(&Tensor::ones([1, 2]), 2)?[1].shape(),
        [1, 5]
    );
    Ok(())
}

fn delays_leaks_and_initial_states_follow_their_formulas(device: &Device) -> Result<()> {
    // A parameter puts the network on the device.
    let splitter = |name| Splitter::new(name).learn_initial([1]);
    let delayed = feedback_chain![
        splitter("x"),
        Merger::new("x", |x: &Tensor| x * 10.0, add).delay(3),
        Merger::new("x", identity, subtract)
    ]?;
    assert_eq!(
        outputs(&delayed.to(device), &[1.0, 2.0, 3.0, 4.0, 5.0])?,
        [1.0, 1.0, 1.0, 11.0, 21.0]
    );

    let mut leaky = feedback_chain![splitter("x").time_constant(4.0)]?.to(device);
    leaky.load_weights(&Weights::from([("0.initial", Tensor::scalar(16.0))]))?;
    assert_eq!(outputs(&leaky, &[0.0, 4.0, 10.0])?, [12.0, 10.0, 10.0]);
    assert_eq!(outputs(&leaky.to_tree(), &[0.0, 4.0, 10.0])?, [16.0, 12.0, 10.0]);
    let slope = gradient(&leaky, |net| Ok(net.unroll(&Tensor::ones([5, 1]), 2)?[1].sum()))?;
    assert_eq!(slope["0.initial"].item()?, 5.0 * 0.75 * 0.75);
    Ok(())
}

#[test]
fn impossible_dynamics_are_refused() {
    assert_refused(
        feedback_chain![Splitter::new("a").time_constant(0.5)],
        &["layer 0 (Splitter)", "at least 1"],
    );
    assert_refused(
        feedback_chain![Splitter::new("a"), Merger::new("a", identity, add).delay(10_001)],
        &["layer 1 (Merger)", "delay"],
    );
    assert_refused(feedback_chain![Merger::reading(Vec::<String>::new(), add)], &["at least one"]);
    let wrong_start = feedback_chain![Splitter::new("a").learn_initial([3])].unwrap();
    assert_refused(wrong_start.unroll(&Tensor::ones([1, 2]), 1), &["layer 0 (Splitter)", "[3]"]);
}

#[test]
fn a_nested_network_has_its_own_names() -> Result<()> {
    let total = || feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")];
    let outer = feedback_chain![
        total()?,
        Merger::new("sum", identity, add),
        Splitter::new("sum"),
        total()?
    ]?;
    assert_eq!(outputs(&outer, &[1.0; 4])?, [1.0, 4.0, 10.0, 20.0]);
    assert_eq!(outer.splitter_names(), ["0.sum", "sum", "3.sum"]);
    assert_eq!(
        Vec::from_iter(outer.initial_state(&number(1.0))?.names()),
        ["0.sum", "3.sum", "sum"]
    );
    assert_eq!(outputs(&outer.lesion("3.sum")?, &[1.0; 4])?, [1.0, 3.0, 6.0, 10.0]);
    assert_refused(
        feedback_chain![total()?, Merger::new("sum", identity, add)],
        &["layer 1 (Merger)", "no splitter"],
    );
    Ok(())
}

#[test]
fn any_cell_is_an_element_and_can_be_a_recur() -> Result<()> {
    let product = cell_fn(
        |input: &[usize], device: &Device| {
            Ok(State::from([("p", Tensor::full_on(input, 1.0, device))]))
        },
        |state: &State, x: &Tensor| Ok((State::from([("p", &state["p"] * x)]), &state["p"] * x)),
    );
    let net =
        feedback_chain![product.clone(), Merger::new("sum", identity, add), Splitter::new("sum")]?;
    assert_eq!(outputs(&net, &[2.0, 3.0, 4.0])?, [2.0, 8.0, 32.0]);
    let mut recur = Recur::new(product);
    recur.call(&number(5.0))?;
    assert_eq!(recur.call(&number(2.0))?.item()?, 10.0);
    assert_refused(recur.call(&Tensor::ones([2, 1])), &["reset"]);
    Ok(())
}

#[test]
fn slices_stepped_with_the_whole_state_add_up_to_the_whole() -> Result<()> {
    let x = pattern("x", &[2, 3]);
    for net in [FeedbackNet::from(small_net()), small_net().to_tree().into()] {
        let (state, _) = net.step(&State::new(), &x)?;
        let (expected_state, expected) = net.step(&state, &x)?;
        let (front, back) = (net.slice(..2)?, net.slice(2..)?);
        let (passed_on, middle) = front.step(&state, &x)?;
        let (next, y) = back.step(&passed_on, &middle)?;
        assert_close(&y, &expected, 0.0, "output");
        assert_all_close(&next, &expected_state, 0.0, "state");
        assert_refused(front.unroll(&x, 1), &["layer 1 (Merger)", "no \"out\""]);
        assert!(
            matches!(&net[3], Element::Splitter(splitter) if splitter.name() == "out")
                && net.iter().count() == 4
        );
    }
    Ok(())
}

#[test]
fn blanks_truncation_and_the_last_step_shape_an_unroll() -> Result<()> {
    let total = feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?;
    let run = |unroll: Unroll| total.run(&unroll, &mut Context::testing());
    let flash = Unroll::repeat(&number(2.0), 2).then_blank(2).then(&number(1.0), 1);
    assert_eq!(values(run(flash.clone())?.outputs()), [2.0, 4.0, 4.0, 4.0, 5.0]);
    assert_eq!(values(run(flash.last_only())?.outputs()), [5.0]);

    let slope = |steps| {
        gradient(&number(1.0), |x| {
            Ok(run(Unroll::repeat(x, 7).truncate_every(steps))?.outputs()[6].clone())
        })?
        .item()
    };
    assert_eq!([slope(1)?, slope(4)?, slope(5)?, slope(7)?], [1.0, 3.0, 2.0, 7.0]);
    Ok(())
}

#[test]
fn a_timing_shows_frames_and_blanks_to_a_classifier() -> Result<()> {
    let total = feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?;
    let logits = |timing: Timing, x: Tensor| {
        Ok::<_, Error>(
            Evaluator::new()
                .timesteps(timing)
                .predict(&total, &x)?
                .remove(1)
                .logits_by_timestep
                .concat(),
        )
    };
    assert_eq!(
        logits(Timing::steps(3).blank_after(2), Tensor::from([[0.0], [2.0]]))?,
        [2.0, 4.0, 4.0]
    );
    let frames = Tensor::from([[0.0; 3], [1.0, 10.0, 100.0]]).reshape([2, 3, 1])?;
    assert_eq!(logits(Timing::frames(), frames.clone())?, [1.0, 11.0, 111.0]);
    assert_eq!(logits(Timing::frames().blank_after(2), frames)?, [1.0, 11.0, 11.0]);
    assert_refused(logits(Timing::frames(), Tensor::ones([2, 3])), &["frames"]);
    Ok(())
}

/// Counts the samples that pass it.
#[derive(Clone, Default, Parameters)]
pub struct Counter {
    #[parameters(skip)]
    samples: Arc<AtomicUsize>,
    is_pure: bool,
}

impl Counter {
    pub fn pure() -> Self {
        Self { is_pure: true, ..Self::default() }
    }

    pub fn take(&self) -> usize {
        self.samples.swap(0, Ordering::Relaxed)
    }
}

impl Layer for Counter {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        self.samples.fetch_add(x.shape()[0], Ordering::Relaxed);
        Ok(x * 1.0)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(input.to_vec())
    }

    fn is_pure(&self) -> bool {
        self.is_pure
    }
}

#[test]
fn only_a_layer_that_says_it_is_pure_is_spared_work() -> Result<()> {
    let counts = |is_pure, is_tree, unroll: Unroll| {
        let [first, feedback, last] = [(); 3].map(|()| Counter { is_pure, ..Counter::default() });
        let chain = feedback_chain![
            first.clone(),
            Merger::new("s", feedback.clone(), add),
            Splitter::new("s"),
            last.clone()
        ]?;
        let net = if is_tree { FeedbackNet::from(chain.to_tree()) } else { chain.into() };
        net.run(&unroll.without_final_state(), &mut Context::testing())?;
        Ok::<_, Error>([first.take(), feedback.take(), last.take()])
    };
    let x = Tensor::ones([10, 2]);
    assert_eq!(counts(true, false, Unroll::repeat(&x, 4))?, [10, 31, 40]);
    assert_eq!(counts(true, false, Unroll::repeat(&x, 4).last_only())?, [10, 31, 10]);
    assert_eq!(counts(true, false, Unroll::repeat(&x, 2).then(&(&x * 2.0), 2))?, [20, 31, 40]);
    assert_eq!(counts(true, true, Unroll::repeat(&x, 4))?, [10, 21, 31]);
    assert_eq!(counts(false, true, Unroll::repeat(&x, 4).last_only())?, [40, 40, 40]);
    Ok(())
}

#[test]
fn recomputing_gives_the_same_gradients_with_noise_and_truncation_from_a_short_graph() -> Result<()>
{
    let (net, x) = (feedback_chain![crate::containers::Noise, small_net()]?, pattern("x", &[2, 3]));
    for every in [1, 5, 100] {
        let loss = |net: &FeedbackChain, x: &Tensor, recompute: bool| {
            let unroll = Unroll::repeat(x, 6).then_blank(5).truncate_every(every);
            let trace = net.run(&unroll.recompute(recompute), &mut Context::training(1, 2))?;
            Ok(Tensor::concat(trace.outputs(), 0)?.square().sum() + trace.state()["1.out"].sum())
        };
        assert_all_close(
            &*gradient(&net, |net| loss(net, &x, true))?,
            &*gradient(&net, |net| loss(net, &x, false))?,
            1e-5,
            "weights",
        );
        assert_close(
            &gradient(&x, |x| loss(&net, x, true))?,
            &gradient(&x, |x| loss(&net, x, false))?,
            1e-5,
            "input",
        );
    }

    // Each step of the graph holds one clone of the token until the backward pass has been through it.
    let most_held = |unroll: fn(Unroll) -> Unroll| {
        let (token, most) = (Arc::new(()), Arc::new(AtomicUsize::new(0)));
        let (weak, seen) = (Arc::downgrade(&token), most.clone());
        let holder = move |x: &Tensor| {
            let held = weak.upgrade();
            seen.fetch_max(weak.strong_count() - 1, Ordering::Relaxed);
            custom_gradient([x], x, move |gradient| {
                Ok(held.map_or([-gradient], |_| [gradient.clone()]))
            })
        };
        let net = feedback_chain![Merger::new("sum", identity, add), holder, Splitter::new("sum")]?;
        let last = |x: &Tensor| {
            Ok(net.run(&unroll(Unroll::repeat(x, 100)), &mut Context::testing())?.outputs()[99]
                .clone())
        };
        assert_eq!(gradient(&number(1.0), last)?.item()?, 100.0);
        Ok::<_, Error>(most.load(Ordering::Relaxed))
    };
    assert_eq!(
        [most_held(|unroll| unroll)?, most_held(|unroll| unroll.recompute(true))?],
        [100, 10]
    );
    Ok(())
}
