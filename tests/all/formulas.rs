//! Mechanisms that are written as their equations. The Python tests compare six from papers with PyTorch.

use feedbacknets::{prelude::*, testing};
use feedbacknets_core::Replayed;
use proptest::prelude::*;

use crate::{replay::compare, support::*};

on_every_device!(
    a_formula_is_the_built_in_cell_that_it_spells_out,
    a_gradient_noise_and_constants_work_anywhere
);

/// The layers of a file's `[model]`.
fn model(layers: &str, input: &[usize]) -> Result<Model> {
    let table: toml::Table =
        format!("type = 'FeedbackChain'\nlayers = [{layers}]").parse().unwrap();
    Ok(autosize(Model::build(&table.try_into().unwrap())?, input)?.init(0))
}

fn of(text: &str, x: &Tensor) -> Result<Tensor> {
    Formula::new(text).into_layer()?.call(x)
}

const ADAPTING: &str = r#"{ type = "Formula", text = """
y = relu(drive(x) - beta * s)
s = alpha * s + (1 - alpha) * y
""", layers = { drive = { type = "Dense", outputs = 8 } }, params = { alpha = { init = 0.9 }, beta = { shape = [8], init = 0.7 } }, state = ["s"] }"#;

#[test]
fn the_language_is_pythons() -> Result<()> {
    let x = Tensor::from([[1.0, -2.0, 3.0, 4.0]]);
    let cases: &[(&str, &[f32])] = &[
        ("y = 1 - x", &[0.0, 3.0, -2.0, -3.0]),
        ("y = -x ** 2 + 2 ** -1 * 2 ** 3 ** 0", &[0.0, -3.0, -8.0, -15.0]),
        ("y = x * (7 // 2 + -7 % 3) / 1e1", &[0.5, -1.0, 1.5, 2.0]),
        ("y = x[:, ::2] - x[..., -1:]", &[-3.0, -1.0]),
        ("a, b = x.chunk(2, dim=1); y = a * b", &[3.0, -8.0]),
        ("y = where((x > 0) & ~(x > 3), x, .5)", &[1.0, 0.5, 3.0, 0.5]),
        ("y = x.reshape(*x.shape[:1], x.shape[1] // 2, -1).mT.flatten(1)", &[1.0, 3.0, -2.0, 4.0]),
        ("y = x.max(1, keepdim=True).indices", &[3.0]),
        ("y = x\ny[:, 1:3] = 0\ny[:, 0] += 5", &[6.0, 0.0, 0.0, 4.0]),
        ("y = x @ tensor([[1], [0], [0], [2.]])", &[9.0]),
        ("y = 0 * x\nfor k in range(1, 4):\n    y += x * k", &[6.0, -12.0, 18.0, 24.0]),
        (
            "if training or x.ndim != 2:\n  y = x\nelif not timestep:\n  y = -x\nelse:\n  y = x",
            &[-1.0, 2.0, -3.0, -4.0],
        ),
        (
            "def twice(v):\n    v = v + v\n    return v\ny = twice(twice(x)) if True else x",
            &[4.0, -8.0, 12.0, 16.0],
        ),
        ("y = grad(lambda v: (v ** 3).sum())(x)", &[3.0, 12.0, 27.0, 48.0]),
        (
            "y = grad(lambda u: grad(lambda v: (v ** 3).sum())(u).sum())(x)",
            &[6.0, -12.0, 18.0, 24.0],
        ),
        (
            "\u{feff}  # as people save it\r\n\r\n  τ = 2  # steps\r\n  y = (x /\r\nτ) \\\r\n + 1\r\n",
            &[1.5, 0.0, 2.5, 3.0],
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(of(text, &x)?.to_vec()?, *expected, "{text}");
    }
    Ok(())
}

#[test]
fn a_mistake_is_shown_at_its_place() {
    let x = Tensor::ones([2, 3]);
    let deep = [
        format!("y = {}x{}", "(".repeat(99), ")".repeat(99)),
        format!("y = x{}", " + x".repeat(999)),
        format!("y = {}x", "-".repeat(9999)),
    ];
    let cases: &[(&str, &[&str])] = &[
        ("gain = x\ny = x * gian", &["line 2, column 9", "did you mean \"gain\""]),
        ("y = rellu(x)", &["line 1, column 5", "did you mean \"relu\""]),
        ("y = relu(x\n", &["line 1, column 9", "never closed"]),
        ("y = x[0)", &["column 8", "does not close"]),
        (
            "a = x\ny = 2 * (a + x[:, :2])",
            &["line 2, column 9", "a + x[:, :2]", "[2, 3] and [2, 2]"],
        ),
        ("s = s + x\ny = s", &["column 5", "under `state`"]),
        ("z = x", &["assigns to `y`"]),
        ("y = x ^ 2", &["`**`"]),
        ("y = 2x", &["a product needs"]),
        ("y = x if x.sum() > 0 else -x", &["column 10", "`where("]),
        ("y = x.sum(axes=1)", &["axes", "sum(input"]),
        ("y = x\n  y = x", &["line 2", "indented"]),
        ("y = x * f", &["merger"]),
        ("import os", &["`=`"]),
        ("y = x.__class__", &["no attribute"]),
        ("y = open('a')", &["no layer or function"]),
        ("y = zeros(3, device='gpu')", &["device of its input"]),
        ("def g(v):\n    return g(v)\ny = g(x)", &["no layer or function \"g\""]),
        (
            "y = 1\nfor a in range(9999):\n for b in range(9999):\n  y = 1",
            &["operations in a step"],
        ),
        ("y = [1]\nfor a in range(99):\n y = y + y", &["items"]),
        ("y = zeros(99999999999, 99999999999)", &["column 5"]),
        (&deep[0], &["nested"]),
        (&deep[1], &["nested"]),
        (&deep[2], &["nested"]),
        (&"y = x\n".repeat(99_999), &["bytes"]),
    ];
    for (text, words) in cases {
        assert_refused(of(text, &x), words);
    }
    assert_refused(
        Formula::new("y = x").param("unused", Tensor::scalar(1.0)).into_layer(),
        &["uses `unused`"],
    );
    assert_refused(Formula::new("y = x + s").state("s").into_cell(), &["assigns to `s`"]);
    assert_refused(
        Formula::new("a = a * x; y = a").param("a", Tensor::scalar(1.0)).into_layer(),
        &["cannot be assigned"],
    );
    assert_refused(
        model(r#"{ type = "Formula", text = "y = x", grammar = 2 }"#, &[1, 3]),
        &["upgrade"],
    );
    assert_refused(
        model(
            r#"{ type = "Formula", text = "s = cat([s, x], 1); y = s", state = ["s"] }"#,
            &[1, 3],
        ),
        &["changes at each step"],
    );
}

#[test]
fn no_text_makes_it_panic() {
    let words = "x y s = = ( ) ( ) [ ] , : + - * ** / // % @ . if else for in def return lambda grad not and None ... 0 1 -1 2.5 9999999999 \
        shape T sum cat range reshape len tensor pad 'a' # ; \n \n \n\t é timestep += < & ~ \\";
    let soup = prop::collection::vec(prop::sample::select(Vec::from_iter(words.split(' '))), 0..12);
    proptest!(seeded(20_000), |(words in soup, start in prop::sample::select(vec!["", "y = ", "y = x", "y = x[", "y = x.reshape("]))| {
        let end = if start.ends_with('[') { "]" } else if start.ends_with('(') { ")" } else { "" };
        if let Err(error) = of(&format!("{start}{}{end}", words.join(" ")), &Tensor::ones([2, 3])) {
            assert!(error.to_string().contains("line") || error.to_string().contains("`y`"), "{error}");
        }
    });
}

#[test]
fn the_state_adapts_as_its_equations_say() -> Result<()> {
    let (net, x) = (model(ADAPTING, &[1, 3])?, pattern("x", &[5, 3]));
    let weights = net.weights();
    assert_eq!(
        Vec::from_iter(weights.names()),
        ["0.alpha", "0.beta", "0.drive.bias", "0.drive.weight"]
    );
    let (drive, mut s) =
        (x.matmul(&weights["0.drive.weight"].transpose()?)?, Tensor::zeros([5, 8]));
    let mut context = Context::testing();
    context.watch("0.s");
    let outputs = net.run(&Unroll::repeat(&x, 4), &mut context)?.into_outputs();
    for (y, seen) in outputs.iter().zip(context.seen_at_each("0.s", 4)?) {
        let expected = (&drive - &s * 0.7).relu();
        s = s * 0.9 + &expected * 0.1;
        assert_close(y, &expected, 1e-5, "y");
        assert_close(seen, &s, 1e-5, "s");
    }
    let found = compare(&net, &x, |x| Unroll::repeat(x, 12))?;
    assert_eq!((found.steps, found.traced), (12, 1));
    compare(&net, &x, |x| Unroll::repeat(x, 12).recompute(true))?;
    testing::check(|| net.clone(), [2, 3])?;
    Ok(())
}

#[test]
fn the_shape_of_a_state_is_worked_out() -> Result<()> {
    let shape = |rest: &str, input: &[usize]| {
        let net = model(&format!("{{ type = 'Formula', {rest} }}"), input)?;
        net.unroll(&Tensor::ones(input), 2)?;
        Ok::<_, Error>(net.start(input, &Device::cpu())?["0.s"].shape().to_vec())
    };
    assert_eq!(
        shape("text = 's = s + x.mean(1, keepdim=True); y = s', state = ['s']", &[2, 3])?,
        [2, 3]
    );
    assert_eq!(
        shape("text = 'y = x + s; s = x.mean(1, keepdim=True)', state = ['s']", &[2, 3])?,
        [2, 1]
    );
    assert_eq!(
        shape("text = 's = s + x[:, None] * x[:, :, None]; y = s.sum(1)', state = ['s']", &[2, 3])?,
        [2, 3, 3]
    );
    assert_eq!(
        shape("text = 's = s + 1; y = x * s[:, :1]', state = { s = [7] }", &[2, 3])?,
        [2, 7]
    );
    let dense = "layers = { a = { type = 'Dense', outputs = 5 }, b = { type = 'Dense', inputs = 5, outputs = 5 } }";
    assert_eq!(
        shape(&format!("text = 's = tanh(a(x) + b(s)); y = s', state = ['s'], {dense}"), &[2, 3])?,
        [2, 5]
    );
    let by_channel = "params = { g = { shape = ['channels', 1, 1], init = 1 } }";
    assert_eq!(
        shape(&format!("text = 's = g * x; y = s', state = ['s'], {by_channel}"), &[2, 3, 4, 5])?,
        [2, 3, 4, 5]
    );
    Ok(())
}

fn a_formula_is_the_built_in_cell_that_it_spells_out(device: &Device) -> Result<()> {
    let conv = |gates: usize| Conv::new([3, 3], AUTO, 8 * gates, identity).same_padding();
    let text = "
        a, b, c = chunk(input(x), 3, 1)
        d, e = chunk(hidden(h), 2, 1)
        h = lerp(h, tanh(c + candidate(sigmoid(a + d) * h)), sigmoid(b + e))
        y = h";
    let own = Formula::new(text)
        .layer("input", conv(3))
        .layer("hidden", conv(2).no_bias())
        .layer("candidate", conv(1).no_bias());
    let own = patterned(autosize(own.state("h").into_cell()?, [1, 2, 5, 5])?).to(device);
    let built_in = patterned(ConvGRUCell::new([3, 3], 2, 8)).to(device);
    // Neither the batch nor the picture's size is that which it was sized for.
    let x = pattern("x", &[3, 2, 20, 18]).to(device);
    let loss = |cell: &dyn Cell| Ok(cell.unroll(&x, 3)?[2].square().mean());
    let (got, expected) =
        (with_gradient(&own, |own| loss(own))?, with_gradient(&built_in, |own| loss(own))?);
    assert_close(&got.0, &expected.0, 1e-4, "loss");
    assert_all_close(&got.1, &expected.1, 1e-3, "gradient");
    Ok(())
}

fn a_gradient_noise_and_constants_work_anywhere(device: &Device) -> Result<()> {
    let layer = r#"{ type = "Formula", text = """
        r = r + 0.1 * (x[:, order] - grad(lambda r: (back(r) - x).square().sum())(r))
        y = r * arange(3) + where(kept, randn_like(r), 0) * training
    """, layers = { back = { type = "Dense", outputs = 3, activation = "tanh" } }, constants = { order = [2, 0, 1], kept = [true, false, true] }, state = ["r"] }"#;
    let (net, x) = (model(layer, &[1, 3])?, pattern("x", &[2, 3]));
    let run = |net: &Model, seed| {
        with_gradient(net, |net| {
            Ok(net.run(&Unroll::repeat(&x, 3), &mut Context::training(seed, 0))?.outputs()[2]
                .square()
                .sum())
        })
    };
    let (expected, got) = (run(&net, 1)?, run(&net.clone().to(device), 1)?);
    assert_close(&got.0, &expected.0, 1e-4, "loss");
    assert_all_close(&got.1, &expected.1, 1e-3, "gradient");
    assert_ne!(run(&net, 2)?.0.item()?, expected.0.item()?);
    Ok(())
}

#[test]
fn a_merger_takes_a_formula_and_may_have_a_state() -> Result<()> {
    let outputs = |merger: &str, lesions: bool| {
        let net = model(
            &format!(
                "{{ type = 'Merger', name = 'h', {merger} }}, {{ type = 'Splitter', name = 'h' }}"
            ),
            &[1, 1],
        )?;
        let net =
            Model::build(&if lesions { net.scale_link("h", 0.0)? } else { net }.architecture())?;
        assert_eq!(compare(&net, &Tensor::ones([2, 1]), |x| Unroll::repeat(x, 9))?.steps, 9);
        Ok::<_, Error>(values(&net.unroll(&Tensor::ones([1, 1]), 4)?))
    };
    assert_eq!(
        outputs("op = { type = 'Formula', text = 'y = x / (1 + f * f)' }", false)?[..3],
        [1.0, 0.5, 0.8]
    );
    assert_eq!(
        outputs("op = { type = 'Formula', text = 'y = x * f + 1', neutral = 1 }", true)?,
        [2.0; 4]
    );
    assert_eq!(
        outputs("op = { type = 'Formula', text = 's += f; y = x + s', state = ['s'] }", false)?,
        [1.0, 2.0, 4.0, 8.0]
    );
    assert_eq!(
        outputs("feedback = { type = 'Formula', text = 's += x; y = s', state = ['s'] }", false)?,
        [1.0, 2.0, 4.0, 8.0]
    );
    Ok(())
}

#[test]
fn cells_inside_a_formula_take_one_step_for_each_call() -> Result<()> {
    let cell = GRUCell::new(3, 3).init(0);
    let (own, x) = (
        Formula::new("y = cell(cell(x))").layer("cell", cell.clone()).into_cell()?,
        pattern("x", &[2, 3]),
    );
    let mut state = State::new();
    for y in own.unroll(&x, 3)? {
        let (half, hidden) = cell.step(&state, &x)?;
        let expected;
        (state, expected) = cell.step(&half, &hidden)?;
        assert_close(&y, &expected, 1e-5, "y");
    }
    Ok(())
}

#[test]
fn a_formula_settles_and_is_planned() -> Result<()> {
    let halving = Equilibrium::new(Formula::new("s = 0.5 * s + x; y = s").state("s").into_cell()?);
    assert_close(
        &halving.call(&Tensor::ones([1, 2]))?,
        &Tensor::full([1, 2], 2.0),
        1e-3,
        "fixed point",
    );
    let is_pure = |text: &str| Formula::new(text).into_layer().map(|own| own.is_pure());
    assert!(is_pure("y = x / (1 + x.square().mean(1, keepdim=True))[:, :1]")?);
    for text in [
        "y = x - x.sum(0)",
        "y = x * x.shape[0]",
        "y = dropout(x)",
        "y = x * timestep",
        "y = x[:1]",
    ] {
        assert!(!is_pure(text)?, "{text}");
    }
    let noisy = model(
        r#"{ type = "Formula", text = "s = 0.9 * s + x + randn_like(x) / (1 + timestep); y = dropout(s, 0.2)", state = ["s"] }"#,
        &[1, 3],
    )?;
    let (result, found) = Replayed::during(|| noisy.unroll(&Tensor::ones([2, 3]), 9));
    assert_eq!((result?.len(), found.steps, found.traced), (9, 9, 9));
    compare(&noisy, &pattern("x", &[2, 3]), |x| Unroll::repeat(x, 9)).map(drop)
}

#[test]
fn constraints_hold_from_the_start_and_through_training() -> Result<()> {
    let layer = r#"{ type = "Formula", text = "y = linear(x, dale) + linear(x, mutual) * gain + linear(x, small)", params = { gain = { init = 0.5, min = 0.25, max = 0.75 }, dale = { shape = [3, 3], sign = [1, 1, -1], mask = [[0, 1, 1], [1, 0, 1], [1, 1, 0]] }, mutual = { shape = [3, 3], symmetric = true }, small = { init = [[3, 0, 0], [0, 1, 0], [0, 0, 1]], spectral_norm = 0.5 } } }"#;
    let mut net = Model::build(&model(layer, &[1, 3])?.architecture())?.init(1);
    assert_close(&net.weights()["0.small"].sum(), &Tensor::scalar(5.0 / 6.0), 1e-4, "scaled");
    assert_eq!(
        net.weights()["0.dale"].sign().to_vec()?,
        [0.0, 1.0, -1.0, 1.0, 0.0, -1.0, 1.0, 1.0, 0.0]
    );
    let (x, mut trainer) = (pattern("x", &[8, 3]), Trainer::new(Adam::new(0.3)));
    let batch = Batch::with_targets(x.clone(), x.matmul(&pattern("wanted", &[3, 3]))? * 30.0)?;
    for _ in 0..30 {
        trainer.step(&mut net, &batch)?;
        let own = net.weights();
        let dale = (&own["0.dale"] * Tensor::from([1.0, 1.0, -1.0])).to_vec()?;
        assert!(
            dale.iter().all(|&own| own >= 0.0) && dale.iter().step_by(4).all(|&own| own == 0.0)
        );
        assert_eq!(own["0.mutual"].to_vec()?, own["0.mutual"].transpose()?.to_vec()?);
        assert!((0.25..=0.75).contains(&own["0.gain"].item()?));
        let stretch = x.matmul(&own["0.small"].transpose()?)?.square().sum_along(1)?
            / x.square().sum_along(1)?;
        assert!(stretch.to_vec()?.iter().all(|&own| own < 0.2505));
        // A resumed run must start from the same bits.
        let mut again = Model::build(&net.architecture())?;
        again.load_weights(&own)?;
        assert_all_close(&again.weights(), &own, 0.0, "loaded");
    }
    let with = |param: &str| {
        model(
            &format!("{{ type = 'Formula', text = 'y = x * w', params = {{ w = {param} }} }}"),
            &[1, 3],
        )
    };
    assert_eq!(Model::build(&with("{ min = 2 }")?.architecture())?.weights()["0.w"].item()?, 2.0);
    assert_eq!(
        Param::from(Tensor::scalar(5.0)).constrained(Constraint::new().max(1.0))?.value().item()?,
        1.0
    );
    assert_refused(with("{ init = 2, max = 1 }"), &["`w`", "outside"]);
    assert_refused(with("{ shape = [3], sign = [1, 1] }"), &["`sign`"]);
    assert_refused(with("{ shape = [3], symmetric = true }"), &["square"]);
    assert_refused(with("{ shape = [3], init = [1, 2] }"), &["shape [3]"]);
    assert_refused(with("{ shap = [3] }"), &["did you mean \"shape\""]);
    Ok(())
}

#[cfg(feature = "cli")]
#[test]
fn a_file_with_formulas_trains_resumes_and_names_the_line_that_diverges() {
    let shell = crate::cli::Shell::new();
    let rows = String::from_iter((0..40).map(|n| format!("{}.5,{},{}.25\n", n % 7, n % 3, n % 5)));
    std::fs::write(shell.path().join("d.csv"), format!("a,b,y\n{rows}")).unwrap();
    let write = |last: &str| {
        let text = format!(
            "[model]\nlayers = [{ADAPTING}, {{ type = 'Formula', text = '{last}' }}, {{ type = 'Dense', outputs = 1 }}]\n\
             [time]\ntimesteps = 9\n[data]\nsource = 'd.csv'\n[loss]\ntype = 'Formula'\ntext = 'y = abs(x - target) ** 1.5'\n\
             [objective]\nterms = [{{ on = '0.s', weight = 0.1, loss = {{ type = 'Formula', text = 'y = relu(x - 1)' }} }}]\n"
        );
        std::fs::write(shell.path().join("m.toml"), text).unwrap();
    };
    write("y = x + 0.1 * randn_like(x)");
    shell.run("train m.toml --epochs 2 --out whole");
    shell.run("train m.toml --epochs 1 --out parts");
    shell.run("train m.toml --epochs 2 --out parts --resume");
    let weights = |run: &str| {
        Checkpoint::load(shell.path().join(run).join("last.ckpt")).unwrap().weights().clone()
    };
    assert_all_close(&weights("parts"), &weights("whole"), 0.0, "resumed");
    let printed = |line: &str| {
        let output = shell.command(line).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    assert!(
        printed("summary whole").contains("Timesteps are replayed."),
        "{}",
        printed("summary whole")
    );

    write("a = x + 1; y = a + log(x - a)");
    let error = printed("train m.toml --out lost");
    assert!(error.contains("line 1, column 20") && error.contains("`log(x - a)`"), "{error}");
    write("y = x - x.mean(0)");
    assert!(
        printed("summary m.toml").contains("  1: it has an operation"),
        "{}",
        printed("summary m.toml")
    );
}
