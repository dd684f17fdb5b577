//! Anderson's and Broyden's methods, the best iterate, and the Jacobian penalty, against arithmetic.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(each_solver_finds_a_linear_fixed_point_and_its_gradient);

/// `z = x + a z` for each factor `a`, which settles at `x / (1 - a)`.
fn linear(factors: &[f32]) -> Result<FeedbackChain> {
    let mut scale = Scale::new([factors.len()]).no_bias();
    scale.load_weights(&Weights::from([("weight", Tensor::from(factors.to_vec()))]))?;
    feedback_chain![Merger::new("z", scale, add), Splitter::new("z")]
}

fn each_solver_finds_a_linear_fixed_point_and_its_gradient(device: &Device) -> Result<()> {
    // The last sample is there from the start, and must not disturb the others.
    let x = Tensor::from([[1.0, 2.0, -1.0], [0.5, -3.0, 2.0], [0.0, 0.0, 0.0]]);
    for (factors, solvers) in [
        ([0.9, -0.8, 0.3], &[Solver::Plain, Solver::Anderson, Solver::Broyden][..]),
        // No plain iteration gets there.
        ([-1.5, 0.5, 2.0], &[Solver::Anderson, Solver::Broyden]),
    ] {
        let gain = 1.0 / (1.0 - Tensor::from(factors));
        for &solver in solvers {
            let layer =
                Equilibrium::new(linear(&factors)?).solver(solver).tolerance(1e-5).to(device);
            let settled = layer.solve(&x)?;
            assert_close(&settled.output, &(&x * &gain), 1e-3, "point");
            assert_eq!(
                settled.steps < 15,
                solver != Solver::Plain,
                "{solver:?} took {}",
                settled.steps
            );
            let slopes = gradient(&layer, |layer| Ok(layer.call(&x)?.sum()))?;
            let expected = (&x * gain.square()).sum_along(0)?.reshape([3])?;
            assert_close(&slopes["0.feedback.weight"], &expected, 1e-3, "gradient");
        }
    }
    Ok(())
}

#[test]
fn the_best_iterate_of_each_sample_is_kept_with_its_residual() -> Result<()> {
    // The input is each sample's factor: 1, 1.5, 1.75 for the first, and 1, -1, 3 for the second.
    let step = cell_fn(
        |shape, device| Ok(State::from([("z", Tensor::full_on(shape, 0.0, device))])),
        |state, x| Ok((State::from([("z", x * &state["z"] + 1.0)]), state["z"].clone())),
    );
    let (layer, x) = (Equilibrium::new(step).max_steps(3), Tensor::from([[0.5], [-2.0]]));
    assert_refused(layer.call(&x), &["did not settle in 3 steps", "keep_best"]);
    let settled = layer.keep_best().solve(&x)?;
    assert_eq!(
        (settled.output.to_vec()?, settled.steps, settled.change),
        (vec![1.75, 1.0], 3, 1.0)
    );
    Ok(())
}

#[test]
fn a_few_steps_of_gradient_are_the_start_of_its_series() -> Result<()> {
    for (steps, expected) in [(1, 1.0), (2, 1.5), (3, 1.75)] {
        let layer = Equilibrium::new(linear(&[0.5])?).gradient_steps(steps);
        assert_eq!(gradient(&Tensor::from([[3.0]]), |x| layer.call(x))?.item()?, expected);
    }
    Ok(())
}

#[test]
fn the_jacobian_penalty_is_the_mean_square_of_the_factors_and_has_its_gradient() -> Result<()> {
    let layer = Equilibrium::new(linear(&[0.5, -0.25])?).jacobian_penalty(3.0);
    let x = Tensor::ones([20_000, 2]);
    for recompute in [false, true] {
        let mut context = Context::training(0, 0);
        let (penalty, slopes) = with_gradient(&layer, |layer| {
            layer.run(&Unroll::repeat(&x, 1).recompute(recompute), &mut context)?;
            context.penalised(Tensor::scalar(0.0))
        })?;
        assert_close(&penalty, &Tensor::scalar(3.0 * (0.25 + 0.0625) / 2.0), 0.03, "penalty");
        assert_close(&slopes["0.feedback.weight"], &Tensor::from([1.5, -0.75]), 0.03, "gradient");
    }

    // A trainer adds it to any objective, and reports what the layer measures.
    let data = Dataset::regression(&Tensor::zeros([64, 2]), &Tensor::zeros([64, 2]))?;
    let mut trained = layer.clone();
    let epochs =
        Trainer::new(Descent::new(0.1)).epochs(3).validation(&data).fit(&mut trained, &data)?;
    assert!(trained.weights()["0.feedback.weight"].to_vec()?[0] < 0.25);
    assert!((epochs[0].loss - 3.0 * epochs[0].metrics["jacobian"]).abs() < 1e-6);
    let tested = epochs[2].validation.as_ref().unwrap();
    assert_eq!(
        (tested.loss, Vec::from_iter(tested.metrics.keys())),
        (0.0, vec![&"residual".to_owned(), &"steps".to_owned()])
    );
    Ok(())
}
