//! Losses against PyTorch and their formulas.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    losses_match_pytorch_and_stay_finite,
    cross_entropy_matches_its_formula,
    no_loss_hides_a_confident_wrong_answer
);

fn loss(name: &str, x: &Tensor) -> Result<Tensor> {
    let (values, hot) = (pattern("target", &[4, 3]), onehotbatch(&[0, 2, 1, 2], &[0, 1, 2])?);
    let (soft, smoothed) = (softmax(&values)?, CrossEntropy::new().smoothing(0.1));
    match name {
        "mse" => mse(x, &values),
        "mae" => mae(x, &values),
        "huber" => huber_loss(x, &values, 0.75),
        "logits" => logitcrossentropy(x, &soft),
        "probabilities" => crossentropy(&softmax(x)?, &soft),
        "smoothed" => smoothed.of_logits(x, &hot),
        "weighted" => smoothed.class_weights([1.0, 2.0, 0.5]).of_logits(x, &hot),
        "binary" => binarycrossentropy(&sigmoid(x), &hot),
        "binary-logits" => logitbinarycrossentropy(x, &hot),
        "kl" => kldivergence(&softmax(x)?, &soft),
        "hinge" => hinge_loss(x, &(2.0 * hot - 1.0)),
        "focal" => focal_loss(&softmax(x)?, &hot, 2.0),
        "binary-focal" => binary_focal_loss(&sigmoid(x), &hot, 2.0),
        _ => panic!("no loss is called {name}"),
    }
}

fn losses_match_pytorch_and_stay_finite(device: &Device) -> Result<()> {
    let (fixture, x) =
        (read_weights(fixture("losses.safetensors"))?, 3.0 * pattern("x", &[4, 3]).to(device));
    let names = Vec::from_iter(fixture.names().filter_map(|name| name.strip_suffix(".loss")));
    assert_eq!(names.len(), 13);
    for name in names {
        let ((value, slope), expected) =
            (with_gradient(&x, |x| loss(name, x))?, fixture.scope(name));
        assert_close(&value, &expected["loss"], 1e-4, name);
        assert_close(&digest(&slope), &expected["x"], 1e-4, name);
        let (value, slope) = with_gradient(&(&x * 1e6), |x| loss(name, x))?;
        assert!(values(&[value, slope]).iter().all(|number| number.is_finite()), "{name}");
    }
    assert_refused(mse(&x, &Tensor::zeros([4])), &["[4, 3]", "[4]"]);
    Ok(())
}

fn no_loss_hides_a_confident_wrong_answer(device: &Device) -> Result<()> {
    let fixture = read_weights(fixture("confident.safetensors"))?;
    let x = fixture["x"].to(device);
    let classes = Batch::new(x.clone(), vec![0, 2, 1, 2])?;
    let hot = Dataset::multi_label(&x, &classes.targets(3)?)?.batches(4)?.next().unwrap()?;
    let known = assert_refused(Loss::build(&Description::new("zzzzzz")), &[]).to_string();
    let kinds =
        known.split("hoose from ").nth(1).unwrap().split(", ").filter(|kind| *kind != "Formula");
    let cases = kinds.map(|kind| (kind, Description::new(kind), &classes)).chain([
        ("binary_focal", Description::new("focal"), &hot),
        ("root_focal", Description::new("focal").with("gamma", 0.5), &classes),
        ("smoothed", Description::new("cross_entropy").with("smoothing", 0.1), &classes),
    ]);
    for (name, description, batch) in cases {
        let loss = Loss::build(&description)?;
        let (value, slope) = with_gradient(&x, |x| loss.of(x, batch))?;
        assert_close(&value.reshape([1])?, &fixture[&format!("{name}.loss")], 1e-5, name);
        assert_close(&slope, &fixture[&format!("{name}.slope")], 1e-5, name);
    }
    Ok(())
}

fn cross_entropy_matches_its_formula(device: &Device) -> Result<()> {
    let logits = Tensor::from([[0.0, 3_f32.ln()], [1000.0, -1000.0]]).to(device);
    let (loss, slope) = with_gradient(&logits, |logits| cross_entropy(logits, &[0, 1]))?;
    assert_close(&loss, &Tensor::scalar((4_f32.ln() + 2000.0) / 2.0), 1e-6, "loss");
    assert_close(&slope, &Tensor::from([[-0.375, 0.375], [0.5, -0.5]]), 1e-6, "gradient");
    assert_refused(cross_entropy(&logits, &[0, 2]), &["3 classes", "[2, 2]"]);
    assert_refused(cross_entropy(&logits, &[0]), &["1 samples"]);
    Ok(())
}

#[test]
fn penalties_add_up_over_the_parameters() -> Result<()> {
    let model = vec![Param::from(Tensor::from([3.0, -1.0])), Tensor::from([-2.0]).into()];
    assert_eq!((l1_penalty(&model)?.item()?, l2_penalty(&model)?.item()?), (6.0, 14.0));
    assert_eq!(gradient(&model, l1_penalty)?["0"].to_vec()?, [1.0, -1.0]);
    Ok(())
}
