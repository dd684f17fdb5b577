//! What only a GPU has: its traffic with the host, its memory, its faults and half precision.

use std::{env, fs, process::Command, thread};

use feedbacknets::prelude::*;
use feedbacknets_core::Traffic;
use tempfile::tempdir;

use crate::{cli::Shell, support::*};

/// All tests share the device, so one that counts starts itself again, and does its work there.
fn ran_alone() -> bool {
    if env::var_os("ALONE").is_some() {
        return false;
    }
    let (name, mut own) =
        (thread::current().name().unwrap().to_owned(), Command::new(env::current_exe().unwrap()));
    let report =
        String::from_utf8(own.args(["--exact", &name]).env("ALONE", "1").output().unwrap().stdout)
            .unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
    true
}

/// That of a step after the first, which uploads what stays the same.
fn traffic(model: Model, shape: &[usize], label: usize) -> Result<(u64, u64)> {
    let (mut model, mut trainer) =
        (model.to(&Device::gpu()?), Trainer::new(Adam::default()).timesteps(3));
    let mut step = |labels: Vec<usize>| {
        trainer.step(&mut model, &Batch::new(Tensor::ones([&[2], shape].concat()), labels)?)
    };
    step(vec![0, 0])?;
    // Labels that were uploaded lately would not count.
    let (loss, traffic) = Traffic::of(|| step(vec![1, label]));
    assert!(loss?.item()?.is_finite());
    Ok((traffic.read_backs, traffic.uploads))
}

#[test]
fn a_step_reads_nothing_back_and_uploads_only_its_batch() -> Result<()> {
    if ran_alone() {
        return Ok(());
    }
    let layers = "model.layers=[
        { type = 'Embedding', tokens = 3, features = 4 },
        { type = 'Merger', name = 'z' },
        { type = 'Dropout', probability = 0.2 },
        { type = 'MultiHeadAttention', heads = 2, causal = true, dropout = 0.1 },
        { type = 'BatchNorm', timesteps = 2 },
        { type = 'Splitter', name = 'z' },
        { type = 'Upsample', size = [7], linear = true },
        'flatten',
        { type = 'Dense', outputs = 2 },
    ]";
    let model = Experiment::new().set(layers)?.model(&[5], 2)?;
    assert_eq!(traffic(model, &[5], 0)?, (0, 2));
    for (label, name) in (1..).zip(zoo::NAMES) {
        let model = Model::new(zoo::build(name, &[1, 28, 28], 10)?);
        assert_eq!(traffic(model, &[1, 28, 28], label)?, (0, 2), "{name}");
    }

    let (_, counted) = Traffic::of(|| Tensor::ones([3]).to(&Device::gpu()?).exp().to_vec());
    assert!(counted.read_backs == 1 && counted.uploads == 1 && counted.launches > 0);
    Ok(())
}

#[test]
fn an_equilibrium_is_looked_at_only_every_few_steps() -> Result<()> {
    let net = feedback_chain![
        Merger::new("z", Dense::new(6, 6, tanh), add),
        |z: &Tensor| z * 0.25,
        Splitter::new("z")
    ]?;
    let (net, x) = (patterned(net), pattern("x", &[3, 6]));
    for solver in [Solver::Plain, Solver::Anderson, Solver::Broyden] {
        let model = Equilibrium::new(net.clone()).solver(solver).tolerance(1e-5);
        let (expected, model) = (model.solve(&x)?, model.to(&Device::gpu()?));
        let (settled, traffic) = Traffic::of(|| model.solve(&x));
        let settled = settled?;
        assert_eq!(traffic.read_backs as usize * 4, settled.steps);
        assert!(settled.steps < expected.steps + 8, "{solver:?}: {} steps", settled.steps);
        assert_close(&settled.output, &expected.output, 1e-4, "output");
    }
    Ok(())
}

#[test]
fn a_gpu_draws_the_numbers_of_the_host() -> Result<()> {
    let (device, mut own, mut host) = (Device::gpu()?, Rng::new(7), Rng::new(7));
    for count in [1, 3, 1001] {
        assert_close(&own.normal_on([count], &device)?, &host.normal([count]), 1e-4, "normal");
        assert_eq!(own.bits(), host.bits());
    }
    let (x, context) = (Tensor::ones([3, 997]), || Context::training(5, 2));
    for layer in [Dropout::new(0.3), Dropout::new(1.0)] {
        let on_gpu = layer.forward(&x.to(&device), &mut context())?;
        assert_eq!(on_gpu.to_vec()?, layer.forward(&x, &mut context())?.to_vec()?);
    }
    Ok(())
}

#[test]
fn the_kernel_of_group_norm_matches_the_cpu() -> Result<()> {
    for (shape, groups, affine, activated) in [
        (&[3, 6, 13, 11][..], 2, true, true),
        (&[2, 4, 5], 4, true, false),
        (&[5, 9], 1, false, true),
    ] {
        let norm = Description::new("GroupNorm")
            .with("groups", groups)
            .with("channels", shape[1])
            .with("affine", affine);
        let norm = Chain::build(&Description::new("Chain").with_parts("layers", [norm]))?;
        let model = patterned(if activated { norm.then(relu) } else { norm });
        let results = |device: &Device| {
            let (model, x) = (model.clone().to(device), (pattern("x", shape) + 30.0).to(device));
            let loss = |model: &Chain, x: &Tensor| {
                Ok((model.call(x)? * pattern("y", shape).to(device)).sum())
            };
            let mut all = TensorMap::clone(&*gradient(&model, |model| loss(model, &x))?);
            all.insert("x", gradient(&x, |x| loss(&model, x))?);
            all.insert("y", model.call(&x)?);
            Ok::<_, Error>(all)
        };
        assert_all_close(&results(&Device::gpu()?)?, &results(&Device::cpu())?, 2e-4, "group norm");
    }
    Ok(())
}

#[test]
fn a_wrong_token_is_never_taken_for_another() -> Result<()> {
    let layer = Embedding::new(3, 2).to(&Device::gpu()?);
    let x = Tensor::from([[2.0, 3.0, -1.0, 0.5]]).to(&Device::gpu()?);
    let rows = layer.forward(&x, &mut Context::training(0, 0))?.to_vec()?;
    assert_eq!(rows[..2], layer.weight().value().to_vec()?[4..]);
    assert!(rows[2..].iter().all(|value| value.is_nan()), "{rows:?}");
    assert_refused(layer.call(&x), &["a token must be"]);
    Ok(())
}

#[test]
fn half_precision_follows_f32_and_resumes_with_its_scale() -> Result<()> {
    let (data, folder) = (Digits::new(0).size(12).dataset(16)?, tempdir().unwrap());
    let layers =
        chain![Conv::new([3, 3], 1, 4, tanh), flatten, Dense::new(400, 10, identity)].init(0);
    let train = |precision, epochs, out: &str| {
        let (mut model, out) = (layers.clone().to(&Device::gpu()?), folder.path().join(out));
        let trainer = Trainer::new(Descent::new(1e-3)).precision(precision).batch(4).epochs(epochs);
        // So that the first scales overflow.
        let objective = Supervised::new().output_weight(256.0);
        let mut trainer = trainer.objective(objective).out(Checkpoints::new(out).resume(true));
        trainer.fit(&mut model, &data).map(|_| model.weights())
    };
    assert_all_close(&train(Precision::F16, 1, "broken")?, &layers.weights(), 0.0, "left out");
    let whole = train(Precision::F16, 3, "whole")?;
    assert_ne!(whole["0.weight"].to_vec()?, layers.weights()["0.weight"].to_vec()?);
    assert_all_close(&train(Precision::F16, 3, "broken")?, &whole, 1e-5, "resumed");
    assert_refused(train(Precision::F32, 4, "broken"), &["precision was f16"]);

    let batch = first_batch(&data, 8)?;
    let change = |precision, device: &Device| {
        let (mut model, mut trainer) =
            (layers.clone().to(device), Trainer::new(Descent::new(1.0)).precision(precision));
        trainer.step(&mut model, &batch)?;
        Ok::<_, Error>(
            model.weights()["2.weight"].to(&Device::cpu()) - &layers.weights()["2.weight"],
        )
    };
    let (half, full) =
        (change(Precision::F16, &Device::gpu()?)?, change(Precision::F32, &Device::cpu())?);
    assert_close(&half, &full, 5e-3, "a step");
    assert!((half - &full).abs().sum().item()? > 1e-4 * full.abs().sum().item()?, "it is rounded");
    assert_refused(change(Precision::Bf16, &Device::cpu()), &["cpu cannot compute in bf16"]);
    Ok(())
}

#[test]
fn running_out_of_memory_is_an_error_with_advice() {
    let shell = Shell::new();
    let grow = |scale| format!("{{ type = 'Upsample', scale = {scale} }}");
    let end = "'GlobalMeanPool', 'flatten', { type = 'Dense', outputs = '$classes' }";
    fs::write(shell.path().join("seen.toml"), format!("model.layers = [{}, {end}]", grow(1024)))
        .unwrap();
    shell.refuses(
        "check seen.toml --data data.npz --device gpu",
        &["a tensor of", "gpu:0", "smaller batch"],
    );

    // `--inference` makes no estimate, so here the device itself refuses.
    fs::write(shell.path().join("own.toml"), format!("model.layers = [{}, {end}]", grow(64)))
        .unwrap();
    shell.refuses(
        "bench --model own.toml --batch 64 --inference --device gpu",
        &["run out of memory", "`accumulate`", "`recompute`"],
    );
}

#[test]
fn a_run_that_runs_out_of_memory_keeps_its_checkpoint() -> Result<()> {
    let (device, folder) = (Device::gpu()?, tempdir().unwrap());
    let mut model = chain![flatten, Dense::new(144, 10, identity)].to(&device);
    let trainer = Trainer::new(Adam::default()).batch(4).epochs(2).out(folder.path());
    let mut trainer = trainer.on_step(|run| {
        if run.step() == 3 {
            let huge = Tensor::full_on(
                [device.memory().unwrap().largest_buffer as usize / 2],
                0.0,
                &device,
            );
            run.model_mut().update(&mut |_, param| param.with_value(param.value() + huge.sum()));
        }
        Ok(())
    });
    assert_refused(
        trainer.fit(&mut model, &Digits::new(0).size(12).dataset(8)?),
        &["run out of memory"],
    );
    assert_eq!(Checkpoint::load(folder.path().join("last.ckpt"))?.step(), Some(2));
    Ok(())
}

#[test]
fn the_memory_of_the_device_is_flat_over_epochs() -> Result<()> {
    if ran_alone() {
        return Ok(());
    }
    let (device, data, mut held) =
        (Device::gpu()?, Digits::new(0).size(12).dataset(8)?, Vec::new());
    let mut model = chain![flatten, Dense::new(144, 10, identity)].to(&device);
    // Adam's settings change at each step, and would take long to fill CubeCL's cache of the last 512.
    let trainer = Trainer::new(Descent::new(0.01)).batch(2).epochs(25).validation(&data);
    let mut trainer = trainer.augmentation(Augmentation::new().flip()).on_epoch(|_| {
        held.extend(device.memory().map(|memory| memory.held));
        Ok(())
    });
    trainer.fit(&mut model, &data)?;
    thread::scope(|scope| scope.spawn(|| trainer.fit(&mut model, &data)).join().unwrap())?;
    drop(trainer);
    assert!(held.len() == 50 && held[24] > 0 && held[49] <= held[24] + held[24] / 100, "{held:?}");
    Ok(())
}

#[test]
fn bench_counts_and_adam_takes_one_launch_for_a_parameter() {
    let shell = Shell::new();
    let counts = |layer: &str| {
        let last = "{ type = 'Dense', outputs = '$classes' }";
        fs::write(
            shell.path().join("own.toml"),
            format!("model.layers = ['flatten', {layer}, {last}]"),
        )
        .unwrap();
        let line = &shell
            .json("bench --model own.toml --input-shape 4 --batch 2 --seconds 0 --device gpu")[0];
        ["read_backs", "uploads", "launches"].map(|key| line[key].as_u64().unwrap())
    };
    let [without, with] = ["false", "true"]
        .map(|bias| counts(&format!("{{ type = 'Dense', outputs = 4, bias = {bias} }}")));
    // A bias takes a launch to add it, one for its gradient, and the optimiser's.
    assert_eq!(with, [0, 2, without[2] + 3]);
}

#[test]
fn the_test_of_a_device_reports_each_family() {
    let lines = Shell::new().json("devices --test");
    assert_eq!(lines[0]["device"]["name"], "gpu:0");
    for line in lines.iter().filter(|line| line.get("workload").is_some()) {
        assert!(line["read_backs"] == 0 && line["uploads"].as_u64() <= Some(2), "{line}");
    }
    assert_eq!(
        lines.iter().filter(|line| line.get("family").is_some() && line["passed"] == true).count(),
        10
    );
}

#[test]
fn the_gradient_of_a_filter_is_summed_in_single_precision() -> Result<()> {
    let (conv, x) =
        (patterned(Conv::new([3, 3], 2, 2, identity).no_bias()), pattern("x", &[32, 2, 56, 56]));
    let slope = |precision: Precision, device: &Device| {
        let found = precision.during(|| {
            gradient(&conv.to(device), |conv| Ok(conv.call(&x)?.square().mean() * 1024.0))
        });
        found.map(|found| found["weight"].to(&Device::cpu()))
    };
    let (half, full) =
        (slope(Precision::F16, &Device::gpu()?)?, slope(Precision::F32, &Device::cpu())?);
    let error = ((half - &full).square().sum() / full.square().sum()).sqrt().item()?;
    println!("the gradient is off by {error}");
    assert!(error < 2e-3, "{error}");
    Ok(())
}

#[test]
fn a_users_panic_is_no_fault_of_the_card() -> Result<()> {
    let mut model = Dense::new(2, 2, identity).to(&Device::gpu()?);
    let (data, mut trainer) = (
        Dataset::new(&Tensor::ones([2, 2]), &[0, 1])?,
        Trainer::new(Adam::default()).on_step(|_| panic!("mine")),
    );
    let cause =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| trainer.fit(&mut model, &data)));
    assert_eq!(cause.unwrap_err().downcast_ref(), Some(&"mine"));
    Ok(())
}
