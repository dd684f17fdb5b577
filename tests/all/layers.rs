//! Layers against PyTorch, and their first weights.

use feedbacknets::prelude::*;

use crate::support::*;

on_every_device!(
    layers_match_pytorch,
    their_gradients_have_pytorchs_gradients,
    a_seed_gives_the_same_weights
);

fn cases() -> Vec<(&'static str, Box<dyn Layer>)> {
    vec![
        ("dense", Box::new(Dense::new(6, 5, identity))),
        ("dense-no-bias", Box::new(Dense::new(6, 3, identity).no_bias())),
        ("conv", Box::new(Conv::new([3, 2], 4, 5, identity).stride([2, 1]).padding([1, 2]))),
        ("conv-leftover", Box::new(Conv::new([3, 3], 4, 3, identity).stride(3).no_bias())),
        (
            "conv-grouped",
            Box::new(Conv::new([3, 3], 4, 6, identity).padding(2).dilation(2).groups(2)),
        ),
        ("conv-whole", Box::new(Conv::new([7, 6], 4, 9, identity))),
        (
            "transpose",
            Box::new(
                ConvTranspose::new([3, 4], 4, 3, identity)
                    .stride(2)
                    .padding(1)
                    .output_padding([1, 0]),
            ),
        ),
        (
            "transpose-grouped",
            Box::new(ConvTranspose::new([2, 2], 4, 6, identity).dilation(2).groups(2)),
        ),
        ("max-pool", Box::new(MaxPool::new([2, 2]))),
        ("max-pool-padded", Box::new(MaxPool::new([3, 3]).stride([2, 1]).padding(1))),
        ("max-pool-ties", Box::new(chain![|x: &Tensor| x - x.detach(), MaxPool::new([2, 2])])),
        ("global-max-pool", Box::new(GlobalMaxPool)),
        ("global-mean-pool", Box::new(GlobalMeanPool)),
        ("lrn", Box::new(LocalResponseNorm::new(3).offset(2.0).alpha(0.5).beta(0.75))),
        ("lrn-spatial", Box::new(LocalResponseNorm::new(3).pixels([3, 5]).alpha(0.25).beta(0.6))),
        ("relu", Box::new(relu)),
        ("tanh", Box::new(tanh)),
        ("sigmoid", Box::new(sigmoid)),
        ("softmax", Box::new(softmax)),
        ("log_softmax", Box::new(log_softmax)),
        ("flatten", Box::new(flatten)),
        ("leaky_relu", Box::new(leaky_relu)),
        ("leaky-slope", Box::new(LeakyRelu::new(0.3))),
        ("prelu", Box::new(PReLU::new(1))),
        ("prelu-channels", Box::new(PReLU::new(4))),
        ("1d-prelu", Box::new(PReLU::new(4))),
        ("elu", Box::new(elu)),
        ("swish", Box::new(swish)),
        ("gelu", Box::new(gelu)),
        ("softplus", Box::new(softplus)),
        ("conv-same", Box::new(Conv::new([4, 3], 4, 3, identity).same_padding().dilation([1, 2]))),
        (
            "1d-conv",
            Box::new(Conv::new([3], 4, 6, identity).stride(2).padding(1).dilation(2).groups(2)),
        ),
        (
            "1d-transpose",
            Box::new(
                ConvTranspose::new([3], 4, 3, identity).stride(2).padding(1).output_padding(1),
            ),
        ),
        (
            "3d-conv",
            Box::new(Conv::new([2, 3, 2], 4, 6, identity).stride([1, 2, 1]).padding(1).groups(2)),
        ),
        (
            "3d-transpose",
            Box::new(ConvTranspose::new([2, 3, 2], 4, 3, identity).stride(2).padding([0, 1, 0])),
        ),
        ("mean-pool", Box::new(MeanPool::new([3, 2]).stride(2).padding(1))),
        ("1d-max-pool", Box::new(MaxPool::new([3]).stride(2).padding(1))),
        ("1d-mean-pool", Box::new(MeanPool::new([2]))),
        ("3d-max-pool", Box::new(MaxPool::new([2; 3]))),
        ("3d-mean-pool", Box::new(MeanPool::new([2; 3]))),
        ("adaptive-max", Box::new(AdaptiveMaxPool::new([3, 4]))),
        ("adaptive-mean", Box::new(AdaptiveMeanPool::new([3, 4]))),
        ("1d-adaptive-max", Box::new(AdaptiveMaxPool::new([4]))),
        ("3d-global-mean", Box::new(GlobalMeanPool)),
        ("upsample", Box::new(Upsample::new([2, 3]))),
        ("upsample-linear", Box::new(Upsample::to_size([10, 9]).linear())),
        ("3d-upsample-linear", Box::new(Upsample::new(2).linear())),
        ("batch-norm", Box::new(BatchNorm::new(4))),
        ("1d-batch-norm", Box::new(BatchNorm::new(4).affine(false))),
        ("layer-norm", Box::new(LayerNorm::new([7, 6]))),
        ("group-norm", Box::new(GroupNorm::new(4, 2))),
        ("instance-norm", Box::new(InstanceNorm::new(4))),
        ("scale", Box::new(Scale::new([6]))),
        ("skip", Box::new(SkipConnection::new(Dense::new(6, 6, identity), add))),
        (
            "parallel",
            Box::new(
                Parallel::new(concat)
                    .branch(Dense::new(6, 3, identity))
                    .branch(Dense::new(6, 3, identity)),
            ),
        ),
        (
            "maxout",
            Box::new(
                Maxout::new().branch(Dense::new(6, 3, identity)).branch(Dense::new(6, 3, identity)),
            ),
        ),
        ("sequence-rnn", Box::new(RNN::new(4, 3, tanh))),
        ("sequence-lstm", Box::new(LSTM::new(4, 3))),
        ("sequence-gru", Box::new(GRU::new(4, 3))),
        ("sequence-gru-reversed", Box::new(GRU::new(4, 3).reversed())),
        ("3d-conv-lstm", Box::new(ConvLSTM::new([3, 3], 3, 2))),
        ("sequence-attention", Box::new(MultiHeadAttention::new(4, 2))),
        ("sequence-attention-causal", Box::new(MultiHeadAttention::new(4, 2).causal().no_bias())),
    ]
}

fn input(case: &str) -> Tensor {
    let shape: &[usize] = match case.split('-').next() {
        Some("1d") => &[2, 4, 9],
        Some("3d") => &[2, 4, 3, 5, 4],
        Some("sequence") => &[2, 5, 4],
        _ => &[2, 4, 7, 6],
    };
    pattern("x", shape)
}

fn layers_match_pytorch(device: &Device) -> Result<()> {
    let fixture = read_weights(fixture("layers.safetensors"))?;
    for (name, layer) in cases() {
        let x = input(name).to(device);
        // Pooling single pixels changes no value, but on the CPU it leaves the channels last in memory.
        let inputs = [x.clone(), MaxPool::new(vec![1; x.rank() - 2]).call(&x)?];
        let (layer, expected) = (patterned(layer).to(device), fixture.scope(name));
        let shape: Vec<_> = expected["shape"].to_vec()?.iter().map(|&size| size as usize).collect();
        assert_eq!(layer.output_shape(x.shape(), device)?, shape, "{name}");
        let sensitivity = pattern("sensitivity", &shape);
        for x in &inputs {
            let (y, gradients) = pullback(&layer, &sensitivity, |layer| layer.call(x))?;
            assert_close(&digest(&y), &expected["y"], 1e-5, name);
            assert_all_close(&gradients.map(digest), &expected.scope("gradients"), 1e-5, name);
            assert_close(
                &digest(&pullback(x, &sensitivity, |x| layer.call(x))?.1),
                &expected["x"],
                1e-5,
                name,
            );
        }
    }
    Ok(())
}

fn their_gradients_have_pytorchs_gradients(device: &Device) -> Result<()> {
    let fixture = read_weights(fixture("layers.safetensors"))?;
    let penalty = |layer: &dyn Layer, x: &Tensor| {
        let slopes = gradient(x, |x| {
            let y = layer.call(x)?;
            Ok(((&y + 1.0).square() * pattern("sensitivity", y.shape()).to(device)).sum())
        })?;
        Ok::<_, Error>(slopes.square().sum())
    };
    for (name, layer) in cases() {
        let (layer, x) = (patterned(layer).to(device), input(name).to(device));
        let expected = fixture.scope(name).scope("second");
        assert_close(&digest(&gradient(&x, |x| penalty(&*layer, x))?), &expected["x"], 2e-4, name);
        let gradients = gradient(&layer, |layer| penalty(&**layer, &x))?.map(digest);
        assert_all_close(&gradients, &expected.scope("gradients"), 2e-4, name);
    }
    Ok(())
}

#[test]
fn built_in_layers_survive_a_checkpoint() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("layer.ckpt");
    for (name, layer) in cases().into_iter().filter(|(name, _)| *name != "max-pool-ties") {
        let (model, x) = (chain![layer].init(1), input(name));
        Checkpoint::new(&model).save(&path)?;
        let rebuilt: Chain = Checkpoint::load(&path)?.model()?;
        assert_eq!(rebuilt.describe(), model.describe());
        assert_close(&rebuilt.call(&x)?, &model.call(&x)?, 0.0, name);
    }
    Ok(())
}

#[test]
fn built_in_layers_take_their_input_size_from_the_input() -> Result<()> {
    for (name, layer) in cases().into_iter().filter(|(name, _)| *name != "max-pool-ties") {
        let mut description = layer.describe().without("inputs").without("features");
        if description.kind().ends_with("Norm") && description.kind() != "LocalResponseNorm" {
            description = description.without("channels");
        }
        let open = Chain::build(&Description::new("Chain").with_parts("layers", [description]))?;
        let sized = autosize(open, input(name).shape())?.init(1);
        assert_all_close(&sized.weights(), &chain![layer].init(1).weights(), 0.0, name);
    }
    assert_refused(Dense::new(AUTO, 2, relu).call(&Tensor::ones([1, 3])), &["give 3", "autosize"]);
    Ok(())
}

#[test]
fn prelu_starts_as_in_pytorch_and_takes_its_channels_from_the_input() -> Result<()> {
    let open = Model::build(&Description::new("PReLU").with("channels", true))?;
    assert_eq!(autosize(open, [2, 3, 5])?.weights()["weight"].to_vec()?, [0.25; 3]);
    let x = Tensor::from([-2.0, 0.0, 2.0]);
    assert_eq!(gradient(&x, |x| Ok(PReLU::new(1).call(x)?.sum()))?.to_vec()?, [0.25, 0.25, 1.0]);
    assert_refused(PReLU::new(3).call(&Tensor::ones([2, 4])), &["PReLU", "expected 3 channels"]);
    Ok(())
}

#[test]
fn a_description_with_an_unknown_setting_is_refused() {
    let dense = Dense::new(2, 3, relu).describe().with("dropout", 0.5);
    let chain = Description::new("Chain").with_parts("layers", [dense]);
    assert_refused(Chain::build(&chain), &["layer 0 (Dense)", "\"dropout\""]);
}

fn a_seed_gives_the_same_weights(device: &Device) -> Result<()> {
    let build = || chain![Dense::new(30, 20, relu), Dense::new(30, 20, relu)];
    let weights = build().to(device).init(7).weights();
    assert_eq!(weights["0.weight"].device(), *device);
    assert_all_close(&weights, &build().init(7).weights(), 0.0, "seed 7");
    assert_ne!(weights["0.weight"].to_vec()?, weights["1.weight"].to_vec()?);
    assert_ne!(weights["0.weight"].to_vec()?, build().init(8).weights()["0.weight"].to_vec()?);
    Ok(())
}

#[test]
fn weights_start_with_glorots_variance_and_biases_at_zero() -> Result<()> {
    let weights = Conv::new([3, 3], 40, 60, relu).init(1).weights();
    let variance = weights["weight"].square().mean().item()?;
    assert!((variance / (2.0 / 900.0) - 1.0).abs() < 0.02, "{variance}");
    assert_eq!(weights["bias"].abs().sum().item()?, 0.0);
    Ok(())
}

#[test]
fn each_initialiser_has_its_property() -> Result<()> {
    let draw = |init: Init, shape: &[usize]| init.draw(shape, &mut Rng::new(1));
    for (init, expected) in [
        (Init::GlorotNormal, 2.0 / 500.0),
        (Init::KaimingUniform, 2.0 / 300.0),
        (Init::KaimingNormal, 2.0 / 300.0),
    ] {
        assert_close(
            &draw(init, &[200, 300]).square().mean(),
            &Tensor::scalar(expected),
            0.02,
            "variance",
        );
    }
    let (wide, tall) = (draw(Init::Orthogonal, &[3, 8]), draw(Init::Orthogonal, &[8, 3]));
    let unit = Tensor::from([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    assert_close(&wide.matmul(&wide.transpose()?)?, &unit, 1e-5, "rows");
    assert_close(&tall.transpose()?.matmul(&tall)?, &unit, 1e-5, "columns");
    let (passing, x) =
        (Conv::new([3, 3], 4, 4, identity).same_padding().weight_init(Init::Identity), input(""));
    assert_close(&passing.call(&x)?, &x, 1e-6, "identity");
    Ok(())
}

#[test]
fn models_that_are_built_on_two_threads_get_weights_of_their_own() {
    let build =
        || std::thread::spawn(|| Dense::new(4, 4, identity).weights()["weight"].to_vec().unwrap());
    let [one, other] = [build(), build()].map(|thread| thread.join().unwrap());
    assert_ne!(one, other);
}

/// A user's layer with a sub-layer, which may be anything that the library builds.
#[derive(Clone, Parameters, Settings)]
#[settings(Damped(layer))]
struct DampedLayer {
    layer: Box<dyn Layer>,
    #[setting(default = 0.5)]
    factor: f32,
    r#loop: bool,
    note: Option<String>,
}

impl Layer for DampedLayer {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(context.apply("layer", &*self.layer, x)? * self.factor)
    }

    fn describe(&self) -> Description {
        self.description()
    }
}

#[test]
fn a_users_settings_are_read_written_and_checked_by_the_derive() -> Result<()> {
    register_layer("Damped", read_settings::<DampedLayer>)?;
    let layer = Box::new(Equilibrium::new(feedback_chain![relu]?));
    let own = DampedLayer { layer, factor: 0.5, r#loop: true, note: None }.describe();
    assert!(own.has("loop") && !own.has("factor") && !own.has("note"), "{own}");
    let built = Model::build(&own.clone().with("factor", 3))?;
    assert_eq!(built.unroll(&Tensor::from([[-1.0, 2.0]]), 1)?[0].to_vec()?, [0.0, 6.0]);
    assert_eq!(
        built.architecture(),
        own.clone().without("loop").with("factor", 3.0).with("loop", true)
    );

    assert_refused(Model::build(&own.clone().with("facter", 3)), &["did you mean \"factor\""]);
    assert_refused(Model::build(&own.clone().with("factor", "x")), &["Damped has a bad `factor`"]);
    assert_refused(Model::build(&own.clone().without("layer")), &["needs the setting `layer`"]);
    assert_refused(Model::build(&own.with("layer", "rleu")), &["layer layer", "\"rleu\""]);
    Ok(())
}
