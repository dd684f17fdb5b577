//! Objectives of the user's, terms, and types that are registered by name.

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::support::*;

on_every_device!(an_objective_of_ones_own_resumes_to_the_same_bits, terms_are_their_sums_by_hand);

/// Inputs with a further tensor, made from the index.
struct Noted(usize);

impl Samples for Noted {
    fn count(&self) -> usize {
        self.0
    }

    fn sample(&self, index: usize) -> Result<TensorMap> {
        let x = Rng::new(1).derive(index).normal([3]);
        Ok(TensorMap::from([
            ("wanted", x.slice(0, 0..2)?),
            ("index", Tensor::scalar(index as f32)),
            ("inputs", x),
        ]))
    }
}

fn noted(count: usize) -> Result<Dataset> {
    Dataset::from_samples(Noted(count), Labelling::of(TargetKind::Unlabelled))
}

fn noisy_fit(model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
    let noise = context.rng().normal(batch.inputs().shape()).to(&batch.inputs().device());
    let outputs =
        model.run(&Unroll::repeat(&(noise * 0.1 + batch.inputs()), 2), context)?.into_outputs();
    let measured = Measured::new(mse(&outputs[1], &batch["wanted"])?, batch.len());
    Ok(measured.with("index", batch["index"].mean()).with("never", Tensor::scalar(f32::NAN)))
}

fn an_objective_of_ones_own_resumes_to_the_same_bits(device: &Device) -> Result<()> {
    let (data, folder) = (noted(22)?, tempdir().unwrap());
    let train = |out: &str, stop: u64| {
        let (mut net, checkpoints) =
            (small_net().to(device), Checkpoints::new(folder.path().join(out)).resume(true));
        let trainer =
            Trainer::new(Optimiser::new(Adam::new(0.05)).accumulate(2)).objective(noisy_fit);
        let trainer = trainer.batch(4).epochs(3).validation(&data.take(5)).out(checkpoints);
        let epochs = trainer
            .on_step(move |run| {
                if run.step() == stop {
                    run.stop();
                }
                Ok(())
            })
            .fit(&mut net, &data)?;
        Ok::<_, Error>((net.weights(), epochs))
    };
    let (weights, epochs) = train("whole", 0)?;
    assert_eq!(train("broken", 9)?.1.len(), 1);
    let (again, epochs_again) = train("broken", 0)?;
    assert_all_close(&again, &weights, 0.0, "resumed");
    assert!(epochs[2].loss < epochs[0].loss);
    for epoch in epochs.iter().chain(&epochs_again) {
        assert!((epoch.metrics["index"] - 10.5).abs() < 1e-5 && epoch.metrics.len() == 1);
        assert_eq!(epoch.validation.as_ref().unwrap().metrics["index"], 2.0);
    }

    let other = |_: &dyn Cell, batch: &Batch, _: &mut Context| {
        Ok(Measured::new(batch.inputs().mean(), batch.len()))
    };
    let trainer = || {
        Trainer::new(Optimiser::new(Adam::new(0.05)).accumulate(2))
            .batch(4)
            .validation(&data.take(5))
    };
    let resumed = trainer()
        .objective(other)
        .out(Checkpoints::new(folder.path().join("whole")).resume(true))
        .fit(&mut small_net(), &data);
    assert_refused(resumed, &["cannot resume", "loss was noisy_fit"]);
    Ok(())
}

#[test]
fn what_an_objective_or_its_data_gets_wrong_is_named() -> Result<()> {
    let (net, data, trainer) = (small_net(), noted(4)?, || Trainer::new(Adam::default()));
    assert_refused(
        trainer().objective(noisy_fit).timesteps(2).check(&net, &data),
        &["objective's own"],
    );
    assert_refused(
        trainer().loss_at(LossAt::Last).objective(noisy_fit).check(&net, &data),
        &["objective's own"],
    );
    assert_refused(trainer().check(&net, &data), &["nothing to learn"]);
    let unsummed =
        |_: &dyn Cell, batch: &Batch, _: &mut Context| Ok(Measured::new(batch.inputs().clone(), 1));
    assert_refused(trainer().objective(unsummed).check(&net, &data), &["a single number"]);
    let with = |terms: &[Term]| {
        trainer()
            .objective(terms.iter().cloned().fold(Supervised::new(), Supervised::term))
            .check(&net, &data)
    };
    assert_refused(with(&[Term::on("ot")]), &["\"ot\" is no activation"]);
    assert_refused(with(&[Term::on("out"), Term::on("out")]), &["two parts", "`name`"]);
    assert_refused(with(&[Term::on("out").against("0")]), &["term on \"out\"", "shape"]);
    assert_refused(with(&[Term::on("out").at(LossAt::From(5))]), &["steps are 1 to 4"]);

    let ragged =
        TensorMap::from([("inputs", Tensor::zeros([4, 3])), ("targets", Tensor::zeros([3]))]);
    assert_refused(Dataset::from_samples(ragged, Labelling::classes(2)), &["sample 3"]);
    let beyond =
        TensorMap::from([("inputs", Tensor::zeros([2, 3])), ("targets", Tensor::from([1.0, 2.0]))]);
    assert_refused(
        first_batch(&Dataset::from_samples(beyond, Labelling::classes(2))?, 2),
        &["sample 1 has 2"],
    );
    Ok(())
}

fn terms_are_their_sums_by_hand(device: &Device) -> Result<()> {
    let net = feedback_chain![
        Merger::new("top", Dense::new(2, 3, tanh), add),
        Dense::new(3, 3, tanh),
        Splitter::new("low"),
        Dense::new(3, 2, identity),
        Splitter::new("side"),
        Merger::new("low", Dense::new(3, 2, tanh), replace).delay(0),
        Splitter::new("top"),
    ];
    let (net, x, labels) =
        (patterned(net?).to(device), pattern("x", &[4, 3]).to(device), [0, 1, 1, 0]);
    let (expected, slopes) = with_gradient(&net, |net| {
        let (mut state, mut total) = (State::new(), Tensor::scalar(0.0).to(device));
        for step in 0..3 {
            let y;
            (state, y) = net.step(&state, &x)?;
            let deep = cross_entropy(&state["side"], &labels)? * [0.0, 0.25, 0.75][step];
            let errors =
                mse(&state["low"], &x)? * [0.0, 0.5, 0.5][step] + mse(&y, &state["side"])? / 3.0;
            total = total
                + cross_entropy(&y, &labels)? * (0.5 / 3.0)
                + state["low"].abs().mean() * (2.0 / 3.0)
                + deep * 0.3
                + errors;
        }
        Ok(total)
    })?;
    let terms = [
        Term::on("low").loss("mae".parse()?).weight(2.0),
        Term::on("side").against("target").at("0,1,3".parse()?).weight(0.3),
        Term::on("low").against("input").at(LossAt::From(2)).named("error"),
        Term::on("output").against("side").named("agreement"),
    ];
    let objective = terms.into_iter().fold(Supervised::new().output_weight(0.5), Supervised::term);
    let batch = Batch::new(x.clone(), labels.to_vec())?;
    for timing in [Timing::steps(3), Timing::steps(3).recompute(true)] {
        let objective = Supervised::build(&objective.clone().timesteps(timing).describe())?;
        let loss = |net: &FeedbackChain| {
            Ok(Objective::loss(&objective, net, &batch, &mut Context::training(0, 0))?
                .loss()
                .clone())
        };
        let (got, gradients) = with_gradient(&net, loss)?;
        assert_close(&got, &expected, 1e-5, "loss");
        assert_all_close(&gradients, &slopes, 1e-4, "gradient");
        let tested =
            Evaluator::new().objective(objective).evaluate(&net, &Dataset::new(&x, &labels)?)?;
        assert!((tested.loss - f64::from(expected.item()?)).abs() < 1e-5);
        assert_eq!(
            Vec::from_iter(tested.metrics.keys()),
            ["agreement", "error", "low", "output", "side"]
        );
    }
    Ok(())
}

#[test]
fn the_number_of_steps_is_drawn_evenly_while_training_alone() -> Result<()> {
    let counter = feedback_chain![Merger::new("sum", identity, add), Splitter::new("sum")]?;
    let objective = Supervised::new()
        .timesteps(Timing::steps(5).fewest_steps(2))
        .loss_at(LossAt::Last)
        .loss("mae".parse()?);
    let batch = Batch::with_targets(Tensor::ones([1, 1]), Tensor::zeros([1, 1]))?;
    let steps = |mut context: Context| {
        Objective::loss(&objective, &counter, &batch, &mut context).unwrap().loss().item().unwrap()
    };
    let drawn = Vec::from_iter((0..400).map(|step| steps(Context::training(7, step))));
    let counts =
        [2.0, 3.0, 4.0, 5.0].map(|count| drawn.iter().filter(|&&own| own == count).count());
    assert!(
        counts.iter().all(|count| (70..130).contains(count)) && counts.iter().sum::<usize>() == 400,
        "{counts:?}"
    );
    assert_eq!(steps(Context::testing()), 5.0);
    Ok(())
}

#[derive(Clone, Parameters)]
struct Shift(Param);

impl Layer for Shift {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        x.try_add(self.0.value())
    }

    fn describe(&self) -> Description {
        Description::new("Shift").with("width", self.0.shape()[0])
    }
}

#[derive(Clone, Parameters)]
struct Mean;

impl Merge for Mean {
    fn merge(&self, x: &Tensor, feedback: &[Tensor], _: &mut Context) -> Result<Tensor> {
        Ok(x.try_add(&feedback[0])? / 2.0)
    }

    fn describe(&self) -> Description {
        Description::new("mean")
    }
}

struct Quiet(usize);

impl Objective for Quiet {
    fn loss(&self, model: &dyn Cell, batch: &Batch, context: &mut Context) -> Result<Measured> {
        let outputs =
            model.run(&self.timing().unroll(model, batch.inputs())?, context)?.into_outputs();
        Ok(Measured::new(outputs[self.0 - 1].square().mean(), batch.len())
            .with("steps", Tensor::scalar(self.0 as f32)))
    }

    fn describe(&self) -> Description {
        Description::new("Quiet").with("steps", self.0)
    }

    fn timing(&self) -> Timing {
        self.0.into()
    }
}

#[test]
fn registered_types_work_in_files_and_checkpoints() -> Result<()> {
    let folder = tempdir().unwrap();
    let file = |out: &str, setting: &str| {
        let layers = "model.layers=['flatten',{type='Dense',outputs=10},{type='Chain',layers=[{type='Shift',width=10}]},{type='Merger',name='s',op='mean'},{type='Splitter',name='s'}]";
        let file = Experiment::new()
            .set(layers)?
            .set("data.digits={size=12,train_samples=20,test_samples=10}")?
            .set(setting)?;
        file.set("train.epochs=1")?
            .set_value("train.out", folder.path().join(out))?
            .device("cpu")
            .check()
    };
    assert_refused(
        file("none", "loss=quartic"),
        &["no type \"Shift\"", "no type \"mean\"", "no loss \"quartic\""],
    );
    register_layer("Shift", |settings| {
        Ok(Shift(Param::new([settings.get("width")?], Init::Normal)))
    })?;
    register_merge("mean", |_| Ok(Mean))?;
    register_loss("quartic", |_| {
        Ok(Loss::new("quartic", |y, batch| Ok((y - batch.targets(10)?).powf(4.0).mean())))
    })?;
    register_objective("Quiet", |settings| Ok(Quiet(settings.get("steps")?)))?;
    assert_refused(register_layer("Dense", |_| Ok(relu)), &["built in"]);
    register_layer("Nameless", |_| Ok(|x: &Tensor| x * 2.0))?;
    assert_refused(Model::build(&Description::new("Nameless")), &["implement `describe`"]);

    for (out, setting) in [
        ("loss", "objective.terms=[{on='s',against='target',loss='quartic'}]"),
        ("own", "objective={type='Quiet',steps=3}"),
    ] {
        let mut plan = file(out, setting)?;
        assert_eq!(plan.remarks(), [""; 0]);
        plan.train()?;
        let trained = Trained::load(plan.folder())?;
        let again =
            trained.evaluator()?.evaluate(trained.model(), &trained.task().test_data(None)?)?;
        assert_eq!(again, plan.test()?);
        assert_eq!(again.metrics.get("steps"), (out == "own").then_some(&3.0));
        assert_eq!(Experiment::of_checkpoint(plan.best())?.to_toml(), plan.to_toml());
    }

    // An objective of one's own scores no samples, but a sweep still compares them.
    let sweep = Experiment::load(folder.path().join("own"))?
        .set("sweep.objective.steps=[2, 3]")?
        .set_value("train.out", folder.path().join("sweep"))?;
    let table = Sweep::new(&sweep.device("cpu"))?.train()?;
    assert_eq!(Vec::from_iter(table.pairs[0].by_seed.iter().map(|test| test.samples)), [10]);
    Ok(())
}
