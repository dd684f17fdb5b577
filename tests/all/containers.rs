//! Chains, and the parameters in them.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use feedbacknets::prelude::*;

use crate::support::*;

#[test]
fn a_chain_is_indexed_sliced_iterated_and_printed() -> Result<()> {
    let model = chain![
        Dense::new(4, 8, relu),
        |x: &Tensor| x * 2.0,
        chain![Dense::new(8, 3, identity).no_bias()],
        softmax
    ];
    let x = pattern("x", &[5, 4]);
    let by_hand = model.iter().try_fold(x.clone(), |x, layer| layer.call(&x))?;
    assert_close(&model.call(&x)?, &by_hand, 0.0, "iterated");
    assert_close(&model.slice(2..)?.call(&model.slice(..=1)?.call(&x)?)?, &by_hand, 0.0, "sliced");
    assert_eq!(model[0].downcast_ref::<Dense>().unwrap().weight().shape(), [8, 4]);
    assert_eq!(Vec::from_iter(model.weights().names()), ["0.bias", "0.weight", "2.0.weight"]);
    assert_eq!(model.parameter_count(), 40 + 24);
    let printed = "Chain(\n  0: Dense(inputs=4, outputs=8, activation=relu)\n  1: closure\n  2: Chain(\n    0: Dense(inputs=8, outputs=3, bias=false)\n  )\n  3: softmax\n)";
    assert_eq!(model.to_string(), printed);
    assert_refused(model.slice(3..9), &["3..9", "4"]);
    assert_close(&chain![].call(&x)?, &x, 0.0, "empty");
    Ok(())
}

#[test]
fn a_shared_layer_has_one_gradient_and_one_update() -> Result<()> {
    let mut scale = Dense::new(1, 1, identity).no_bias();
    scale.load_weights(&Weights::from([("weight", Tensor::from([[3.0]]))]))?;
    let mut twice = chain![scale.clone(), scale.clone()];
    let gradients = gradient(&twice, |model| model.call(&Tensor::from([[1.0]])))?;
    assert_eq!((gradients.len(), gradients["0.weight"].item()?), (1, 6.0));
    Optimiser::new(Descent::new(0.25)).step(&mut twice, &gradients)?;
    assert_eq!(twice.call(&Tensor::from([[1.0]]))?.item()?, 1.5 * 1.5);
    assert_eq!(twice.weights().len(), 1);
    assert_eq!(scale.weight().value().item()?, 3.0);
    Ok(())
}

#[test]
fn a_wrong_shape_names_the_layer_and_both_shapes() {
    let model = chain![flatten, chain![relu, Dense::new(784, 10, relu)]];
    let error = assert_refused(
        model.call(&Tensor::zeros([2, 1, 32, 32])),
        &["layer 1.1 (Dense)", "784 features", "[2, 1024]"],
    );
    assert_eq!(error.layer(), Some("1.1"));
    assert!(matches!(error.kind(), ErrorKind::Width { expected: 784, .. }));
    assert_eq!(
        model.output_shape(&[2, 1, 32, 32], &Device::cpu()).unwrap_err().to_string(),
        error.to_string()
    );

    let conv = Conv::new([5, 5], 3, 6, relu);
    assert_refused(
        conv.call(&Tensor::zeros([28, 28])),
        &["Conv", "[batch, channels, height, width]", "[28, 28]"],
    );
    assert_refused(conv.call(&Tensor::zeros([1, 1, 28, 28])), &["3 channels", "got 1"]);
    assert_refused(conv.call(&Tensor::zeros([1, 3, 4, 9])), &["5x5"]);
    assert_refused(conv.call(&Tensor::zeros([0, 3, 9, 9])), &["[0, 3, 9, 9]"]);
}

#[test]
fn impossible_settings_are_refused() {
    let x = Tensor::zeros([1, 4, 8, 8]);
    assert_refused(Conv::new([3, 3], 4, 6, relu).stride(0).call(&x), &["stride"]);
    assert_refused(Conv::new([0, 3], 4, 6, relu).call(&x), &["kernel"]);
    assert_refused(Conv::new([3, 3], 4, 6, relu).groups(4).call(&x), &["4 groups"]);
    assert_refused(Conv::new([3, 3], 4, 6, relu).padding(usize::MAX).call(&x), &["padding"]);
    assert_refused(
        ConvTranspose::new([3, 3], 4, 6, relu).output_padding(1).call(&x),
        &["output padding"],
    );
    assert_refused(ConvTranspose::new([1, 1], 4, 6, relu).padding(4).call(&x), &["crop"]);
    assert_refused(MaxPool::new([2, 2]).padding(2).call(&x), &["half"]);
    assert_refused(LocalResponseNorm::new(4).call(&x), &["odd"]);
    assert_refused(LocalResponseNorm::new(3).offset(0.0).call(&x), &["offset"]);
    assert_refused(
        GlobalMeanPool.call(&flatten(&x)),
        &["GlobalMeanPool", "[batch, channels, height, width]"],
    );
    assert_refused(Dense::new(8, 0, relu).call(&x), &["one or more outputs"]);
}

#[test]
fn wrong_weights_change_nothing() {
    let mut model = patterned(chain![Dense::new(2, 3, relu)]);
    let before = model.weights();
    let mut weights = before.map(Tensor::zeros_like);
    weights.insert("0.bias", Tensor::zeros([4]));
    assert_refused(model.load_weights(&weights), &["0.bias", "[3]", "[4]"]);
    weights.remove("0.bias");
    weights.insert("1.bias", Tensor::zeros([3]));
    assert_refused(model.load_weights(&weights), &["missing: 0.bias", "unused: 1.bias"]);
    assert_all_close(&model.weights(), &before, 0.0, "weights");
}

/// Adds noise in train mode.
#[derive(Clone, Parameters)]
pub struct Noise;

impl Layer for Noise {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        if context.is_training() {
            x.try_add(&context.rng().normal(x.shape()).to(&x.device()))
        } else {
            Ok(x.clone())
        }
    }
}

#[test]
fn train_mode_is_on_inside_a_gradient_and_its_randomness_follows_seed_step_and_layer() -> Result<()>
{
    let x = Tensor::zeros([1]);
    assert_eq!(Noise.call(&x)?.item()?, 0.0);
    assert_ne!(with_gradient(&x, |x| Noise.call(x))?.0.item()?, 0.0);

    let draw =
        |model: &Chain, seed, step| model.forward(&x, &mut Context::training(seed, step))?.item();
    let (first, second) = (chain![Noise, identity], chain![identity, Noise]);
    assert_eq!(draw(&first, 1, 1)?, draw(&first, 1, 1)?);
    for other in [draw(&first, 2, 1)?, draw(&first, 1, 2)?, draw(&second, 1, 1)?] {
        assert_ne!(draw(&first, 1, 1)?, other);
    }
    Ok(())
}

#[test]
fn burns_own_optimiser_trains_a_model() -> Result<()> {
    use burn::{
        module::Module,
        optim::{GradientsParams, SgdConfig},
    };

    let (mut ours, x) = (small_net(), pattern("x", &[2, 3]));
    let loss = |net: &FeedbackChain| Ok(net.unroll(&x, 3)?[2].square().sum());
    let module = BurnModule::new(ours.clone()).train();
    let gradients = GradientsParams::from_grads(loss(&module)?.to_burn::<1>()?.backward(), &module);
    let theirs = SgdConfig::new().init().step(0.5, module, gradients).into_inner();

    let gradients = gradient(&ours, loss)?;
    Optimiser::new(Descent::new(0.5)).step(&mut ours, &gradients)?;
    assert_all_close(&theirs.weights(), &ours.weights(), 1e-6, "weights");
    Ok(())
}

/// Counts how often its shape is asked for.
#[derive(Clone, Parameters)]
struct Asked(#[parameters(skip)] Arc<AtomicUsize>, Dense);

impl Layer for Asked {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        self.1.forward(x, context)
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        self.0.fetch_add(1, Ordering::Relaxed);
        self.1.output_shape(input, device)
    }
}

#[test]
fn each_layer_of_a_large_model_is_asked_for_its_shape_only_a_few_times() -> Result<()> {
    const LAYERS: usize = 200;
    let count = Arc::new(AtomicUsize::new(0));
    let layer = |inputs| Asked(count.clone(), Dense::new(inputs, 3, relu));
    let open = |len| (0..len).map(|_| layer(AUTO));
    let net = |each: &dyn Fn(String, String) -> Vec<Element>| {
        let elements = (0..LAYERS).flat_map(|at| each(format!("s{at}"), format!("s{}", at + 1)));
        let input = [
            Merger::new("input", identity, replace).delay(0).into(),
            Splitter::new(format!("s{LAYERS}")).into(),
        ];
        FeedbackChain::new([Splitter::new("input").into()].into_iter().chain(elements).chain(input))
            .map(Model::new)
    };
    let models = [
        Model::new(Chain::from_iter(open(LAYERS))),
        Model::new(Chain::from_iter(
            (0..20).map(|_| SkipConnection::new(Chain::from_iter(open(10)), add)),
        )),
        Model::new(open(LAYERS).fold(Parallel::new(add), Parallel::branch)),
        Model::new(chain![Repeat::new(1000, Chain::from_iter(open(100))), PerStep::new(open(100))]),
        net(&|own, _| vec![Merger::new(&own, layer(AUTO), add).into(), Splitter::new(own).into()])?,
        net(&|own, _| {
            vec![
                Merger::new(&own, identity, concat).into(),
                layer(6).into(),
                Splitter::new(own).into(),
            ]
        })?,
        net(&|own, above| {
            vec![
                Merger::new(above, layer(AUTO), replace).delay(0).into(),
                Splitter::new(own).into(),
            ]
        })?,
    ];
    for (index, model) in models.into_iter().enumerate() {
        count.store(0, Ordering::Relaxed);
        let sized = autosize(model, [1, 3])?;
        assert!(sized.parameters().iter().all(|(_, param)| !param.shape().contains(&AUTO)));
        let asked = count.load(Ordering::Relaxed);
        assert!((LAYERS..=10 * LAYERS).contains(&asked), "model {index}: {asked}");
    }
    let nested = (0..12).try_fold(feedback_chain![layer(3)]?, |inner, _| {
        feedback_chain![inner, Splitter::new("out")]
    })?;
    count.store(0, Ordering::Relaxed);
    output_size(&nested, [1, 3])?;
    assert_eq!(count.load(Ordering::Relaxed), 1);
    Ok(())
}
