"""Six mechanisms from papers, each against the same equations in PyTorch."""

import runpy

import numpy as np
import pytest
import torch
from torch.nn import functional

import feedbacknets as fb

STEPS = 9


@pytest.fixture
def example(root):
    return lambda name: runpy.run_path(str(root / f"python/examples/{name}.py"))


def uniform(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


def assert_same(model, x, step, drawn=None, steps=STEPS, **how):
    """`step(weights, state, x, t, draw)` is the twin, which is handed what the formula has `drawn`."""
    state = {name: np.asarray(own) for name, own in model.state_dict().items()}
    rng = np.random.default_rng(1)
    # Away from zero, where a bias or a link would hide a mistake.
    state |= {name: rng.normal(0, 0.1, own.shape) for name, own in state.items() if not own.any()}
    model.load_state_dict(state)
    time = how or {"timesteps": steps}

    def loss(model):
        fb.seed(0)
        outputs = model(fb.tensor(x), **time)
        return (outputs * outputs).mean(), outputs

    (_, outputs), gradients = fb.value_and_grad(loss, has_aux=True)(model)
    fb.seed(0)
    draws = drawn and torch.tensor(model.record(fb.tensor(x), drawn, **time)[drawn].numpy()).double()

    weights = {name: torch.tensor(own).double().requires_grad_() for name, own in model.state_dict().items()}
    kept, expected, x = {}, [], torch.tensor(x).double()
    for t in range(steps):
        expected.append(step(weights, kept, x[:, t] if how else x, t, draws[:, t] if drawn else None))
    expected = torch.stack(expected, 1)
    expected.square().mean().backward()
    np.testing.assert_allclose(outputs.numpy(), expected.detach(), atol=1e-4 * expected.abs().max().item())
    assert gradients
    for name, own in gradients.items():
        theirs = weights[name].grad
        assert theirs.any(), name
        np.testing.assert_allclose(own.numpy(), theirs, atol=2e-3 * theirs.abs().max().item(), err_msg=name)


def affine(function, weights, name, x, **settings):
    return function(x, weights[f"{name}.weight"], weights.get(f"{name}.bias"), **settings)


def conv(*arguments, **settings):
    return affine(functional.conv2d, *arguments, **settings)


def dense(*arguments):
    return affine(functional.linear, *arguments)


def test_divisive_normalisation_by_feedback(root):
    def step(w, kept, x, t, _):
        x = conv(w, "0", x, stride=2).relu()
        top = kept.get("top", torch.zeros(len(x), 16, 3, 3).double())
        f = torch.einsum(
            "oi,nihw->nohw", w["1.fit.weight"], functional.interpolate(top, x.shape[2:], mode="bilinear")
        )
        drive = (x * (1 + f.relu())) ** w["1.op.n"]
        pool = functional.avg_pool2d(drive.mean(1, keepdim=True), 3, 1, 1)
        kept["top"] = conv(w, "2", drive / (w["1.op.sigma"] ** w["1.op.n"] + pool), stride=2).relu()
        return dense(w, "5", kept["top"].flatten(1))

    model = fb.Model(root / "examples/normalisation.toml", input_shape=(1, 17, 17), classes=3)
    assert_same(model, uniform(2, 1, 17, 17), step, steps=3)


def test_the_reciprocal_gated_cell(root):
    def step(w, kept, x, t, _):
        x = conv(w, "0", x, stride=2)
        h, c = kept.get("both", (0 * x, 0 * x))

        def passes(name, own):
            return 1 - conv(w, f"1.{name}", own, padding=1).sigmoid()

        kept["both"] = (
            functional.elu(passes("ch", c) * x + passes("hh", h) * h),
            functional.elu(passes("hc", h) * x + passes("cc", c) * c),
        )
        return dense(w, "4", functional.max_pool2d(kept["both"][0], 2).flatten(1))

    model = fb.Model(root / "examples/reciprocal.toml", input_shape=(1, 28, 28), classes=3)
    assert_same(model, uniform(4, 1, 28, 28), step, steps=4)


def test_adaptation_inside_a_resnet(example):
    def step(w, kept, x, t, _):
        def unit(name, norm, x, stride=1):
            x = conv(w, name, x, stride=stride, padding=w[f"{name}.weight"].shape[-1] // 2)
            moments = [w[f"{norm}.running_{own}"].detach() for own in ("mean", "var")]
            return functional.batch_norm(x, *moments, w[f"{norm}.weight"], w[f"{norm}.bias"])

        x = functional.max_pool2d(unit("conv1", "bn1", x, 2).relu(), 3, 2, 1)
        for name in [f"layer{stage}.{block}" for stage in range(1, 5) for block in (0, 1)]:
            stride = 2 if f"{name}.downsample.0.weight" in w else 1
            skip = unit(f"{name}.downsample.0", f"{name}.downsample.1", x, 2) if stride == 2 else x
            inner = unit(f"{name}.conv1", f"{name}.bn1", x, stride).relu()
            x = (unit(f"{name}.conv2", f"{name}.bn2", inner) + skip).relu()
            if name == "layer3.1":
                alpha, beta = (w[f"links.after_layer3.{own}"] for own in ("alpha", "beta"))
                x = (x - beta * kept.get("s", 0)).relu()
                kept["s"] = alpha * kept.get("s", 0) + (1 - alpha) * x
        return dense(w, "fc", x.mean((2, 3)))

    model = fb.Model("resnet18", input_shape=(3, 32, 32), classes=3)
    adapting = model.insert("layer3", example("adaptation")["Adaptation"]())
    assert_same(adapting, uniform(1, 3, 32, 32), step, steps=3)


def test_a_supralinear_network_with_dales_law_and_noise(example):
    def step(w, kept, x, t, noise):
        rate = kept.get("rate", 0 * noise)
        current = dense(w, "0.drive", x) + rate @ w["0.weights"].T + noise
        kept["rate"] = rate + (0.04 * current.relu() ** 2 - rate) / torch.tensor([20.0] * 8 + [10.0] * 2)
        return kept["rate"]

    layer = example("supralinear")["Supralinear"](8, 2)
    assert_same(fb.Model([layer], input_shape=[2]), 10 * uniform(5, 2), step, "0.noise")
    x = 10 * uniform(200, 2)
    run = fb.train([layer, fb.Dense(outputs=2)], (x, x.argmax(1)), timesteps=STEPS, lr=0.1, epochs=2)
    weights = run.model.state_dict()["0.weights"]
    assert (weights[:, :8] >= 0).all() and (weights[:, 8:] <= 0).all() and not weights.diagonal().any()
    assert weights[:, :8].any() and weights[:, 8:].any()


def test_predictive_coding_takes_the_gradient_of_its_error(example):
    def up(w, name, x):
        return affine(functional.conv_transpose2d, w, name, x, stride=2, padding=1)

    def coder(w, kept, name, x, t):
        drive = conv(w, f"{name}.encoder", x, stride=2, padding=1).relu()
        if t:
            e, alpha, beta = kept[name] + 0, w[f"{name}.alpha"], w[f"{name}.beta"]
            error = (up(w, f"{name}.decoder", e) - x).square().sum()
            drive = (
                beta * drive + (1 - beta) * e - alpha * torch.autograd.grad(error, e, create_graph=True)[0]
            )
        kept[name] = drive
        return drive

    def step(w, kept, x, t, _):
        top = kept.get("2", torch.zeros(len(x), 16, 2, 2).double())
        x = 0.9 * coder(w, kept, "0", x, t) + 0.1 * up(w, "1.feedback", top)
        return dense(w, "5", coder(w, kept, "2", x, t).flatten(1))

    model = fb.Model(example("predify")["net"], input_shape=(1, 8, 8), classes=3)
    assert_same(model, uniform(2, 1, 8, 8), step, steps=4)


def test_fast_weights(root):
    def step(w, kept, x, t, _):
        h, memory = kept.get("both", (torch.zeros(len(x), 20).double(), torch.zeros(len(x), 20, 20).double()))
        drive = dense(w, "0.input", x) + dense(w, "0.recurrent", h)
        h = drive.relu()
        for _ in range(2):
            recalled = drive + torch.einsum("nij,nj->ni", memory, h)
            h = functional.layer_norm(recalled, [20], w["0.norm.weight"], w["0.norm.bias"]).relu()
        kept["both"] = h, 0.95 * memory + 0.5 * torch.einsum("ni,nj->nij", h, h)
        return dense(w, "1", h)

    model = fb.Model(root / "examples/fast_weights.toml", input_shape=(5, 6), classes=3)
    assert_same(model, uniform(3, 5, 6), step, steps=5, frames=True)


def test_a_cellular_automaton_updates_whole_cells_at_random(example):
    def step(w, kept, x, t, fires):
        assert fires.shape[1] == 1 and 0.3 < fires.mean() < 0.7
        cells, sobel = (
            kept.get("cells", x),
            torch.outer(torch.tensor([1.0, 2, 1]), torch.tensor([-1.0, 0, 1])) / 8,
        )
        own = functional.pad(torch.ones(1, 1), [1] * 4)
        filters = torch.stack([own, sobel, sobel.T]).repeat(8, 1, 1)[:, None].double()
        change = conv(
            w, "0.rule.1", conv(w, "0.rule.0", functional.conv2d(cells, filters, padding=1, groups=8)).relu()
        )
        kept["cells"] = (cells + change * fires) * (functional.max_pool2d(cells[:, 3:4], 3, 1, 1) > 0.1)
        return kept["cells"]

    model = fb.Model([example("automaton")["Automaton"](8)], input_shape=(8, 6, 6))
    assert_same(model, uniform(2, 8, 6, 6), step, "0.fires", steps=3)
