//! The command line, run as a user runs it.

use std::{fs, path::Path, process::Command};

use feedbacknets::prelude::*;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::support::*;

on_every_device!(training_runs_and_its_checkpoint_is_evaluated_on_the_cpu);

/// A folder to run commands in, with a small data set in `data.npz`.
pub struct Shell(TempDir);

impl Shell {
    pub fn new() -> Self {
        let shell = Self(tempdir().unwrap());
        let mut arrays = TensorMap::new();
        for (part, seed, samples) in [("train", 0, 20), ("test", 1, 7)] {
            let batch = Digits::new(seed)
                .size(12)
                .dataset(samples)
                .unwrap()
                .batches(samples)
                .unwrap()
                .next()
                .unwrap()
                .unwrap();
            arrays.insert(format!("x_{part}"), batch.inputs().clone());
            arrays.insert(
                format!("y_{part}"),
                Vec::from_iter(batch.labels().iter().map(|&label| label as f32)).into(),
            );
        }
        write_npz(shell.path().join("data.npz"), &arrays).unwrap();
        shell
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_feedbacknets"));
        command.args(line.split(' ')).current_dir(self.path());
        // Without a display, the device chooser of Mesa prints errors of its own.
        command.env("NODEVICE_SELECT", "1");
        command
    }

    /// Standard output and standard error of a command that must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{line}: {err}");
        (out, err)
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Vec<Value> {
        self.run(&format!("{line} --json"))
            .0
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, words: &[&str]) {
        assert_fails(self.command(line), words);
    }
}

#[track_caller]
pub fn assert_fails(mut command: Command, words: &[&str]) {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
        "{command:?}: {message}"
    );
    assert_eq!(message.matches("error:").count(), 1, "{message}");
    words.iter().for_each(|word| assert!(message.contains(word), "no {word:?} in: {message}"));
}

fn training_runs_and_its_checkpoint_is_evaluated_on_the_cpu(device: &Device) -> Result<()> {
    let shell = Shell::new();
    let lines = shell.json(&format!(
        "train --data data.npz --epochs 2 --batch 9 --timesteps 2 --out run --device {device}"
    ));
    assert_eq!(
        [&lines[0]["step"], &lines[1]["step"], &lines[1]["validation"]["samples"]],
        [2, 4, 2]
    );
    assert!(lines[1]["loss"].as_f64() < lines[0]["loss"].as_f64());
    let metrics = fs::read_to_string(shell.path().join("run/metrics.jsonl")).unwrap();
    assert_eq!(
        Vec::from_iter(metrics.lines().map(|line| serde_json::from_str::<Value>(line).unwrap())),
        lines[..2]
    );

    let (tested, evaluated) =
        (&lines[2]["test"], &shell.json("eval run/best.ckpt --device cpu")[0]);
    assert_eq!(
        (&evaluated["samples"], &evaluated["accuracy_by_timestep"]),
        (&json!(7), &tested["accuracy_by_timestep"])
    );
    assert!((evaluated["loss"].as_f64().unwrap() - tested["loss"].as_f64().unwrap()).abs() < 1e-5);
    Ok(())
}

#[test]
fn training_picks_a_new_folder_says_what_to_try_next_and_resumes() {
    let shell = Shell::new();
    let train = "train --model mlp --data data.npz --batch 4";
    let (results, notes) = shell.run(&format!("{train} --epochs 3"));
    assert!(results.contains("epoch 3:") && results.contains("test accuracy"), "{results}");
    assert!(notes.contains("device: ") && notes.contains("eval runs/mlp/best.ckpt"), "{notes}");

    shell.run(&format!("{train} --epochs 1"));
    assert_eq!(shell.json(&format!("{train} --epochs 3 --resume"))[0]["epoch"], 2);
    let weights = |run: &str| read_weights(shell.path().join(run).join("last.ckpt")).unwrap();
    assert_all_close(&weights("runs/mlp-2"), &weights("runs/mlp"), 0.0, "weights");
    shell.refuses(&format!("{train} --out runs/mlp"), &["earlier run"]);
    shell.refuses(
        &format!("{train} --out runs/mlp --resume --seed 5"),
        &["seed was 0 and is now 5"],
    );
}

#[test]
fn weights_go_in_and_out_unchanged_and_predict_as_the_library_does() -> Result<()> {
    let shell = Shell::new();
    let net = patterned(zoo::build("lenet5-fb", &[1, 12, 12], 12)?);
    write_safetensors(shell.path().join("in.safetensors"), &net.weights())?;
    let import = "import in.safetensors --model lenet5-fb --input-shape 1,12,12 --classes 12 --timesteps 3 --out";
    shell.run(&format!("{import} model.ckpt"));
    shell.run("export model.ckpt out.safetensors");
    assert_all_close(
        &read_weights(shell.path().join("out.safetensors"))?,
        &net.weights(),
        0.0,
        "exported",
    );
    shell.refuses(&format!("{import} data.npz"), &["choose another name"]);
    shell.refuses(
        "import in.safetensors --model lenet5-fb --out other.ckpt",
        &["5.feedback.weight", "--input-shape"],
    );
    shell.refuses(
        "import in.safetensors --model mlp --partial --out other.ckpt",
        &["no tensor fits"],
    );
    shell.refuses("eval model.ckpt", &["--data"]);
    shell.refuses("eval model.ckpt --data digits", &["[1, 12, 12]", "[1, 28, 28]"]);

    fs::copy(fixture("files/grey.png"), shell.path().join("grey.png")).unwrap();
    let logits = net.unroll(&read_samples(fixture("files/grey.png"), &[1, 12, 12])?, 3)?;
    let lines = shell.json("predict model.ckpt grey.png grey.png");
    let printed: Vec<Vec<f32>> =
        serde_json::from_value(lines[1]["logits_by_timestep"].clone()).unwrap();
    assert_close(&printed.concat().into(), &values(&logits).into(), 1e-5, "logits");
    assert_eq!(lines[0]["label"], logits[2].argmax()?[0]);
    let probability = Tensor::scalar(lines[0]["probability"].as_f64().unwrap() as f32);
    assert_close(&probability, &softmax(&logits[2])?.max_along(1)?.sum(), 1e-5, "probability");

    shell.run("train --data data.npz --init in.safetensors --lr 0 --epochs 1 --out run");
    assert_all_close(
        &read_weights(shell.path().join("run/last.ckpt"))?,
        &net.weights(),
        0.0,
        "initial",
    );
    Ok(())
}

#[test]
fn summary_devices_and_bench_report() {
    let shell = Shell::new();
    let summary = &shell.json("summary --model lenet5-fb")[0];
    assert_eq!(summary["parameters"], 156 + 9606 + 2416 + 192_016 + 48_120 + 10_164 + 850);
    assert_eq!(summary["layers"][3]["output_shape"], json!([1, 16, 10, 10]));
    assert_eq!([&summary["links"][0]["from"], &summary["links"][0]["to"]], ["4", "1"]);
    assert!(shell.run("summary lenet5-fb").0.contains("conv2: from 4 to 1"));

    let devices = shell.json("devices");
    assert_eq!(devices[0]["name"], "cpu");
    let chosen: Vec<_> = devices.iter().filter(|device| device["auto"] == true).collect();
    assert!(chosen.len() == 1 && chosen[0]["software"] == false);

    assert!(
        shell.json("bench --model mlp --batch 2 --seconds 0")[0]["median_ms"].as_f64() > Some(0.0)
    );
}

#[test]
fn bench_takes_the_sizes_of_a_file_unless_flags_give_them() {
    let shell = Shell::new();
    let file =
        "model = 'b'\n[data]\ninput_shape = [2, 6, 4]\n[time]\ntimesteps = 2\n[train]\nbatch = 3";
    std::fs::write(shell.path().join("net.toml"), file).unwrap();
    let sizes = |flags: &str| {
        let found = &shell.json(&format!("bench --model net.toml --seconds 0 {flags}"))[0];
        json!([found["input_shape"], found["batch"], found["timesteps"]])
    };
    assert_eq!(sizes("--device cpu"), json!([[2, 6, 4], 3, 2]));
    assert_eq!(sizes("--input-shape 1,4,4 --batch 2 --timesteps 5"), json!([[1, 4, 4], 2, 5]));
    shell.refuses("bench --input-shape 9999,9999,9999", &["over the limit"]);
}

#[test]
fn bad_input_gets_one_message_and_leaves_nothing_behind() {
    let shell = Shell::new();
    shell.refuses("train --model lenet", &["\"lenet\"", "lenet5-fb"]);
    shell.refuses("train --optimiser adamx", &["\"adamx\"", "adam"]);
    shell.refuses("train --data absent/", &["absent/", "digits"]);
    shell.refuses(
        "train --data data.npz --init absent.safetensors",
        &["absent.safetensors", "check the path"],
    );
    shell.refuses("train --data data.npz --out data.npz", &["cannot write"]);
    shell.refuses("train --val-fraction 1.5", &["below 1"]);
    shell.refuses("train --lr -1", &["learning rate"]);
    shell.refuses("train --lr NaN", &["--lr", "finite"]);
    shell.refuses("train --batch 0", &["--batch"]);
    shell.refuses("train --device tpu", &["\"tpu\"", "cpu"]);
    shell.refuses("train --threads 0", &["threads"]);
    shell.refuses("eval absent.ckpt", &["absent.ckpt", "check the path"]);
    shell.refuses("predict data.npz x.png", &["not a feedbacknets checkpoint"]);
    shell.refuses("summary --input-shape 1,0,28", &["[1, 0, 28]"]);
    shell.refuses("bench --seconds inf", &["--seconds"]);
    assert_eq!(fs::read_dir(shell.path()).unwrap().count(), 1);
}

#[cfg(not(any(feature = "wgpu", feature = "gpu")))]
#[test]
fn a_gpu_without_the_feature_names_the_remedy() {
    Shell::new().refuses("train --device gpu", &["no GPU support", "--features gpu"]);
}

#[cfg(all(any(feature = "wgpu", feature = "gpu"), target_os = "linux"))]
#[test]
fn a_gpu_without_an_adapter_names_the_remedy() {
    let shell = Shell::new();
    let mut command = shell.command("train --device gpu");
    command.envs(
        ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"]
            .map(|name| (name, shell.path().join("no-driver.json"))),
    );
    assert_fails(command, &["no graphics adapter", "driver", "cpu"]);
    shell.refuses("train --device gpu:99", &["gpu:99", "gpu:0"]);
}

#[test]
fn a_trained_network_is_lesioned_recorded_drawn_and_stopped_early() -> Result<()> {
    let shell = Shell::new();
    shell.run("train --model blt --data data.npz --epochs 1 --batch 5 --loss-at 0,1,3 --timesteps 3 --truncate 2 --out run");
    let eval = |options: &str| shell.json(format!("eval run {options}").trim()).remove(0);
    let lesioned = eval("--lesion l1 --lesion l2");
    assert_ne!(lesioned["loss"], eval("")["loss"]);
    assert_eq!(lesioned["loss"], eval("--scale 1=0 --scale 2=0 --lesion 8")["loss"]);
    let exits = eval("--confidence 0,1")["early_exit"].clone();
    assert_eq!([&exits[0]["mean_steps"], &exits[1]["mean_steps"]], [1.0, 3.0]);
    shell.refuses("eval run --lesion l3", &["\"l3\"", "l1 or 1"]);
    shell.refuses("eval run --equilibrium --max-steps 2", &["did not settle in 2 steps"]);

    shell.run("record run --layer l2 --layer 14 --limit 5 --batch 2 --out seen.npz");
    let file = fs::read(shell.path().join("seen.npz")).unwrap();
    let holds = |bytes: &[u8]| file.windows(bytes.len()).any(|window| window == bytes);
    let model: Model = Checkpoint::load(shell.path().join("run/best.ckpt"))?.model()?;
    let first = Data::load(shell.path().join("data.npz"))?.test().batches(2)?.next().unwrap()?;
    let logits = model.unroll(first.inputs(), 3)?[2].to_vec()?;
    assert!(
        holds(b"(3, 5, 32, 6, 6")
            && holds(&Vec::from_iter(logits.iter().flat_map(|logit| logit.to_le_bytes())))
    );
    shell.refuses("record run --out data.npz", &["exists"]);
    shell.refuses("record run --layer l3 --out other.npz", &["\"l3\"", "l1, l2"]);

    assert!(shell.run("summary run --graph").0.contains("n10 -. \"l2, t-1\" .-> n2"));
    Ok(())
}

#[test]
fn trees_blanks_frames_and_equilibria_are_trained_and_remembered() -> Result<()> {
    let shell = Shell::new();
    let videos = [
        ("x_train", pattern("x", &[10, 5, 6, 6])),
        ("y_train", Tensor::from([0.0, 1.0].repeat(5))),
    ];
    write_npz(shell.path().join("videos.npz"), &TensorMap::from(videos))?;
    for (options, steps) in [
        ("--data data.npz --tree --blank-after 1 --loss-at last --out tree", 4),
        ("--data videos.npz --frames --out frames", 5),
        ("--data data.npz --equilibrium --tolerance 0.001 --out settled", 1),
    ] {
        let tested = shell.json(&format!("train --model bt --epochs 1 {options}")).remove(1);
        let evaluated =
            shell.json(&format!("eval {}", tested["checkpoint"].as_str().unwrap())).remove(0);
        assert_eq!(evaluated["accuracy_by_timestep"].as_array().unwrap().len(), steps);
        assert_eq!(evaluated["loss"], tested["test"]["loss"]);
    }
    assert_eq!(shell.json("summary tree")[0]["kind"], "FeedbackTree");
    assert_ne!(
        shell.json("eval tree")[0]["loss"],
        shell.json("eval tree --blank-after 4")[0]["loss"]
    );
    assert_ne!(
        shell.json("eval settled")[0]["loss"],
        shell.json("eval settled --lesion l2")[0]["loss"]
    );
    shell.refuses("eval frames --timesteps 2", &["each frame"]);
    Ok(())
}

#[test]
fn a_run_is_found_by_its_file_and_answers_as_soon_as_it_is_sure() {
    let shell = Shell::new();
    shell.run("train --data data.npz --epochs 1 --out first --device cpu");
    shell.run("train first/experiment.toml --epochs 2 --resume --device cpu");
    assert_eq!(Checkpoint::load(shell.path().join("first/last.ckpt")).unwrap().history().len(), 2);
    shell.refuses("train first/last.ckpt --resume", &["not an experiment file", "--init"]);
    for (confidence, steps) in [(0, 1), (1, 4)] {
        let picture = fixture("files/grey.png");
        let lines = shell.json(&format!(
            "predict first {} --confidence {confidence} --device cpu",
            picture.display()
        ));
        assert_eq!(lines[0]["logits_by_timestep"].as_array().unwrap().len(), steps);
    }
}
