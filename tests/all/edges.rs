//! What is given is used or named, a number is what its name says, and limits of the process are errors.

use std::{fs, process::Command};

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
