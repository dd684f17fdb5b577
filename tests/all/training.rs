//! The training loop.

use std::{fs, path::Path};

use feedbacknets::prelude::*;
use tempfile::tempdir;

use crate::{containers::Noise, support::*};

on_every_device!(training_steps_match_those_on_the_cpu);

fn training_steps_match_those_on_the_cpu(device: &Device) -> Result<()> {
    let data = Digits::new(0).size(12).dataset(5)?;
    let train = |device: &Device| {
        let mut net = zoo::build("lenet5-fb", data.sample_shape(), 10)?.to(device).init(1);
        let epochs = Trainer::new(Momentum::new(0.05))
            .batch(3)
            .epochs(3)
            .timesteps(2)
            .validation(&data)
            .fit(&mut net, &data)?;
        let losses: Vec<_> = epochs
            .iter()
            .flat_map(|epoch| &epoch.validation)
            .map(|result| result.loss as f32)
            .collect();
        assert!(losses[2] < 0.95 * losses[0], "{losses:?}");
        Ok::<_, Error>((Tensor::from(losses), net.weights()))
    };
    let (got, expected) = (train(device)?, train(&Device::cpu())?);
    assert_close(&got.0, &expected.0, 1e-4, "losses");
    assert_all_close(&got.1, &expected.1, 1e-3, "weights");
    Ok(())
}

/// The class is whether the first two features have the same sign.
pub fn quadrants(seed: u64, samples: usize) -> Dataset {
    let inputs = Rng::new(seed).normal([samples, 3]);
    let labels: Vec<_> =
        inputs.to_vec().unwrap().chunks(3).map(|x| usize::from(x[0] * x[1] > 0.0)).collect();
    Dataset::new(&inputs, &labels).unwrap()
}

#[test]
fn a_feedback_network_learns_what_no_line_separates() -> Result<()> {
    let hidden = Merger::new("out", Dense::new(2, 16, tanh), add);
    let mut net = feedback_chain![
        Dense::new(3, 16, relu),
        hidden,
        Dense::new(16, 2, identity),
        Splitter::new("out")
    ]?
    .init(1);
    Trainer::new(Adam::new(0.03)).epochs(25).fit(&mut net, &quadrants(1, 640))?;
    let result = Evaluator::new().evaluate(&net, &quadrants(2, 300))?;
    assert!(result.accuracy > Some(0.85), "{result:?}");
    assert_eq!((result.samples, result.accuracy_by_timestep.len()), (300, 4));
    Ok(())
}

#[test]
fn evaluation_counts_each_timestep_and_weighs_a_short_batch_by_its_size() -> Result<()> {
    // The logits are x, then x + [2, 0].
    let net = feedback_chain![
        Splitter::new("x"),
        Merger::new(
            "x",
            |x: &Tensor| x.abs().sum_along(1).map(|sum| sum * Tensor::from([2.0, 0.0])),
            add
        )
    ]?;
    let data = Dataset::new(&Tensor::from([[0.0, 1.0], [0.0, 1.0], [0.0, 1.0]]), &[0, 0, 1])?;
    let result = Evaluator::new().timesteps(2).batch(2).evaluate(&net, &data)?;
    assert_eq!(
        (result.accuracy_by_timestep, result.accuracy),
        (vec![1.0 / 3.0, 2.0 / 3.0], Some(2.0 / 3.0))
    );
    assert!((result.loss - ((1.0 + 1_f64.exp()).ln() - 0.5)).abs() < 1e-6);

    let prediction = &Evaluator::new().timesteps(2).predict(&net, &Tensor::from([[0.0, 1.0]]))?[0];
    assert_eq!(
        (prediction.class, &prediction.logits_by_timestep),
        (0, &vec![vec![0.0, 1.0], vec![2.0, 1.0]])
    );
    assert!((prediction.probability - 1.0 / (1.0 + (-1_f32).exp())).abs() < 1e-6);
    Ok(())
}

/// Fails at its call number `at`, as if the process had died there.
fn dying(at: usize) -> impl Layer + Clone {
    let calls = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
    move |x: &Tensor| match calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == at {
        true => Err(Error::invalid("killed")),
        false => Ok(x.clone()),
    }
}

fn run(out: &Path, dies_at: usize) -> Result<Weights> {
    let mut net = feedback_chain![Noise, small_net(), dying(dies_at)]?.init(1);
    let trainer =
        Trainer::new(Adam::new(0.05)).epochs(3).batch(8).timesteps(2).validation(&quadrants(2, 8));
    trainer
        .out(Checkpoints::new(out).every_steps(2).resume(true))
        .fit(&mut net, &quadrants(1, 37))?;
    Ok(net.weights())
}

pub fn metrics(out: &Path) -> Vec<Epoch> {
    let lines = fs::read_to_string(out.join("metrics.jsonl")).unwrap();
    let mut epochs: Vec<Epoch> =
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    epochs.iter_mut().for_each(|epoch| epoch.seconds = 0.0);
    epochs
}

#[test]
fn a_resumed_run_ends_exactly_as_one_that_never_stopped() -> Result<()> {
    let whole = tempdir().unwrap();
    let expected = run(whole.path(), usize::MAX)?;
    assert_eq!(metrics(whole.path()).len(), 3);
    for dies_at in (1..36).step_by(2) {
        let folder = tempdir().unwrap();
        assert_refused(run(folder.path(), dies_at), &["killed"]);
        assert_all_close(&run(folder.path(), usize::MAX)?, &expected, 0.0, "weights");
        assert_eq!(metrics(folder.path()), metrics(whole.path()));
    }
    Ok(())
}

#[test]
fn the_best_checkpoint_is_chosen_by_the_validation_data() -> Result<()> {
    let (folder, data) = (tempdir().unwrap(), quadrants(1, 200));
    // With the classes swapped, the validation data gets worse as the model learns.
    let swapped = Dataset::new(data.batches(200)?.next().unwrap()?.inputs(), &{
        data.batches(200)?
            .next()
            .unwrap()?
            .labels()
            .iter()
            .map(|label| 1 - label)
            .collect::<Vec<_>>()
    })?;
    let mut trainer =
        Trainer::new(Adam::new(0.03)).epochs(8).batch(20).validation(&swapped).out(folder.path());
    let epochs = trainer.fit(&mut small_net().init(1), &data)?;
    let accuracy = |epoch: &Epoch| epoch.validation.as_ref().unwrap().accuracy.unwrap();
    let best = epochs.iter().max_by(|a, b| accuracy(a).total_cmp(&accuracy(b))).unwrap();
    assert!(best.step < 80);
    assert_eq!(Checkpoint::load(folder.path().join("best.ckpt"))?.step(), Some(best.step));
    assert_eq!(Checkpoint::load(folder.path().join("last.ckpt"))?.step(), Some(80));
    Ok(())
}

#[test]
fn an_earlier_or_running_run_is_never_overwritten() -> Result<()> {
    let (folder, data) = (tempdir().unwrap(), quadrants(1, 16));
    let trainer = |rate| Trainer::new(Adam::new(rate)).out(folder.path());
    let resumed =
        |rate| Trainer::new(Adam::new(rate)).out(Checkpoints::new(folder.path()).resume(true));
    let meanwhile = |_: &mut Run| {
        assert_refused(resumed(0.1).fit(&mut small_net(), &data), &["another run"]);
        Ok(())
    };
    trainer(0.1).on_epoch(meanwhile).fit(&mut small_net(), &data)?;
    let before = fs::read(folder.path().join("last.ckpt")).unwrap();

    assert_refused(
        trainer(0.1).fit(&mut small_net(), &data),
        &["earlier run", "`train.resume = true`"],
    );
    let changed = resumed(0.2).batch(4).fit(&mut small_net().to_tree(), &quadrants(2, 16));
    assert_refused(changed, &["architecture", "batch was 64 and is now 4", "data was", "rate=0.2"]);
    assert_eq!(fs::read(folder.path().join("last.ckpt")).unwrap(), before);
    Ok(())
}

#[test]
fn a_loss_that_is_not_finite_stops_the_run_and_keeps_the_good_checkpoint() -> Result<()> {
    let folder = tempdir().unwrap();
    let mut model = chain![Dense::new(3, 2, identity), |x: &Tensor| x.exp()].init(1);
    let mut trainer = Trainer::new(Descent::new(30.0))
        .batch(4)
        .out(Checkpoints::new(folder.path()).every_steps(1));
    let error =
        assert_refused(trainer.fit(&mut model, &quadrants(1, 64)), &["at step", "learning rate"]);
    assert!(matches!(error.kind(), ErrorKind::Diverged { .. }));
    let kept = Checkpoint::load(folder.path().join("last.ckpt"))?;
    assert!(error.to_string().contains(&format!("at step {}", kept.step().unwrap() + 1)));
    assert!(kept.weights().iter().all(|(_, tensor)| tensor.sum().item().unwrap().is_finite()));
    assert_eq!(model.weights()["0.weight"].to_vec()?, kept.weights()["0.weight"].to_vec()?);
    Ok(())
}

#[test]
fn two_calls_of_fit_are_two_epochs() -> Result<()> {
    let (data, start) = (quadrants(1, 16), chain![Dense::new(3, 2, identity)].init(0));
    let trainer = || Trainer::new(Adam::default()).batch(4);
    let (mut once, mut twice, mut again) = (start.clone(), start, trainer());
    trainer().epochs(2).fit(&mut once, &data)?;
    again.fit(&mut twice, &data)?;
    again.fit(&mut twice, &data)?;
    assert_eq!(once.weights()["0.weight"].to_vec()?, twice.weights()["0.weight"].to_vec()?);
    Ok(())
}

#[test]
fn what_would_end_a_run_later_is_refused_at_its_start() -> Result<()> {
    let (model, data) = (chain![Dense::new(3, 2, identity), BatchNorm::new(2)], quadrants(1, 17));
    assert_refused(
        Trainer::new(Adam::default()).batch(4).check(&model, &data),
        &["no sample alone"],
    );
    Trainer::new(Adam::default()).batch(5).check(&model, &data)?;
    let (sound, spoilt) = (Tensor::ones([2, 2]), Tensor::from([[0.0, 1.0], [f32::NAN, 1.0]]));
    assert_refused(Dataset::new(&spoilt, &[0, 1]), &["sample 1", "NaN"]);
    assert_refused(Dataset::regression(&sound, &spoilt), &["sample 1", "NaN"]);
    Ok(())
}

#[test]
fn a_single_step_takes_the_usual_loss_of_multi_label_data() -> Result<()> {
    let data = Dataset::multi_label(&Tensor::zeros([1, 2]), &Tensor::from([[1.0, 0.0]]))?;
    let batch = data.batches(1)?.next().unwrap()?;
    let loss = Trainer::new(Adam::default()).step(&mut Dense::new(2, 2, identity), &batch)?;
    assert!((loss.item()? - std::f32::consts::LN_2).abs() < 1e-6);
    Ok(())
}

#[test]
fn wrong_settings_are_refused_before_anything_is_written() {
    let (folder, data) = (tempdir().unwrap(), quadrants(1, 16));
    let trainer = || Trainer::new(Adam::default()).out(folder.path().join("run"));
    assert_refused(trainer().batch(0).fit(&mut small_net(), &data), &["batch size"]);
    assert_refused(trainer().timesteps(0).fit(&mut small_net(), &data), &["timesteps"]);
    assert_refused(
        trainer().loss_at(LossAt::Weighted(vec![1.0])).fit(&mut small_net(), &data),
        &["1 loss weights for 4"],
    );
    assert_refused(
        trainer().fit(&mut chain![Dense::new(3, 5, relu)], &data),
        &["[1, 2]", "[1, 5]"],
    );
    assert_refused(trainer().fit(&mut chain![Dense::new(4, 2, relu)], &data), &["layer 0 (Dense)"]);
    assert!(!folder.path().join("run").exists());
}
