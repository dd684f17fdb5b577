//! What is handed down, and what stays with a thread.

use std::sync::{Arc, Mutex};

use feedbacknets::prelude::*;
use feedbacknets_core::MultiplyAdds;

use crate::support::*;

/// Reaches what is inside through `call`, or else as it should.
#[derive(Clone, Parameters)]
struct Wrapper {
    inner: Chain,
    calls: bool,
}

impl Layer for Wrapper {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        if self.calls { self.inner.call(x) } else { self.inner.forward(x, context) }
    }
}

/// Has a penalty, and gives its input.
#[derive(Clone, Parameters)]
struct Sparse;

impl Layer for Sparse {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        context.measure("activity", &x.square().mean(), 0.5);
        Ok(x.clone())
    }
}

fn wrapper(calls: bool) -> Wrapper {
    let inner = chain![
        Dropout::new(0.3),
        Dense::new(4, 4, tanh),
        BatchNorm::new(4),
        Sparse,
        Dropout::new(0.3)
    ];
    Wrapper { inner, calls }.init(0)
}

/// The wrapper in each kind of place that a layer can have.
fn places(calls: bool) -> Result<[FeedbackChain; 3]> {
    let own = || wrapper(calls);
    let twice = Wrapper { inner: chain![own(), own()], calls };
    let merger = Merger::new("top", own(), add);
    Ok([
        feedback_chain![chain![own(), twice]]?,
        feedback_chain![Repeat::new(3, own())]?,
        feedback_chain![own(), merger, own(), Splitter::new("top")]?,
    ])
}

fn data() -> Result<Dataset> {
    Dataset::new(&pattern("x", &[16, 4]), &[0, 1, 2, 3].repeat(4))
}

fn trained<M: Cell + Clone>(mut model: M, recompute: bool) -> Result<Weights> {
    let mut trainer =
        Trainer::new(Descent::new(0.1)).seed(5).batch(8).epochs(2).recompute(recompute);
    trainer.fit(&mut model, &data()?).map(|_| model.weights())
}

#[test]
fn a_call_inside_a_forward_trains_as_the_forward_would() -> Result<()> {
    assert_all_close(
        &trained(wrapper(true), false)?,
        &trained(wrapper(false), false)?,
        0.0,
        "alone",
    );
    for recompute in [false, true] {
        for (calling, passing) in places(true)?.into_iter().zip(places(false)?) {
            let what = passing.to_string();
            assert_all_close(
                &trained(calling, recompute)?,
                &trained(passing, recompute)?,
                0.0,
                &what,
            );
        }
    }
    Ok(())
}

#[test]
fn a_call_inside_a_forward_is_watched_measured_and_counted() -> Result<()> {
    let x = pattern("x", &[3, 4]);
    let run = |calls| {
        let (model, mut context) = (chain![relu, block = wrapper(calls)], Context::testing());
        context.watch("block.1");
        model.run(&Unroll::repeat(&x, 2), &mut context)?;
        let names = Vec::from_iter(context.measured().map(|(name, _)| name.to_owned()));
        let counts = MultiplyAdds::of(&model, &x.slice(0, 0..1)?, |x| Ok(Unroll::repeat(x, 1)))?;
        Ok::<_, Error>((values(context.seen_at_each("block.1", 2)?), names, counts.by_layer))
    };
    let (seen, names, counts) = run(true)?;
    assert_eq!(names, ["block.3.activity"; 2]);
    assert_eq!([counts["block"], counts["block.1"]], [16, 16]);
    assert_eq!((seen, names, counts), run(false)?);
    Ok(())
}

/// Gives the mode, the timestep and a random number.
#[derive(Clone, Parameters)]
struct Probe;

impl Layer for Probe {
    fn forward(&self, _: &Tensor, context: &mut Context) -> Result<Tensor> {
        let (mode, timestep) = (f32::from(context.is_training()), context.timestep() as f32);
        Ok(Tensor::from([[mode, timestep, context.rng().gaussian()]]))
    }
}

/// What the probe gives for each way to reach it without a context, twice over.
fn every_way(x: &Tensor) -> Result<Tensor> {
    let mut rows = Vec::new();
    for _ in 0..2 {
        rows.extend([Probe.call(x)?, Probe.step(&State::new(), x)?.1]);
        rows.extend(Probe.unroll(x, 2)?);
        rows.push(Probe.forward(x, &mut Context::automatic())?);
    }
    Tensor::concat(&rows, 0)
}

fn column(rows: &Tensor, index: usize) -> Result<Vec<f32>> {
    rows.slice(1, index..index + 1)?.to_vec()
}

#[test]
fn inner_calls_have_the_outer_mode_and_timestep() -> Result<()> {
    let x = Tensor::ones([1, 1]);
    let cell = cell_fn(|_, _| Ok(State::new()), |state, x| Ok((state.clone(), every_way(x)?)));
    let third = |model: &dyn Cell, mut context| {
        Ok::<_, Error>(model.run(&Unroll::repeat(&x, 3), &mut context)?.into_outputs().remove(2))
    };
    let of_layer = third(&every_way, Context::training(0, 0))?;
    assert_eq!(column(&of_layer, 0)?, [1.0; 10]);
    assert_eq!(column(&of_layer, 1)?, [2.0, 0.0, 0.0, 1.0, 0.0].repeat(2));
    gradient(&x, |x| {
        let of_cell = third(&cell, Context::testing())?;
        assert_eq!(column(&of_cell, 0)?, [0.0; 10]);
        assert_eq!(column(&of_cell, 1)?, [2.0, 2.0, 0.0, 1.0, 0.0].repeat(2));
        assert!(Context::automatic().is_training());
        Ok(x.clone())
    })?;

    // A layer that steps in a loop still counts nothing.
    let onset = |x: &Tensor| Ok(Onset::new(1, relu).step(&State::new(), x)?.1);
    assert_refused(third(&onset, Context::testing()), &["`step` counts none"]);
    Ok(())
}

#[test]
fn inner_calls_draw_afresh_from_the_seed_the_step_and_the_rank() -> Result<()> {
    let draws = |mut context: Context| {
        let trace = chain![Repeat::new(1, every_way), every_way]
            .run(&Unroll::repeat(&Tensor::ones([1, 1]), 2), &mut context)?;
        column(&Tensor::concat(trace.outputs(), 0)?, 2)
    };
    assert_eq!(draws(Context::training(1, 2))?, draws(Context::training(1, 2))?);
    let mut all = Vec::new();
    for (seed, step, rank) in [(1, 2, 0), (2, 2, 0), (1, 3, 0), (1, 2, 1)] {
        all.extend(
            draws(Context::training(seed, step).for_rank(rank))?.iter().map(|draw| draw.to_bits()),
        );
    }
    assert_eq!(std::collections::HashSet::<u32>::from_iter(all).len(), 80);
    Ok(())
}

#[test]
fn a_run_with_inner_calls_resumes_exactly() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let fit = |name: &str, epochs| {
        let (mut model, out) =
            (wrapper(true), Checkpoints::new(folder.path().join(name)).resume(true));
        Trainer::new(Adam::default()).batch(8).epochs(epochs).out(out).fit(&mut model, &data()?)?;
        Ok::<_, Error>(model.weights())
    };
    fit("halves", 1)?;
    assert_all_close(&fit("halves", 3)?, &fit("whole", 3)?, 0.0, "resumed");
    Ok(())
}

#[test]
fn a_shape_is_found_in_test_mode_even_inside_a_gradient() -> Result<()> {
    let found =
        gradient(&wrapper(true), |model| output_size(model, [5, 4]).map(|_| Tensor::scalar(0.0)))?;
    assert!(found.statistics().is_empty());
    Ok(())
}

#[test]
fn every_row_of_a_jacobian_inside_a_forward_has_the_same_dropout() -> Result<()> {
    let slopes = |x: &Tensor| jacobian(x, |x| Dropout::new(0.5).call(x)?.sum().broadcast_to([2]));
    let (_, rows) =
        slopes.advance(&State::new(), &Tensor::ones([1, 40]), &mut Context::training(0, 0))?;
    let rows = rows.to_vec()?;
    assert!(rows.contains(&0.0) && rows[..40] == rows[40..]);
    Ok(())
}

#[test]
fn with_threads_carries_all_that_the_caller_has() -> Result<()> {
    assert_eq!(Precision::F16.during(|| with_threads(Precision::current)), Precision::F16);
    let hopping = |x: &Tensor| with_threads(|| Probe.call(x));
    let (_, seen) =
        hopping.advance(&State::new(), &Tensor::scalar(0.0), &mut Context::training(3, 4))?;
    assert_eq!(seen.to_vec()?, Probe.forward(&seen, &mut Context::training(3, 4))?.to_vec()?);
    Ok(())
}

#[test]
fn a_panic_leaves_nothing_with_the_thread() {
    let failing = |_: &Tensor| -> Tensor { with_threads(|| panic!("on purpose")) };
    let attempt =
        || Precision::F16.during(|| gradient(&Tensor::scalar(1.0), |x| Layer::call(&failing, x)));
    assert!(std::panic::catch_unwind(attempt).is_err());
    let state = || (Context::automatic().is_training(), Precision::current());
    assert_eq!([state(), with_threads(state)], [(false, Precision::F32); 2]);
}

#[test]
fn a_backward_rule_has_what_the_caller_of_the_gradient_has() -> Result<()> {
    let seen = Arc::new(Mutex::new(None));
    let noting = |x: &Tensor| {
        let seen = seen.clone();
        custom_gradient([x], x, move |gradient| {
            *seen.lock().unwrap() = Some(Precision::current());
            Ok([gradient.clone()])
        })
    };
    Precision::Bf16.during(|| gradient(&Tensor::scalar(1.0), noting))?;
    assert_eq!(*seen.lock().unwrap(), Some(Precision::Bf16));
    Ok(())
}
