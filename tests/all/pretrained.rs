//! Published networks against torchvision, transformers and the descriptions in `fixtures/pretrained.py`.

use std::fs;

use feedbacknets::prelude::*;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::*;

on_every_device!(repositories_of_transformers_give_its_logits);

/// As in the script.
fn tiled(name: &str, shape: &[usize]) -> Tensor {
    let (half, count) = (pattern(name, &[4099]), shape.iter().product::<usize>());
    let tile = values(&[half.clone(), -half]);
    let mut all = tile.repeat(count / tile.len() + 1);
    all.truncate(count);
    match Tensor::new(all, shape).unwrap() {
        all if shape.len() > 1 => all * (5.0 * shape[0] as f32 / count as f32).sqrt(),
        all => all / 8.0 + f32::from(name.ends_with("weight") || name.ends_with("running_var")),
    }
}

#[test]
fn the_published_networks_of_the_zoo_have_their_authors_names_and_results() -> Result<()> {
    let expected = read_weights(fixture("pretrained.safetensors"))?.scope("zoo");
    for name in [
        "cornet-z",
        "cornet-rt",
        "cornet-s",
        "bl-net",
        "alexnet",
        "vgg11_bn",
        "resnet34",
        "resnext50_32x4d",
    ] {
        let (mut net, expected) = (zoo::build(name, &[3, 64, 72], 7)?, expected.scope(name));
        net.update(&mut |name, param| param.with_value(tiled(name, param.shape())));
        let net: Model = Checkpoint::new(&net).model()?;
        let logits = net.unroll(&pattern("x", &[2, 3, 64, 72]), expected.len())?;
        assert_all_close(&numbered(&logits).map(digest), &expected, 2e-4, name);
    }
    // As torchvision's documentation and the authors count them.
    for (name, count) in [
        ("cornet-s", 53_416_616),
        ("vgg16", 138_357_544),
        ("resnet152", 60_192_808),
        ("wide_resnet50_2", 68_883_240),
    ] {
        assert_eq!(zoo::build(name, &[3, 224, 224], 1000)?.parameter_count(), count, "{name}");
    }
    for name in zoo::PUBLISHED {
        assert_eq!(output_size(&zoo::build(name, &[1, 130, 70], 3)?, [2, 1, 130, 70])?, [2, 3]);
    }
    Ok(())
}

#[test]
fn a_file_of_cornets_authors_is_imported_as_it_is() -> Result<()> {
    let (folder, net) = (tempdir().unwrap(), zoo::build("cornet-rt", &[3, 32, 32], 12)?.init(3));
    let path = folder.path().join("cornet_rt.safetensors");
    write_safetensors(&path, &net.weights().renamed("", "module")?)?;
    assert_refused(Import::new(&path).checkpoint(&Experiment::new()), &["with `model`"]);
    let (checkpoint, _) = Import::new(&path).checkpoint(&Experiment::named("cornet-rt")?)?;
    assert_all_close(checkpoint.weights(), &net.weights(), 0.0, "weights");
    let task = checkpoint.task().unwrap();
    assert_eq!(
        (task.input_shape(), task.classes().len(), task.timing()),
        (&[3, 224, 224][..], 12, Timing::steps(5))
    );

    let linked = Experiment::named("cornet-rt")?.set("model.links=[{from='IT',to='V1'}]")?;
    let small = Trained::of(&Import::new(&path).input_shape([3, 32, 32]).checkpoint(&linked)?.0)?;
    let x = small.task().read_samples(fixture("pretrained/waves.png"))?;
    assert!(x.to_vec()?.iter().any(|&value| value < -1.0), "it is normalised");
    assert_eq!(values(&small.model().unroll(&x, 5)?), values(&net.unroll(&x, 5)?));
    // The signal takes three steps up, one back, and three up again.
    let slopes = gradient(small.model(), |net| Ok(net.unroll(&x, 8)?[7].square().sum()))?;
    assert!(slopes["links.IT_to_V1.fit.weight"].abs().sum().item()? > 0.0);
    Ok(())
}

fn repositories_of_transformers_give_its_logits(device: &Device) -> Result<()> {
    let expected = read_weights(fixture("pretrained.safetensors"))?.scope("repositories");
    for name in ["basic", "bottleneck", "vit"] {
        let net =
            Trained::of(&pretrained(fixture("pretrained").join(name))?.checkpoint())?.to(device);
        assert_eq!(net.task().classes(), ["crane", "sea lion", "crane (2)"]);
        let x = net.task().read_samples(fixture("pretrained/waves.png"))?;
        assert_close(&net.model().unroll(&x, 1)?[0], &expected[name], 1e-3, name);
    }
    Ok(())
}

#[test]
fn a_config_that_is_not_known_exactly_is_refused_by_name() {
    let timm = json!({ "architecture": "resnet18", "pretrained_cfg": {} });
    let own =
        |name: &str| serde_json::from_slice::<Value>(&fs::read(fixture(name)).unwrap()).unwrap();
    let (resnet, vit) = (own("pretrained/basic/config.json"), own("pretrained/vit/config.json"));
    let cases = [
        (&timm, json!({ "architecture": "resnet18d" }), "\"resnet18d\" is not supported"),
        (&timm, json!({ "architecture": "vit_base_patch16_clip_224" }), "clip"),
        (&timm, json!({ "model_args": { "act_layer": "silu" } }), "act_layer"),
        (&timm, json!({ "model_args": { "in_chans": 1 } }), "in_chans"),
        (&timm, json!({ "model_args": { "in_chans": 3, "global_pool": "avg" } }), "do not fit"),
        (&timm, json!({ "global_pool": "max" }), "global_pool"),
        (&timm, json!({ "num_classes": 1_u64 << 40 }), "limit"),
        (&timm, json!({ "num_classes": 0 }), "no classifier"),
        (&timm, json!({ "pretrained_cfg": { "crop_pct": 1e-9 } }), "crop_pct"),
        (&timm, json!({ "pretrained_cfg": { "std": [0, 1, 1] } }), "std"),
        (&timm, json!({ "pretrained_cfg": { "input_size": [3, 100_000, 100_000] } }), "limit"),
        (&timm, json!({ "pretrained_cfg": { "interpolation": "lanczos" } }), "lanczos"),
        (&timm, json!({}), "do not fit"),
        (&resnet, json!({ "model_type": "convnext" }), "convnext"),
        (&resnet, json!({ "architectures": ["ResNetModel"] }), "ResNetModel"),
        (&resnet, json!({ "hidden_act": "gelu" }), "hidden_act"),
        (&resnet, json!({ "depths": [2, 1_000_000_000] }), "limit"),
        (&resnet, json!({ "depths": "deep" }), "`depths` is not understood"),
        (&resnet, json!({ "hidden_sizes": [16_384, 16_384] }), "do not fit"),
        (&vit, json!({ "qkv_bias": false }), "qkv_bias"),
        (&vit, json!({ "patch_size": 0 }), "limit"),
        (&vit, json!({ "num_attention_heads": 3 }), "heads"),
        (&json!({}), json!({}), "names no"),
    ];
    let folder = tempdir().unwrap();
    for file in ["model.safetensors", "preprocessor_config.json"] {
        fs::copy(fixture("pretrained/basic").join(file), folder.path().join(file)).unwrap();
    }
    for (config, changes, cause) in cases {
        let mut config = config.clone();
        config.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        config["image_size"] = 24.into();
        fs::write(folder.path().join("config.json"), config.to_string()).unwrap();
        assert_refused(pretrained(folder.path()), &[cause, "config.json"]);
    }
}

#[test]
fn labels_name_parameters_and_activations_and_never_two_alike() -> Result<()> {
    let inner = || chain![fc = Dense::new(2, 2, tanh)];
    let net = FeedbackChain::labelled([
        ("low.a", Chain::new().then_named("", inner()).into()),
        ("low.b", relu.into()),
        ("top", inner().into()),
    ])?;
    assert_eq!(
        Vec::from_iter(net.weights().names()),
        ["low.a.fc.bias", "low.a.fc.weight", "top.fc.bias", "top.fc.weight"]
    );
    assert_eq!(FeedbackChain::build(&net.architecture())?.names(), net.names());
    let unroll = Unroll::repeat(&pattern("x", &[3, 2]), 1);
    let (outer, all) = (
        record(&net, &unroll, &["low", "low.a"])?,
        record(&net, &unroll, &["low", "low.a", "low.a.fc"])?,
    );
    assert_close(&outer["low.a"], &all["low.a.fc"], 0.0, "element");
    assert_close(&outer["low"], &all["low.a"].relu(), 0.0, "group");

    assert_refused(
        FeedbackChain::labelled([("a", inner().into()), ("a.fc", Dense::new(2, 2, relu).into())]),
        &["two parameters"],
    );
    assert_refused(FeedbackChain::labelled([("a..b", relu.into())]), &["cannot be a label"]);
    assert_refused(
        output_size(&inner().then_named("", inner()), [1, 2]),
        &["two parameters are called \"fc.weight\""],
    );
    Ok(())
}
