//! Adding links and a head to a finished network, and training it in part.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use feedbacknets::prelude::*;
use image::{Rgb, RgbImage};
use serde_json::json;

use crate::{cli::Shell, support::*};

on_every_device!(links_start_without_an_effect_and_can_learn);

fn links_start_without_an_effect_and_can_learn(device: &Device) -> Result<()> {
    let resnet = [
        ("layer2", "layer1.0"),
        ("layer1", "layer1"),
        ("fc", "input"),
        ("relu", "flatten"),
        ("layer2", "conv1"),
    ];
    for (name, links) in [
        ("basic", &resnet[..]),
        ("vit", &[("blocks.1", "blocks.0"), ("head", "tokens"), ("norm", "pool")]),
    ] {
        let base = pretrained(fixture("pretrained").join(name))?.to(device);
        let linked =
            links.iter().try_fold(base.clone(), |net, (from, to)| net.link(from, to, gain))?;
        let (linked, x) = (
            Trained::of(&linked.checkpoint())?.to(device),
            base.task().read_samples(fixture("pretrained/waves.png"))?,
        );
        for logits in linked.model().unroll(&x, 3)? {
            assert_close(&logits, &base.model().unroll(&x, 1)?[0], 0.0, name);
        }
        let slopes = gradient(linked.model(), |net| {
            Ok(net.run(&Unroll::repeat(&x, 2), &mut Context::testing())?.outputs()[1]
                .square()
                .sum())
        })?;
        assert_eq!(slopes.scope("links").len(), links.len());
        slopes
            .scope("links")
            .iter()
            .for_each(|(link, slope)| assert!(slope.abs().sum().item().unwrap() > 0.0, "{link}"));
        let own = linked
            .model()
            .weights()
            .into_iter()
            .filter(|(name, _)| !name.starts_with("links."))
            .collect();
        assert_all_close(&own, &base.model().weights(), 0.0, name);
    }
    Ok(())
}

#[test]
fn a_link_merges_the_last_steps_output_into_this_ones() -> Result<()> {
    let base = patterned(chain![
        Dense::new(2, 3, tanh),
        top = chain![Dense::new(3, 4, tanh), Dense::new(4, 2, identity)]
    ]);
    let trained = Trained::of(&Checkpoint::new(&base).with_task(Task::new([2], 0..2, 3)))?;
    let linked = trained
        .clone()
        .link("top.0", "top.0", add)?
        .link("top", "0", gain)?
        .link("0", "top.0", subtract)?;
    let net = patterned(linked.model().clone());
    let (weights, x) = (net.weights(), pattern("x", &[5, 2]));
    let seen = record(&net, &Unroll::repeat(&x, 3), &["0", "top.0", "top"])?;
    let by = |name: &str, x: &Tensor| {
        x.matmul(&weights[&*format!("{name}.weight")].transpose().unwrap()).unwrap()
    };
    let dense = |name: &str, x: &Tensor| by(name, x) + &weights[&*format!("{name}.bias")];
    let [mut low, mut middle, mut top] = [3, 4, 2].map(|width| Tensor::zeros([5, width]));
    for step in 0..3 {
        let back = by("links.top_0_to_top_0.fit", &middle) - by("links.at_0_to_top_0.fit", &low);
        low = dense("0", &x).tanh() * (by("links.top_to_at_0.fit", &top) + 1.0);
        middle = dense("top.0", &low).tanh() + back;
        top = dense("top.1", &middle);
        for (name, own) in [("0", &low), ("top.0", &middle), ("top", &top)] {
            assert_close(
                &seen[name].slice(0, step..step + 1)?.reshape(own.shape())?,
                own,
                1e-5,
                name,
            );
        }
    }
    assert_refused(linked.link("top", "0", add), &["a link from top to 0 already"]);
    assert_refused(
        trained.clone().link("tap", "0", add),
        &["\"tap\"", "input, 0, top.0, top.1, top"],
    );
    assert_refused(trained.link("top", "0", multiply), &["cannot start without an effect"]);
    Ok(())
}

#[derive(Clone, Parameters)]
struct Counted(#[parameters(skip)] Arc<[AtomicUsize; 2]>);

impl Layer for Counted {
    fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
        let counts = self.0.clone();
        counts[0].fetch_add(1, Ordering::Relaxed);
        custom_gradient([x], &x.detach(), move |slope: &Tensor| {
            counts[1].fetch_add(1, Ordering::Relaxed);
            Ok([slope.clone()])
        })
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(input.to_vec())
    }

    fn is_pure(&self) -> bool {
        true
    }
}

#[test]
fn what_is_frozen_before_the_first_link_runs_once_and_has_no_backward_pass() -> Result<()> {
    for (frozen, expected) in [("0", [1, 0]), ("2", [4, 4])] {
        let counts = Arc::<[AtomicUsize; 2]>::default();
        let stem = chain![Dense::new(2, 2, identity), BatchNorm::new(2), Counted(counts.clone())];
        let mut net = feedback_chain![
            stem,
            Merger::new("top", tanh, add),
            Dense::new(2, 2, identity),
            Splitter::new("top")
        ]?;
        net.freeze(frozen)?;
        gradient(&net, |net| {
            Ok(Tensor::concat(&net.unroll(&pattern("x", &[3, 2]), 4)?, 0)?.square().sum())
        })?;
        assert_eq!(counts.each_ref().map(|count| count.load(Ordering::Relaxed)), expected);
    }
    Ok(())
}

#[test]
fn a_layers_rate_is_that_of_the_longest_name_that_holds_it() -> Result<()> {
    let zero = || Param::from(Tensor::scalar(0.0));
    let mut model = vec![vec![zero(), zero()], vec![zero()]];
    let gradients = model.weights().map(|_| Tensor::scalar(-1.0)).into();
    let optimiser =
        Optimiser::new(Descent::new(2.0)).rate_factor("0.1", 3.0).rate_factor("0", 0.25);
    optimiser.clone().step(&mut model, &gradients)?;
    assert_eq!(
        Vec::from_iter(model.weights().iter().map(|(_, value)| value.item().unwrap())),
        [0.5, 6.0, 2.0]
    );
    assert_refused(
        optimiser.rate_factor("2", 1.0).step(&mut model, &gradients),
        &["no parameter or layer"],
    );
    Ok(())
}

/// With the tiny ResNet linked in `linked.toml`, and pictures of these `classes` in `photos`.
pub fn with_photos(classes: &[&str]) -> Shell {
    let shell = Shell::new();
    for (class, number) in
        (0..classes.len()).flat_map(|class| (0..6).map(move |number| (class, number)))
    {
        let path = shell.path().join(format!("photos/{}/{number}.jpg", classes[class]));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        RgbImage::from_fn(40 + number, 33, |x, y| {
            Rgb([90 * class as u8, (x * number) as u8, 7 * y as u8])
        })
        .save(path)
        .unwrap();
    }
    let file = format!(
        "[model]\nbase = {:?}\nlinks = [{{ from = 'layer2', to = 'layer1', op = 'gain' }}, {{ from = 'layer2', to = 'layer2' }}]\n[time]\ntimesteps = 2\n",
        fixture("pretrained/basic")
    );
    fs::write(shell.path().join("linked.toml"), file).unwrap();
    shell
}

#[test]
fn the_base_is_frozen_or_slowed_and_the_head_follows_the_classes() -> Result<()> {
    let (shell, base) =
        (with_photos(&["cat", "dog"]), pretrained(fixture("pretrained/basic"))?.model().weights());
    let train = |out: &str, flags: &str| {
        shell.run(&format!("train linked.toml --data photos --batch 4 --val-fraction 0.2 --set augment={{resized_crop=0.5,flip=true,jitter=0.2}} --out {out} {flags}"));
        read_weights(shell.path().join(out).join("last.ckpt")).unwrap()
    };
    let cases = [
        ("weights.freeze=['base']", [false, false]),
        ("weights.freeze=['statistics']", [true, false]),
        ("weights={freeze=['base'],thaw=['statistics']}", [false, true]),
        ("weights.rates={base=0}", [false, true]),
        ("weights.rates={base=0,conv1=0.5}", [true, true]),
    ];
    for (number, (setting, changes)) in cases.into_iter().enumerate() {
        let own = train(&number.to_string(), &format!("--epochs 1 --set {setting}"));
        assert_eq!(
            ["conv1.weight", "bn1.running_mean"]
                .map(|name| own[name].to_vec().unwrap() != base[name].to_vec().unwrap()),
            changes,
            "{setting}"
        );
        assert_eq!(own["fc.weight"].shape(), [2, 16]);
        assert!(
            own["fc.bias"].abs().sum().item()? > 0.0
                && own["links.layer2_to_layer1.fit.weight"].abs().sum().item()? > 0.0
        );
    }
    shell.run("train 4 --resume --epochs 2");
    let whole = train("whole", "--epochs 2 --set weights.rates={base=0,conv1=0.5}");
    assert_all_close(&read_weights(shell.path().join("4/last.ckpt"))?, &whole, 0.0, "resumed");
    shell.refuses("train 4 --resume --epochs 3 --set weights.rates.base=1", &["cannot resume"]);

    // A run is a base in its turn, and brings its preprocessing and its classes.
    shell.run("import whole/best.ckpt --model linked.toml --out again.ckpt");
    let again = Experiment::new()
        .set_value("model.base", shell.path().join("whole"))?
        .set("model.links=[{from='fc',to='relu'}]")?;
    let plan =
        again.set_value("data.source", shell.path().join("photos"))?.device("cpu").check()?;
    assert_eq!(
        plan.model().weights()["fc.bias"].to_vec()?,
        read_weights(shell.path().join("whole/best.ckpt"))?["fc.bias"].to_vec()?
    );
    assert!(plan.remarks().iter().any(|remark| remark.contains("short side of 30")));
    shell.refuses("check linked.toml --data photos --set model.head=keep", &["cannot be kept"]);
    shell.refuses(
        "check linked.toml --data photos --set model.links.1.to=layer3",
        &["no place to link \"layer3\""],
    );
    shell.refuses(
        "check linked.toml --data data.npz",
        &["cannot take samples of shape [1, 12, 12]"],
    );
    Ok(())
}

#[test]
fn a_published_model_answers_by_name_and_takes_numbered_classes_by_position() {
    let shell = with_photos(&["0", "2"]);
    shell.run(&format!(
        "import {} --model linked.toml --out m.ckpt",
        fixture("pretrained/basic").display()
    ));
    let summary = &shell.json("summary m.ckpt")[0];
    assert_eq!(summary["links"][0]["to"], "links.layer2_to_layer1");
    assert!(summary["linkable"].as_array().unwrap().contains(&json!("layer1.1")));
    let answers = shell.json("predict m.ckpt photos --batch 5");
    let right = answers
        .iter()
        .filter(|answer| {
            answer["input"].as_str().unwrap().contains(&format!("/{}/", answer["class"]))
        })
        .count();
    assert_eq!(
        (answers.len(), shell.json("eval m.ckpt --data photos")[0]["accuracy"].as_f64()),
        (12, Some(right as f64 / 12.0))
    );
    assert_eq!(
        answers[0]["label"],
        ["crane", "sea lion", "crane (2)"][answers[0]["class"].as_u64().unwrap() as usize]
    );
    shell.run("train linked.toml --data photos --epochs 1 --set model.head=keep --out kept");
    assert_eq!(
        shell.json("predict kept photos/0/0.jpg")[0]["logits_by_timestep"][1]
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn what_is_easily_mistaken_about_a_base_is_told() {
    let shell = Shell::new();
    for file in ["config.json", "preprocessor_config.json", "model.safetensors"] {
        for name in ["own", "relative"] {
            fs::create_dir_all(shell.path().join(name)).unwrap();
            fs::copy(fixture("pretrained/vit").join(file), shell.path().join(name).join(file))
                .unwrap();
        }
    }
    let path = shell.path().join("relative/config.json");
    let mut config: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    config["layer_norm_eps"] = json!(0.5);
    fs::write(path, config.to_string()).unwrap();
    fs::write(
        shell.path().join("linked.toml"),
        "[model]\nbase = './own'\nlinks = [{ from = 'norm', to = 'blocks.0' }]",
    )
    .unwrap();
    assert!(
        shell
            .run("import relative --model linked.toml --out m.ckpt")
            .1
            .contains("may answer otherwise")
    );
    assert!(!shell.run("import own --model linked.toml --out m.ckpt").1.contains("warning"));

    fs::write(
        shell.path().join("zoo.toml"),
        "model.base = 'mlp'\n[weights]\nfreeze = ['base']\nrates.base = 0.1",
    )
    .unwrap();
    let notes = shell.run("check zoo.toml --data data.npz").1;
    assert!(
        notes.contains("random weights") && notes.contains("`weights.rates.base` has no effect"),
        "{notes}"
    );
}

#[test]
fn a_thawed_layer_can_keep_its_statistics() -> Result<()> {
    let file = Experiment::new()
        .set("model.layers=['flatten', { type = 'Dense', outputs = 10 }, 'BatchNorm']")?;
    let file = file
        .set("data.digits={size=12,train_samples=20,test_samples=5}")?
        .set("weights.thaw=['2']")?;
    for (frozen, stay) in
        [("['2', 'statistics']", true), ("['2', '1']", false), ("['statistics']", false)]
    {
        let plan = file.clone().set(&format!("weights.freeze={frozen}"))?.check()?;
        let all = std::collections::BTreeMap::from_iter(plan.model().parameters());
        assert_eq!((all["2.running_mean"].is_frozen(), all["2.weight"].is_frozen()), (stay, false));
    }
    Ok(())
}
