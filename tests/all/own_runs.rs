//! A user's own types in training, in resuming, and under Burn.

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::support::*;

on_every_device!(a_loss_gets_all_it_needs_on_the_models_device);

fn data() -> Dataset {
    Dataset::new(&pattern("x", &[16, 4]), &[0, 1].repeat(8)).unwrap()
}

fn a_loss_gets_all_it_needs_on_the_models_device(device: &Device) -> Result<()> {
    let one = Tensor::ones([2]).to(device);
    let own = Loss::new("own", move |y, batch| {
        Ok(y.try_sub(&batch.targets(2)?)?.try_mul(&one)?.square().mean())
    });
    let losses = |loss: Loss, device| {
        let term = Term::on("output").against("target").loss(loss.clone()).named("again");
        let trainer =
            Trainer::new(Descent::new(0.1)).objective(Supervised::new().loss(loss).term(term));
        let epoch = trainer
            .validation(&data())
            .fit(&mut Dense::new(4, 2, identity).init(0).to(device), &data())?
            .remove(0);
        Ok::<_, Error>(Tensor::from([epoch.loss as f32, epoch.validation.unwrap().loss as f32]))
    };
    assert_close(&losses(own, device)?, &losses("mse".parse()?, &Device::cpu())?, 1e-5, "losses");
    Ok(())
}

#[derive(Clone, Parameters)]
enum Sign {
    Plus,
    Minus,
}

#[derive(Clone, Parameters)]
struct Own {
    dense: Dense,
    after: Option<Box<dyn Layer>>,
    pointer: fn(&Tensor) -> Tensor,
    gain: f32,
    sign: Sign,
    #[parameters(skip)]
    _attempt: usize,
}

impl Layer for Own {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let y = (self.pointer)(&self.dense.call(x)?) * self.gain;
        let y = if matches!(self.sign, Sign::Plus) { y } else { y * -1.0 };
        self.after.iter().try_fold(y, |y, layer| layer.call(&y))
    }
}

#[test]
fn a_run_is_not_resumed_with_anything_else_inside_a_users_struct() -> Result<()> {
    let folder = tempdir().unwrap();
    let fit = |own: &Own, epochs| {
        let trainer = Trainer::new(Adam::default()).epochs(epochs);
        trainer
            .out(Checkpoints::new(folder.path()).resume(true))
            .fit(&mut chain![own.clone()], &data())
    };
    let own = || Own {
        dense: Dense::new(4, 2, relu),
        after: None,
        pointer: tanh,
        gain: 0.5,
        sign: Sign::Plus,
        _attempt: 0,
    };
    fit(&own(), 1)?;
    for (other, words) in [
        (Own { dense: Dense::new(4, 2, tanh), ..own() }, ["0.dense", "tanh"]),
        (Own { after: Some(Box::new(relu)), ..own() }, ["0.after", "relu"]),
        (Own { pointer: sigmoid, ..own() }, ["0.pointer", "sigmoid"]),
        (Own { gain: 2.0, ..own() }, ["0.gain", "0.5"]),
        (Own { sign: Sign::Minus, ..own() }, ["0.sign", "Minus"]),
    ] {
        assert_refused(fit(&other, 2), &words);
    }
    assert_eq!(fit(&Own { _attempt: 1, ..own() }, 2)?.len(), 2);
    Ok(())
}

#[derive(Clone)]
struct Signs<const SHOWS_RATE: bool>(f32);

impl<const SHOWS_RATE: bool> Rule for Signs<SHOWS_RATE> {
    fn apply(&self, gradient: Tensor, _: &mut Update) -> Result<Tensor> {
        Ok(gradient.sign() * self.0)
    }

    fn rate_mut(&mut self) -> Option<&mut f32> {
        SHOWS_RATE.then_some(&mut self.0)
    }
}

#[test]
fn another_rate_of_a_users_rule_is_refused_or_said_to_be_unseen() -> Result<()> {
    let folder = tempdir().unwrap();
    let fit = |rule: Optimiser, epochs, out| {
        let out = Checkpoints::new(folder.path().join(out)).resume(true);
        Trainer::new(rule).epochs(epochs).out(out).fit(&mut Dense::new(4, 2, relu), &data())
    };
    fit(Signs::<true>(0.1).into(), 1, "a")?;
    assert_refused(fit(Signs::<true>(0.2).into(), 2, "a"), &["rate was 0.1 and is now 0.2"]);
    assert_eq!(warned(|| fit(Signs::<true>(0.1).into(), 2, "a").unwrap()).1, "");
    fit(Signs::<false>(0.1).into(), 1, "b")?;
    assert!(warned(|| fit(Signs::<false>(0.2).into(), 2, "b")).1.contains("`Rule::describe`"));
    Ok(())
}

#[test]
fn a_saved_recur_goes_on_at_its_timestep() -> Result<()> {
    let (net, x) = (feedback_chain![Onset::new(2, identity)]?, Tensor::ones([1, 1]));
    let mut recur = Recur::new(net.clone());
    assert_eq!(values(&[recur.call(&x)?, recur.call(&x)?]), [0.0, 0.0]);
    let saved =
        Checkpoint::from_bytes(&Checkpoint::new(&net).with_state(recur.state()).to_bytes()?)?;
    let mut loaded = Recur::new(saved.model::<Model>()?);
    loaded.set_state(saved.state().clone());
    assert_eq!(loaded.call(&x)?.item()?, 1.0);
    loaded.reset();
    assert_eq!(loaded.call(&x)?.item()?, 0.0);
    Ok(())
}

#[test]
fn under_burns_optimisers_norms_learn_and_dropout_drops() -> Result<()> {
    use feedbacknets::burn::{
        module::Module,
        optim::{GradientsParams, SgdConfig},
    };
    let (mut module, mut optimiser) = (
        BurnModule::new(chain![BatchNorm::new(1), Dropout::new(0.5)]).train(),
        SgdConfig::new().init(),
    );
    let x = Tensor::from([9.0, 11.0].repeat(20)).reshape([40, 1])?;
    for _ in 0..2 {
        let y = module.call(&x)?;
        assert!(y.to_vec()?.contains(&0.0));
        let gradients =
            GradientsParams::from_grads(y.square().mean().to_burn::<1>()?.backward(), &module);
        module = optimiser.step(0.01, module, gradients);
    }
    assert!(!module.valid().call(&x)?.to_vec()?.contains(&0.0));
    // Two batches with a mean of 10, at a momentum of 0.1.
    assert_close(
        &module.into_inner().weights()["0.running_mean"],
        &Tensor::from([1.9]),
        1e-6,
        "the mean",
    );
    Ok(())
}

#[test]
fn dropout_under_train_follows_a_seed() {
    let trained = |seed| {
        let (mut model, data) = (
            chain![Dropout::new(0.5), Dense::new(4, 2, identity)].init(0),
            [pattern("x", &[8, 4]); 1],
        );
        let loss = |model: &Chain, x| Ok(model.call(&x)?.square().mean());
        with_seed(seed, || train(loss, &mut model, data, &mut Descent::new(0.1).into())).unwrap();
        model.weights()["1.weight"].to_vec().unwrap()
    };
    assert!(trained(1) == trained(1) && trained(1) != trained(2));
}

#[test]
fn a_layer_that_a_closure_has_captured_is_named_once() -> Result<()> {
    let told = |captured: Dense| {
        let mut model = chain![Dense::new(4, 2, relu), move |x: &Tensor| captured.call(x)];
        warned(|| Trainer::new(Adam::default()).batch(4).fit(&mut model, &data()).unwrap()).1
    };
    let mut layer = Dense::new(2, 2, identity);
    assert_eq!(told(layer.clone()).matches("neither trained, moved nor saved").count(), 1);
    layer.freeze("")?;
    assert_eq!(told(layer), "");
    Ok(())
}
