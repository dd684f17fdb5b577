//! What is given is used or named, a number is what its name says, and limits of the process are errors.

use std::{
    fs,
    process::{Command, Stdio},
};

use feedbacknets::prelude::*;
use feedbacknets_data::read_npz;

use crate::{
    cli::{Shell, assert_fails},
    support::*,
};

const TRAIN: &str = "train --model mlp --data data.npz --epochs 1";

#[test]
fn arrays_that_play_no_part_are_named() -> Result<()> {
    let warnings = |names: &[&str]| {
        let add = |all: Arrays, name: &&str| all.numbers(name, [0.0, 1.0].repeat(5), [10, 1]);
        let data = Data::load(Source::of_arrays(names.iter().try_fold(Arrays::new(), add)?))?;
        Ok::<_, Error>(data.remarks().join("\n"))
    };
    let parts = ["x_train", "y_train", "x_test", "y_test"];
    assert_eq!(warnings(&parts)?, "");
    assert!(
        warnings(&[&parts[..], &["x_train_raw", "subject"]].concat())?
            .ends_with(r#": "subject", "x_train_raw""#)
    );
    assert!(warnings(&["x", "y", "mask"])?.starts_with("warning: "));
    Ok(())
}

#[test]
fn weights_under_another_ending_are_said_to_be_safetensors() {
    let shell = Shell::new();
    shell.run(&format!("{TRAIN} --out run"));
    assert!(shell.run("export run w.h5").1.contains("warning: w.h5 is a safetensors file"));
    assert!(!shell.run("export run w.safetensors").1.contains("warning"));
}

#[test]
fn a_part_without_any_target_has_no_loss() -> Result<()> {
    let arrays = Arrays::new()
        .numbers("x_train", vec![1.0; 8], [2, 1, 2, 2])?
        .numbers("y_train", [0.0, 1.0].repeat(4), [2, 2, 2])?
        .numbers("x_test", vec![1.0; 8], [2, 1, 2, 2])?
        .numbers("y_test", vec![255.0; 8], [2, 2, 2])?;
    let data = Data::load(Source::of_arrays(arrays).targets_per(Per::Pixel).ignore_value(255.0))?;
    let model = Conv::new([1, 1], 1, 2, identity);
    assert!(Evaluator::new().evaluate(&model, data.train())?.loss > 0.0);
    assert_refused(Evaluator::new().evaluate(&model, data.test()), &["every target", "ignored"]);
    Ok(())
}

#[test]
fn stimuli_that_are_close_keep_their_distance_beside_others_that_are_far() -> Result<()> {
    let (shell, rng) = (Shell::new(), &mut Rng::new(0));
    let x = rng.normal([2, 100]).select(0, &[0, 0, 1, 1])? + rng.normal([4, 100]) * 1e-4;
    let trained =
        Trained::of(&Checkpoint::new(&chain![identity]).with_task(Task::new([100], 0..100, 1)))?;
    let (stimuli, path) = (Dataset::new(&x, &[0; 4])?.into(), shell.path().join("seen.npz"));
    Recording::of(["0"]).dissimilarities(Distance::Euclidean).write(&trained, &stimuli, &path)?;
    let (found, x) = (read_npz(&path, |name| name == "0.rdm")?["0.rdm"].to_vec()?, x.to_vec()?);
    for (at, found) in found.into_iter().enumerate() {
        let squares =
            (0..100).map(|unit| f64::from(x[at / 4 * 100 + unit] - x[at % 4 * 100 + unit]).powi(2));
        let expected = squares.sum::<f64>().sqrt() as f32;
        assert!((found - expected).abs() <= 1e-2 * expected, "{found} for {expected}");
    }
    Ok(())
}

#[test]
fn a_sweep_takes_a_folder_beside_a_single_run_and_keeps_its_interval_in_bounds() {
    let shell = Shell::new();
    fs::write(
        shell.path().join("m.toml"),
        "model.layers = ['flatten', { type = 'Dense', outputs = '$classes' }]",
    )
    .unwrap();
    shell.run("train m.toml --data data.npz --epochs 1");
    for _ in 0..2 {
        let table = shell
            .json("sweep m.toml --data data.npz --epochs 1 --set sweep.seed=[0,1,2]")
            .remove(0);
        let [mean, low] = [&table["rows"][0]["mean"], &table["rows"][0]["interval"][0]]
            .map(|share| share.as_f64().unwrap());
        assert!(mean < 0.3 && low == 0.0, "{table}");
    }
    assert_eq!(fs::read_dir(shell.path().join("runs")).unwrap().count(), 2);
}

#[test]
fn a_line_break_in_a_name_does_not_forge_an_answer() {
    let shell = Shell::new();
    shell.run(&format!("{TRAIN} --out run"));
    fs::copy(fixture("files/grey.png"), shell.path().join("a\nb.png")).unwrap();
    let answer = shell.run("predict run a\nb.png").0;
    assert!(answer.starts_with("a\\u000ab.png: ") && answer.lines().count() == 1, "{answer}");
}

#[test]
fn limits_on_files_and_address_space_give_errors() {
    let shell = Shell::new();
    let limited = |limit: &str, line: &str| {
        let mut command = Command::new("sh");
        let script = format!("ulimit {limit} && exec \"$0\" {line} --device cpu --threads 1");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_feedbacknets")]).current_dir(shell.path());
        command
    };
    shell.run(&format!("{TRAIN} --out run"));
    assert_fails(limited("-f 4", "export run w.safetensors"), &["cannot write w.safetensors"]);
    assert_eq!(fs::read_dir(shell.path()).unwrap().count(), 2);
    assert_fails(
        limited("-v 2000000", "check --model blt --batch 16384"),
        &["this process has 2.0 GB"],
    );
}

#[test]
fn a_term_without_targets_is_a_mean_over_samples_whatever_the_classes_weigh() -> Result<()> {
    let labels = Vec::from_iter((0..30).map(|sample| sample % 3));
    let x = pattern("x", &[30, 3]) * Tensor::from([1.0, 3.0, 5.0].repeat(10)).reshape([30, 1])?;
    let (data, term) = (Dataset::new(&x, &labels)?, f64::from(x.square().mean().item()?));
    let loss = Loss::build(&Description::new("cross_entropy").with("class_weights", [1, 5, 25]))?;
    let objective = Supervised::new().loss(loss).term(Term::on("0").weight(0.5));
    for batch in [1, 7, 30] {
        let trainer = Trainer::new(Adam::default()).objective(objective.clone()).batch(batch);
        let epoch = trainer.validation(&data).fit(&mut chain![identity], &data)?.remove(0);
        let result = epoch.validation.unwrap();
        for (loss, metrics) in [(epoch.loss, epoch.metrics), (result.loss, result.metrics)] {
            assert!((metrics["0"] - term).abs() < 1e-5, "{metrics:?} at batch {batch}");
            assert!(
                (loss - metrics["output"] - 0.5 * term).abs() < 1e-5,
                "{loss} at batch {batch}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_term_with_other_logits_than_classes_is_named() -> Result<()> {
    let data = Dataset::new(&pattern("x", &[6, 4]), &[0, 1, 2].repeat(2))?;
    let told = |side| {
        let model = chain![Dense::new(4, side, identity), Dense::new(side, 3, identity)];
        let objective = Supervised::new().term(Term::on("0").against("target"));
        warned(|| Trainer::new(Adam::default()).objective(objective).check(&model, &data).unwrap())
            .1
    };
    assert!(told(10).contains("a logit for each class would be [3]") && told(3).is_empty());
    Ok(())
}

#[test]
fn an_augmentation_that_takes_a_sequence_for_a_picture_is_named() -> Result<()> {
    let data = Dataset::new(&pattern("x", &[4, 6, 5]), &[0, 1, 0, 1])?;
    let trainer = Trainer::new(Adam::default()).augmentation(Augmentation::new().flip());
    let told = |model: Chain| warned(|| trainer.check(&model, &data).unwrap()).1;
    assert!(told(chain![Conv::new([5], 6, 2, identity), flatten]).contains("`flip`"));
    assert_eq!(told(chain![flatten, Dense::new(30, 2, identity)]), "");
    Ok(())
}

#[test]
fn each_frame_of_a_film_is_augmented_as_a_picture_is() -> Result<()> {
    let picture = pattern("x", &[1, 3, 8, 8]).abs();
    let changed = |x: &Tensor| {
        let (data, augmentation) =
            (Dataset::new(x, &[0])?, Augmentation::new().jitter(0.5).resized_crop(0.3));
        data.check_augmentation(&augmentation)?;
        Ok::<_, Error>(data.batches(1)?.augmented(&augmentation).next().unwrap()?.inputs().clone())
    };
    let twice = |x: Tensor| Tensor::stack(&[x.clone(), x], 1);
    assert_ne!(changed(&picture)?.to_vec()?, picture.to_vec()?);
    assert_close(&changed(&twice(picture.clone())?)?, &twice(changed(&picture)?)?, 0.0, "a film");
    Ok(())
}

#[test]
fn an_array_gives_first_weights_if_it_has_their_shape() -> Result<()> {
    let built = |inputs: usize| {
        let dense = Description::new("Dense").with("outputs", 1).with("weight_init", [[2.0, 3.0]]);
        autosize(Model::build(&dense)?, [1, inputs]).map(|model| model.init(5))
    };
    assert_eq!(built(2)?.weights()["weight"].to_vec()?, [2.0, 3.0]);
    assert_refused(built(3), &["weight", "shape [1, 3]"]);
    Ok(())
}

#[test]
fn weights_in_shards_are_read_through_their_index() -> Result<()> {
    let (shell, weights) = (Shell::new(), small_net().weights());
    let mut map = serde_json::Map::new();
    for (name, tensor) in weights.iter() {
        let shard = format!("{name}.safetensors");
        write_safetensors(shell.path().join(&shard), &TensorMap::from([(name, tensor.clone())]))?;
        map.insert(name.into(), shard.into());
    }
    let read = |map: &serde_json::Map<_, _>| {
        let index = shell.path().join("model.safetensors.index.json");
        fs::write(&index, serde_json::json!({ "weight_map": map }).to_string()).unwrap();
        read_weights(index)
    };
    assert_all_close(&read(&map)?, &weights, 0.0, "shards");
    map.insert("other".into(), "../other.safetensors".into());
    assert_refused(read(&map), &["no file beside it"]);
    Ok(())
}

#[test]
fn a_recording_in_parts_is_the_recording_at_once() -> Result<()> {
    let net = feedback_chain![
        Merger::new("s", Dense::new(3, 3, tanh), add),
        Onset::new(2, tanh),
        Splitter::new("s")
    ]?;
    let unroll = Unroll::frames(&pattern("x", &[2, 4, 3]))?.then_blank(1).roll_out(6);
    let outputs = Tensor::stack(net.run(&unroll, &mut Context::testing())?.outputs(), 0)?;
    for steps in [1, 3, 5, 100] {
        let mut parts = Vec::new();
        feedbacknets_feedback::record_in_parts(&net, &unroll, &["s"], steps, |_, seen| {
            parts.push(seen["s"].clone());
            Ok(())
        })?;
        assert_close(&Tensor::concat(&parts, 0)?, &outputs, 1e-6, "in parts");
    }
    Ok(())
}

#[test]
fn runs_that_start_together_each_get_a_folder() {
    let shell = Shell::new();
    let start = |_| {
        shell
            .command(&format!("{TRAIN} --threads 1"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    };
    assert!(
        Vec::from_iter((0..6).map(start)).into_iter().all(|mut run| run.wait().unwrap().success())
    );
    assert_eq!(fs::read_dir(shell.path().join("runs")).unwrap().count(), 6);
}

#[test]
fn bench_takes_any_model_and_refuses_what_cannot_fit() {
    let shell = Shell::new();
    fs::write(
        shell.path().join("m.toml"),
        "model.layers = [{ type = 'Embedding', tokens = 5, features = 3 }]",
    )
    .unwrap();
    assert_eq!(shell.json("bench --model m.toml --input-shape 6 --seconds 0")[0]["batch"], 64);
    shell.refuses(
        "bench --model blt --batch 4096 --timesteps 10000 --device cpu",
        &["this needs about"],
    );
}
