//! Random networks against a plain loop in `f64` that shares no code with the library.

use std::collections::HashMap;

use feedbacknets::prelude::*;
use feedbacknets_core::Replayed;
use proptest::prelude::*;

use crate::support::*;

const WIDTH: usize = 2;
type Vector = Vec<f64>;
type Values = HashMap<String, Vector>;

#[derive(Clone, Debug)]
struct Net {
    is_tree: bool,
    nodes: Vec<Node>,
}

#[derive(Clone, Debug)]
enum Node {
    Dense,
    Closure,
    Relu,
    Splitter {
        time_constant: f32,
        learns: bool,
    },
    /// `source` counts through the splitters of its own network.
    Merger {
        source: usize,
        delay: usize,
        op: Op,
    },
    Nested(Net),
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Add,
    Subtract,
    Multiply,
    Gain,
    Concat,
    Learned,
    Closure,
    TwoSources,
}

fn any_net(depth: usize) -> BoxedStrategy<Net> {
    let ops = [
        Op::Add,
        Op::Add,
        Op::Add,
        Op::Subtract,
        Op::Multiply,
        Op::Gain,
        Op::Concat,
        Op::Learned,
        Op::Closure,
        Op::TwoSources,
    ];
    let splitter = (prop_oneof![Just(1.0), Just(2.5)], any::<bool>())
        .prop_map(|(time_constant, learns)| Node::Splitter { time_constant, learns });
    let merger = (0..9_usize, 1..4_usize, prop::sample::select(ops.to_vec()))
        .prop_map(|(source, delay, op)| Node::Merger { source, delay, op });
    let nested = if depth == 0 {
        Just(Node::Dense).boxed()
    } else {
        any_net(depth - 1).prop_map(Node::Nested).boxed()
    };
    let node = prop_oneof![3 => Just(Node::Dense), 1 => Just(Node::Closure), 2 => Just(Node::Relu), 2 => splitter.clone(), 4 => merger, 1 => nested];
    let nodes = (prop::collection::vec(node, 0..6), splitter)
        .prop_map(|(nodes, splitter)| [nodes, vec![splitter]].concat());
    (any::<bool>(), nodes.prop_shuffle())
        .prop_map(|(is_tree, nodes)| Net { is_tree, nodes })
        .boxed()
}

impl Net {
    /// The position among the nodes of the splitter that `source` means.
    fn splitter(&self, source: usize) -> usize {
        let splitters =
            self.nodes.iter().enumerate().filter(|(_, node)| matches!(node, Node::Splitter { .. }));
        splitters.cycle().nth(source).unwrap().0
    }

    /// The position of a node among the elements: a concatenation takes two.
    fn position(&self, node: usize) -> usize {
        node + self.nodes[..node]
            .iter()
            .filter(|node| matches!(node, Node::Merger { op: Op::Concat, .. }))
            .count()
    }

    fn build(&self) -> FeedbackNet {
        let dense = |inputs| Dense::new(inputs, WIDTH, tanh);
        let mut elements: Vec<Element> = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            elements.push(match *node {
                Node::Dense => dense(WIDTH).into(),
                Node::Relu => relu.into(),
                Node::Closure => (|x: &Tensor| x.sin()).into(),
                Node::Splitter { time_constant, learns } => {
                    let splitter = Splitter::new(format!("s{index}")).time_constant(time_constant);
                    if learns { splitter.learn_initial([WIDTH]) } else { splitter }.into()
                }
                Node::Merger { source, delay, op } => {
                    let [name, other] =
                        [source, source + 1].map(|source| format!("s{}", self.splitter(source)));
                    let merger = match op {
                        Op::Add => Merger::new(name, dense(WIDTH), add),
                        Op::Subtract => Merger::new(name, dense(WIDTH), subtract),
                        Op::Multiply => Merger::new(name, dense(WIDTH), multiply),
                        Op::Gain => Merger::new(name, dense(WIDTH), gain),
                        Op::Concat => Merger::new(name, dense(WIDTH), concat),
                        Op::Learned => {
                            Merger::new(name, dense(WIDTH), ConcatThen::new(dense(2 * WIDTH)))
                        }
                        Op::Closure => Merger::new(name, dense(WIDTH), |x: &Tensor, f: &Tensor| {
                            x.cos() * f + x
                        }),
                        Op::TwoSources => Merger::reading([name, other], add),
                    };
                    merger.delay(delay).into()
                }
                Node::Nested(ref net) => net.build().into(),
            });
            if matches!(node, Node::Merger { op: Op::Concat, .. }) {
                elements.push(dense(2 * WIDTH).into());
            }
        }
        let chain = FeedbackChain::new(elements).unwrap();
        if self.is_tree { chain.to_tree().into() } else { chain.into() }
    }

    /// The output of each step for one sample. `prefix` is the path of this network's parameters.
    fn plain(&self, weights: &Values, prefix: &str, inputs: &[Vector]) -> Vec<Vector> {
        let mut stored = vec![Vec::<Vector>::new(); self.nodes.len()];
        let mut seen_by_nested = stored.clone();
        let mut outputs = Vec::new();
        for (step, input) in inputs.iter().enumerate() {
            let mut x = input.clone();
            for (index, node) in self.nodes.iter().enumerate() {
                let path = |node: usize| format!("{prefix}{}", self.position(node));
                let past = |splitter: usize, delay: usize| match step.checked_sub(delay) {
                    Some(step) => stored[splitter][step].clone(),
                    None => weights
                        .get(&format!("{}.initial", path(splitter)))
                        .cloned()
                        .unwrap_or(vec![0.0; WIDTH]),
                };
                x = match *node {
                    Node::Dense => plain_dense(weights, &path(index), &x),
                    Node::Relu => x.iter().map(|x| x.max(0.0)).collect(),
                    Node::Closure => x.iter().map(|x| x.sin()).collect(),
                    Node::Splitter { time_constant, .. } => {
                        let previous = past(index, 1);
                        let now = zip(&x, &previous, |x, previous| {
                            previous + (x - previous) / f64::from(time_constant)
                        });
                        stored[index].push(now.clone());
                        if self.is_tree { previous } else { now }
                    }
                    Node::Merger { source, delay, op } => {
                        let [state, other] =
                            [source, source + 1].map(|source| past(self.splitter(source), delay));
                        let f =
                            || plain_dense(weights, &format!("{}.feedback", path(index)), &state);
                        match op {
                            Op::Add => zip(&x, &f(), |x, f| x + f),
                            Op::Subtract => zip(&x, &f(), |x, f| x - f),
                            Op::Multiply => zip(&x, &f(), |x, f| x * f),
                            Op::Gain => zip(&x, &f(), |x, f| x * (1.0 + f)),
                            Op::Concat => plain_dense(
                                weights,
                                &format!("{prefix}{}", self.position(index) + 1),
                                &[x, f()].concat(),
                            ),
                            Op::Learned => plain_dense(
                                weights,
                                &format!("{}.op.layer", path(index)),
                                &[x, f()].concat(),
                            ),
                            Op::Closure => zip(&x, &f(), |x, f| x.cos() * f + x),
                            Op::TwoSources => {
                                zip(&x, &zip(&state, &other, |a, b| a + b), |x, f| x + f)
                            }
                        }
                    }
                    Node::Nested(ref net) => {
                        seen_by_nested[index].push(x);
                        net.plain(weights, &format!("{}.", path(index)), &seen_by_nested[index])
                            .remove(step)
                    }
                };
            }
            outputs.push(x);
        }
        outputs
    }
}

fn zip(a: &[f64], b: &[f64], op: impl Fn(f64, f64) -> f64) -> Vector {
    a.iter().zip(b).map(|(&a, &b)| op(a, b)).collect()
}

fn plain_dense(weights: &Values, path: &str, x: &[f64]) -> Vector {
    let rows =
        weights[&format!("{path}.weight")].chunks(x.len()).zip(&weights[&format!("{path}.bias")]);
    rows.map(|(row, bias)| (zip(row, x, |w, x| w * x).iter().sum::<f64>() + bias).tanh()).collect()
}

fn widen(tensor: &Tensor) -> Vector {
    tensor.to_vec().unwrap().into_iter().map(f64::from).collect()
}

/// `holds` has the steps that each input stays for.
fn check(
    spec: &Net,
    holds: &[usize],
    batch: usize,
    last_only: bool,
    device: &Device,
) -> Result<()> {
    let net = patterned(spec.build()).to(device);
    let inputs: Vec<_> =
        (0..holds.len()).map(|index| pattern(&format!("x{index}"), &[batch, WIDTH])).collect();
    let by_step: Vec<_> =
        inputs.iter().zip(holds).flat_map(|(x, &steps)| vec![x.clone(); steps]).collect();
    let first_kept = if last_only { by_step.len() - 1 } else { 0 };
    let plain = |weights: &Values| -> Vector {
        let of_sample = |sample: usize| {
            let inputs: Vec<_> =
                by_step.iter().map(|x| widen(x)[sample * WIDTH..][..WIDTH].to_vec()).collect();
            spec.plain(weights, "", &inputs)[first_kept..].concat()
        };
        (0..batch).flat_map(of_sample).collect()
    };
    let mut weights: Values =
        net.weights().iter().map(|(name, tensor)| (name.to_owned(), widen(tensor))).collect();
    let expected = plain(&weights);
    let assert_near = |got: f64, expected: f64, what: &str| {
        assert!(
            (got - expected).abs() <= 1e-4 * expected.abs().max(1.0),
            "{what}: {got}, not {expected}, in {net}"
        );
    };

    let whole = inputs
        .iter()
        .zip(holds)
        .fold(Unroll::sequence([]), |unroll, (x, &steps)| unroll.then(&x.to(device), steps));
    let whole = if last_only { whole.last_only() } else { whole };
    let sensitivity = pattern("sensitivity", &[batch, expected.len() / batch]);
    let unrolled = |net: &FeedbackNet| {
        Tensor::concat(
            net.run(&whole.clone().without_final_state(), &mut Context::testing())?.outputs(),
            1,
        )
    };
    let (outputs, gradients) = pullback(&net, &sensitivity, unrolled)?;
    assert_eq!(outputs.len(), expected.len());
    widen(&outputs)
        .iter()
        .zip(&expected)
        .for_each(|(&got, &expected)| assert_near(got, expected, "unrolled"));

    let mut state = net.start(&[batch, WIDTH], device)?;
    for x in &by_step {
        state = net.advance(&state, &x.to(device), &mut Context::testing())?.0;
    }
    let planned = net.run(&whole, &mut Context::testing())?;
    for (name, stepped) in state.iter() {
        widen(&planned.state()[name])
            .iter()
            .zip(widen(stepped))
            .for_each(|(&got, stepped)| assert_near(got, stepped, name));
    }

    let recomputed = |net: &FeedbackNet| {
        Tensor::concat(
            net.run(&whole.clone().recompute(true), &mut Context::testing())?.outputs(),
            1,
        )
    };
    let (again, gradients_again) = pullback(&net, &sensitivity, recomputed)?;
    for (name, again, first) in gradients
        .iter()
        .map(|(name, first)| (name, &gradients_again[name], first))
        .chain([("outputs", &again, &outputs)])
    {
        widen(again)
            .iter()
            .zip(widen(first))
            .for_each(|(&again, first)| assert_near(again, first, name));
    }

    check_inner_losses(&net, &whole, &by_step, device)?;

    assert_eq!(gradients.len(), weights.len());
    for (name, gradient) in gradients.iter() {
        for (index, got) in widen(gradient).into_iter().enumerate() {
            let [above, below, _] = [1e-6, -2e-6, 1e-6].map(|shift| {
                weights.get_mut(name).unwrap()[index] += shift;
                zip(&plain(&weights), &widen(&sensitivity), |y, sensitivity| y * sensitivity)
                    .iter()
                    .sum::<f64>()
            });
            assert_near(got, (above - below) / 2e-6, name);
        }
    }
    Ok(())
}

/// A loss on what the splitters see, under each way of unrolling, against single steps.
fn check_inner_losses(
    net: &FeedbackNet,
    whole: &Unroll,
    by_step: &[Tensor],
    device: &Device,
) -> Result<()> {
    let names = [net.splitter_names(), vec!["0".into()]].concat();
    let inner = |run: &dyn Fn(&FeedbackNet, &mut Context) -> Result<()>| {
        with_gradient(net, |net| {
            let mut context = Context::testing();
            names.iter().for_each(|name| context.watch(name));
            run(net, &mut context)?;
            let seen = names
                .iter()
                .flat_map(|name| context.seen(name).unwrap_or_default().iter().zip(1..));
            let terms = seen.map(|(seen, step)| (seen * seen).sum() * step as f32);
            Ok(terms.fold(Tensor::scalar(0.0).to(device), |sum, term| sum + term))
        })
    };
    let (loss, slopes) = inner(&|net, context| {
        let start = net.start(by_step[0].shape(), device)?;
        let mut steps = by_step.iter();
        steps
            .try_fold(start, |state, x| Ok(net.advance(&state, &x.to(device), context)?.0))
            .map(drop)
    })?;
    let full = whole.clone().truncate_every(by_step.len());
    for unroll in [whole.clone(), whole.clone().recompute(true), full.clone(), full.recompute(true)]
    {
        let (got, gradients) = inner(&|net, context| net.run(&unroll, context).map(drop))?;
        assert_close(&got, &loss, 1e-4, "inner loss");
        for (name, slope) in slopes.iter() {
            let error = (&gradients[name] - slope).abs().to_vec()?.into_iter().fold(0.0, f32::max);
            assert!(error <= 1e-4 * loss.item()?.max(1.0), "{name} is off by {error} in {net}");
        }
    }
    Ok(())
}

#[test]
fn replayed_networks_match_a_plain_loop_and_finite_differences() {
    let holds =
        prop_oneof![prop::collection::vec(4..9_usize, 2..4), Just(vec![1; 9]), Just(vec![11])];
    proptest!(seeded(40), |((spec, holds, batch, last_only) in (any_net(1), holds, 1..3_usize, any::<bool>()))| {
        let (result, replayed) = Replayed::during(|| check(&spec, &holds, batch, last_only, &Device::cpu()));
        result.unwrap();
        assert!(replayed.steps >= holds.iter().sum(), "{replayed:?}");
    });
}

#[test]
fn networks_give_the_same_with_replay_as_without() {
    let cases =
        (any_net(2), prop::collection::vec(1..9_usize, 8..12), 1..20_usize, any::<[bool; 3]>());
    proptest!(seeded(100), |((spec, holds, batch, [last_only, is_film, truncates]) in cases)| {
        let net = patterned(spec.build());
        let film = pattern("film", &[batch, holds.len(), WIDTH]);
        let steps = |film: &Tensor| {
            let frames = Unroll::frames(film).unwrap();
            let held = holds.iter().enumerate().map(|(at, &steps)| (frames.input_at(at).unwrap(), steps));
            let unroll = if is_film { frames.clone() } else { held.fold(Unroll::sequence([]), |all, (x, steps)| all.then(&x, steps)) };
            let unroll = if truncates { unroll.truncate_every(9) } else { unroll };
            if last_only { unroll.last_only() } else { unroll }
        };
        assert!(crate::replay::compare(&net, &film, steps).unwrap().steps > 0);
    });
}

on_every_device!(unrolling_matches_a_plain_loop_and_finite_differences);

fn unrolling_matches_a_plain_loop_and_finite_differences(device: &Device) -> Result<()> {
    let cases = (any_net(2), prop::collection::vec(1..4_usize, 1..4), 1..4_usize, any::<bool>());
    proptest!(seeded(if device.is_cpu() { 200 } else { 12 }), |((spec, holds, batch, last_only) in cases)| {
        check(&spec, &holds, batch, last_only, device).unwrap();
    });
    Ok(())
}
