//! A setting is applied, refused or warned of. None is passed over in silence.

use std::{collections::BTreeSet, fs};

use feedbacknets::prelude::*;

use crate::{cli::Shell, support::*};

const FILE: &str = "
    model.layers = [{ type = 'Dense', outputs = 2 }, { type = 'Merger', name = 's', feedback = { type = 'Dense', outputs = 2, activation = 'tanh' } },
        { type = 'Dense', outputs = '$classes', activation = 'tanh' }, { type = 'Splitter', name = 's' }]
    data.source = 'd.csv'
    train = { epochs = 1, batch = 4 }
    plugins = { early_stopping = {}, tensorboard = {} }";

/// Another value for every key. These shape a result, so that a run cannot take them up halfway.
const SHAPING: &[&str] = &[
    "model=mlp",
    "data.source=e.csv",
    "data.task=regression",
    "data.targets_per=token",
    "data.ignore_value=1",
    "data.curves.size=16",
    "data.curves.train_samples=9",
    "data.curves.test_samples=9",
    "data.size=9",
    "data.test_size=9",
    "data.train_samples=9",
    "data.test_samples=9",
    "time.progressive=0.5",
    "time.carry=2",
    "time.pool=8",
    "train.average=0.5",
    "data.digits.frames=2",
    "data.input_shape=[1,2]",
    "data.resize=9",
    "data.interpolation=bicubic",
    "data.mean=[0.5]",
    "data.std=[0.5]",
    "data.frames=true",
    "data.standardise=true",
    "data.split_seed=3",
    "data.target=b",
    "data.ignore=b",
    "data.categorical=b",
    "data.header=false",
    "data.delimiter=';'",
    "data.decimal=','",
    "data.encoding=utf-16le",
    "data.mirror=nowhere",
    "data.digits.size=9",
    "data.digits.fragments=1",
    "data.digits.any_debris=true",
    "data.digits.overlapping=2",
    "data.digits.train_samples=9",
    "data.digits.test_samples=9",
    "data.input_files=a",
    "data.target_files=a",
    "data.part_files=a",
    "augment.resized_crop=0.5",
    "augment.jitter=0.5",
    "augment.crop=1",
    "augment.flip=true",
    "augment.occlude=1",
    "augment.noise=0.5",
    "time.timesteps=3",
    "time.blank_after=1",
    "time.loss_at=last",
    "time.truncate=1",
    "time.rollout_after=1",
    "time.gradient_steps=1",
    "time.fewest_steps=1",
    "time.solver=anderson",
    "time.keep_best=true",
    "time.jacobian_penalty=1.0",
    "time.tree=true",
    "time.equilibrium=true",
    "time.tolerance=0.1",
    "time.max_steps=9",
    "weights.init=start/best.ckpt",
    "weights.rename.a=b",
    "weights.partial=true",
    "weights.freeze=['0']",
    "weights.rates.2=0.5",
    "weights.thaw=['0']",
    "weights.tie.2=0",
    "objective.output_weight=0.5",
    "objective.terms=[{on='s'}]",
    "loss.type=focal",
    "optimiser.type=descent",
    "schedule.type=cosine",
    "train.batch=3",
    "train.seed=1",
    "train.val_fraction=0.5",
    "train.limit=9",
    "train.accumulate=2",
    "train.precision=f16",
];
/// These may change on resume, and have tests of their own.
const FREE: &[&str] = &[
    "data.missing",
    "objective.type",
    "time.recompute",
    "time.test_steps",
    "time.step_ms",
    "time.replay",
    "train.epochs",
    "train.out",
    "train.resume",
    "plugins.checkpoints.steps",
    "plugins.checkpoints.seconds",
    "plugins.checkpoints.epochs",
    "plugins.checkpoints.keep",
    "plugins.early_stopping.patience",
    "plugins.tensorboard.steps",
];

fn shell() -> Shell {
    let shell = Shell::new();
    let rows = |shift: usize| {
        String::from_iter((0..30).map(|n| format!("{}.5,{},{}\n", (n + shift) % 7, n % 3, n % 2)))
    };
    for (name, text) in [
        ("m.toml", FILE.into()),
        ("d.csv", format!("a,b,y\n{}", rows(0))),
        ("e.csv", format!("a,b,y\n{}", rows(1))),
    ] {
        fs::write(shell.path().join(name), text).unwrap();
    }
    shell.run("train m.toml --seed 9 --set data.split_seed=0 --out start");
    shell
}

/// What a command prints as its result, unless it refuses, or warns of the key or the flag in `setting`.
fn silent(shell: &Shell, line: &str, setting: &str) -> Option<String> {
    let output = shell.command(line).output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(!errors.contains("panicked") && !errors.contains("Usage"), "{line}: {errors}");
    let key = setting.split('=').next().unwrap().split('.').take(2);
    let name = match setting.split(' ').rfind(|word| word.starts_with("--")) {
        Some(flag) => format!("warning: {flag} "),
        None => format!("warning: `{}", Vec::from_iter(key).join(".")),
    };
    let is_silent = output.status.success() && (setting.is_empty() || !errors.contains(&name));
    is_silent.then(|| String::from_utf8(output.stdout).unwrap())
}

#[test]
fn the_lists_here_have_every_key() {
    let listed = SHAPING
        .iter()
        .map(|setting| setting.split('=').next().unwrap())
        .chain(FREE.iter().copied());
    let listed = BTreeSet::from_iter(
        listed.map(|key| key.trim_end_matches(".a").trim_end_matches(".2").to_owned()),
    );
    let sections = [
        "data",
        "data.digits",
        "data.curves",
        "objective",
        "augment",
        "time",
        "weights",
        "train",
        "plugins.checkpoints",
        "plugins.early_stopping",
        "plugins.tensorboard",
    ];
    for section in sections {
        // The error for a key that is not there lists those that are.
        let wrong = Experiment::new()
            .set(&format!("{section}.zzzzzzzz=1"))
            .unwrap()
            .set("data.source=none")
            .unwrap();
        let error = wrong.check().unwrap_err().to_string();
        let keys = error
            .split("hoose from ")
            .nth(1)
            .unwrap_or_else(|| panic!("{error}"))
            .lines()
            .next()
            .unwrap();
        for key in keys.split(", ").map(|key| format!("{section}.{key}")) {
            assert!(listed.contains(&key) || sections.contains(&&*key), "{key} is not tried here");
        }
    }
}

#[test]
fn every_key_changes_a_run_or_says_that_it_does_not() -> Result<()> {
    let shell = shell();
    let weights = |out: &str| {
        let weights = read_weights(shell.path().join(out).join("last.ckpt")).unwrap();
        values(&Vec::from_iter(weights.iter().map(|(_, tensor)| tensor.clone())))
    };
    silent(&shell, "train m.toml --out plain", "").unwrap();
    for (out, setting) in SHAPING.iter().enumerate() {
        if silent(&shell, &format!("train m.toml --out {out} --set {setting}"), setting).is_some() {
            assert_ne!(weights(&out.to_string()), weights("plain"), "{setting} is passed over");
        }
        let resumed =
            silent(&shell, &format!("train m.toml --out plain --resume --set {setting}"), setting);
        assert_eq!(resumed, None, "{setting} is passed over on resume");
        silent(&shell, "train m.toml --out plain --resume", "").unwrap();
    }
    Ok(())
}

#[test]
fn every_flag_for_a_trained_model_changes_the_answer_or_says_that_it_does_not() {
    let shell = shell();
    shell.run("train m.toml --model mlp --out still");
    let flags = [
        "--timesteps 2",
        "--blank-after 1",
        "--blank-after 9",
        "--lesion s",
        "--scale s=0.5",
        "--intervene s=1",
        "--equilibrium",
        "--equilibrium --tolerance 0.5",
        "--equilibrium --max-steps 1",
        "--equilibrium --solver broyden",
        "--equilibrium --max-steps 1 --keep-best",
        "--rollout-after 1",
        "--table header=false",
        "--confidence 0.1",
        "--entropy 9",
        "--settled 9",
        "--halting s",
        "--last-only",
        "--size 9",
        "--input-files a",
        "--target-files a",
        "--part-files a",
        "--data e.csv",
        "--limit 2",
        "--layer 0",
        "--pool 1",
        "--project 3",
        "--project 3 --seed 1",
        "--time-last",
        "--rdm euclidean",
    ];
    let free = ["--batch", "--device", "--threads", "--json", "--help", "--out"];
    for command in ["eval RUN", "predict RUN d.csv", "record RUN --layer 2 --out seen.npz"] {
        let help = shell.run(&format!("{} --help", command.split(' ').next().unwrap())).0;
        let known =
            BTreeSet::from_iter(help.split([' ', '\n']).filter(|word| word.starts_with("--")));
        for flag in &known {
            assert!(
                free.contains(flag) || flags.iter().any(|tried| tried.contains(flag)),
                "{flag} is not tried here"
            );
        }
        for run in ["start", "still"] {
            let result = |flags: &str| {
                let printed = silent(
                    &shell,
                    format!("{} --json {flags}", command.replace("RUN", run)).trim_end(),
                    flags,
                );
                let written = fs::read(shell.path().join("seen.npz")).unwrap_or_default();
                fs::remove_file(shell.path().join("seen.npz")).ok();
                printed.map(|printed| (printed, written))
            };
            let plain = result("").unwrap();
            for flag in flags.iter().filter(|flag| known.contains(flag.split(' ').next().unwrap()))
            {
                assert!(
                    result(flag).is_none_or(|changed| changed != plain),
                    "{command} passes over {flag} for {run}"
                );
            }
        }
    }
}

#[test]
fn time_settings_on_a_model_without_state_are_warned_of() {
    let shell = shell();
    for flag in [
        "--timesteps 2",
        "--blank-after 1",
        "--loss-at last",
        "--truncate 1",
        "--recompute",
        "--equilibrium",
    ] {
        assert_eq!(
            silent(&shell, &format!("check m.toml --model mlp {flag}"), flag),
            None,
            "{flag}"
        );
    }
    let squashed =
        shell.run("check m.toml --set model.layers=[{type='Dense',outputs=2},'softmax']").1;
    assert!(squashed.contains("ends in softmax"), "{squashed}");
}

#[test]
fn a_recording_of_an_equilibrium_is_its_settled_point() {
    let shell = shell();
    let settled = shell.json("record start --equilibrium --limit 3 --out a.npz");
    assert_eq!(settled[1]["shape"], serde_json::json!([1, 3, 2]), "{settled:?}");
}

#[test]
fn a_cosine_follows_the_epochs_on_resume() -> Result<()> {
    let shell = shell();
    shell.run("train m.toml --set schedule=cosine --out a");
    let before = read_weights(shell.path().join("a/last.ckpt"))?;
    assert!(shell.run("train a --resume --epochs 2").1.contains("another length"));
    assert_ne!(
        read_weights(shell.path().join("a/last.ckpt"))?["0.bias"].to_vec()?,
        before["0.bias"].to_vec()?
    );
    Ok(())
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let shell = shell();
    let rows = String::from_iter((0..20).map(|n| format!("{n}.5,\x1b[{}m\n", n % 2)));
    fs::write(shell.path().join("\x1b.csv"), format!("a\x1b[2J,y\u{9b}\n{rows}")).unwrap();
    for line in [
        "train m.toml --data \x1b.csv --target b",
        "train m.toml --data \x1b.csv --task classification --out \x1b",
        "predict \x1b \x1b.csv",
        "predict \x1b \x1b.csv --json",
        "train --epochs \u{9b}",
    ] {
        let output = shell.command(line).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            text.contains("\\u")
                && !text.contains(|letter: char| letter.is_control() && letter != '\n'),
            "{text:?}"
        );
    }
}

#[test]
fn copies_that_srun_started_do_not_share_a_folder() {
    let shell = shell();
    let copy = |task: &str| {
        let mut command = shell.command("train m.toml --resume --out both");
        command.envs([
            ("SLURM_STEP_NUM_TASKS", "2"),
            ("SLURM_JOB_ID", "7"),
            ("SLURM_PROCID", task),
        ]);
        command
    };
    assert!(copy("0").output().unwrap().status.success());
    crate::cli::assert_fails(copy("1"), &["another copy", "--mpi=pmix"]);
}
