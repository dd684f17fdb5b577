//! Steps that are traced and replayed, against the same steps taken one operation at a time.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering},
};

use feedbacknets::{ops, prelude::*};
use feedbacknets_core::{Obstacle, Replayed};

use crate::support::*;

const STEPS: usize = 12;

/// Checks the outputs, the state and every gradient against those without replay, and tells what was replayed.
pub fn compare<M: Cell + Clone>(
    model: &M,
    x: &Tensor,
    steps: impl Fn(&Tensor) -> Unroll,
) -> Result<Replayed> {
    compare_watching(model, x, &[], steps)
}

fn compare_watching<M: Cell + Clone>(
    model: &M,
    x: &Tensor,
    names: &[&str],
    steps: impl Fn(&Tensor) -> Unroll,
) -> Result<Replayed> {
    let run = |replay: bool| {
        let mut all = TensorMap::new();
        let gradients = gradient(&(model.clone(), Param::from(x.clone())), |(model, x)| {
            let mut context = Context::training(3, 1);
            names.iter().for_each(|name| context.watch(name));
            let (state, outputs) =
                model.run(&steps(x.value()).replay(replay), &mut context)?.into_parts();
            all.insert_scope("state", state);
            all.insert("outputs", Tensor::stack(&outputs, 1)?);
            all.insert("last", outputs[outputs.len() - 1].clone());
            for name in names {
                all.insert(*name, Tensor::stack(context.seen(name).unwrap(), 1)?);
            }
            Ok(all.iter().fold(Tensor::scalar(0.0), |sum, (name, own)| {
                sum + (own * pattern(name, own.shape())).sum()
            }))
        })?;
        all.extend(
            gradients.iter().map(|(name, own)| (format!("gradient of {name}"), own.clone())),
        );
        Ok::<_, Error>(all)
    };
    let (plain, none) = Replayed::during(|| run(false));
    assert_eq!(none.steps, 0);
    let (got, replayed) = Replayed::during(|| run(true));
    let (got, plain) = (got?, plain?);
    assert!(got.names().eq(plain.names()));
    for (name, plain) in plain.iter() {
        assert_eq!(got[name].shape(), plain.shape(), "{name}");
        let (got, plain) = (got[name].to_vec()?, plain.to_vec()?);
        let most = plain.iter().fold(0.1, |most, own| own.abs().max(most));
        let is_near = |(a, b): (&f32, &f32)| (a - b).abs() <= 2e-4 * most;
        assert!(got.iter().zip(&plain).all(is_near), "{name}: {got:?}, not {plain:?}");
    }
    Ok(replayed)
}

/// A loop of `width` units with `layer` in it.
fn looped(width: usize, layer: impl Layer) -> FeedbackChain {
    let link = Merger::new("h", Dense::new(width, width, identity), add);
    let net = feedback_chain![
        Dense::new(3, width, identity),
        link,
        layer,
        tanh,
        Splitter::new("h"),
        Dense::new(width, 2, identity)
    ];
    net.unwrap().init(1)
}

fn held(x: &Tensor) -> Unroll {
    Unroll::repeat(x, STEPS)
}

fn frames(x: &Tensor) -> Unroll {
    Unroll::frames(x).unwrap()
}

fn input(batch: usize) -> Tensor {
    pattern("x", &[batch, 3])
}

fn film(batch: usize) -> Tensor {
    pattern("film", &[batch, STEPS, 3])
}

#[track_caller]
fn assert_replayed(found: &Replayed) {
    assert!(found.steps == STEPS && found.obstacles.is_empty(), "{found:?}");
}

#[test]
fn a_pure_step_is_traced_once_and_its_products_leave_the_loop() -> Result<()> {
    let net = looped(5, identity);
    let found = compare(&net, &input(4), held)?;
    assert_replayed(&found);
    // A held input is multiplied once, outside the program.
    assert_eq!((found.traced, &found.stages[0][..3]), (1, &[0, 1, 1][..]));
    let found = compare(&net, &film(4), frames)?;
    assert_replayed(&found);
    assert_eq!(
        (found.traced, found.stages.map(|pass| [pass[0], pass[1], pass[2]])),
        (1, [[1, 1, 1]; 2])
    );
    Ok(())
}

#[test]
fn any_width_and_batch_is_replayed() -> Result<()> {
    for (width, batch) in [(1, 1), (7, 1), (8, 3), (33, 9), (128, 33), (130, 120), (400, 5)] {
        assert_replayed(&compare(&looped(width, sigmoid), &film(batch), frames)?);
    }
    Ok(())
}

#[test]
fn each_operation_is_replayed_with_its_gradient() -> Result<()> {
    type Function = fn(&Tensor) -> Result<Tensor>;
    fn halves(x: &Tensor) -> [Tensor; 2] {
        [0..3, 3..6].map(|half| x.slice(1, half).unwrap())
    }
    fn twice(x: Result<Tensor>) -> Result<Tensor> {
        Tensor::concat(&[x?.clone()], 1).and_then(|x| Tensor::concat(&[x.clone(), -x], 1))
    }
    let functions: &[(&str, Function)] = &[
        ("abs", |x| Ok(x.abs())),
        ("exp", |x| Ok(x.exp() - 1.0)),
        ("expm1", |x| ops::expm1(x)),
        ("log", |x| Ok((x.square() + 0.5).log() + x.abs().log1p())),
        ("sqrt", |x| Ok((x.square() + 0.1).sqrt())),
        ("waves", |x| Ok(x.sin() * x.cos())),
        ("erf", |x| Ok(x.erf())),
        ("relu", |x| Ok(x.relu())),
        ("root of relu", |x| Ok((x.relu() + 0.0).powf(1.5) + x.relu().sqrt().clamp(0.5, 9.0))),
        ("softplus", |x| Ok((x * 9.0).softplus() / 9.0)),
        ("others", |x| Ok(x.elu() + x.gelu() - x.swish() - x.leaky_relu(0.2))),
        ("powers", |x| Ok(x.powf(2.0) + x.powf(3.0) + 2.0 / (x.abs() + 1.0))),
        ("clamp", |x| Ok(x.clamp(-0.3, 0.4) + ops::hardtanh(x, -0.2, 0.1)?)),
        ("steps", |x| {
            Ok(x + (ops::floor(x)? + ops::ceil(x)? + ops::round(x, 0)? + x.sign()) * 0.01)
        }),
        ("detach", |x| Ok(x * x.detach())),
        ("where", |x| ops::r#where(ops::gt(x, Tensor::scalar(0.1))?, x * 2.0, x.sin())),
        ("comparisons", |x| Ok(x + ops::le(x, x.square())? * 0.1 + ops::isnan(x)?)),
        ("maximum", |x| twice(ops::maximum(&halves(x)[0], &halves(x)[1]))),
        ("pow", |x| twice(ops::pow(halves(x)[0].abs() + 0.5, &halves(x)[1]))),
        ("atan2", |x| twice(ops::atan2(&halves(x)[0], halves(x)[1].abs() + 0.5))),
        ("remainder", |x| ops::remainder(x * 0.1 - 1.0, Tensor::scalar(2.0))),
        ("overlapping slices", |x| Tensor::concat(&[x.slice(1, 1..4)?, x.slice(1, 2..5)?], 1)),
        ("roll", |x| ops::roll(x, 2, 1)),
        ("divisive", |x| Ok(x / (x.square().mean_along(1)? + 0.3))),
        ("softmax", |x| Ok(x.softmax(1)? + x.log_softmax(1)? * 0.1)),
        ("largest", |x| Ok(x - ops::amax(x, 1, true)?)),
        ("gates by reshape", |x| {
            twice(x.reshape([x.shape()[0], 2, 3])?.slice(1, 1..2)?.reshape([x.shape()[0], 3]))
        }),
        ("matmul", |x| {
            Ok(x.matmul(&pattern("w", &[6, 6]))? + x.matmul(&pattern("v", &[6, 6]).transpose()?)?)
        }),
        ("constants", |x| Ok(x * pattern("row", &[6]) + pattern("column", &[x.shape()[0], 1]))),
    ];
    for (name, function) in functions {
        // With six samples a row could be taken for a column.
        for batch in [2, 6] {
            println!("{name}");
            assert_replayed(&compare(&looped(6, *function), &film(batch), frames)?);
        }
    }
    Ok(())
}

#[test]
fn built_in_layers_and_cells_are_replayed() -> Result<()> {
    assert_replayed(&compare(&looped(6, LayerNorm::new([6])), &film(3), frames)?);
    assert_replayed(&compare(&looped(6, Dropout::new(0.3)), &input(5), held)?);
    assert_replayed(&compare(
        &looped(6, SkipConnection::new(Dense::new(6, 6, relu), add)),
        &input(5),
        held,
    )?);
    assert_replayed(&compare(&GRUCell::new(3, 10).init(0), &film(5), frames)?);
    assert_replayed(&compare(&LSTMCell::new(3, 10).init(0), &input(5), held)?);
    assert_replayed(&compare(&RNN::new(3, 10, tanh).reversed().init(0), &film(5), |x| {
        Unroll::repeat(x, 1)
    })?);
    let leaky = Splitter::new("h").time_constant(3.0).learn_time_constant(4).learn_initial([4]);
    let net = feedback_chain![
        Dense::new(3, 4, tanh),
        Merger::new("h", Dense::new(4, 4, tanh), gain),
        leaky
    ]?;
    assert_replayed(&compare(&patterned(net), &film(4), frames)?);
    Ok(())
}

#[test]
fn pictures_before_the_loop_keep_their_kernels() -> Result<()> {
    let net = feedback_chain![Conv::new([3, 3], 1, 2, relu), flatten, GRUCell::new(8, 4)]?.init(0);
    assert_replayed(&compare(&net, &pattern("x", &[2, STEPS, 1, 4, 4]), frames)?);
    assert_eq!(compare(&net, &pattern("x", &[2, 1, 4, 4]), held)?.traced, 1);
    Ok(())
}

#[test]
fn what_is_watched_comes_with_its_gradient() -> Result<()> {
    assert_replayed(&compare_watching(&looped(4, relu), &film(3), &["h", "0", "2"], frames)?);
    assert_replayed(&compare_watching(&looped(4, relu), &input(3), &["0", "1.feedback"], held)?);
    Ok(())
}

#[derive(Clone, Parameters)]
struct ByContext(#[parameters(skip)] fn(&Tensor, &mut Context) -> Result<Tensor>);

impl Layer for ByContext {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        self.0(x, context)
    }
}

#[test]
fn draws_the_timestep_and_the_mode_are_not_frozen() -> Result<()> {
    let layers = [
        ByContext(|x, context| Ok(x + context.rng().uniform(x.shape(), -1.0..1.0))),
        ByContext(|x, context| Ok(x + context.rng().uniform([4], -1.0..1.0))),
        ByContext(|x, _| Ok(x + ops::randn_like(x, None, None)?)),
        ByContext(|x, context| Ok(x * (1.0 + context.timestep() as f32))),
        ByContext(|x, context| Ok(x + Tensor::scalar(context.timestep() as f32).sin())),
        ByContext(|x, context| Ok(if context.is_training() { x.sin() } else { x.cos() })),
    ];
    for layer in layers {
        let net = looped(4, layer);
        assert_replayed(&compare(&net, &input(3), held)?);
        let tested = |replay| net.run(&held(&input(3)).replay(replay), &mut Context::testing());
        assert_close(
            &tested(true)?.outputs()[STEPS - 1],
            &tested(false)?.outputs()[STEPS - 1],
            1e-4,
            "in test mode",
        );
    }
    assert_replayed(&compare(&looped(4, Onset::new(5, Dense::new(4, 4, tanh))), &input(3), held)?);
    let per_step = PerStep::new((0..3).map(|_| Dense::new(4, 4, tanh)));
    assert_replayed(&compare(&looped(4, per_step), &input(3), held)?);
    Ok(())
}

#[test]
fn a_counter_in_a_closure_counts_each_step() -> Result<()> {
    let count = Arc::new(AtomicUsize::new(0));
    let own = count.clone();
    let late = move |x: &Tensor| {
        if own.fetch_add(1, Ordering::Relaxed) < 70 { x.clone() } else { x * 2.0 + 1.0 }
    };
    let net = feedback_chain![late, Splitter::new("h")]?;
    let state = net.initial_state(&Tensor::ones([1, 1]))?;
    count.store(0, Ordering::Relaxed);
    let unroll = Unroll::repeat(&Tensor::ones([1, 1]), 100).from_state(state);
    let (trace, found) = Replayed::during(|| net.run(&unroll, &mut Context::testing()));
    assert_eq!(values(trace?.outputs()), [[1.0; 70].as_slice(), &[3.0; 30]].concat());
    assert_eq!((count.load(Ordering::Relaxed), found.steps), (100, 100));
    Ok(())
}

#[test]
fn what_cannot_be_traced_runs_as_it_is_and_is_named() -> Result<()> {
    let cases = [
        (
            Obstacle::Reads,
            ByContext(|x, _| Ok(if x.to_vec()?[0] > 0.0 { x.sin() } else { x.cos() })),
        ),
        (
            Obstacle::Reads,
            ByContext(|x, context| {
                Ok(if context.timestep() == 9 { x * x.to_vec()?[0] } else { x.clone() })
            }),
        ),
        (
            Obstacle::Reads,
            ByContext(|x, _| custom_gradient([x], &x.sign(), |gradient| Ok([gradient.clone()]))),
        ),
        (Obstacle::Samples, ByContext(|x, _| Ok(x - x.mean_along(0)?))),
        (Obstacle::Gradient, ByContext(|x, _| gradient(x, |x| x.sin().sum()))),
        (Obstacle::Deep, ByContext(|x, _| Ok((0..300).fold(x.clone(), |x, _| x * 1.001)))),
    ];
    for (obstacle, layer) in cases {
        assert_eq!(
            compare(&looped(4, layer), &input(3), held)?.obstacles,
            [("2".to_owned(), obstacle)]
        );
    }
    let alternating =
        ByContext(|x, context| Ok(if context.timestep() % 2 == 0 { x.sin() } else { x.cos() }));
    assert_eq!(compare(&looped(4, alternating), &input(3), held)?.obstacles[0].1, Obstacle::Varies);
    assert_eq!(compare(&looped(4, BatchNorm::new(4)), &input(3), held)?.obstacles[0].0, "2");
    Ok(())
}

#[derive(Clone, Parameters)]
struct Remembering(#[parameters(skip)] Arc<Mutex<Option<Tensor>>>);

impl Layer for Remembering {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let mut kept = self.0.lock().unwrap();
        match context.timestep() {
            4 => *kept = Some(x.sin()),
            5.. => return Ok(x + kept.as_ref().unwrap()),
            _ => {}
        }
        Ok(x.clone())
    }
}

#[test]
fn a_tensor_that_is_kept_outside_the_state_stays_that_of_its_step() -> Result<()> {
    let found = compare(&looped(4, Remembering(Arc::default())), &film(3), frames)?;
    assert_eq!((found.steps, found.obstacles[0].1), (4, Obstacle::Keeps));
    Ok(())
}

#[test]
fn a_part_of_the_state_that_no_loss_needs_spoils_no_gradient() -> Result<()> {
    let norm = |x: &Tensor| (x * 0.0).sqrt();
    let net = feedback_chain![
        Dense::new(3, 2, tanh),
        Merger::new("h", identity, add),
        Splitter::new("h"),
        norm,
        Splitter::new("norm")
    ]?;
    let slopes = |replay| {
        gradient(&net, |net| {
            Ok(net.run(&held(&input(2)).replay(replay), &mut Context::testing())?.state()["h"]
                .sum())
        })
    };
    let (got, found) = Replayed::during(|| slopes(true));
    assert_replayed(&found);
    assert_close(&got?["0.weight"], &slopes(false)?["0.weight"], 1e-5, "weight");
    Ok(())
}

#[test]
fn lesions_recomputation_and_long_runs_are_replayed() -> Result<()> {
    let net = looped(4, identity);
    assert_replayed(&compare(&net.lesion("h")?, &input(3), held)?);
    assert_eq!(compare(&net, &input(3), |x| Unroll::repeat(x, 100).recompute(true))?.steps, 200);
    assert_eq!(compare(&net, &input(1), |x| Unroll::repeat(x, 4200).last_only())?.steps, 4200);
    Ok(())
}

#[test]
fn a_loss_over_all_steps_is_the_mean_of_those_of_each() -> Result<()> {
    let (net, labels) = (looped(4, identity), vec![0, 1, 1]);
    let batch = Batch::new(input(3), labels.clone())?;
    let objective =
        Supervised::new().timesteps(STEPS).loss_at(LossAt::From(3)).term(Term::on("h").weight(0.5));
    let (got, slopes) = with_gradient(&net, |net| {
        Ok(Objective::loss(&objective, net, &batch, &mut Context::training(0, 0))?.loss().clone())
    })?;
    let (expected, expected_slopes) = with_gradient(&net, |net| {
        let (mut state, mut total) = (State::new(), Tensor::scalar(0.0));
        for step in 0..STEPS {
            let y;
            (state, y) = net.step(&state, batch.inputs())?;
            total = total + state["h"].square().mean() * (0.5 / STEPS as f32);
            total =
                total + cross_entropy(&y, &labels)? * (f32::from(step >= 2) / (STEPS - 2) as f32);
        }
        Ok(total)
    })?;
    assert_close(&got, &expected, 1e-5, "loss");
    expected_slopes.iter().for_each(|(name, own)| assert_close(&slopes[name], own, 1e-4, name));
    Ok(())
}

#[test]
fn operations_on_large_tensors_are_fused_and_give_the_same() -> Result<()> {
    #[derive(Clone, Parameters)]
    struct Gating(Param, Param);

    impl Layer for Gating {
        fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
            let axis = if x.rank() == 4 { 1 } else { x.rank() - 1 };
            let [gate, drive] = [0..9, 9..18].map(|half| x.slice(axis, half).unwrap());
            let shift =
                self.0.value().reshape(if x.rank() == 4 { &[9, 1, 1][..] } else { &[9] })?;
            let gated = (gate * self.1.value()).sigmoid() * (drive + shift).tanh();
            let pool = gated.square().mean_along(axis)? + 0.5;
            Tensor::concat(&[&gated / pool, gated.detach() * gated.softmax(axis)?], axis)
        }
    }

    let layer = Gating(pattern("shift", &[9]).into(), Tensor::scalar(0.7).into());
    for shape in [&[3, 18, 21, 20][..], &[5, 201, 18], &[1001, 18]] {
        assert_eq!(compare(&layer, &pattern("x", shape), |x| Unroll::repeat(x, 1))?.fused, 1);
    }
    // A gradient inside starts from a tensor that still waits to be fused.
    let slope = |x: &Tensor| {
        gradient(&(x.sin() * 2.0), |x| Ok(Layer::call(&|x: &Tensor| x.tanh() * x, x)?.sum()))
    };
    compare(&slope, &pattern("x", &[1001, 18]), |x| Unroll::repeat(x, 1))?;
    let cell = ConvGRUCell::new([3, 3], 2, 16).init(0);
    assert!(compare(&cell, &pattern("x", &[2, 3, 2, 16, 17]), frames)?.fused >= 4);
    Ok(())
}
