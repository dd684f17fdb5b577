//! The zoo against PyTorch: the logits of every timestep and the gradient of every parameter.

use feedbacknets::prelude::*;
use safetensors::{SafeTensors, tensor::TensorView};

use crate::support::*;

on_every_device!(feed_forward_models_match_pytorch, lenet5_fb_matches_pytorch, blt_matches_pytorch);

fn results(net: &FeedbackNet, x: &Tensor) -> Result<(Vec<Tensor>, Gradients)> {
    let labels: Vec<_> = (0..x.shape()[0]).map(|sample| sample * 7 % 10).collect();
    let mut logits = Vec::new();
    let gradients = gradient(net, |net| {
        logits = net.unroll(x, if net.is_recurrent() { 4 } else { 1 })?;
        LossAt::Every.total(&logits, |logits| cross_entropy(logits, &labels))
    })?;
    Ok((logits, gradients))
}

/// The other tests compare sums over buckets, in which errors could cancel.
#[test]
fn every_single_value_of_every_gradient_matches_pytorch() -> Result<()> {
    let bytes = std::fs::read(fixture("zoo_gradients.safetensors")).unwrap();
    let decoded = |view: TensorView| {
        let number = |bytes: &[u8]| match *bytes {
            [low, high] => f32::from(i16::from_le_bytes([low, high])),
            _ => f32::from_le_bytes(bytes.try_into().unwrap()),
        };
        Tensor::new(
            Vec::from_iter(view.data().chunks(view.dtype().bitsize() / 8).map(number)),
            view.shape(),
        )
        .unwrap()
    };
    let views = SafeTensors::deserialize(&bytes).unwrap().tensors();
    let stored = TensorMap::from_iter(views.into_iter().map(|(name, view)| (name, decoded(view))));
    for name in zoo::NAMES {
        let (case, net) = (stored.scope(name), patterned(zoo::build(name, &[1, 16, 16], 10)?));
        let x = pattern(&format!("x{}", case["variant"].item()?), &[13, 1, 16, 16]).abs();
        let (counts, steps) = (case.scope("gradients"), case.scope("steps"));
        let expected = counts.iter().map(|(key, counts)| (key, counts * &steps[key])).collect();
        let gradients = results(&net, &x)?.1;
        assert_all_close(&gradients, &expected, 1e-4, name);
    }
    Ok(())
}

fn check(name: &str, device: &Device) -> Result<()> {
    let expected = read_weights(fixture("zoo.safetensors"))?;
    let chain = patterned(zoo::build(name, &[1, 28, 28], 10)?).to(device);
    let mut wirings = vec![("chain", FeedbackNet::from(chain.clone()))];
    wirings.extend(chain.is_recurrent().then(|| ("tree", chain.to_tree().into())));
    // The other devices are slow here: one is unoptimised and the other emulated.
    let batches: &[usize] = if device.is_cpu() { &[1, 13, 64] } else { &[1] };
    for (wiring, net) in wirings {
        for &batch in batches {
            let case = format!("{name}.{wiring}.{batch}");
            let input = format!("x{}", expected.scope(&case)["variant"].item()?);
            let (logits, gradients) = results(&net, &pattern(&input, &[batch, 1, 28, 28]).abs())?;

            assert_all_close(
                &numbered(&logits).map(digest),
                &expected.scope(&case).scope("logits"),
                1e-4,
                &case,
            );
            assert_all_close(
                &gradients.map(digest),
                &expected.scope(&case).scope("gradients"),
                1e-4,
                &case,
            );
        }
    }
    Ok(())
}

fn feed_forward_models_match_pytorch(device: &Device) -> Result<()> {
    ["mlp", "lenet5"].iter().try_for_each(|name| check(name, device))
}

fn lenet5_fb_matches_pytorch(device: &Device) -> Result<()> {
    check("lenet5-fb", device)
}

fn blt_matches_pytorch(device: &Device) -> Result<()> {
    check("blt", device)
}

/// They are made of the layers of `blt`, which runs on every device.
#[test]
fn the_other_models_of_its_family_match_pytorch() -> Result<()> {
    ["b", "bk", "bf", "bl", "bt"].iter().try_for_each(|name| check(name, &Device::cpu()))
}

#[test]
fn every_model_adapts_to_its_input_and_classes() -> Result<()> {
    for name in zoo::NAMES {
        for shape in [[3, 32, 32], [2, 13, 19], [1, 12, 15]] {
            let net = zoo::build(name, &shape, 7)?;
            let input = [&[2], &shape[..]].concat();
            assert_eq!(
                net.unroll(&Tensor::ones(&input), 2)?[1].shape(),
                [2, 7],
                "{name} on {shape:?}"
            );
            assert_eq!(net.step_shape(&input, &Device::cpu())?, [2, 7]);
            assert_eq!(
                FeedbackChain::build(&net.architecture())?.architecture(),
                net.architecture()
            );
        }
    }
    Ok(())
}

#[test]
fn impossible_models_are_refused() {
    assert_refused(zoo::build("lenet", &[1, 28, 28], 10), &["\"lenet\"", "lenet5-fb"]);
    assert_refused(zoo::build("lenet5", &[784], 10), &["[channels, height, width]", "mlp"]);
    assert_refused(zoo::build("lenet5-fb", &[1, 8, 8], 10), &["12x12", "[1, 8, 8]"]);
    assert_refused(zoo::build("mlp", &[usize::MAX, 2], 10), &["values"]);
    assert_refused(zoo::build("mlp", &[4], 0), &["classes"]);
}
