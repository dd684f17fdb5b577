//! Sweeps, and the reports on them. `python/tests/test_sweeps.py` compares their statistics with SciPy's.

use std::{
    fs,
    process::{Child, Stdio},
    thread::sleep,
    time::Duration,
};

use feedbacknets::prelude::*;
use serde_json::{Value, json};

use crate::{cli::Shell, support::*, survival::signal};

const FILE: &str = "
    data.source = 'data.npz'
    train = { epochs = 2, batch = 6 }
    time.timesteps = 3
    [constants]
    head = { type = 'Dense', outputs = '$classes' }
    plain.layers = ['flatten', '$head']
    looped.layers = ['flatten', '$head', { type = 'Merger', name = 's', feedback = '$head' }, { type = 'Splitter', name = 's' }]
    [sweep]
    model = ['$plain', '$looped']
    train.seed = [0, 1]";
const SWEEP: &str = "sweep all.toml --device cpu --threads 1";

fn shell() -> Shell {
    let shell = Shell::new();
    fs::write(shell.path().join("all.toml"), FILE).unwrap();
    shell
}

fn read(shell: &Shell, path: &str) -> String {
    fs::read_to_string(shell.path().join(path)).unwrap()
}

/// The table of a sweep that ends with this exit `code`.
fn table(shell: &Shell, line: &str, code: i32) -> Value {
    let output = shell.command(&format!("{line} --json")).output().unwrap();
    assert_eq!(output.status.code(), Some(code), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn each_combination_is_the_run_that_train_makes() -> Result<()> {
    let shell = shell();
    let whole = table(&shell, &format!("{SWEEP} --out all"), 0);
    assert_eq!(
        [&whole["rows"][0]["name"], &whole["rows"][1]["name"]],
        ["model=plain", "model=looped"]
    );
    assert_eq!(whole["rows"][1]["multiply_adds"], 144 * 10 + 2 * 10 * 10);

    fs::write(shell.path().join("one.toml"), FILE.split("[sweep]").next().unwrap()).unwrap();
    let alone = shell
        .json("train one.toml --set model=$looped --seed 1 --device cpu --threads 1 --out one");
    assert_eq!(alone[2]["test"]["accuracy"], whole["rows"][1]["results"][1]);
    let [own, other] =
        ["all/model=looped,seed=1", "one"].map(|run| Trained::load(shell.path().join(run)));
    assert_all_close(&own?.model().weights(), &other?.model().weights(), 0.0, "weights");
    assert_eq!(
        read(&shell, "all/model=looped,seed=1/experiment.toml"),
        read(&shell, "one/experiment.toml")
    );

    assert_eq!(
        table(&shell, "sweep all.toml --device cpu --threads 2 --jobs 2 --out jobs", 0),
        whole
    );
    assert_eq!(
        shell.json(&format!("{SWEEP} --list"))[2],
        json!({ "index": 2, "run": "model=looped,seed=0" })
    );
    let parts =
        [3, 1, 0, 2].map(|index| table(&shell, &format!("{SWEEP} --index {index} --out parts"), 0));
    assert_eq!(parts[0]["unfinished"].as_array().unwrap().len(), 3);
    assert_eq!(parts[3], whole);

    // As an editor on Windows leaves it.
    let stored = read(&shell, "all/sweep.toml").replace('\n', "\r\n");
    fs::write(shell.path().join("all/sweep.toml"), stored).unwrap();
    let (_, notes) = shell.run("sweep all --device cpu --threads 1");
    assert_eq!(notes.matches("from an earlier start").count(), 4, "{notes}");
    Ok(())
}

#[test]
fn a_sweep_that_is_killed_and_started_again_ends_with_the_same_table() {
    let (shell, line) = (shell(), format!("{SWEEP} --epochs 30 --checkpoint-every 1"));
    let whole = table(&shell, &format!("{line} --out whole"), 0);
    let start_until = |file: &str| -> Child {
        let mut command = shell.command(&format!("{line} --out cut"));
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let is_there = || shell.path().join("cut").join(file).exists();
        assert!((0..60_000).any(|_| is_there() || {
            sleep(Duration::from_millis(1));
            false
        }));
        child
    };
    let mut child = start_until("model=plain,seed=0/last.ckpt");
    signal("TERM", child.id());
    assert_eq!(child.wait().unwrap().code(), Some(128 + 15));
    for file in [
        "model=plain,seed=1/last.ckpt",
        "model=plain,seed=1/result.json",
        "model=looped,seed=0/best.ckpt",
    ] {
        let mut child = start_until(file);
        child.kill().unwrap();
        child.wait().unwrap();
    }
    assert!(
        !shell.path().join("cut/model=looped,seed=1/result.json").exists(),
        "it was not cut short"
    );
    assert_eq!(table(&shell, "sweep cut --device cpu --threads 1", 0), whole);
    shell.run("report whole");
    shell.run("report cut");
    assert_eq!(read(&shell, "cut/report.csv"), read(&shell, "whole/report.csv"));
}

#[test]
fn a_failure_is_reported_and_the_other_runs_go_on() {
    let shell = shell();
    let line =
        format!("{SWEEP} --model plain --optimiser descent --set sweep.lr=[1e38,0.1] --out all");
    let first = table(&shell, &line, 1);
    let failed = first["failed"].as_object().unwrap();
    assert_eq!((failed.len(), &first["rows"][0]["name"]), (2, &json!("model=plain, rate=0.1")));
    assert!(
        failed.values().all(|error| error.as_str().unwrap().contains("lower learning rate")),
        "{first}"
    );
    assert!(shell.run("report all").1.contains("warning: 2 of the runs failed"));
    assert!(read(&shell, "all/report.html").contains("lower learning rate"));
}

#[test]
fn what_is_done_is_skipped_unless_its_settings_have_changed() {
    let (shell, line) = (shell(), format!("{SWEEP} --model plain --out all"));
    let first = table(&shell, &line, 0);
    let saved = || {
        fs::metadata(shell.path().join("all/model=plain,seed=1/last.ckpt"))
            .unwrap()
            .modified()
            .unwrap()
    };
    let before = saved();
    let more = table(&shell, &format!("{line} --set sweep.train.seed=[5,0,1]"), 0);
    assert_eq!(
        (saved(), &more["rows"][0]["results"][2]),
        (before, &first["rows"][0]["results"][1])
    );

    for (change, words) in [("--batch 5", "cannot resume"), ("--epochs 1", "past epoch 1")] {
        let refused = table(&shell, &format!("{line} {change}"), 1);
        assert!(
            refused["rows"] == json!([]) && refused["failed"].to_string().contains(words),
            "{refused}"
        );
    }
    // Settings that no run accepts leave the folder as it was.
    assert_eq!(table(&shell, "sweep all --device cpu --threads 1", 0), more);
    let fewer = table(&shell, &format!("{line} --set constants={{unused=1}}"), 0);
    assert_eq!(
        (&fewer["rows"], &fewer["left_out"]),
        (&first["rows"], &json!(["model=plain,seed=5"]))
    );
    assert_eq!(saved(), before);
    table(&shell, &format!("{line} --epochs 3"), 0);
    assert_eq!(read(&shell, "all/model=plain,seed=1/metrics.jsonl").lines().count(), 3);
}

#[test]
fn a_name_for_a_section_keeps_its_other_keys_and_paths_are_those_of_the_file() -> Result<()> {
    let shell = shell();
    fs::create_dir(shell.path().join("in")).unwrap();
    let file =
        "optimiser.rate = 0.5\n[sweep]\noptimiser = ['descent']\ndata = ['../data.npz', 'digits']";
    fs::write(shell.path().join("in/a.toml"), file).unwrap();
    let sweep = Sweep::new(&Experiment::load(shell.path().join("in/a.toml"))?)?;
    let (names, runs): (Vec<_>, Vec<_>) = sweep.runs().unzip();
    assert_eq!(names, ["data=data.npz,optimiser=descent", "data=digits,optimiser=descent"]);
    let plan = runs[0].as_ref().unwrap().clone().device("cpu").check()?;
    assert!(plan.to_toml().contains("type = \"descent\"\nrate = 0.5"), "{}", plan.to_toml());
    assert!(plan.data_summary().contains("20 for training"));
    Ok(())
}

#[test]
fn constants_may_hold_paths_and_tables_and_changed_data_is_noticed() {
    let shell = shell();
    let table_of = |rows: usize| {
        String::from_iter((0..rows).map(|row| format!("{},{}\n", row * 7 % 5, row % 2)))
    };
    for (path, text) in [
        ("in/a/t.csv", format!("x,y\n{}", table_of(20))),
        ("in/b/t.csv", format!("x,y\n{}", table_of(30))),
        ("in/s.toml", "data.source = '$file'\ntrain.epochs = 1\nconstants = { file = 'a/t.csv', slow = { type = 'descent', rate = 0.25 } }
            sweep = { constants.file = ['a/t.csv', 'b/t.csv'], optimiser = ['$slow'] }".into()),
    ] {
        fs::create_dir_all(shell.path().join(path).parent().unwrap()).unwrap();
        fs::write(shell.path().join(path), text).unwrap();
    }
    let first =
        table(&shell, "sweep in/s.toml --device cpu --set optimiser.clip_norm=2 --out all", 0);
    assert_eq!(first["rows"][1]["name"], "file=b/t.csv, optimiser=slow");
    let name = shell.json("sweep all --list")[1]["run"].clone();
    let stored = read(&shell, &format!("all/{}/experiment.toml", name.as_str().unwrap()));
    assert!(
        ["b/t.csv", "rate = 0.25", "clip_norm = 2"].iter().all(|words| stored.contains(words)),
        "{stored}"
    );
    shell.refuses("sweep in/s.toml --lr 0.1", &["also set by the sweep"]);

    fs::write(shell.path().join("in/b/t.csv"), format!("x,y\n{}", table_of(31))).unwrap();
    let second = table(&shell, "sweep all --device cpu", 1);
    assert!(
        second["failed"][name.as_str().unwrap()].to_string().contains("cannot resume"),
        "{second}"
    );
    assert_eq!(second["rows"], json!([first["rows"][0]]));
    shell.refuses("train --out all", &["holds a sweep"]);
}

#[test]
fn a_later_file_narrows_a_list_and_equal_results_claim_no_certainty() -> Result<()> {
    let shell = shell();
    fs::write(shell.path().join("one.toml"), "include = 'all.toml'\ntrain.seed = 7").unwrap();
    let sweep = Sweep::new(&Experiment::load(shell.path().join("one.toml"))?)?;
    assert_eq!(
        Vec::from_iter(sweep.runs().map(|(name, _)| name)),
        ["model=plain,seed=7", "model=looped,seed=7"]
    );
    assert_eq!(Estimate::of(&[0.3 - 0.2, 0.2 - 0.1, 0.8 - 0.7]).interval, None);
    Ok(())
}

#[test]
fn a_sweep_that_makes_no_sense_is_refused() {
    let shell = shell();
    let many = format!("[{}]", Vec::from_iter((0..60).map(|number| number.to_string())).join(","));
    for (flags, words) in [
        ("--set sweep.seed=3", "a list of one or more"),
        ("--set sweep.seed=[]", "a list of one or more"),
        ("--set sweep.seed=[1,1]", "1 twice"),
        ("--set sweep.sede=[1]", "did you mean \"seed\""),
        ("--set sweep.out=['a']", "cannot be swept"),
        (
            &format!("--set sweep.seed={many} --set sweep.batch={many} --set sweep.epochs={many}"),
            "10000 runs",
        ),
        ("--set sweep={seed=[1],train.seed=[2]}", "two lists"),
        ("--index 4", "has 4, counted from 0"),
        ("--jobs 0", "from 1 to"),
    ] {
        shell.refuses(&format!("{SWEEP} {flags}"), &[words]);
    }
    shell.refuses("sweep --model mlp", &["nothing to sweep"]);
    shell.refuses("train all.toml", &["all.toml:9:6", "this is a sweep"]);
    shell.refuses("check all.toml --set sweep.train.epocs=[1]", &["did you mean \"epochs\""]);
    fs::write(shell.path().join("sweep.toml"), FILE).unwrap();
    shell.refuses("sweep sweep.toml --out .", &["would replace"]);
    assert!(!shell.path().join("runs").exists() && read(&shell, "sweep.toml") == FILE);
}

#[test]
fn the_report_has_its_charts_and_keeps_text_as_text() {
    let shell = shell();
    let odd = r#"sweep.metadata.note=["=1+1","<b>/../x",-2]"#;
    let results = table(&shell, &format!("{SWEEP} --model looped --set {odd} --out all"), 0);
    assert_eq!(fs::read_dir(shell.path().join("all")).unwrap().count(), 6 + 1);
    assert_eq!(
        shell.json("report all")[0],
        json!({ "path": "all/report.html", "csv": "all/report.csv" })
    );

    let page = read(&shell, "all/report.html");
    for words in
        ["Training loss", "by timestep", "early answers", "Differences", "<polygon", "&#60;b&#62;"]
    {
        assert!(page.contains(words), "{words}");
    }
    assert!(!page.contains("<b>/"));

    let numbers = read(&shell, "all/report.csv");
    assert!(numbers.starts_with(
        "run,measure,epoch,timestep,confidence,value,model,train.seed,metadata.note\n"
    ));
    let value = |measure: &str, end: &str| -> f64 {
        let line = numbers.lines().find(|line| line.contains(measure) && line.ends_with(end));
        line.unwrap().split(measure).nth(1).unwrap().split(',').next().unwrap().parse().unwrap()
    };
    assert_eq!(value(",test_accuracy,,,,", ",1,'=1+1"), results["rows"][0]["results"][1]);
    assert_eq!(value(",step_multiply_adds,,2,,", ",0,-2"), 1540.0);
    // Each step after the first takes a hundred.
    let steps = value(",early_steps,,,0.5,", ",0,-2");
    assert!(
        (value(",early_multiply_adds,,,0.5,", ",0,-2") - 1440.0 - 100.0 * (steps - 1.0)).abs()
            < 1e-9
    );

    fs::write(shell.path().join("own.csv"), "run,mine\n").unwrap();
    shell.refuses("report all --out own.html", &["own.csv", "not an earlier report"]);
    shell.refuses("report all --limit 3", &["cannot apply"]);
}

#[test]
fn two_models_are_compared_on_the_samples_that_only_one_gets_right() -> Result<()> {
    // The first names the larger feature, and the second always the class 0.
    let trained = |weight: [[f32; 2]; 2]| {
        let mut model = Dense::new(2, 2, identity);
        model.load_matching(&Weights::from([("weight", Tensor::from(weight))]));
        Trained::of(&Checkpoint::new(&model).with_task(Task::new([2], 0..2, 1)))
    };
    let (first, second) = (trained([[1.0, 0.0], [0.0, 1.0]])?, trained([[1.0, 1.0], [0.0, 0.0]])?);
    let x = [[0.0, 1.0].repeat(6), [1.0, 0.0].repeat(2)].concat();
    let labels = vec![1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0];
    let data =
        Source::of_arrays(Arrays::new().numbers("x", x, [8, 2])?.numbers("y", labels, [8])?);
    let comparison = Comparison::of(&first, &second, Some(&data))?;
    assert_eq!((comparison.scores, comparison.only_right), ([0.75, 0.25], Some([5, 1])));
    // Of the 64 ways that six coins fall, 14 are as uneven.
    assert!((comparison.p_value - 14.0 / 64.0).abs() < 1e-12);
    assert_eq!(Comparison::of(&first, &first, Some(&data))?.p_value, 1.0);
    Ok(())
}

#[test]
fn debris_of_any_class_changes_only_the_debris() -> Result<()> {
    let images = |digits: Digits| first_batch(&digits.size(12).dataset(4)?, 4)?.inputs().to_vec();
    let any = Digits::new(0).any_debris(true);
    assert_ne!(images(any.clone())?, images(Digits::new(0))?);
    assert_eq!(images(any.fragments(0))?, images(Digits::new(0).fragments(0))?);
    Ok(())
}
