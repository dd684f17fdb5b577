//! Arrays that stay in their files, against the same arrays in memory.

use std::{fs, process::Command};

use feedbacknets::prelude::*;

use crate::{
    cli::{Shell, assert_fails},
    support::*,
};

fn on_disk(shell: &Shell, line: &str) -> Command {
    let mut command = shell.command(line);
    command.env("FEEDBACKNETS_ARRAY_MB", "0");
    command
}

/// With more values than are read at once.
fn shell() -> Result<Shell> {
    let (shell, mut arrays) = (Shell::new(), TensorMap::new());
    arrays.insert("x_train", pattern("x", &[30, 120, 120, 3]));
    arrays.insert("y_train", Vec::from_iter((0..30).map(|n| (n % 3) as f32)).into());
    write_npz(shell.path().join("large.npz"), &arrays)?;
    Ok(shell)
}

#[test]
fn a_run_may_change_between_memory_and_disk_and_ends_the_same() -> Result<()> {
    let shell = shell()?;
    let npy = shell.path().join("npy");
    fs::create_dir(&npy)
        .and_then(|()| fs::copy(fixture("files/images.npy"), npy.join("x_train.npy")))
        .unwrap();
    fs::copy(fixture("files/answers.npy"), npy.join("y_train.npy")).unwrap();
    let files =
        ["plain.npz", "channels-last.npz", "compressed.npz", "fortran-big-endian.npz", "idx"];
    let sources = files.map(|name| fixture("files").join(name).display().to_string());
    for (out, source) in sources.iter().map(String::as_str).chain(["large.npz", "npy"]).enumerate()
    {
        let line = "train --set model.layers=['flatten',{type='Dense',outputs='$classes'}] --standardise --batch 4 --device cpu --resume";
        let train = |command: &mut Command| {
            assert!(
                command.arg("--data").arg(source).output().unwrap().status.success(),
                "{source}"
            )
        };
        train(&mut shell.command(&format!("{line} --epochs 2 --out whole-{out}")));
        train(&mut shell.command(&format!("{line} --epochs 1 --out {out}")));
        train(&mut on_disk(&shell, &format!("{line} --epochs 2 --out {out}")));
        let [got, expected] = [format!("{out}"), format!("whole-{out}")]
            .map(|run| read_weights(shell.path().join(run).join("last.ckpt")));
        assert_all_close(&got?, &expected?, 0.0, source);
    }

    let memory = |mut command: Command| {
        let plan: serde_json::Value =
            serde_json::from_slice(&command.output().unwrap().stdout).unwrap();
        plan["memory_bytes"].as_u64().unwrap()
    };
    let line = "check --data large.npz --model mlp --device cpu --json";
    assert!(memory(shell.command(line)) >= memory(on_disk(&shell, line)) + 4 * 30 * 120 * 120 * 3);
    Ok(())
}

#[test]
fn damage_is_found_before_training() -> Result<()> {
    let shell = shell()?;
    let mut bytes = fs::read(shell.path().join("large.npz")).unwrap();
    bytes[100_000] ^= 1;
    fs::write(shell.path().join("bad.npz"), bytes).unwrap();
    assert_fails(on_disk(&shell, "check --data bad.npz --device cpu"), &["damaged"]);

    let mut values = vec![0.0; 3 << 19];
    values[(2 << 19) + 5] = f32::NAN;
    let arrays = [("x_train", Tensor::new(values, [3, 1 << 19])?), ("y_train", Tensor::zeros([3]))];
    write_npz(shell.path().join("nan.npz"), &arrays.into_iter().collect())?;
    assert_fails(on_disk(&shell, "check --data nan.npz --device cpu"), &["NaN", "sample 2"]);
    Ok(())
}
