//! What a model was trained with travels with it.

use std::fs;

use feedbacknets::prelude::*;
use serde_json::Value;

use crate::{cli::Shell, support::*};

const LOOP: &str = "model.layers = ['flatten', { type = 'Dense', outputs = 4 }, { type = 'Merger', name = 's', feedback = { type = 'Dense', outputs = 4, weight_norm = 0.7 } }, 'tanh', { type = 'Splitter', name = 's' }, { type = 'Dense', outputs = '$classes' }]";
const IDLE: &str = "--epochs 1 --lr 1e-12";

fn shell(model: &str) -> Shell {
    let shell = Shell::new();
    fs::write(shell.path().join("m.toml"), model).unwrap();
    fs::write(shell.path().join("base.toml"), "model.base = 'a/last.ckpt'").unwrap();
    shell
}

fn save(shell: &Shell, x: Tensor, y: Tensor) {
    let arrays = [("x_train", &x), ("y_train", &y), ("x_test", &x), ("y_test", &y)];
    write_npz(shell.path().join("data.npz"), &arrays.map(|(name, own)| (name, own.clone())).into())
        .unwrap();
}

fn loss(shell: &Shell, line: &str) -> f64 {
    shell.json(&format!("eval {line}"))[0]["loss"].as_f64().unwrap()
}

/// The run `a`, with these `flags`, is tested as before after a training without them that learns nothing.
#[track_caller]
fn assert_inherited(shell: &Shell, flags: &str) {
    shell.run(&format!("train m.toml --data data.npz --epochs 1 --out a {flags}"));
    for (out, start) in [("b", "base.toml"), ("c", "m.toml --init a/last.ckpt")] {
        shell.run(&format!("train {start} --data data.npz {IDLE} --out {out}"));
        let [then, now] = ["a", out].map(|run| loss(shell, &format!("{run}/last.ckpt")));
        assert!((then - now).abs() < 1e-5, "{start} after {flags}: {then} and {now}");
    }
}

#[test]
fn a_base_and_first_weights_keep_their_timing() {
    for flags in ["--timesteps 6 --blank-after 2", "--equilibrium", "--set time.tree=true"] {
        assert_inherited(&shell(LOOP), flags);
    }
}

#[test]
fn a_setting_counts_for_more_than_what_is_inherited() -> Result<()> {
    let shell = shell(LOOP);
    shell.run("train m.toml --data data.npz --epochs 1 --timesteps 6 --out a");
    shell.run("train base.toml --data data.npz --epochs 1 --timesteps 2 --out b");
    assert_eq!(Trained::load(shell.path().join("b"))?.task().timing(), Timing::steps(2));
    Ok(())
}

#[test]
fn a_base_and_first_weights_keep_their_kind_of_input_and_target() {
    let (x, y) = (pattern("x", &[8, 7, 4]), Tensor::from([0.0, 1.0].repeat(4)));
    let of_frames = shell(
        "model.layers = [{ type = 'GRUCell', outputs = 4 }, { type = 'Dense', outputs = 2 }]",
    );
    save(&of_frames, x.clone(), y.clone());
    assert_inherited(&of_frames, "--frames");
    let of_sequences = shell("model.layers = [{ type = 'LSTM', outputs = 2, last_only = true }]");
    save(&of_sequences, x.clone(), y.clone());
    assert_inherited(&of_sequences, "--input-shape 7,4");
    let of_numbers = shell("model.layers = ['flatten', { type = 'Dense', outputs = '$classes' }]");
    save(&of_numbers, x, y);
    assert_inherited(&of_numbers, "--task regression");
}

#[test]
fn an_import_keeps_the_kind_of_target_that_its_file_states() {
    let shell = shell(
        "model.layers = [{ type = 'Conv', kernel = [3], outputs = 2, padding = 1 }]\ndata = { input_shape = [1, 8], targets_per = 'pixel' }",
    );
    let x = pattern("x", &[10, 1, 8]);
    save(&shell, x.clone(), x.sign().relu().reshape([10, 8]).unwrap());
    shell.run("train m.toml --data data.npz --epochs 1 --out a");
    shell.run("export a/last.ckpt w.safetensors");
    shell.run("import w.safetensors --model m.toml --input-shape 1,8 --classes 2 --out b.ckpt");
    assert_eq!(loss(&shell, "b.ckpt --data data.npz"), loss(&shell, "a/last.ckpt"));
}

#[test]
fn validation_is_on_the_samples_of_before_or_says_that_they_were_learnt() {
    let shell = shell(LOOP);
    let validation = |epochs: &[Value]| epochs[0]["validation"]["loss"].as_f64().unwrap();
    let then = validation(
        &shell.json("train m.toml --data data.npz --epochs 1 --val-fraction 0.3 --out a"),
    );
    let now = validation(
        &shell.json(&format!("train base.toml --data data.npz {IDLE} --seed 1 --out b")),
    );
    assert!((then - now).abs() < 1e-5, "{then} and {now}");
    let told =
        shell.run(&format!("train base.toml --data data.npz {IDLE} --val-fraction 0.5 --out c")).1;
    assert!(told.contains("were trained on 4 of the 10 validation samples"), "{told}");
}

#[test]
fn a_run_moves_with_its_data_and_names_no_folder_above_them() {
    let shell = shell(LOOP);
    let [old, new] = ["cluster", "laptop"].map(|name| shell.path().join(name));
    fs::create_dir(&old).unwrap();
    fs::rename(shell.path().join("data.npz"), old.join("data.npz")).unwrap();
    shell.run("train m.toml --data cluster/data.npz --epochs 1 --out cluster/a");
    let (then, bytes) = (loss(&shell, "cluster/a"), fs::read(old.join("a/last.ckpt")).unwrap());
    assert!(!String::from_utf8_lossy(&bytes).contains("cluster"));
    fs::rename(old, new).unwrap();
    assert_eq!(loss(&shell, "laptop/a"), then);
    assert_eq!(shell.json("train --out laptop/a --resume --epochs 2")[0]["epoch"], 2);
}

#[test]
fn the_bl_network_has_the_norms_of_keras_unless_it_was_stored_with_others() -> Result<()> {
    let build = |stored| {
        feedbacknets_models::build_like("bl-net", &[3, 64, 64], 2, stored)
            .map(|net| net.architecture())
    };
    let new = build(None)?;
    let text = serde_json::to_string(&new).unwrap();
    let old: Description =
        serde_json::from_str(&text.replace(r#","epsilon":0.001,"momentum":0.01"#, "")).unwrap();
    assert_ne!(old, new);
    assert_eq!([build(Some(&old))?, build(Some(&new))?], [old.clone(), new.clone()]);
    Ok(())
}
