//! A user's own types: deriving their parameters, and the checks of `testing`.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    marker::PhantomData,
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
};

use feedbacknets::{
    prelude::*,
    testing::{Aspect, Check},
};

use crate::support::*;

fn names(model: &impl Parameters) -> Vec<String> {
    model.parameters().into_iter().map(|(name, _)| name).collect()
}

fn param() -> Param {
    Param::new([3], Init::Normal)
}

#[derive(Clone, Parameters)]
struct Stack {
    blocks: Vec<(Conv, BatchNorm)>,
}

impl Layer for Stack {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let mut x = x.clone();
        for (index, (conv, norm)) in self.blocks.iter().enumerate() {
            x = context.apply(format_args!("blocks.{index}.0"), conv, &x)?;
            x = context.apply(format_args!("blocks.{index}.1"), norm, &x)?.relu();
        }
        Ok(flatten(&x))
    }
}

fn stack() -> Stack {
    let block = |inputs| (Conv::new([2, 2], inputs, 2, identity), BatchNorm::new(2));
    Stack { blocks: vec![block(1), block(2)] }
}

#[test]
fn a_list_of_pairs_is_named_trained_and_saved() -> Result<()> {
    let inside = ["0.weight", "0.bias", "1.weight", "1.bias", "1.running_mean", "1.running_var"];
    let expected = [0, 1].map(|block| inside.map(|name| format!("blocks.{block}.{name}")));
    assert_eq!(names(&stack()), expected.concat());

    let (x, mut model) = (pattern("x", &[8, 1, 3, 3]), stack().init(0));
    let before = model.weights();
    Trainer::new(Adam::new(0.1))
        .epochs(3)
        .fit(&mut model, &Dataset::new(&x, &[0, 1].repeat(4))?)?;
    // A norm takes the bias before it out again.
    for (name, after) in model.weights().iter().filter(|(name, _)| !name.ends_with("0.bias")) {
        assert_ne!(after.to_vec()?, before[name].to_vec()?, "{name}");
    }
    let (folder, mut loaded) = (tempfile::tempdir().unwrap(), stack());
    Checkpoint::new(&model).save(folder.path().join("m.ckpt"))?;
    Checkpoint::load(folder.path().join("m.ckpt"))?.load_into(&mut loaded)?;
    assert_eq!(loaded.call(&x)?.to_vec()?, model.call(&x)?.to_vec()?);
    Ok(())
}

#[derive(Clone, Parameters)]
enum Choice {
    Nothing,
    One(Param),
    Two(Param, Param),
    Named {
        r#type: Param,
        #[parameters(skip)]
        _device: Device,
    },
}

#[derive(Clone, Parameters)]
enum Tree<L> {
    Leaf(L),
    Fork(Box<Tree<L>>, Option<Box<Self>>),
}

/// Only its box has parameters, as a program had to write it before the derive opened boxes.
struct ByHand(Param);

impl Parameters for Box<ByHand> {
    fn visit(&self, walk: &mut Walk) {
        walk.field("own", &self.0);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        walk.field("own", &mut self.0);
    }
}

type Table = HashMap<u32, (Param, f32)>;

#[derive(Parameters)]
#[allow(clippy::vec_box, clippy::type_complexity, reason = "the derive must take these")]
struct Everything<T> {
    sorted: BTreeMap<String, Param>,
    hashed: Table,
    queue: VecDeque<[Param; 1]>,
    choices: Vec<Box<Choice>>,
    cell: Box<dyn Cell>,
    layers: HashMap<&'static str, (Box<dyn Layer>, Box<[Box<T>]>)>,
    function: Box<dyn Fn(&Tensor) -> Tensor>,
    by_hand: Box<ByHand>,
    tree: Tree<T>,
    settings: (u8, char, &'static str, PathBuf, Init, PhantomData<Tensor>),
}

#[test]
fn the_derive_reaches_into_maps_boxes_tuples_and_enums() {
    let named = Choice::Named { r#type: param(), _device: Device::cpu() };
    let choices = [Choice::Nothing, Choice::One(param()), Choice::Two(param(), param()), named];
    let (layer, leaf) = (<dyn Layer>::boxed(Scale::new([3])), || Box::new(Tree::Leaf(param())));
    let mut model = Everything {
        sorted: ["b", "a"].map(|key| (key.to_owned(), param())).into(),
        hashed: [3, 1, 4, 2].map(|key| (key, (param(), 0.5))).into(),
        queue: [[param()]].into(),
        choices: choices.map(Box::new).into(),
        cell: Box::new(Dense::new(1, 1, relu)),
        layers: [("only", (layer, [Box::new(param())].into()))].into(),
        function: Box::new(relu),
        by_hand: Box::new(ByHand(param())),
        tree: Tree::Fork(leaf(), Some(leaf())),
        settings: (1, 'a', "", PathBuf::new(), Init::Normal, PhantomData),
    };
    let expected = "sorted.a sorted.b hashed.1.0 hashed.2.0 hashed.3.0 hashed.4.0 queue.0.0 choices.1 \
        choices.2.0 choices.2.1 choices.3.type cell.weight cell.bias layers.only.0.weight \
        layers.only.0.bias layers.only.1.0 by_hand.own tree.0 tree.1";
    assert_eq!(names(&model).join(" "), expected);
    let mut replaced = Vec::new();
    model.update(&mut |name, param| {
        replaced.push(name.to_owned());
        param.frozen(true)
    });
    assert_eq!(replaced.join(" "), expected);
    assert!(model.parameters().iter().all(|(_, param)| param.is_frozen()));
}

#[test]
fn the_device_is_found_without_visiting_every_layer() {
    static VISITS: AtomicUsize = AtomicUsize::new(0);
    struct Counted(Param);

    impl Parameters for Counted {
        fn visit(&self, walk: &mut Walk) {
            VISITS.fetch_add(1, Ordering::Relaxed);
            walk.field("weight", &self.0);
        }

        fn visit_mut(&mut self, _: &mut WalkMut) {}
    }
    assert_eq!(Vec::from_iter((0..100).map(|_| Counted(param()))).device(), Some(Device::cpu()));
    assert_eq!(VISITS.load(Ordering::Relaxed), 1);
}

#[test]
fn an_unroll_knows_the_input_of_each_step() -> Result<()> {
    let [a, b, c] = [1.0, 2.0, 3.0].map(Tensor::scalar);
    let unroll = Unroll::repeat(&a, 2).then(&b, 0).then(&c, 3).roll_out(1).last_only();
    let inputs = (0..7).map(|step| unroll.input_at(step).map(|x| x.item().unwrap()));
    assert!(inputs.eq([Some(1.0), Some(1.0), Some(3.0), Some(3.0), Some(3.0), None, None]));
    assert!((0..7).filter(|&step| unroll.keeps_output(step)).eq([5]));
    assert!(unroll.input_at(usize::MAX).is_none() && !unroll.keeps_output(usize::MAX));
    Ok(())
}

/// All checks that this build can make.
fn on(check: Check) -> Check {
    let has_second = Device::ndarray().or_else(|_| Device::gpu()).is_ok();
    if has_second { check } else { check.without(Aspect::SecondDevice) }
}

#[test]
fn sound_layers_and_cells_pass_every_check() -> Result<()> {
    let images = on(Check::new([3, 1, 5, 5]));
    images.run(stack)?;
    images.run(|| {
        let conv = Conv::new([2, 2], 1, 6, relu);
        chain![
            conv,
            MaxPool::new([2, 2]),
            flatten,
            Dropout::new(0.3),
            Dense::new(24, 40, relu),
            softmax
        ]
    })?;
    let rows = on(Check::new([4, 3]));
    rows.run(small_net)?;
    rows.run(|| LSTMCell::new(3, 2))?;
    rows.run(|| {
        chain![relu, |x: &Tensor| x.abs().clamp(0.0, 0.5) * 1000.0 + 1000.0, LayerNorm::new([3])]
    })?;
    on(Check::new([2, 3, 4])).run(|| MultiHeadAttention::new(4, 2))?;
    on(Check::with_input(&Tensor::from([[0.0, 4.0], [2.0, 2.0]]))).run(|| Embedding::new(5, 3))
}

type Forward = fn(&Faulty, &Tensor, &mut Context) -> Result<Tensor>;

/// `x * gain`, if `forward` is right.
#[derive(Clone, Parameters)]
struct Faulty {
    gain: Param,
    #[parameters(skip)]
    hidden: Param,
    #[parameters(skip)]
    forward: Forward,
    says_pure: bool,
}

impl Layer for Faulty {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        (self.forward)(self, x, context)
    }

    fn output_shape(&self, input: &[usize], _: &Device) -> Result<Vec<usize>> {
        Ok(input.to_vec())
    }

    fn is_pure(&self) -> bool {
        self.says_pure
    }
}

fn faulty(says_pure: bool, forward: Forward) -> impl Fn() -> Faulty {
    move || Faulty {
        gain: Param::new([3], Init::Constant(0.0)),
        hidden: param(),
        forward,
        says_pure,
    }
}

#[track_caller]
fn assert_fault(says_pure: bool, forward: Forward, words: &[&str]) {
    let error = assert_refused(testing::check(faulty(says_pure, forward), [4, 3]), words);
    assert!(error.to_string().starts_with("Faulty fails the check of"), "{error}");
}

#[test]
fn a_wrong_shape_is_named() {
    assert_fault(
        false,
        |_, x, _| x.transpose(),
        &["shapes", "`output_shape` says [4, 3]", "[3, 4]"],
    );
    assert_fault(false, |_, x, _| x.reshape([4, 3]), &["shapes", "input of [1, 3]"]);
    assert_fault(
        false,
        |_, x, _| Ok(x + Tensor::ones([x.shape()[0].min(4), 3])),
        &["[5, 3]", "panics"],
    );
}

#[test]
fn a_false_claim_of_purity_is_named() {
    assert_fault(true, |_, x, _| Ok(x - x.mean_along(0)?), &["purity", "rest of the batch"]);
    assert_fault(true, |_, x, context| Dropout::new(0.5).forward(x, context), &["purity", "mode"]);
    assert_fault(true, |_, x, context| Ok(x + context.timestep() as f32), &["purity", "timestep"]);
    let measuring: Forward = |_, x, context| {
        context.measure("size", &x.mean(), 0.0);
        Ok(x.clone())
    };
    assert_fault(true, measuring, &["purity", "measures"]);
}

#[test]
fn weights_that_a_checkpoint_misses_are_named() {
    assert_fault(false, |own, x, _| Ok(x * own.hidden.value()), &["checkpoints", "does not reach"]);

    #[derive(Clone)]
    struct Uneven(Param);

    impl Parameters for Uneven {
        fn visit(&self, walk: &mut Walk) {
            walk.field("gain", &self.0);
        }

        fn visit_mut(&mut self, _: &mut WalkMut) {}
    }

    impl Layer for Uneven {
        fn forward(&self, x: &Tensor, _: &mut Context) -> Result<Tensor> {
            x.try_mul(self.0.value())
        }
    }
    assert_refused(testing::check(|| Uneven(param()), [4, 3]), &["checkpoints", "`visit_mut` []"]);
}

#[test]
fn a_wrong_gradient_is_named() -> Result<()> {
    let cut: Forward = |own, x, _| Ok(x * own.gain.value().detach());
    assert_fault(false, cut, &["gradients", "of gain is 0"]);
    on(Check::new([4, 3])).without(Aspect::Gradients).run(faulty(true, cut))?;
    // The gain starts at zero, where this gradient would be right.
    assert_fault(
        false,
        |own, x, _| Ok(x.detach() * own.gain.value()),
        &["gradients", "of the input"],
    );
    let nearly: Forward =
        |_, x, _| custom_gradient([x], &(x * 2.0), |gradient| Ok([gradient * 2.1]));
    assert_fault(false, nearly, &["gradients", "of the input"]);
    let in_training: Forward =
        |_, x, context| Ok(if context.is_training() { x.detach() } else { x.clone() });
    assert_fault(false, in_training, &["gradients", "train mode"]);
    assert_fault(false, |_, x, _| Ok(x.log()), &["gradients", "not finite"]);
    Ok(())
}

#[test]
fn a_fault_on_a_second_device_is_named_and_so_is_the_lack_of_one() {
    if Device::ndarray().or_else(|_| Device::gpu()).is_err() {
        return assert_fault(
            true,
            |_, x, _| Ok(x.clone()),
            &["second device", "this build has none"],
        );
    }
    assert_fault(false, |_, x, _| Ok(x + Tensor::ones([3])), &["second device", "one on cpu"]);
    let differing: Forward = |_, x, _| Ok(x + f32::from(x.device().is_cpu()));
    assert_fault(false, differing, &["second device", "in place of"]);
}

#[test]
fn a_cell_that_loses_its_state_is_an_error_inside_a_network() -> Result<()> {
    #[derive(Clone, Parameters)]
    struct Summing(String);
    impl Cell for Summing {
        fn start(&self, input: &[usize], device: &Device) -> Result<State> {
            Ok(State::from([("sum", Tensor::full_on(input, 0.0, device))]))
        }
        fn advance(&self, state: &State, x: &Tensor, _: &mut Context) -> Result<(State, Tensor)> {
            let sum = state.require("sum")? + x;
            Ok((State::from([(&self.0, sum.clone())]), sum))
        }
    }
    let run =
        |name: &str| feedback_chain![relu, Summing(name.into())]?.unroll(&Tensor::ones([1, 1]), 3);
    assert_eq!(run("sum")?[2].item()?, 3.0);
    assert_eq!(assert_refused(run("total"), &["\"sum\""]).layer(), Some("1"));
    Ok(())
}
