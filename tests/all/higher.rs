//! Gradients inside gradients.

use feedbacknets::prelude::*;

use crate::support::*;

#[allow(dead_code, reason = "its `main` is not run")]
#[path = "../../examples/gradient_penalty.rs"]
mod example;

on_every_device!(
    gradients_nest_three_deep_and_keep_their_variables_apart,
    networks_are_trained_through_their_inputs_gradient,
);

fn gradients_nest_three_deep_and_keep_their_variables_apart(device: &Device) -> Result<()> {
    let x = Tensor::scalar(2.0).to(device);
    let third = gradient(&x, |x| gradient(x, |x| gradient(x, |x| x.powf(5.0))))?;
    assert_close(&third, &Tensor::scalar(240.0), 1e-5, "60 x^2");
    // The inner gradient is 1, whatever x is. Confusing the two variables would make it 2.
    assert_eq!(gradient(&x, |x| Ok(x * gradient(x, |y| x + y)?))?.item()?, 1.0);
    // The inner gradient is x^2, of which the outer x is only captured.
    assert_eq!(gradient(&x, |x| gradient(&x.detach(), |y| x.square() * y))?.item()?, 4.0);
    let with_value = gradient(&x, |x| {
        let (value, slope) = with_gradient(x, |x| x.powf(3.0))?;
        Ok(value + slope)
    })?;
    assert_close(&with_value, &Tensor::scalar(24.0), 1e-5, "3 x^2 + 6 x");
    Ok(())
}

/// The gradient of a penalty on the input's gradient, against its central difference along one direction.
fn check_penalty<M: Parameters + Clone>(
    (name, model): (&str, M),
    x: &Tensor,
    run: impl Fn(&M, &Tensor) -> Result<Tensor>,
) -> Result<()> {
    let model = patterned(model).to(&x.device());
    let penalty = |model: &M| {
        let slopes = with_seed(1, || gradient(x, |x| Ok((run(model, x)? + 0.5).square().sum())))?;
        Ok::<_, Error>(slopes.square().sum())
    };
    let direction = |name: &str, shape: &[usize]| pattern(&format!("along {name}"), shape);
    let moved = |distance: f32| {
        let mut model = model.clone();
        model.update(&mut |name, param| match param.is_statistic() {
            true => param.clone(),
            false => param.with_value(
                param.value() + direction(name, param.shape()).to(&x.device()) * distance,
            ),
        });
        penalty(&model)
    };
    let gradients = gradient(&model, penalty)?;
    let parts = gradients
        .iter()
        .map(|(name, own)| (own.to(&Device::cpu()) * direction(name, own.shape())).sum());
    let expected = (moved(1e-3)? - moved(-1e-3)?) / 2e-3;
    assert!(expected.abs().item()? > 1e-4, "{name} has no curvature to test");
    assert_close(&parts.reduce(|a, b| a + b).unwrap(), &expected, 2e-2, name);
    Ok(())
}

fn networks_are_trained_through_their_inputs_gradient(device: &Device) -> Result<()> {
    let (x, images) = (pattern("x", &[2, 3]).to(device), pattern("x", &[2, 2, 4, 4]).to(device));
    let last = |net: &FeedbackChain, x: &Tensor| Ok(net.unroll(x, 3)?.remove(2));
    check_penalty(("feedback", small_net()), &x, last)?;
    check_penalty(("recomputed", small_net()), &x, |net, x| {
        let steps = Unroll::repeat(x, 3).recompute(true);
        Ok(net.run(&steps, &mut Context::testing())?.into_outputs().remove(2))
    })?;
    let weak = feedback_chain![
        Dense::new(3, 4, identity),
        Merger::new("own", chain![Dense::new(4, 4, tanh), |x: &Tensor| x * 0.2], add),
        tanh,
        Splitter::new("own"),
    ]?;
    let settled = Equilibrium::new(weak).tolerance(1e-6);
    check_penalty(("equilibrium", settled), &x, |net, x| net.call(x))?;
    let noisy = feedback_chain![
        Merger::new("top", Dense::new(4, 3, identity), gain),
        Dense::new(3, 4, tanh),
        Dropout::new(0.25),
        Splitter::new("top"),
    ]?;
    check_penalty(("gain and dropout", noisy), &x, last)?;
    check_penalty(("hgru", HGRUCell::new([3, 3], 2)), &images, |cell, x| {
        Ok(cell.unroll(x, 2)?.remove(1))
    })?;
    let embedding = Embedding::new(5, 3);
    let slopes = gradient(&patterned(embedding).to(device), |layer| {
        let inner =
            gradient(layer, |layer| Ok(layer.call(&Tensor::from([[1.0, 1.0]]))?.square().sum()))?;
        Ok(inner["weight"].sum())
    })?;
    assert_eq!(
        slopes["weight"].to_vec()?,
        [[0.0; 3], [4.0; 3], [0.0; 3], [0.0; 3], [0.0; 3]].concat()
    );
    Ok(())
}

#[test]
fn a_penalty_on_the_inputs_gradient_trains_as_in_pytorch() -> Result<()> {
    let fixture = read_weights(fixture("penalty.safetensors"))?;
    let (x, labels) = (pattern("x", &[4, 3]), [0, 1, 1, 0]);
    let mut net = small_net();
    example::fit(&mut net, (&x, &labels), 10.0, 5)?;
    assert_all_close(&net.weights(), &fixture, 1e-5, "weights");
    Ok(())
}

/// Infers causes by descending the error with which they predict the input.
#[derive(Clone, Parameters)]
struct PredictiveCoding {
    predict: Dense,
}

impl Layer for PredictiveCoding {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        (0..3).try_fold(Tensor::zeros([x.shape()[0], 2]), |causes, _| {
            let slopes = gradient(&causes, |causes| {
                Ok((context.apply("predict", &self.predict, causes)? - x).square().sum())
            })?;
            Ok(causes - slopes * 0.1)
        })
    }
}

#[test]
fn a_layer_that_takes_gradients_in_its_forward_pass_is_trained() -> Result<()> {
    let layer = PredictiveCoding { predict: Dense::new(2, 3, tanh) };
    let x = pattern("x", &[32, 3]);
    check_penalty(("predictive coding", layer.clone()), &x, |layer, x| layer.call(x))?;

    let labels = x.slice(1, 0..1)?.to_vec()?.into_iter().map(|own| usize::from(own > 0.0));
    let (mut model, data) = (patterned(chain![layer]), Dataset::new(&x, &Vec::from_iter(labels))?);
    let epochs =
        Trainer::new(Adam::new(0.05)).epochs(30).validation(&data).fit(&mut model, &data)?;
    assert!(epochs[29].validation.as_ref().unwrap().loss < 0.7 * epochs[0].loss);
    Ok(())
}

fn burn_layer() -> impl Layer + Clone {
    let linear = burn::nn::LinearConfig::new(3, 2).init(&(&Device::cpu()).into());
    patterned(BurnLayer::new(linear, |linear, x: burn::Tensor<2>| linear.forward(x).tanh()))
}

#[test]
fn what_has_no_second_derivative_is_named() {
    let (layer, x) = (burn_layer(), pattern("x", &[1, 3]));
    assert_refused(hessian(&x, |x| Ok(layer.call(x)?.sum())), &["BurnLayer", "second derivative"]);
    let through_burn = |x: &Tensor| Ok::<_, Error>(Tensor::from(x.to_burn::<2>()?.exp()).sum());
    assert_refused(hessian(&x, through_burn), &["Burn", "second derivative"]);
}

#[test]
fn an_inner_gradient_of_constants_may_go_through_burn() -> Result<()> {
    let (layer, x) = (burn_layer(), pattern("x", &[1, 3]));
    let slopes = || {
        gradient(&x, |x| {
            let own = layer.call(&x.sin())?.to_burn::<2>()?;
            Ok((Tensor::from(own.clone().exp()) * Tensor::from(own.cos())).sum())
        })
    };
    let inside = gradient(&x, |outer| Ok((outer * slopes()?).sum()))?;
    assert_close(&inside, &slopes()?, 1e-6, "slopes");
    Ok(())
}

#[test]
fn a_backward_rule_may_use_and_differentiate_what_it_captures() -> Result<()> {
    let slopes = gradient(&Tensor::from([-1.0, 2.0]), |x| {
        let own = x.clone();
        let rule = move |given: &Tensor| Ok([given * &own * gradient(&own, |x| (x * &own).sum())?]);
        Ok(custom_gradient([x], &x.sign(), rule)?.sum())
    })?;
    assert_eq!(slopes.to_vec()?, [1.0, 4.0]);
    Ok(())
}
