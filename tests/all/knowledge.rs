//! What a model has learnt about its data goes with it: into `predict`, `--init` and `import`.

use std::fs;

use feedbacknets::prelude::*;
use image::{GrayImage, Luma};
use serde_json::Value;

use crate::{cli::Shell, support::*};

const LINEAR: &str = "model.layers = ['flatten', { type = 'Dense', outputs = '$classes' }]\n";
const STILL: &str = "--lr 1e-12 --epochs 1";

fn shell(files: &[(&str, String)]) -> Shell {
    let shell = Shell::new();
    for (name, text) in files.iter().chain(&[("m.toml", LINEAR.into())]) {
        fs::write(shell.path().join(name), text).unwrap();
    }
    shell
}

fn table(header: &str, rows: impl IntoIterator<Item = String>) -> String {
    format!("{header}\n{}", Vec::from_iter(rows).join("\n"))
}

fn answers(shell: &Shell, checkpoint: &str, input: &str) -> Tensor {
    let rows = shell.json(&format!("predict {checkpoint} {input}"));
    let steps = rows.iter().flat_map(|row| {
        row.get("logits_by_timestep").unwrap_or(&row["values_by_timestep"]).as_array().unwrap()
    });
    let numbers = steps.flat_map(|step| step.as_array().unwrap()).map(Value::as_f64);
    Vec::from_iter(numbers.map(|number| number.unwrap() as f32)).into()
}

#[test]
fn fine_tuning_keeps_scaling_columns_categories_and_the_test_part() {
    let row = |n: usize| (50 + n * 7 % 31, ["red", "green", "blue"][n % 3], 0.37 * n as f32);
    let all = table("size,colour,y", (0..40).map(row).map(|(a, b, y)| format!("{a},{b},{y}")));
    let some = (20..40).map(row).filter(|row| row.1 != "blue");
    let some = table("colour,size,y", some.map(|(a, b, y)| format!("{b},{a},{y}")));
    let shell = shell(&[("all.csv", all), ("some.csv", some)]);
    let first =
        shell.json("train m.toml --data all.csv --standardise --lr 0.1 --out a").pop().unwrap();
    for (flag, out) in [(" --standardise", "b"), ("", "c")] {
        shell.run(&format!(
            "train m.toml --data some.csv --init a/best.ckpt {STILL} --out {out}{flag}"
        ));
        shell.run(&format!("train {out} --resume --epochs 2"));
        assert_close(&answers(&shell, out, "all.csv"), &answers(&shell, "a", "all.csv"), 1e-5, out);
    }

    let again = format!("train m.toml --data all.csv --init a/best.ckpt {STILL} --seed 1");
    let second = shell.json(&again).pop().unwrap();
    let [first, second] = [first, second].map(|end| end["test"]["loss"].as_f64().unwrap());
    assert!((first - second).abs() < 1e-5, "{first} and {second}");
    let warned = shell.run(&format!("{again} --set data.split_seed=5")).1;
    assert!(warned.contains("trained on test samples"), "{warned}");
}

#[test]
fn pixels_are_brought_to_the_range_of_training() {
    let rows = (0..20).map(|n| format!("{},{0},{0},{0},{}", 13 * n, n % 2));
    let one = |pixel: &str| table("a,b,c,d", [[pixel; 4].join(",")]);
    let shell = shell(&[
        ("d.csv", table("a,b,c,d,y", rows)),
        ("one.csv", one("200")),
        ("far.csv", one("1e6")),
    ]);
    for (class, number) in [("a", 200), ("a", 100), ("b", 30)] {
        fs::create_dir_all(shell.path().join("p").join(class)).unwrap();
        let path = shell.path().join(format!("p/{class}/{number}.png"));
        GrayImage::from_pixel(2, 2, Luma([number])).save(path).unwrap();
    }
    shell.run("train m.toml --data d.csv --input-shape 1,2,2 --out table");
    shell.run("train m.toml --data p --out pictures");
    for run in ["table", "pictures"] {
        assert_close(
            &answers(&shell, run, "p/a/200.png"),
            &answers(&shell, run, "one.csv"),
            1e-5,
            run,
        );
        assert!(shell.run(&format!("predict {run} far.csv")).1.contains("warning"));
    }
}

#[test]
fn parts_of_different_number_types_have_one_scale() -> Result<()> {
    for name in ["bytes-then-integers.npz", "integers-then-bytes.npz"] {
        let data = Data::load(fixture("files").join(name))?;
        let [train, test] =
            [data.train(), data.test()].map(|part| part.batches(9).unwrap().next().unwrap());
        assert_close(test?.inputs(), train?.inputs(), 1e-6, name);
    }
    Ok(())
}

#[test]
fn an_import_answers_as_its_file_says() -> Result<()> {
    let rows = (0..20).map(|n| format!("{}.5,{}", n * n, ["no", "yes"][n % 2]));
    let file = "model.layers = [{ type = 'Merger', name = 's' }, { type = 'Splitter', name = 's' }, { type = 'Dense', outputs = '$classes' }]
        data = { source = 'd.csv', standardise = true }
        time = { timesteps = 6, blank_after = 2 }
        weights.freeze = ['2.bias']
        metadata.study = 7";
    let shell = shell(&[("d.csv", table("x,y", rows)), ("loop.toml", file.into())]);
    shell.run("train loop.toml --epochs 1 --out a");
    shell.run("export a w.safetensors");
    for from in ["w.safetensors", "a/best.ckpt"] {
        shell.run(&format!("import {from} --model loop.toml --out b.ckpt"));
        assert_eq!(shell.json("predict b.ckpt d.csv"), shell.json("predict a d.csv"));
        let imported = Checkpoint::load(shell.path().join("b.ckpt"))?;
        assert_eq!(imported.metadata("study")?, Some(7));
        assert!(imported.model::<Model>()?.parameters().pop().unwrap().1.is_frozen());
    }

    // Outputs without names take the classes in sorted order.
    shell.run("train m.toml --data d.csv --epochs 1 --out c");
    shell.run("export c c.safetensors");
    shell.run("import c.safetensors --model m.toml --input-shape 1 --classes 2 --out c.ckpt");
    fs::write(shell.path().join("e.csv"), "x,y\n1,yes\n2,no\n9,yes").unwrap();
    assert_eq!(shell.json("eval c.ckpt --data e.csv"), shell.json("eval c --data e.csv"));
    Ok(())
}

#[test]
fn timesteps_without_statistics_take_those_of_the_last_that_has_some() {
    let model = |steps| {
        format!(
            "model.layers = ['flatten', {{ type = 'Merger', name = 's' }}, {{ type = 'BatchNorm', timesteps = {steps} }}, \
        {{ type = 'Splitter', name = 's' }}, {{ type = 'Dense', outputs = '$classes' }}]"
        )
    };
    let shell = shell(&[("2.toml", model(2)), ("5.toml", model(5))]);
    let [two, five] = [2, 5].map(|steps| {
        shell.run(&format!(
            "train {steps}.toml --data data.npz --timesteps 2 --epochs 1 --out {steps}"
        ));
        shell.json(&format!("eval {steps} --timesteps 5"))
    });
    assert_eq!(two, five);
}

#[test]
fn weights_are_found_among_whatever_else_a_script_saved() -> Result<()> {
    let clean = read_weights(fixture("files/types.pt"))?;
    for name in ["extras.pt", "extras-legacy.pt", "tuple.pt"] {
        assert_all_close(&read_weights(fixture("files").join(name))?, &clean, 0.0, name);
    }
    let shell = shell(&[]);
    shell.run("train m.toml --data data.npz --epochs 1 --out a");
    let weights = read_weights(shell.path().join("a/best.ckpt"))?;
    for (from, to) in [("", "net.module"), ("1", "")] {
        write_safetensors(shell.path().join("w.safetensors"), &weights.renamed(from, to)?)?;
        shell.run(&format!(
            "train m.toml --data data.npz --init w.safetensors {STILL} --out r{from}"
        ));
        assert_all_close(
            &read_weights(shell.path().join(format!("r{from}/best.ckpt")))?,
            &weights,
            1e-6,
            to,
        );
    }
    Ok(())
}

#[test]
fn pytorchs_sequence_modules_load_by_their_own_names() -> Result<()> {
    let all = read_weights(fixture("sequences.safetensors"))?;
    let stack =
        |kind: &str| format!("[{{type='{kind}', outputs=3}}, {{type='{kind}', outputs=3}}]");
    for kind in ["LSTM", "GRU", "RNN"] {
        let mut model =
            Experiment::new().set(&format!("model.layers={}", stack(kind)))?.model(&[5, 4], 3)?;
        model.load_weights(&all.scope(kind))?;
        let output = model.run(&Unroll::repeat(&all["x"], 1), &mut Context::testing())?;
        assert_close(&output.outputs()[0], &all[&format!("y.{kind}")], 1e-5, kind);
    }
    let mut attention = MultiHeadAttention::new(4, 2);
    attention.load_weights(&all.scope("attention"))?;
    assert_close(&attention.call(&all["x"])?, &all["y.attention"], 1e-5, "attention");
    Ok(())
}

#[test]
fn a_bidirectional_stack_loads_into_layers_of_the_right_directions() -> Result<()> {
    let all = read_weights(fixture("sequences.safetensors"))?;
    let model = |first: bool| {
        let branch = |reversed| format!("{{ type = 'LSTM', outputs = 3, reversed = {reversed} }}");
        let layer = format!(
            "{{ type = 'Parallel', op = 'concat_last', layers = [{}, {}] }}",
            branch(first),
            branch(!first)
        );
        format!("model.layers = [{layer}, {layer}]")
    };
    let shell = shell(&[("right.toml", model(false)), ("swapped.toml", model(true))]);
    write_safetensors(shell.path().join("w.safetensors"), &all.scope("both"))?;
    let import = |file: &str| {
        format!("import w.safetensors --model {file} --input-shape 5,4 --classes 3 --out o.ckpt")
    };
    shell.refuses(&import("swapped.toml"), &["other directions"]);
    fs::write(shell.path().join("long.toml"), model(false).replace("_last", "")).unwrap();
    shell.refuses(&import("long.toml"), &["concat_last"]);
    shell.run(&format!("{} --rename =0", import("right.toml")));
    shell.run(&import("right.toml"));
    let model: Model = Checkpoint::load(shell.path().join("o.ckpt"))?.model()?;
    let output = model.run(&Unroll::repeat(&all["x"], 1), &mut Context::testing())?;
    assert_close(&output.outputs()[0], &all["y.both"], 1e-5, "output");
    Ok(())
}

#[test]
fn of_two_copies_of_a_model_the_one_that_is_meant_is_taken() -> Result<()> {
    let (shell, mut file) = (shell(&[]), TensorMap::new());
    for (copy, value) in [("ema", 1.0), ("net", 2.0)] {
        file.insert(format!("{copy}.1.weight"), Tensor::full([3, 4], value));
        file.insert(format!("{copy}.1.bias"), Tensor::full([3], value));
    }
    write_safetensors(shell.path().join("w.safetensors"), &file)?;
    let import = "import w.safetensors --model m.toml --input-shape 4 --out o.ckpt --classes";
    for (flag, value) in [("", 2.0), (" --rename ema=", 1.0), (" --rename net=", 2.0)] {
        shell.run(&format!("{import} 3{flag}"));
        assert_eq!(read_weights(shell.path().join("o.ckpt"))?["1.bias"].to_vec()?, [value; 3]);
    }
    shell.refuses(&format!("{import} 5"), &["[5, 4]", "[3, 4]"]);
    Ok(())
}

#[test]
fn numbered_folders_take_unnamed_outputs_in_the_order_of_torchvision() -> Result<()> {
    let shell = shell(&[]);
    for (class, pixel) in [("1", 0), ("10", 1), ("2", 2)] {
        fs::create_dir_all(shell.path().join("p").join(class)).unwrap();
        let picture = GrayImage::from_fn(3, 1, |x, _| Luma([if x == pixel { 255 } else { 0 }]));
        (0..4).for_each(|n| picture.save(shell.path().join(format!("p/{class}/{n}.png"))).unwrap());
    }
    let identity = Tensor::from([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    let weights = [("1.weight", identity), ("1.bias", Tensor::zeros([3]))];
    write_safetensors(shell.path().join("w.safetensors"), &weights.into_iter().collect())?;
    shell.run("import w.safetensors --model m.toml --input-shape 1,1,3 --classes 3 --out o.ckpt");
    assert_eq!(shell.json("eval o.ckpt --data p")[0]["accuracy"], 1.0);
    let tuned = shell.json(&format!("train m.toml --data p --init w.safetensors {STILL}"));
    assert_eq!(tuned[1]["test"]["accuracy"], 1.0);
    Ok(())
}
