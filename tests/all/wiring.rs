//! Links within a step, links that fit themselves, ties, and layers that go by the timestep.

use feedbacknets::prelude::*;
use proptest::prelude::*;

use crate::support::*;

on_every_device!(links_within_a_step_match_evaluation_on_demand);

#[derive(Clone, Copy, Debug)]
enum Node {
    Scale,
    Relu,
    Splitter,
    /// `source` counts through the splitters.
    Merger {
        source: usize,
        delay: usize,
        replaces: bool,
    },
}

/// A network of single numbers, in which each value is worked out when it is asked for.
struct OnDemand {
    nodes: Vec<Node>,
    is_tree: bool,
    factors: Vec<f64>,
}

impl OnDemand {
    fn splitter(&self, source: usize) -> usize {
        let all =
            (0..self.nodes.len()).filter(|&index| matches!(self.nodes[index], Node::Splitter));
        all.cycle().nth(source).unwrap()
    }

    /// What arrives at `index` in `step`, unless that leads round in a circle.
    fn arriving(&self, index: usize, step: usize, depth: usize) -> Option<f64> {
        let Some(own) = index.checked_sub(1) else { return Some(1.0 + step as f64) };
        let depth = Some(depth + 1).filter(|&depth| depth <= self.nodes.len())?;
        let stored = |splitter: usize, delay: usize| match step.checked_sub(delay) {
            Some(then) => self.arriving(splitter, then, if delay == 0 { depth } else { 0 }),
            None => Some(0.0),
        };
        let x = || self.arriving(own, step, depth);
        Some(match self.nodes[own] {
            Node::Scale => x()? * self.factors[own] + 0.25,
            Node::Relu => x()?.max(0.0),
            Node::Splitter if self.is_tree => stored(own, 1)?,
            Node::Splitter => x()?,
            Node::Merger { source, delay, replaces } => {
                stored(self.splitter(source), delay)? + if replaces { 0.0 } else { x()? }
            }
        })
    }

    fn build(&self) -> Result<FeedbackNet> {
        let element = |(index, node): (usize, &Node)| match *node {
            Node::Scale => {
                let mut scale = Scale::new([1]);
                let weights = [("weight", self.factors[index] as f32), ("bias", 0.25)];
                scale
                    .load_weights(
                        &weights.map(|(name, value)| (name, Tensor::scalar(value))).into(),
                    )
                    .unwrap();
                scale.into()
            }
            Node::Relu => relu.into(),
            Node::Splitter => Splitter::new(format!("s{index}")).shape([1]).into(),
            Node::Merger { source, delay, replaces } => {
                let name = format!("s{}", self.splitter(source));
                let merger = if replaces {
                    Merger::new(name, identity, replace)
                } else {
                    Merger::new(name, identity, add)
                };
                Element::from(merger.delay(delay))
            }
        };
        let elements = self.nodes.iter().enumerate().map(element);
        if self.is_tree {
            FeedbackTree::new(elements).map(Into::into)
        } else {
            FeedbackChain::new(elements).map(Into::into)
        }
    }
}

fn check(mut plain: OnDemand, last_only: bool, device: &Device) -> Result<()> {
    let (len, steps) = (plain.nodes.len(), 4);
    if (0..=len).any(|index| plain.arriving(index, 0, 0).is_none()) {
        assert_refused(plain.build(), &["cycle within one step", "-> splitter"]);
        return Ok(());
    }
    let net = plain.build()?.to(device);
    let first = if last_only { steps - 1 } else { 0 };
    let total = |plain: &OnDemand| {
        (first..steps).map(|step| plain.arriving(len, step, 0).unwrap()).sum::<f64>()
    };
    let unroll = Unroll::sequence((1..=steps).map(|x| Tensor::from([[x as f32]]).to(device)))
        .without_final_state();
    let unroll = if last_only { unroll.last_only() } else { unroll };
    // Planned, planned with a splitter watched, and plain.
    for watched in [None, Some(format!("s{}", plain.splitter(0))), Some("0".into())] {
        let mut context = Context::testing();
        watched.iter().for_each(|name| context.watch(name));
        let (sum, slopes) = with_gradient(&net, |net| {
            Ok(Tensor::concat(net.run(&unroll, &mut context)?.outputs(), 0)?.sum())
        })?;
        let near = |got: f32, expected: f64| {
            assert!(
                (f64::from(got) - expected).abs() <= 1e-3 * expected.abs().max(1.0),
                "{got}, not {expected}, in {net}"
            )
        };
        near(sum.item()?, total(&plain));
        for (step, seen) in
            context.seen(&format!("s{}", plain.splitter(0))).unwrap_or_default().iter().enumerate()
        {
            near(seen.item()?, plain.arriving(plain.splitter(0), step, 0).unwrap());
        }
        for index in 0..len {
            let Some(slope) = slopes.get(&format!("{index}.weight")) else { continue };
            let [above, below, _] = [1e-6, -2e-6, 1e-6].map(|shift| {
                plain.factors[index] += shift;
                total(&plain)
            });
            near(slope.item()?, (above - below) / 2e-6);
        }
    }
    Ok(())
}

fn links_within_a_step_match_evaluation_on_demand(device: &Device) -> Result<()> {
    let merger = (0..9_usize, prop_oneof![3 => Just(0), 1 => 1..3_usize], any::<bool>())
        .prop_map(|(source, delay, replaces)| Node::Merger { source, delay, replaces });
    let node = prop_oneof![3 => Just(Node::Scale), 1 => Just(Node::Relu), 2 => Just(Node::Splitter), 3 => merger];
    let nodes =
        prop::collection::vec(node, 1..10).prop_map(|nodes| [nodes, vec![Node::Splitter]].concat());
    let cases = (nodes.prop_shuffle(), any::<bool>(), any::<bool>());
    proptest!(seeded(if device.is_cpu() { 600 } else { 12 }), |((nodes, is_tree, last_only) in cases)| {
        let factors = (0..nodes.len()).map(|index| (index as f64 + 1.0).sin()).collect();
        check(OnDemand { nodes, is_tree, factors }, last_only, device).unwrap();
    });
    Ok(())
}

#[test]
fn a_cycle_is_shown_and_a_tree_breaks_it() -> Result<()> {
    let now = |name| Element::from(Merger::new(name, identity, add).delay(0));
    let elements = || {
        [
            now("top"),
            relu.into(),
            Splitter::new("low").into(),
            relu.into(),
            Splitter::new("top").into(),
        ]
    };
    let shown = "merger at 0 -> splitter \"top\" at 4 -> merger at 0";
    assert_refused(FeedbackChain::new(elements()), &["layer 0", shown]);
    let (tree, x) = (FeedbackTree::new(elements())?, Tensor::ones([1, 1]));
    assert_eq!(values(&tree.unroll(&x, 4)?), [0.0, 0.0, 1.0, 2.0]);
    assert_refused(tree.to_chain().unroll(&x, 2), &[shown]);
    Ok(())
}

#[test]
fn a_path_whose_shape_depends_on_itself_asks_for_it() -> Result<()> {
    let net = |own| feedback_chain![Merger::new("own", identity, replace), own];
    assert_refused(
        net(Splitter::new("own"))?.unroll(&Tensor::ones([2, 3]), 1),
        &["layer 0", "`shape`"],
    );
    assert_eq!(
        net(Splitter::new("own").shape([5]))?.unroll(&Tensor::ones([2, 3]), 1)?[0].shape(),
        [2, 5]
    );
    assert_refused(
        feedback_chain![Splitter::new("a"), Merger::reading(["a", "a"], replace)],
        &["one splitter"],
    );
    Ok(())
}

fn model(layers: &str, more: &[&str], input: &[usize]) -> Result<Model> {
    let file = Experiment::new().set(&format!("model.layers=[{layers}]"))?;
    more.iter().try_fold(file, |file, setting| file.set(setting))?.model(input, 2)
}

#[test]
fn new_parts_are_rebuilt_from_a_checkpoint_and_from_their_file() -> Result<()> {
    let layers = "{type='Conv',kernel=3,outputs=4,padding=1,weight_norm=0.5,weight_init='fan_out_normal'},
        {type='Merger',name='top',fit=true,fit_init=0.25,op='gain'},
        {type='Splitter',name='low',time_constant=3,learn_time_constant=true},
        {type='Onset',after=1,layer={type='ConvTranspose',kernel=1,outputs=4,weight_norm=true}},
        {type='PerStep',steps=3,layer={type='GroupNorm',groups=2}},
        {type='Repeat',times=2,layer={type='Conv',kernel=1,outputs=4}},
        {type='Repeat',times=2,shared=false,layer={type='Conv',kernel=1,outputs=4}},
        {type='ConvGRUCell',kernel=3,outputs=4}, {type='HGRUCell',kernel=3,channels=4,timesteps=2},
        {type='Clamp',high=0.5}, 'RMSNorm', 'flatten', {type='Dense',outputs=2}, {type='Splitter',name='top'}";
    let layers = layers.replace('\n', "");
    let net = model(&layers, &["weights.tie={'6.1'='5.layer'}"], &[1, 4, 4])?.init(3);
    let names = Vec::from_iter(net.weights().names().map(str::to_owned));
    for name in [
        "0.weight_g",
        "1.fit.weight",
        "2.leak",
        "3.weight_v",
        "4.2.bias",
        "5.layer.weight",
        "6.0.weight",
    ] {
        assert!(names.iter().any(|own| own == name), "no {name} in {names:?}");
    }
    assert!(!names.iter().any(|name| name.starts_with("6.1")));

    let (folder, x) = (tempfile::tempdir().unwrap(), pattern("x", &[2, 1, 4, 4]));
    Checkpoint::new(&net).save(folder.path().join("m.ckpt"))?;
    let loaded: Model = Checkpoint::load(folder.path().join("m.ckpt"))?.model()?;
    let rebuilt = Experiment::of(&net)?.model(&[1, 4, 4], 2)?.init(3);
    for other in [loaded, rebuilt] {
        assert_eq!(other.architecture(), net.architecture());
        assert_eq!(values(&other.unroll(&x, 4)?), values(&net.unroll(&x, 4)?));
    }
    Ok(())
}

#[test]
fn tied_weights_have_the_sum_of_their_gradients() -> Result<()> {
    let mut net =
        patterned(chain![Dense::new(2, 2, tanh), Dense::new(2, 2, tanh), Dense::new(2, 3, tanh)]);
    assert_refused(net.tie("2", "0"), &["weight[3, 2]", "weight[2, 2]"]);
    assert_refused(net.tie("9", "0"), &["no parameter or layer"]);
    let mut apart = net.clone();
    let mut weights = net.weights();
    weights.insert("1.weight", weights["0.weight"].clone());
    apart.load_weights(&weights)?;
    net.tie("1.weight", "0.weight")?;
    let [tied, apart] = [net, apart]
        .map(|net| gradient(&net, |net| Ok(net.call(&pattern("x", &[3, 2]))?.sum())).unwrap());
    assert_close(&tied["0.weight"], &(&apart["0.weight"] + &apart["1.weight"]), 1e-6, "tied");
    assert!(tied.get("1.weight").is_none());
    Ok(())
}

#[test]
fn a_layer_that_goes_by_the_timestep_refuses_where_none_is_counted() -> Result<()> {
    let x = Tensor::ones([1, 1]);
    let net = feedback_chain![
        Onset::new(1, identity),
        Merger::new("z", |z: &Tensor| z / 2.0, add),
        Splitter::new("z")
    ]?;
    assert_eq!(values(&net.unroll(&x, 3)?), [0.0, 1.0, 1.5]);
    let mut recur = Recur::new(net.clone());
    assert_eq!(values(&[recur.call(&x)?, recur.call(&x)?]), [0.0, 1.0]);
    assert_refused(net.step(&State::new(), &x), &["layer 0 (Onset)", "`Recur`"]);
    assert_refused(Equilibrium::new(net).call(&x), &["layer 0 (Onset)", "equilibrium"]);

    let passes =
        Repeat::new(3, PerStep::new([2.0, 3.0].map(|factor| move |x: &Tensor| x * factor)));
    assert_eq!(passes.step(&State::new(), &x)?.1.item()?, 18.0);
    Ok(())
}

#[test]
fn copies_past_the_limit_are_refused_before_they_are_made() {
    let nested =
        "{type='Repeat',times=1000,shared=false,layer={type='PerStep',steps=1000,layer='relu'}}";
    assert_refused(model(nested, &[], &[2]), &["`times`", "100000 layers"]);
    assert_refused(model("{type='Repeat',times=0,layer='relu'}", &[], &[2]), &["at least 1"]);
    assert_refused(
        model("{type='Splitter',name='a',learn_time_constant=true}", &[], &[2]),
        &["above 1"],
    );
    assert_refused(model("{type='HGRUCell',kernel=4,channels=1}", &[], &[1, 8, 8]), &["odd"]);
}

#[test]
fn fan_out_goes_by_the_outputs() -> Result<()> {
    for init in [Init::FanOutNormal, Init::FanOutUniform] {
        let variance =
            init.draw(&[200, 10, 3, 3], &mut feedbacknets::Rng::new(0)).square().mean().item()?;
        assert!((variance * 200.0 * 9.0 / 2.0 - 1.0).abs() < 0.03, "{init:?}");
    }
    Ok(())
}

#[test]
fn a_rollout_and_steps_without_gradient_match_a_loop_by_hand() -> Result<()> {
    let net = feedback_chain![
        Merger::new("h", Dense::new(3, 3, tanh), add),
        Dense::new(3, 3, tanh),
        Splitter::new("h")
    ];
    let (net, video) = (patterned(net?), pattern("video", &[2, 3, 3]));
    for (tracked, cut) in [(7, 9), (5, 9), (2, 9), (7, 2), (6, 4)] {
        let by_hand = |net: &FeedbackChain| {
            let (mut state, mut outputs) = (State::new(), Vec::<Tensor>::new());
            for step in 0..7 {
                let mut x = if step < 3 {
                    video.slice(1, step..step + 1)?.reshape([2, 3])?
                } else {
                    outputs[step - 1].clone()
                };
                if step % cut == 0 {
                    (state, x) = (state.detach(), x.detach());
                }
                let (next, y) = net.step(&state, &x)?;
                state = if step + tracked < 7 { next.detach() } else { next };
                outputs.push(if step + tracked < 7 { y.detach() } else { y });
            }
            Ok(Tensor::concat(&outputs, 0)?.square().sum())
        };
        let (expected, slopes) = with_gradient(&net, by_hand)?;
        for recompute in [false, true] {
            let unroll = Unroll::frames(&video)?
                .roll_out(4)
                .gradient_steps(tracked)
                .truncate_every(cut)
                .recompute(recompute);
            let run = |net: &FeedbackChain| {
                Ok(Tensor::concat(net.run(&unroll, &mut Context::testing())?.outputs(), 0)?
                    .square()
                    .sum())
            };
            let (got, gradients) = with_gradient(&net, run)?;
            assert_close(&got, &expected, 1e-5, "loss");
            assert_all_close(&gradients, &slopes, 1e-4, &format!("{tracked} {cut}"));
        }
    }
    let unroll = Unroll::repeat(&Tensor::ones([1, 3]), 1).roll_out(1);
    assert_refused(small_net().run(&unroll, &mut Context::testing()), &["to feed back"]);
    Ok(())
}

#[test]
#[cfg(feature = "cli")]
fn what_would_never_run_or_learn_is_told() {
    let shell = crate::cli::Shell::new();
    let with = |layer: &str| {
        let model = format!(
            "model.layers = ['flatten', {{ type = 'RNNCell', outputs = 5 }}, {layer}, {{ type = 'Dense', outputs = '$classes' }}]"
        );
        std::fs::write(shell.path().join("own.toml"), model).unwrap();
    };
    let check = |flags: &str| format!("check own.toml --data data.npz {flags}").trim().to_owned();
    with("{ type = 'Repeat', times = 2, layer = { type = 'Onset', after = 1, layer = 'relu' } }");
    shell.refuses(&check(""), &["would count passes"]);
    with("{ type = 'Onset', after = 4, layer = 'relu' }");
    assert!(shell.run(&check("")).1.contains("an Onset never starts"));
    assert!(!shell.run(&check("--timesteps 5")).1.contains("Onset"));
    with("'relu'");
    shell.refuses(&check("--gradient-steps 1 --loss-at 1,0,0,0"), &["teaches nothing"]);
    shell.refuses(&check("--fewest-steps 2 --loss-at 0,1,1,1"), &["fewest_steps"]);
    shell.refuses(&check("--rollout-after 2"), &["feed back"]);

    shell.run("train own.toml --data data.npz --epochs 1 --out run --set objective.terms=[{on='2',at=[0,1,1,2]}]");
    assert!(shell.run("eval run --timesteps 6").1.contains("taken at every step"));
    shell.refuses("eval run --solver anderson", &["--equilibrium"]);
}

#[test]
#[cfg(feature = "cli")]
fn a_tied_weight_is_exported_under_each_name_and_loaded_from_one() -> Result<()> {
    let (shell, dense) = (crate::cli::Shell::new(), "{ type = 'Dense', outputs = 5 }");
    let model = format!(
        "model.layers = ['flatten', {dense}, {dense}, {dense}, {{ type = 'Dense', outputs = '$classes' }}]"
    );
    std::fs::write(shell.path().join("own.toml"), model + "\nweights.tie.3 = '2'").unwrap();
    shell.run("train own.toml --data data.npz --epochs 1 --out run");
    shell.run("export run w.safetensors");
    let mut weights = read_weights(shell.path().join("w.safetensors"))?;
    assert_all_close(&weights.scope("3"), &weights.scope("2"), 0.0, "tied");
    assert!(
        !shell.run("check own.toml --data data.npz --init w.safetensors").1.contains("left out")
    );
    weights.insert("3.bias", &weights["3.bias"] + 1.0);
    write_safetensors(shell.path().join("other.safetensors"), &weights)?;
    assert!(
        shell
            .run("check own.toml --data data.npz --init other.safetensors")
            .1
            .contains("3.bias are left out")
    );
    Ok(())
}
