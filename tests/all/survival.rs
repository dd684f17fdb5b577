//! Runs of the real program that are killed, interrupted or run out of disk.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use feedbacknets::prelude::*;

use crate::{
    cli::{Shell, assert_fails},
    support::*,
    training::metrics,
};

/// With dropout, batch norm, augmentation, a schedule and accumulation, and a save after each of its 300 steps.
pub fn shell() -> Shell {
    let shell = Shell::new();
    let file = format!(
        "include = {:?}\ntrain.epochs = 100\nplugins.checkpoints.steps = 1",
        fixture("version-1.toml")
    );
    fs::write(shell.path().join("run.toml"), file).unwrap();
    shell
}

fn train(out: &str) -> String {
    format!("train run.toml --device cpu --threads 1 --resume --out {out}")
}

pub fn last(shell: &Shell, out: &str) -> Result<Checkpoint> {
    Checkpoint::load(shell.path().join(out).join("last.ckpt"))
}

/// Returns once the run has finished another epoch.
pub fn under_way(mut command: Command) -> Child {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert!(line.starts_with("epoch"), "{line:?}: {:?}", child.wait_with_output());
    child
}

pub fn signal(name: &str, process: u32) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {process}")])
            .status()
            .unwrap()
            .success()
    );
}

fn assert_ends_as_a_whole_run(shell: &Shell, out: &str) -> Result<()> {
    shell.run(&train(out));
    for name in ["last.ckpt", "best.ckpt"] {
        let [got, expected] =
            [out, "whole"].map(|run| Checkpoint::load(shell.path().join(run).join(name)));
        assert_all_close(got?.weights(), expected?.weights(), 0.0, name);
    }
    assert_eq!(metrics(&shell.path().join(out)), metrics(&shell.path().join("whole")));
    Ok(())
}

#[test]
fn a_run_that_is_killed_at_twenty_moments_ends_bit_for_bit_the_same() -> Result<()> {
    let (shell, start, mut rng) = (shell(), Instant::now(), Rng::new(1));
    shell.run(&train("whole"));
    let (epoch, mut kills, mut runs) = (start.elapsed() / 100, 0, 0);
    // On a busy machine a kill can come so late that the run is all but over, and then another takes the rest.
    while kills < 20 {
        runs += 1;
        let (out, mut step) = (format!("killed-{runs}"), 0);
        while kills < 20 && step < 250 {
            let mut child = under_way(shell.command(&train(&out)));
            sleep(epoch.mul_f32(rng.between(0.0..2.0)).min(Duration::from_millis(200)));
            child.kill().unwrap();
            kills += usize::from(!child.wait().unwrap().success());
            step = last(&shell, &out)?.step().unwrap();
        }
        assert_ends_as_a_whole_run(&shell, &out)?;
    }
    Ok(())
}

#[test]
fn ctrl_c_sigterm_and_a_full_disk_lose_nothing() -> Result<()> {
    let shell = shell();
    shell.run(&train("whole"));
    let rarely_saved =
        format!("{} --set plugins.checkpoints={{steps=999,epochs=999}}", train("run"));
    // Far more epochs than pass before the signal, on a schedule that stays that of the whole run.
    let endless = format!("{rarely_saved} --epochs 100000 --set schedule.updates=198 --out long")
        .replace(" --out run", "");
    for (name, code) in [("INT", 130), ("TERM", 143), ("USR1", 128 + signal_hook::consts::SIGUSR1)]
    {
        let child = under_way(shell.command(&endless));
        signal(name, child.id());
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(code));
        assert!(String::from_utf8_lossy(&output.stderr).contains("train long --resume"));
        assert_eq!(
            last(&shell, "long")?.history().len(),
            metrics(&shell.path().join("long")).len()
        );
    }

    shell.run(&format!("{} --epochs 2 --set schedule.updates=198", train("run")));
    let before = fs::read(shell.path().join("run/last.ckpt")).unwrap();
    // A limit on the size of files fails a write as a full disk does.
    let mut limited = Command::new("sh");
    let line = format!("trap '' XFSZ; ulimit -f 4; exec \"$0\" {}", train("run"));
    limited.args(["-c", &line, env!("CARGO_BIN_EXE_feedbacknets")]).current_dir(shell.path());
    assert_fails(limited, &["cannot write", "last.ckpt"]);
    assert_eq!(fs::read(shell.path().join("run/last.ckpt")).unwrap(), before);
    assert_ends_as_a_whole_run(&shell, "run")
}
