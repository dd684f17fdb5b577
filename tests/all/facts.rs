//! What layers state about themselves, and what follows from it.

use feedbacknets::prelude::*;
use feedbacknets_feedback::linked;

use crate::support::*;

use Axes::{Channels, Features, Frames};

fn turn(x: &Tensor) -> Result<Tensor> {
    x.permute([0, 2, 1])
}

fn conv() -> Conv {
    Conv::new([3], AUTO, 4, relu).same_padding()
}

#[track_caller]
fn assert_axes(model: &dyn Cell, input: Axes, expected: &[(&str, Axes)]) {
    let places = model.cell_facts().places();
    assert_eq!(places.input(), input);
    for &(name, axes) in expected {
        assert_eq!(places.at(name), axes, "{name:?} of {}", model.architecture());
    }
}

#[test]
fn each_place_has_its_own_axes() {
    let lstm = || LSTM::new(4, 4);
    let both = chain![conv(), tanh, turn, Dropout::new(0.1), lstm(), LayerNorm::new([4]), flatten];
    let expected = [Channels, Channels, Features, Features, Features, Features, Channels];
    let names = both.names().iter().map(String::as_str);
    assert_axes(&both, Channels, &Vec::from_iter(names.zip(expected)));

    let residual = chain![BatchNorm::new(7), SkipConnection::new(lstm(), add), tanh];
    assert_axes(&residual, Features, &[("0", Features), ("1.layer", Features), ("2", Features)]);
    let branches = Parallel::new(add).branch(identity).branch_named("deep", Repeat::new(2, lstm()));
    assert_axes(&branches, Features, &[("0", Features), ("deep.layer", Features), ("", Features)]);
    let words = chain![Embedding::new(9, 4), MultiHeadAttention::new(4, 2), turn, conv()];
    let expected = [("1", Features), ("1.dropout", Channels), ("2", Channels)];
    assert_axes(&words, Channels, &expected);
    let vit = chain![Conv::new([2, 2], 3, 4, identity), PatchTokens::new(4, [2, 2]), FirstToken];
    assert_axes(&vit, Channels, &[("0", Channels), ("1", Features), ("2", Channels)]);

    let film = || ConvLSTM::new([3, 3], 1, 2);
    assert_axes(&chain![film(), relu], Frames, &[("1", Frames)]);
    assert_axes(&film().last_only(), Frames, &[("", Channels)]);
    assert_axes(&chain![conv(), Dense::new(7, 2, tanh)], Channels, &[("1.activation", Channels)]);
    assert_axes(&chain![Dense::new(4, 2, tanh), relu], Features, &[("1", Features)]);
}

#[test]
fn branches_give_the_axes_of_their_outputs() {
    let last = || LSTM::new(4, 4).last_only();
    let both_ways = Parallel::new(concat).branch(last()).branch(last().reversed());
    assert_axes(
        &chain![both_ways, tanh],
        Features,
        &[("0", Channels), ("0.op", Channels), ("1", Channels)],
    );
    let film = || ConvLSTM::new([3, 3], 1, 2).last_only();
    assert_axes(&Parallel::new(add).branch(film()).branch(film()), Frames, &[("", Channels)]);
    let tokens = || PatchTokens::new(4, [2, 2]);
    let patches = chain![
        Conv::new([2, 2], 3, 4, identity),
        Maxout::new().branch(tokens()).branch(tokens()),
        tanh
    ];
    assert_axes(&patches, Channels, &[("0", Channels), ("1", Features), ("2", Features)]);
}

#[test]
fn splitters_groups_and_paths_have_the_axes_of_their_signals() -> Result<()> {
    let elements: [(_, Element); _] = [
        ("back", Merger::new("late", chain![tanh, turn, conv()], add).into()),
        ("low.conv", conv().into()),
        ("low.store", Splitter::new("early").into()),
        ("high.turn", turn.into()),
        ("high.gru", GRU::new(4, 4).into()),
        ("store", Splitter::new("late").into()),
        ("side", Merger::new("early", relu, replace).delay(0).into()),
    ];
    let net = FeedbackChain::labelled(elements)?;
    let channels = ["back", "back.feedback", "low", "early", "side"].map(|name| (name, Channels));
    let features = ["back.feedback.0", "high", "late"].map(|name| (name, Features));
    assert_axes(&Equilibrium::new(net.clone()), Channels, &[&channels[..], &features].concat());
    assert_axes(&feedback_chain![relu, net]?, Channels, &[("1.late", Features), ("", Channels)]);
    Ok(())
}

fn link(model: Chain, from: &str, to: &str, input: &[usize]) -> Result<FeedbackNet> {
    let net = autosize(Model::new(model), input)?.to_net().unwrap();
    let net = linked(&net, Merger::new(from, identity, add), to, input)?;
    Ok(patterned(net))
}

#[test]
fn a_link_projects_the_channels_of_each_of_its_ends() -> Result<()> {
    let (model, x) = (chain![conv(), turn, LSTM::new(4, 5)], pattern("x", &[2, 3, 7]));
    let net = link(model, "2", "0", x.shape())?;
    let seen = record(&net, &Unroll::repeat(&x, 2), &["2", "links.at_2_to_at_0.fit"])?;
    let earlier = seen["2"].slice(0, 0..1)?.reshape([14, 5])?;
    let projected = earlier.matmul(&net.weights()["links.at_2_to_at_0.fit.weight"].transpose()?)?;
    let fitted = seen["links.at_2_to_at_0.fit"].slice(0, 1..2)?.reshape([2, 4, 7])?;
    assert_close(&fitted, &turn(&projected.reshape([2, 7, 4])?)?, 1e-5, "fitted");

    let film = chain![ConvLSTM::new([3, 3], 1, 2), ConvGRU::new([3, 3], 2, 3)];
    let net = FeedbackNet::build(&link(film, "1", "0", &[1, 5, 1, 4, 4])?.architecture())?;
    assert_eq!(output_size(&net, [1, 5, 1, 4, 4])?, [1, 5, 3, 4, 4]);
    assert_eq!(net.weights()["links.at_1_to_at_0.fit.weight"].shape(), [2, 3]);
    Ok(())
}

#[test]
fn links_between_like_ends_are_described_as_stored_runs_have_them() -> Result<()> {
    let head = || Dense::new(AUTO, 2, identity);
    let words = || chain![SkipConnection::new(GRU::new(4, 4), add), flatten, head(), head()];
    for (from, to, sizes) in [("2", "0", "[2, 4]"), ("3", "2", "[2, 2]")] {
        let text = link(words(), from, to, &[1, 7, 4])?.to_string();
        assert!(text.contains(&format!("fit={sizes}, fit_sequences=true, fit_init")), "{text}");
    }
    let text = link(chain![conv(), conv()], "1", "0", &[1, 3, 7])?.to_string();
    assert!(text.contains("fit=[4, 4], fit_init"), "{text}");
    Ok(())
}

#[derive(Clone, Parameters)]
struct Late;

impl Layer for Late {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        Ok(x * f32::from(context.timestep() >= 2))
    }

    fn facts(&self) -> Facts {
        Facts::from([Fact::Keeps, Fact::StartsAt(2)])
    }
}

#[test]
fn a_repeat_goes_by_the_facts_of_its_layer_and_not_by_their_names() -> Result<()> {
    assert_refused(output_size(&Repeat::new(2, chain![relu, Late]), [1, 3]), &["passes"]);
    #[derive(Clone, Parameters)]
    struct AfterOnset(Param);
    impl Layer for AfterOnset {
        fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
            x.try_add(self.0.value())
        }
    }
    assert_eq!(output_size(&Repeat::new(2, AfterOnset(Tensor::ones([3]).into())), [1, 3])?, [1, 3]);
    Ok(())
}

#[test]
fn containers_pass_on_the_facts_of_their_parts() {
    let steps = || PerStep::new([chain![relu], chain![tanh], chain![elu]]);
    let attention = MultiHeadAttention::new(4, 2).dropout(0.1);
    let model =
        chain![Late, Repeat::new(5, steps()), block = chain![attention], Dense::new(4, 2, sigmoid)];
    let facts = model.facts();
    assert!(facts.on_clock().contains(&&Fact::StartsAt(2)));
    assert!(!facts.on_clock().contains(&&Fact::Varies(3)));
    assert!(facts.all().contains(&("1.layer".into(), &Fact::Varies(3))));
    assert!(facts.all().contains(&("block.0".into(), &Fact::HoldsPairs)));
    assert!(facts.ending().contains(&Fact::Squashes("sigmoid")));
    assert_eq!(facts.layer_count(), 1 + 5 * 3 + 1 + 1);
}
