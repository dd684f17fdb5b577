//! The examples of published networks, against their papers' equations in `fixtures/published.py`.

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::support::*;

on_every_device!(
    prednet_is_the_papers,
    hgru_is_the_papers,
    deq_has_the_gradient_of_torchdeq,
    the_parts_match_pytorch
);

/// With the weights of the pattern, of which those called `factor` lie around `centre`.
fn model(
    file: &Experiment,
    shape: &[usize],
    classes: usize,
    (factor, centre): (&str, f32),
    device: &Device,
) -> Result<Model> {
    let mut model = patterned(file.model(shape, classes)?);
    model.update(&mut |name, param| {
        param.with_value(param.value() + f32::from(name == factor) * centre)
    });
    Ok(model.to(device))
}

fn check(
    name: &str,
    model: &Model,
    run: impl Fn(&Model) -> Result<(Vec<Tensor>, Tensor)>,
) -> Result<()> {
    let (expected, mut outputs) =
        (read_weights(fixture("published.safetensors"))?.scope(name), Vec::new());
    let (loss, gradients) = with_gradient(model, |model| {
        let loss;
        (outputs, loss) = run(model)?;
        Ok(loss)
    })?;
    assert_all_close(&numbered(&outputs).map(digest), &expected.scope("outputs"), 1e-4, name);
    assert_close(&digest(&loss), &expected["loss"], 1e-5, name);
    assert_all_close(&gradients.map(digest), &expected.scope("gradients"), 2e-4, name);
    Ok(())
}

fn prednet_is_the_papers(device: &Device) -> Result<()> {
    let model =
        model(&Experiment::load(example("prednet.toml"))?, &[1, 8, 8], 1, ("", 0.0), device)?;
    let (video, timing) = (pattern("x", &[2, 4, 1, 8, 8]).abs().to(device), Timing::frames());
    let objective = Supervised::new()
        .timesteps(timing)
        .output_weight(0.0)
        .term(Term::on("e0").loss("mae".parse()?).at(LossAt::From(2)));
    let batch = Dataset::from_samples(
        TensorMap::from([("inputs", video.clone())]),
        Labelling::of(TargetKind::Unlabelled),
    )?;
    let batch = first_batch(&batch, 2)?.to(device);
    check("prednet", &model, |model| {
        let outputs =
            model.run(&Unroll::frames(&video)?, &mut Context::automatic())?.into_outputs();
        Ok((
            outputs,
            Objective::loss(&objective, model, &batch, &mut Context::training(0, 0))?
                .loss()
                .clone(),
        ))
    })
}

fn hgru_is_the_papers(device: &Device) -> Result<()> {
    let model =
        model(&Experiment::load(example("hgru.toml"))?, &[1, 7, 7], 2, ("1.eta", 1.0), device)?;
    let labels =
        Vec::from_iter(pattern("y", &[2, 7, 7]).to_vec()?.iter().map(|&y| usize::from(y > 0.0)));
    check("hgru", &model, |model| {
        let logits = model.unroll(&pattern("x", &[2, 1, 7, 7]).abs().to(device), 8)?;
        let loss = cross_entropy(&logits[7].permute([0, 2, 3, 1])?.reshape([98, 2])?, &labels)?;
        Ok((logits, loss))
    })
}

fn deq_has_the_gradient_of_torchdeq(device: &Device) -> Result<()> {
    for solver in ["plain", "anderson", "broyden"] {
        let file = Experiment::load(example("deq.toml"))?.set_value("time.solver", solver)?;
        let file = file
            .set("time.tolerance=3e-6")?
            .set("time.max_steps=200")?
            .set("time.jacobian_penalty=0")?;
        check(
            "deq",
            &model(&file, &[1, 12, 12], 10, ("2.feedback.0.weight_g", 0.5), device)?,
            |model| {
                let logits = model.unroll(&pattern("x", &[3, 1, 12, 12]).to(device), 1)?;
                let loss = cross_entropy(&logits[0], &[0, 7, 4])?;
                Ok((logits, loss))
            },
        )?;
    }
    Ok(())
}

fn the_parts_match_pytorch(device: &Device) -> Result<()> {
    let file = Experiment::new().set(
        "model.layers=[
            { type = 'Merger', name = 'top', op = 'gain', fit = true },
            { type = 'ConvGRUCell', kernel = 3, outputs = 4 },
            { type = 'PerStep', steps = 2, layer = { type = 'GroupNorm', groups = 2 } },
            { type = 'Conv', kernel = 3, outputs = 5, padding = 1, stride = 2 },
            { type = 'RMSNorm', shape = [3, 3] },
            { type = 'Splitter', name = 'top', time_constant = 2, learn_time_constant = true },
        ]",
    )?;
    check("parts", &model(&file, &[3, 6, 6], 5, ("", 0.0), device)?, |model| {
        let outputs = model.unroll(&pattern("x", &[2, 3, 6, 6]).to(device), 3)?;
        let loss = Tensor::concat(&outputs, 0)?.square().mean();
        Ok((outputs, loss))
    })
}

#[test]
fn each_example_trains_and_resumes_to_the_same_bits() -> Result<()> {
    let digits = "data={source='digits',digits={size=12,train_samples=30,test_samples=10}}";
    let frames = "data.digits={size=12,frames=3,train_samples=30,test_samples=10}";
    let curves = "data.curves={size=16,train_samples=30,test_samples=10}";
    for (name, data) in
        [("prednet", frames), ("hgru", curves), ("deq", digits), ("frugal_blt", digits)]
    {
        let folder = tempdir().unwrap();
        let file = Experiment::load(example(&format!("{name}.toml")))?.set(data)?.device("cpu");
        let file = file.set("train.epochs=2")?.set("train.batch=8")?.resume(true);
        let train = |out: &str, stop: u64| {
            let mut plan = file.clone().set_value("train.out", folder.path().join(out))?.check()?;
            plan = plan.trainer(|trainer| {
                trainer.on_step(move |run| {
                    if run.step() == stop {
                        run.stop();
                    }
                    Ok(())
                })
            });
            plan.train()?;
            read_weights(plan.folder().join("last.ckpt"))
        };
        let (whole, early) = (train("whole", 0)?, train("broken", 5)?);
        assert!(
            whole
                .iter()
                .any(|(name, weight)| weight.to_vec().unwrap() != early[name].to_vec().unwrap())
        );
        assert_all_close(&train("broken", 0)?, &whole, 0.0, name);
    }
    Ok(())
}
