//! Experiment files.

use std::{fs, path::Path};

use feedbacknets::prelude::*;
use feedbacknets_experiment::StepSize;
use tempfile::{TempDir, tempdir};

use crate::support::*;

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
    }
    folder
}

/// The first of `files` is the experiment.
fn check(files: &[(&str, &str)]) -> Result<Plan<'static>> {
    let folder = folder(files);
    Experiment::load(folder.path().join(files[0].0))?.device("cpu").check()
}

#[test]
fn blt_by_hand_and_every_printed_zoo_model_give_the_built_in_numbers() -> Result<()> {
    let x = pattern("x", &[2, 1, 28, 28]);
    let assert_same = |file: &Path, name: &str| {
        let (written, built_in) = (
            Experiment::load(file)?.model(&[1, 28, 28], 7)?.init(3),
            zoo::build(name, &[1, 28, 28], 7)?.init(3),
        );
        assert_all_close(&written.weights(), &built_in.weights(), 0.0, name);
        assert_eq!(values(&written.unroll(&x, 3)?), values(&built_in.unroll(&x, 3)?), "{name}");
        Ok::<_, Error>(())
    };
    assert_same(&fixture("../../examples/blt.toml"), "blt")?;
    zoo::NAMES.iter().try_for_each(|name| {
        let text = Experiment::of(&zoo::build(name, &[3, 28, 28], 10)?)?.to_toml();
        assert_same(&folder(&[("zoo.toml", &text)]).path().join("zoo.toml"), name)
    })
}

#[test]
fn every_example_file_passes_its_check() -> Result<()> {
    let paths = ["examples", "examples/study"]
        .into_iter()
        .flat_map(|name| fs::read_dir(fixture("../..").join(name)).unwrap());
    let files = Vec::from_iter(
        paths
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.extension().is_some_and(|end| end == "toml")),
    );
    assert!(files.len() >= 5);
    files.iter().try_for_each(|file| {
        let whole = Experiment::load(file)?.device("cpu");
        let experiment = whole.clone().set("data.digits.train_samples=50").unwrap_or(whole);
        match experiment.is_sweep() {
            true => Sweep::new(&experiment.set("train.seed=0")?)?
                .runs()
                .try_for_each(|(_, run)| run?.check().map(drop)),
            false => experiment.check().map(drop),
        }
    })
}

#[test]
fn a_run_is_found_beside_a_users_config_and_by_its_last_checkpoint() -> Result<()> {
    let run = folder(&[("config.json", "{}")]);
    fs::copy(fixture("run-0.2.0/last.ckpt"), run.path().join("last.ckpt")).unwrap();
    assert_eq!(Trained::load(run.path())?.task().input_shape(), [1, 12, 12]);
    Experiment::new().set_value("model.base", run.path())?.model(&[1, 12, 12], 10).map(drop)
}

#[test]
fn includes_nest_count_once_and_give_way_to_later_values() -> Result<()> {
    let files = folder(&[
        (
            "main.toml",
            "\u{feff}include = [\"parts/a.toml\", \"parts/b.toml\"]\r\n[train]\r\nepochs = \"$long\"\r\n",
        ),
        ("parts/a.toml", "include = \"deep/base.toml\"\n[train]\nbatch = 2"),
        ("parts/b.toml", "include = \"../parts/deep/base.toml\"\n[train]\nseed = 9"),
        (
            "parts/deep/base.toml",
            "constants = { long = 7 }\ntrain = { batch = 1, epochs = 1, seed = 1 }\ndata.source = \"t.csv\"",
        ),
        ("parts/deep/t.csv", "1,a\n2,b\n3,a\n4,b\n5,a\n"),
    ]);
    let plan = Experiment::load(files.path().join("main.toml"))?
        .set("constants.long=8")?
        .device("cpu")
        .check()?;
    assert!(
        plan.to_toml().contains("[train]\nepochs = 8\nbatch = 2\nseed = 9\n"),
        "{}",
        plan.to_toml()
    );
    assert!(plan.to_toml().contains("model = \"mlp\""));
    Ok(())
}

#[test]
fn cycles_and_bombs_are_refused() {
    let error = assert_refused(
        check(&[("a.toml", "include = \"b.toml\""), ("b.toml", "\ninclude = [\"a.toml\"]")]),
        &["b.toml:2:12", "cycle"],
    );
    assert_eq!(error.to_string().matches("a.toml").count(), 2);
    assert_refused(check(&[("a.toml", "include = \"gone.toml\"")]), &["a.toml:1:1", "gone.toml"]);
    assert_refused(
        check(&[("a.toml", "constants = { a = \"$b\", b = \"$a\" }\ntrain.epochs = \"$a\"")]),
        &["a -> b -> a"],
    );
    let doubling = String::from_iter(
        (0..40).map(|level| format!("c{level} = [\"$c{0}\", \"$c{0}\"]\n", level + 1)),
    );
    assert_refused(
        check(&[("a.toml", &format!("metadata.x = \"$c0\"\n[constants]\n{doubling}c40 = 1"))]),
        &["limit"],
    );
    assert_refused(check(&[("a.toml", &format!("x = {}", "[".repeat(100_000)))]), &["a.toml:1:"]);
    assert_refused(check(&[("a.toml", "format = 2")]), &["format 1", "update"]);
    assert_refused(
        check(&[(
            "a.toml",
            "model.layers = [\"flatten\", { type = \"Dense\", outputs = 4000000000 }, { type = \"Dense\", outputs = 10 }]",
        )]),
        &[],
    );
}

#[test]
fn every_problem_is_reported_at_once_with_its_place_and_the_nearest_name() {
    let text = r#"[model]
layers = [
    { type = "Dence", outputs = 3 },
    { type = "Dense", outptus = 3 },
]
[train]
epocs = 3
batch = 0
[optimiser]
type = "adma"
[plugin.tensorboard]
[data.digits]
size = "large"
"#;
    let expected = [
        "7 problems",
        "e.toml:3:7: layer 0: there is no type \"Dence\"; did you mean \"Dense\"?",
        "e.toml:4:23: layer 1 (Dense): there is no setting \"outptus\"; did you mean \"outputs\"?",
        "e.toml:7:1: there is no key \"epocs\"; did you mean \"epochs\"?",
        "e.toml:8:1: `train.batch` cannot be 0",
        "e.toml:10:1: there is no optimiser \"adma\"; did you mean \"adam\"?",
        "e.toml:11:2: there is no key \"plugin\"; did you mean \"plugins\"?",
        "e.toml:13:1: `data.digits.size` cannot be \"large\"",
    ];
    assert_refused(check(&[("e.toml", text)]), &expected);
    assert_refused(check(&[("e.toml", "[train]\nepochs = = 3")]), &["e.toml:2:10"]);
    assert_refused(
        check(&[(
            "e.toml",
            "model.layers = [\n\"flatten\",\n{ type = \"MaxPool\", window = [2, 2] }]",
        )]),
        &["e.toml:3:1", "layer 1 (MaxPool)"],
    );
    assert_refused(
        check(&[("e.toml", "model = \"blt\"\ntime = { tree = true, timesteps = 2 }")]),
        &["e.toml:2:23", "takes 3 timesteps"],
    );
    assert_refused(
        check(&[("e.toml", "loss.class_weights = [1, 2]")]),
        &["e.toml:1:6", "10 classes"],
    );
    assert_refused(
        Experiment::new().set("train.sed=1").and_then(|set| set.check()),
        &["`set` train.sed", "\"seed\""],
    );
}

#[test]
fn a_run_of_each_release_goes_on() -> Result<()> {
    ["run-0.2.0", "run-0.3.0"].into_iter().try_for_each(goes_on)
}

/// A release wrote the run that is `written`, and then took it to a second epoch, whose weights are beside it. None of it ever changes.
fn goes_on(written: &str) -> Result<()> {
    let run = tempdir().unwrap();
    for name in ["last.ckpt", "experiment.toml"] {
        fs::copy(fixture(written).join(name), run.path().join(name)).unwrap();
    }
    let experiment = Experiment::open(Some(run.path()), None, true)?.device("cpu");
    let stored = fs::read_to_string(run.path().join("experiment.toml")).unwrap();
    assert_eq!(
        experiment.check()?.to_toml().parse::<toml::Table>().unwrap(),
        stored.parse().unwrap()
    );
    let mut plan = experiment.set("train.epochs=2")?.check()?;
    assert_eq!(
        plan.train()?[0],
        Checkpoint::load(fixture(written).join("last.ckpt"))?.history()[0]
    );
    let reached = Checkpoint::load(run.path().join("last.ckpt"))?.weights().clone();
    let mut both = [reached, read_weights(fixture(&format!("{written}-end.safetensors")))?];
    // The bias before the batch norm moves by rounding alone, which differs between processors.
    both.iter_mut().for_each(|weights| drop(weights.remove("2.bias")));
    assert_all_close(&both[0], &both[1], 1e-3, "weights");
    Ok(())
}

/// Release 0.2.0 fitted this run's link along time, and `end.safetensors` is where it took the run in a second epoch.
#[test]
fn a_run_of_release_0_2_0_keeps_the_links_that_it_began_with() -> Result<()> {
    let (run, stored) = (tempdir().unwrap(), fixture("linked-0.2.0"));
    fs::copy(stored.join("last.ckpt"), run.path().join("last.ckpt")).unwrap();
    let experiment = Experiment::open(Some(&stored.join("linked.toml")), Some(run.path()), true)?;
    let experiment = experiment.set("train.epochs=2")?.device("cpu");
    let other = experiment.clone().set("model.links.0.op=gain")?.check()?.train();
    assert_refused(other, &["another architecture"]);
    let mut plan = experiment.check()?;
    assert!(
        plan.notes().iter().any(|note| note.is_warning() && note.setting() == Some("model.links"))
    );
    plan.train()?;
    assert_all_close(
        &plan.model().weights(),
        &read_weights(stored.join("end.safetensors"))?,
        1e-4,
        "weights",
    );
    Ok(())
}

/// `version-1.ckpt` is step 5 of `version-1.toml`, from the release that wrote format 1. Neither ever changes.
/// `version-1-end.safetensors` holds the weights that the whole run had there.
#[test]
fn the_files_of_format_version_1_open_whole_and_their_run_goes_on() -> Result<()> {
    let resumed = tempdir().unwrap();
    fs::copy(fixture("version-1.ckpt"), resumed.path().join("last.ckpt")).unwrap();
    let old = Checkpoint::load(fixture("version-1.ckpt"))?;
    assert_eq!(
        (old.step(), old.history().len(), old.metadata("note")?),
        (Some(5), 1, Some("format 1".to_owned()))
    );
    assert_eq!(old.task().unwrap().classes(), ["no", "yes"]);
    assert_eq!(old.model::<FeedbackChain>()?.links().len(), 1);
    let experiment = Experiment::load(fixture("version-1.toml"))?.resume(true).device("cpu");
    let mut plan = experiment.set_value("train.out", resumed.path())?.check()?;
    assert_eq!(plan.train()?[0], old.history()[0]);
    // Another processor rounds differently.
    let whole = read_weights(fixture("version-1-end.safetensors"))?;
    assert_all_close(&plan.model().weights(), &whole, 1e-3, "weights");
    Ok(())
}

#[test]
fn a_size_that_a_concatenation_hides_is_asked_for() -> Result<()> {
    let model = |dense: &str, splitter: &str| {
        let layers = format!(
            "[{{type='Merger', name='a', op='concat'}}, {{type='Dense', outputs=2{dense}}}, {{type='Splitter', name='a'{splitter}}}]"
        );
        Experiment::new().set(&format!("model.layers={layers}"))?.model(&[3], 2)
    };
    assert_refused(model("", ""), &["layer 1", "both 3 and 5", "splitter's `shape`"]);
    for (dense, splitter) in [(", inputs=5", ""), ("", ", shape=[2]")] {
        assert_eq!(model(dense, splitter)?.parameter_count(), (5 + 1) * 2);
    }
    Ok(())
}

#[test]
fn a_schedule_that_ends_early_and_pixels_that_stay_large_get_a_remark() -> Result<()> {
    let folder = tempdir().unwrap();
    let path = folder.path().join("pixels.npz");
    let remarks = |pixel: f32, updates: usize| {
        let x = Tensor::ones([10, 1, 12, 12]) * pixel;
        let arrays = [("x_train", x), ("y_train", Tensor::from([0.0, 1.0].repeat(5)))];
        fs::remove_file(&path).ok();
        write_npz(&path, &TensorMap::from(arrays))?;
        let schedule = format!("schedule={{type='cosine', updates={updates}}}");
        let experiment = Experiment::new().set_value("data.source", &path)?.set(&schedule)?;
        experiment.device("cpu").check().map(|plan| plan.remarks().join("\n"))
    };
    let (odd, sound) = (remarks(200.0, 2)?, remarks(0.5, 5)?);
    for remark in ["look like pixels", "learning rate to 0"] {
        assert!(odd.contains(remark) && !sound.contains(remark), "{odd}\n{sound}");
    }
    Ok(())
}

#[test]
fn the_estimate_of_memory_counts_what_the_backward_pass_keeps() -> Result<()> {
    let memory = |timesteps: usize| {
        // Each step keeps the 500 outputs of the first ReLU inside the chain, which no summary shows.
        let hidden = "{ type = 'Chain', layers = [{ type = 'Dense', outputs = 500 }, 'relu', { type = 'Dense', outputs = 10 }] }";
        let layers = format!(
            "['flatten', {{ type = 'Dense', outputs = 10 }}, {{ type = 'Merger', name = 's' }}, {hidden}, {{ type = 'Splitter', name = 's' }}]"
        );
        let experiment = Experiment::new().device("cpu").set(&format!("model.layers={layers}"))?;
        let experiment = experiment.set("train.limit=200")?.set("train.batch=100")?;
        Ok::<_, Error>(experiment.set_value("time.timesteps", timesteps)?.check()?.memory())
    };
    // With a tenth more for the allocator.
    let floats_for_each = (memory(30)? - memory(10)?) / (20 * 100 * 4);
    assert!((550..=580).contains(&floats_for_each), "{floats_for_each}");
    Ok(())
}

#[test]
fn the_workloads_fit_their_shapes() -> Result<()> {
    let files = Vec::from_iter(
        ["../../peers/workloads", "../../peers/shapes"]
            .iter()
            .flat_map(|folder| fs::read_dir(fixture(folder)).unwrap()),
    );
    assert!(files.len() >= 13);
    for file in files {
        let experiment = Experiment::load(file.unwrap().path())?;
        let StepSize { shape, batch, .. } = StepSize::of(&experiment)?;
        let shape = shape.expect("a workload states its shape");
        let output = experiment
            .model(&shape, 10)?
            .step_shape(&[&[batch], &shape[..]].concat(), &Device::cpu())?;
        assert_eq!(output, [batch, 10]);
    }
    Ok(())
}

#[test]
fn summary_takes_the_shape_that_a_file_states() {
    let shell = crate::cli::Shell::new();
    let file = "data.input_shape = [7]\nmodel.layers = [{ type = 'Dense', outputs = '$classes' }]";
    fs::write(shell.path().join("stated.toml"), file).unwrap();
    for (flags, count) in [("", 7 * 10), ("--classes 3", 7 * 3), ("--input-shape 5", 5 * 10)] {
        let (table, _) = shell.run(format!("summary stated.toml {flags}").trim_end());
        assert!(table.contains(&format!("Multiply-adds for a sample: {count}")), "{table}");
    }
    // Where there is data, that has the last word: one channel to rebuild, and not ten classes.
    let with_data =
        "data = { digits.size = 12, task = 'reconstruction', input_shape = [1, 12, 12] }
        model.layers = [{ type = 'Conv', kernel = [1, 1], outputs = '$classes' }]";
    fs::write(shell.path().join("stated.toml"), with_data).unwrap();
    let (table, _) = shell.run("summary stated.toml");
    assert!(table.contains("Multiply-adds for a sample: 144\n"), "{table}");
}
