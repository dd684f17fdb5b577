//! Training under `mpirun`, on loopback.

use std::{fs, process::Command};

use feedbacknets::prelude::*;

use crate::{
    cli::{Shell, assert_fails},
    support::*,
    survival::{last, signal, under_way},
    training::metrics,
};

/// Of 19 samples in batches of 6, the last has one: fewer than there are ranks.
const TRAIN: &str = "train --model lenet5-fb --data data.npz --batch 6 --val-fraction 0.05 --optimiser momentum --timesteps 2 --device cpu --threads 1 --resume";

fn mpirun(shell: &Shell, ranks: usize, line: &str) -> Command {
    let mut command = Command::new("mpirun");
    command.args([
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--mca",
        "btl",
        "self,tcp",
    ]);
    command.args([
        "--mca",
        "btl_tcp_if_include",
        "lo",
        "--mca",
        "oob_tcp_if_include",
        "lo",
        "--mca",
        "mpi_yield_when_idle",
        "1",
    ]);
    command
        .args(["-n", &ranks.to_string(), env!("CARGO_BIN_EXE_feedbacknets")])
        .args(line.split(' '))
        .current_dir(shell.path());
    command
}

#[track_caller]
fn succeed(mut command: Command) -> String {
    let output = command.output().expect("mpirun is installed");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn two_and_three_ranks_give_the_weights_of_one_process() -> Result<()> {
    let shell = Shell::new();
    shell.run(&format!("{TRAIN} --out 1"));
    assert_eq!(last(&shell, "1")?.step(), Some(20));
    for ranks in [2, 3] {
        let printed = succeed(mpirun(&shell, ranks, &format!("{TRAIN} --out {ranks}")));
        assert_eq!(printed.lines().count(), 6, "{printed}");
        assert_all_close(
            last(&shell, &ranks.to_string())?.weights(),
            last(&shell, "1")?.weights(),
            1e-4,
            "weights",
        );
    }
    Ok(())
}

#[test]
fn class_weights_and_accumulation_do_not_depend_on_the_ranks() -> Result<()> {
    let shell = Shell::new();
    let classes = Data::load(shell.path().join("data.npz"))?.train().classes().len();
    let weights = Vec::from_iter((0..classes).map(|class| (class * class).to_string())).join(",");
    let line =
        format!("{TRAIN} --epochs 1 --set train.accumulate=3 --set loss.class_weights=[{weights}]");
    shell.run(&format!("{line} --out 1"));
    succeed(mpirun(&shell, 2, &format!("{line} --out 2")));
    assert_all_close(last(&shell, "2")?.weights(), last(&shell, "1")?.weights(), 1e-4, "weights");
    Ok(())
}

#[test]
fn terms_metrics_pixels_and_random_steps_do_not_depend_on_the_ranks() -> Result<()> {
    let shell = Shell::new();
    fs::copy(example("hgru.toml"), shell.path().join("m.toml")).unwrap();
    let line = "train m.toml --set data.curves={size=16,train_samples=16,test_samples=2} --set objective.terms=[{on='1'}] --fewest-steps 2 --optimiser momentum --val-fraction 0.2 --batch 6 --epochs 1 --device cpu --threads 1";
    shell.run(&format!("{line} --out 1"));
    succeed(mpirun(&shell, 2, &format!("{line} --out 2")));
    assert_all_close(last(&shell, "2")?.weights(), last(&shell, "1")?.weights(), 1e-3, "weights");
    let [one, two] = ["1", "2"].map(|out| metrics(&shell.path().join(out)).remove(0));
    let [tested, tested_by_two] = [&one, &two].map(|epoch| epoch.validation.clone().unwrap());
    assert!((one.metrics["output"] - two.metrics["output"]).abs() < 1e-5);
    assert!((tested.metrics["1"] - tested_by_two.metrics["1"]).abs() < 1e-5);
    Ok(())
}

#[test]
fn mpirun_passes_on_sigusr1_and_the_run_is_saved() -> Result<()> {
    let shell = Shell::new();
    let line = format!("{TRAIN} --epochs 100000 --out run");
    let job = under_way(mpirun(&shell, 2, &line));
    signal("USR1", job.id());
    let output = job.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("stopped and saved"), "{output:?}");
    assert!(last(&shell, "run")?.step() >= Some(4));
    Ok(())
}

#[test]
fn ranks_share_out_the_validation_data() {
    let shell = Shell::new();
    let line = |out: &str| format!("{} --epochs 1 --out {out}", TRAIN.replace("0.05", "0.7"));
    shell.run(&line("1"));
    succeed(mpirun(&shell, 2, &line("2")));
    let [one, two] =
        ["1", "2"].map(|out| metrics(&shell.path().join(out)).remove(0).validation.unwrap());
    assert_eq!((two.samples, &two.accuracy_by_timestep), (14, &one.accuracy_by_timestep));
    assert!((one.loss - two.loss).abs() < 1e-5);
}

#[test]
fn a_rank_that_fails_or_dies_ends_the_job_and_the_run_resumes_with_other_ranks() -> Result<()> {
    let shell = Shell::new();
    fs::write(shell.path().join("taken"), "").unwrap();
    assert_fails(mpirun(&shell, 2, &format!("{TRAIN} --out taken/run")), &["cannot write to"]);

    let job = under_way(mpirun(
        &shell,
        2,
        &format!("{TRAIN} --epochs 100000 --checkpoint-every 1 --out run"),
    ));
    let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", job.id())).unwrap();
    signal("KILL", children.split_whitespace().last().unwrap().parse().unwrap());
    assert!(!job.wait_with_output().unwrap().status.success());

    let epochs = last(&shell, "run")?.history().len() + 1;
    fs::create_dir(shell.path().join("alone")).unwrap();
    fs::copy(shell.path().join("run/last.ckpt"), shell.path().join("alone/last.ckpt")).unwrap();
    succeed(mpirun(&shell, 3, &format!("{TRAIN} --epochs {epochs} --out run")));
    shell.run(&format!("{TRAIN} --epochs {epochs} --out alone"));
    assert_all_close(
        last(&shell, "run")?.weights(),
        last(&shell, "alone")?.weights(),
        1e-4,
        "weights",
    );
    assert_eq!(metrics(&shell.path().join("run")).len(), epochs);
    Ok(())
}
