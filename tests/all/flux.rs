//! What a Flux user tries first: the numbers in its manual, second derivatives, and layers of one's own.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    first_examples_give_their_numbers,
    hessians_match_pytorch,
    a_derived_layer_trains_prints_moves_and_saves,
    a_burn_module_is_a_layer,
    batch_norm_keeps_statistics_for_each_timestep,
    dropout_and_embedding_follow_their_formulas,
    a_cell_in_a_feedback_network_keeps_its_state,
);

fn first_examples_give_their_numbers(device: &Device) -> Result<()> {
    let (f, two) = (|x: &Tensor| 3.0 * x.square() + 2.0 * x + 1.0, Tensor::scalar(2.0).to(device));
    assert_eq!((gradient(&two, f)?.item()?, hessian(&two, f)?.item()?), (14.0, 6.0));

    let points = [[2.0, 1.0], [2.0, 0.0]].map(|point| Tensor::from(point).to(device));
    assert_eq!(values(&gradient(&points, |[x, y]| (x - y).square().sum())?), [0.0, 2.0, 0.0, -2.0]);

    let product = [
        Tensor::from([[1.0, 2.0], [3.0, 4.0]]).to(device),
        Tensor::from([[5.0], [6.0]]).to(device),
    ];
    let (_, slopes) = pullback(&product, &Tensor::from([[1.0], [-1.0]]), |[w, x]| w.matmul(x))?;
    assert_eq!(values(&slopes), [5.0, 6.0, -5.0, -6.0, -2.0, -2.0]);

    let log_sum_exp = chain![Tensor::exp, Tensor::sum, Tensor::log];
    assert_close(
        &log_sum_exp.call(&Tensor::from([1.0, 2.0, 3.0]).to(device))?,
        &Tensor::scalar(3.408),
        2e-4,
        "chain",
    );

    let mut total = Recur::new(cell_fn(
        |shape, device| Ok(State::from([("sum", Tensor::full_on(shape, 0.0, device))])),
        |state, x| Ok((State::from([("sum", &state["sum"] + x)]), &state["sum"] + x)),
    ))
    .to(device);
    let sums = [2, 3]
        .into_iter()
        .chain(1..=10)
        .map(|x| total.call(&Tensor::from([[x as f32]]).to(device))?.item());
    assert_eq!(sums.collect::<Result<Vec<_>>>()?.last(), Some(&60.0));

    let slopes = jacobian(&Tensor::from([1.0, 2.0]).to(device), |x| x * x.sum())?;
    assert_eq!(slopes.to_vec()?, [4.0, 1.0, 2.0, 5.0]);
    Ok(())
}

fn hessians_match_pytorch(device: &Device) -> Result<()> {
    let (dense, x) =
        (patterned(Dense::new(3, 4, tanh)).to(device), pattern("x", &[2, 3]).to(device));
    for (name, expected) in read_weights(fixture("curvatures.safetensors"))?.iter() {
        let found = hessian(&x, |x| match name {
            "arithmetic" => Ok((x.exp() * x.sin() / (2.0 + x.square()).sqrt().log()).mean()),
            "matmul" => Ok(x.matmul(&x.transpose()?)?.square().sum()),
            "reductions" => Ok((x.sum_along(0)? * x.mean_along(1)? * x.softmax(1)?).sum()),
            "activations" => Ok((gelu(x) * swish(x)
                + elu(x) * softplus(x)
                + relu(x) * sigmoid(x) * leaky_relu(x))
            .sum()),
            _ => cross_entropy(&dense.call(x)?, &[3, 0]),
        })?;
        assert_close(&digest(&found), expected, 1e-4, name);
    }

    // The Hessian of |W x|^2 by W, times V, is 2 V x x'.
    let (layer, x) = (
        patterned(Dense::new(2, 1, identity).no_bias()).to(device),
        Tensor::from([[1.0, 2.0]]).to(device),
    );
    let direction = TensorMap::from([("weight", Tensor::from([[1.0, 1.0]]))]).into();
    let product = hessian_vector_product(&layer, &direction, |layer| {
        Ok::<_, Error>(layer.call(&x)?.square().sum())
    })?;
    assert_close(&product["weight"], &Tensor::from([[6.0, 12.0]]), 1e-6, "product");
    Ok(())
}

#[derive(Clone, Parameters)]
struct Gated {
    value: Dense,
    gate: Param,
}

impl Layer for Gated {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(context.apply("value", &self.value, x)? * sigmoid(self.gate.value()))
    }
}

fn a_derived_layer_trains_prints_moves_and_saves(device: &Device) -> Result<()> {
    let build =
        || Gated { value: Dense::new(3, 2, identity), gate: Param::new([2], Init::Constant(0.0)) };
    let (mut layer, x, y) =
        (build().init(1).to(device), pattern("x", &[3, 3]).to(device), pattern("y", &[3, 2]));
    assert_eq!(
        layer.describe().to_string(),
        "Gated(parameters=[value.weight[2, 3], value.bias[2], gate[2]])"
    );
    let loss = |layer: &Gated, _| mse(&layer.call(&x)?, &y);
    let before = loss(&layer, 0)?.item()?;
    train(loss, &mut layer, 0..20, &mut Adam::new(0.1).into())?;
    assert!(loss(&layer, 0)?.item()? < before / 2.0);

    let (folder, mut loaded) = (tempfile::tempdir().unwrap(), build());
    Checkpoint::new(&layer).save(folder.path().join("gated.ckpt"))?;
    Checkpoint::load(folder.path().join("gated.ckpt"))?.load_into(&mut loaded)?;
    assert_all_close(&loaded.weights(), &layer.weights(), 0.0, "weights");
    Ok(())
}

fn a_burn_module_is_a_layer(device: &Device) -> Result<()> {
    let linear = burn::nn::LinearConfig::new(2, 1).init(&(&Device::cpu()).into());
    let mut model =
        chain![BurnLayer::new(linear, |linear, x: burn::Tensor<2>| linear.forward(x))].to(device);
    model.load_weights(&TensorMap::from([
        ("0.weight", Tensor::from([[2.0], [3.0]])),
        ("0.bias", Tensor::from([1.0])),
    ]))?;
    let x = Tensor::from([[5.0, 7.0]]).to(device);
    assert_eq!(
        train(|model, x| model.call(x), &mut model, [&x], &mut Descent::new(1.0).into())?,
        32.0
    );
    assert_eq!(model.weights()["0.weight"].to_vec()?, [-3.0, -4.0]);
    Ok(())
}

fn batch_norm_keeps_statistics_for_each_timestep(device: &Device) -> Result<()> {
    // The norm sees x, and then 2 x.
    let norm = BatchNorm::new(1).timesteps(2).momentum(0.5).epsilon(0.0);
    let mut net =
        feedback_chain![Splitter::new("x"), Merger::new("x", identity, add), norm]?.to(device);
    let x = Tensor::from([[1.0], [3.0]]).to(device);
    train(
        |net, x| Ok::<_, Error>(net.unroll(x, 2)?[1].sum()),
        &mut net,
        [&x],
        &mut Descent::new(0.0).into(),
    )?;
    assert_eq!(net.weights()["2.running_mean"].to_vec()?, [1.0, 2.0]);
    assert_eq!(net.weights()["2.running_var"].to_vec()?, [1.5, 4.5]);
    let expected =
        [0.0, 2.0 / 1.5_f32.sqrt(), 0.0, 4.0 / 4.5_f32.sqrt(), 0.0, 4.0 / 4.5_f32.sqrt()];
    assert_close(&values(&net.unroll(&x, 3)?).into(), &expected.into(), 1e-5, "test mode");
    Ok(())
}

fn dropout_and_embedding_follow_their_formulas(device: &Device) -> Result<()> {
    let dropped = |device: &Device| {
        let ones = Tensor::ones([40, 100]).to(device);
        pullback(&ones, &ones, |x| Dropout::new(0.75).forward(x, &mut Context::training(1, 2)))
    };
    let (y, slope) = dropped(device)?;
    assert!(y.to_vec()?.iter().all(|value| [0.0, 4.0].contains(value)));
    assert_close(&y.mean(), &Tensor::scalar(1.0), 0.1, "mean");
    assert_close(&slope, &y, 0.0, "gradient");
    assert_close(&y, &dropped(&Device::cpu())?.0, 0.0, "mask");

    let (table, tokens) =
        (patterned(Embedding::new(3, 2)).to(device), Tensor::from([[2.0, 0.0, 2.0]]).to(device));
    let (rows, gradients) =
        pullback(&table, &Tensor::ones([1, 3, 2]), |table| table.call(&tokens))?;
    let all = table.weights()["weight"].to_vec()?;
    assert_eq!(rows.to_vec()?, [&all[4..], &all[..2], &all[4..]].concat());
    assert_eq!(gradients["weight"].to_vec()?, [1.0, 1.0, 0.0, 0.0, 2.0, 2.0]);
    assert_refused(table.lookup(&[3]), &["3"]);
    Ok(())
}

fn a_cell_in_a_feedback_network_keeps_its_state(device: &Device) -> Result<()> {
    let (cell, back) =
        (patterned(LSTMCell::new(3, 2)).to(device), patterned(Dense::new(2, 3, tanh)).to(device));
    let net =
        feedback_chain![Merger::new("out", back.clone(), add), cell.clone(), Splitter::new("out")]?;
    let (x, mut state, mut y) =
        (pattern("x", &[2, 3]).to(device), State::new(), Tensor::zeros([2, 2]).to(device));
    for got in net.unroll(&x, 3)? {
        (state, y) = cell.step(&state, &(&x + back.call(&y)?))?;
        assert_close(&got, &y, 1e-5, "output");
    }
    Ok(())
}
