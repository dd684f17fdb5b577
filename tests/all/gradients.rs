//! Differentiation against calculus.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(gradients_follow_calculus, a_custom_rule_replaces_the_backward_pass);

fn gradients_follow_calculus(device: &Device) -> Result<()> {
    let (value, slope) =
        with_gradient(&Tensor::scalar(2.0).to(device), |x| 3.0 * x.square() + 2.0 * x + 1.0)?;
    assert_eq!([value.item()?, slope.item()?], [17.0, 14.0]);

    let pair = [[2.0, 1.0], [2.0, 0.0]].map(|values| Tensor::from(values).to(device));
    assert_eq!(values(&gradient(&pair, |[x, y]| (x - y).square().sum())?), [0.0, 2.0, 0.0, -2.0]);

    let operands = [
        Tensor::from([[1.0, 2.0], [3.0, 4.0]]).to(device),
        Tensor::from([[5.0], [6.0]]).to(device),
    ];
    let (_, back) = pullback(&operands, &Tensor::from([[1.0], [-1.0]]), |[w, x]| w.matmul(x))?;
    assert_eq!(values(&back), [5.0, 6.0, -5.0, -6.0, -2.0, -2.0]);
    Ok(())
}

fn a_custom_rule_replaces_the_backward_pass(device: &Device) -> Result<()> {
    let x = Tensor::from([1.0, 2.0]).to(device);
    let reversed = |x: &Tensor| custom_gradient([x], &x.square(), |gradient| Ok([-gradient]));
    let (value, slope) = with_gradient(&x, |x| Ok((reversed(&(x * 2.0))? * 3.0).sum()))?;
    assert_eq!((value.item()?, slope.to_vec()?), (60.0, vec![-6.0, -6.0]));

    let misshapen = |x: &Tensor| custom_gradient([x], &x.sum(), |gradient| Ok([gradient.clone()]));
    assert_refused(gradient(&x, misshapen), &["[2]", "backward rule", "[1]"]);
    Ok(())
}

#[test]
fn what_does_not_reach_the_result_gets_zeros_and_what_is_frozen_gets_nothing() -> Result<()> {
    let param = |value| Param::from(Tensor::scalar(value));
    let model = vec![param(2.0), param(3.0), param(4.0).frozen(true)];
    let gradients =
        gradient(&model, |model| model[0].value() * model[2].value() * model[1].value().detach())?;
    assert_all_close(
        &gradients,
        &numbered(&[Tensor::scalar(12.0), Tensor::scalar(0.0)]),
        0.0,
        "gradients",
    );
    assert_eq!(gradient(&Tensor::scalar(1.0), |_| Tensor::scalar(5.0))?.item()?, 0.0);
    Ok(())
}

#[test]
fn a_tensor_that_outlives_its_gradient_is_a_constant() -> Result<()> {
    let (x, mut kept) = (Tensor::scalar(3.0), Tensor::scalar(0.0));
    gradient(&x, |x| {
        kept = x.square();
        kept.clone()
    })?;
    assert_eq!(gradient(&x, |x| x * &kept)?.item()?, 9.0);
    assert_eq!(gradient(&kept, |kept| kept.square())?.item()?, 18.0);
    Ok(())
}

#[test]
fn what_cannot_be_differentiated_is_refused() {
    let x = Tensor::from([1.0, 2.0]);
    assert_refused(gradient(&x, |x| x.square()), &["single number", "[2]"]);
    assert_refused(pullback(&x, &Tensor::scalar(1.0), |x| x.square()), &["sensitivity", "[2]"]);
}

#[test]
fn recomputation_refuses_a_captured_tensor_that_it_would_give_no_gradient() {
    let scaled_by = |factor: &Tensor| {
        let factor = factor.clone();
        let steps = Unroll::repeat(&Tensor::scalar(2.0), 2).recompute(true);
        let trace = (move |x: &Tensor| x * &factor).run(&steps, &mut Context::testing())?;
        Ok(trace.outputs()[1].clone())
    };
    assert_refused(gradient(&Tensor::scalar(3.0), scaled_by), &["captured"]);
}

#[test]
fn a_gradient_goes_on_inside_with_threads() -> Result<()> {
    let (mut kept, mut was_training) = (Tensor::scalar(0.0), false);
    let slope = gradient(&Tensor::scalar(3.0), |x| {
        (kept, was_training) = with_threads(|| (x.square(), Context::automatic().is_training()));
        kept.clone()
    })?;
    assert!(was_training && slope.item()? == 6.0);
    assert_eq!(gradient(&Tensor::scalar(1.0), |x| x * &kept)?.item()?, 9.0);
    Ok(())
}

#[test]
fn a_pass_that_fails_frees_its_graph() {
    let (held, x) = (std::sync::Arc::new(()), Tensor::from([1.0, 3.0]));
    let failing = |x: &Tensor| -> Result<Tensor> {
        let (kept, square) = (held.clone(), [x.square()]);
        feedbacknets_core::custom_gradients(&square, &square, move |_| {
            Err(Error::invalid(format!("{kept:?}")))
        })?;
        assert_eq!(std::sync::Arc::strong_count(&held), 2, "the graph keeps the rule");
        Err(Error::invalid("halfway"))
    };
    assert_refused(gradient(&x, failing), &["halfway"]);
    assert_eq!(std::sync::Arc::strong_count(&held), 1);
    let pending = feedbacknets::binding::Pending::forward(&x, |x| Ok(vec![failing(x)?]));
    assert_eq!(pending.err().unwrap().to_string(), "halfway");
    assert_eq!(std::sync::Arc::strong_count(&held), 1);
}
