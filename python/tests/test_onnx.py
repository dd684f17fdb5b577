import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest

import feedbacknets as fb

ROOT = Path(__file__).parents[2]
ZOO = ["mlp", "lenet5", "lenet5-fb", "b", "bk", "bf", "bl", "bt", "blt"]
EXAMPLES = sorted(
    path.name for path in (ROOT / "examples").glob("*.toml") if path.stem not in ("seeds", "deq")
)


def session(path="m.onnx"):
    onnx.checker.check_model(path, full_check=True)
    return onnxruntime.InferenceSession(path)


def shaken(model):
    """Biases and links start at zero, which would hide them."""
    rng = np.random.default_rng(0)
    weights = model.state_dict().items()
    model.load_state_dict(
        {name: own if own.any() else rng.uniform(0, 0.02, own.shape) for name, own in weights}
    )
    return model


def samples(model, count):
    return np.random.default_rng(count).normal(size=(count, *model.input_shape)).astype(np.float32)


def assert_same_answers(model, inputs=samples, **time):
    model.export("m.onnx", **time)
    runtime = session()
    for x in (inputs(model, 1), inputs(model, 7)):
        expected = model(x, **time)
        np.testing.assert_allclose(
            runtime.run(["output"], {"input": x})[0], expected, atol=1e-4 * max(1, np.abs(expected).max())
        )


@pytest.mark.parametrize("name", ZOO)
def test_the_zoo_gives_our_answers(name):
    assert_same_answers(shaken(fb.Model(name, input_shape=(1, 28, 28))))


@pytest.mark.filterwarnings("ignore:the weights for")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_give_our_answers(name):
    assert_same_answers(shaken(fb.Model(ROOT / "examples" / name)))


def test_resnet18_has_its_classes_and_preprocessing(command):
    command("import hf:timm/resnet18.a1_in1k --out m.ckpt")
    command("export m.ckpt m.onnx")
    model, runtime = fb.load("m.ckpt"), session()
    x = samples(model, 2)
    np.testing.assert_allclose(runtime.run(None, {"input": x})[0], model(x), atol=1e-4)
    known = {key: json.loads(own) for key, own in runtime.get_modelmeta().custom_metadata_map.items()}
    assert known["classes"] == model.classes and known["preprocessing"]["resize"] == 235
    assert "layer1.0.conv1.weight" in {own.name for own in onnx.load("m.onnx").graph.initializer}
    assert_same_answers(shaken(model.link("layer4", "layer2", "gain")), timesteps=2)


LAYERS = {
    "sequences": (
        [fb.LSTM(outputs=5), fb.GRU(outputs=4, reversed=True), fb.RNN(outputs=3, last_only=True)],
        (6, 3),
    ),
    "attention": (
        [fb.LayerNorm(), fb.MultiHeadAttention(heads=2, causal=True), fb.RMSNorm(), fb.gelu, fb.FirstToken()],
        (5, 8),
    ),
    "films": ([fb.ConvLSTM((3, 3), outputs=2, last_only=True), fb.GlobalMaxPool()], (3, 1, 5, 5)),
    "signals": (
        [
            fb.Conv([4], outputs=4, padding="same"),
            fb.MaxPool([2]),
            fb.PReLU(),
            fb.ConvTranspose([3], outputs=2, stride=2, output_padding=1),
        ],
        (2, 9),
    ),
    "volumes": (
        [
            fb.Conv([3, 3, 3], outputs=2, dilation=2, padding=2),
            fb.InstanceNorm(),
            fb.MaxPool([2, 2, 2]),
            fb.elu,
        ],
        (1, 4, 4, 4),
    ),
    "resizing": (
        [
            fb.Upsample([2, 2], linear=True),
            fb.MeanPool([3, 3], padding=1),
            fb.AdaptiveMaxPool([3, 2]),
            fb.softplus,
        ],
        (2, 6, 7),
    ),
}


@pytest.mark.parametrize("name", LAYERS)
def test_each_family_of_layers_gives_our_answers(name):
    layers, shape = LAYERS[name]
    assert_same_answers(shaken(fb.Model(layers, input_shape=shape)))


@pytest.mark.parametrize(
    "text",
    [
        "y = atan2(x, x.flip(1)) + x % 0.7 + x // -0.3 + expm1(x) + log1p(x.abs()) + x.abs() ** x",
        "y = where(x > 0, x.sin(), x.cos()) + maximum(x, x.roll(1, 1)).round() + isnan(x) + clamp(x, max=0.5)",
        "y = x.cumsum(1) + x.sort(1).values + x.argmax(1, True) + x.logsumexp(1, True) + x.std(1, keepdim=True)",
        "y = x.gather(1, x.topk(2).indices) + scatter_add(x, 1, x.argmin(1, True), x)[:, ::3]",
        "y = x - x.mean(0) + x.sum() / x.shape[0] + arange(0, x.shape[0])[:, None]",
        "y = x * 1; y[:, 1] = x[:, 3] * 2; y = pad(y, [1, 2], 'reflect').tile([1, 2])",
        "y = x - 0.1 * grad(lambda r: (r.tanh() * r[:, [0, 0, 1, 2, 3, 3]]).relu().square().sum())(x)",
        "y = index_select(tensor([1.0, 2.0, 3.0, 4.0, 5.0, 6.0]), 0, x.argmax(1))[:, None]",
    ],
)
def test_formulas_give_our_answers(text):
    assert_same_answers(fb.Model([fb.Formula(text)], input_shape=[6]))


def test_tokens_are_looked_up_in_the_file():
    model = fb.Model([fb.Embedding(9, 4), fb.flatten], input_shape=[5])
    assert_same_answers(
        model, lambda _, count: np.random.default_rng(0).integers(9, size=(count, 5)).astype(np.float32)
    )


def test_the_file_standardises_as_training_did(data):
    x, labels = data
    run = fb.train(
        [fb.Dense(outputs=1)],
        data=(x * 9 + 30, labels * 10.5 + 100),
        epochs=1,
        task="regression",
        standardise=True,
    )
    assert_same_answers(run.model, lambda _, count: x[:count] * 9 + 30)


def test_one_step_runs_frame_by_frame(command):
    layers = [
        fb.Merger("top", fb.Dense(outputs=3), delay=2),
        fb.LSTMCell(outputs=4),
        fb.Formula("y = x - s; s = 0.5 * s + y", state=["s"]),
        fb.Splitter("top", time_constant=2, learn_initial=[4]),
    ]
    model = shaken(fb.Model(layers, input_shape=[3]))
    model.save("m.ckpt")
    command("export m.ckpt m.onnx --step")
    runtime, film = session(), np.random.default_rng(0).normal(size=(4, 9, 3)).astype(np.float32)
    first = json.loads(runtime.get_modelmeta().custom_metadata_map["first_state"])
    parts = runtime.get_inputs()[1:]
    assert [own.name for own in runtime.get_outputs()] == [
        "output",
        *(own.name.replace("state.", "next.") for own in parts),
    ]
    state = [np.zeros((4, *own.shape[1:]), np.float32) + np.float32(first.get(own.name, 0)) for own in parts]
    for frame, expected in zip(film.swapaxes(0, 1), model(film, frames=True).swapaxes(0, 1), strict=True):
        y, *state = runtime.run(
            None, {"input": frame} | {own.name: part for own, part in zip(parts, state, strict=True)}
        )
        np.testing.assert_allclose(y, expected, atol=1e-5)


def test_an_equilibrium_is_refused_unless_it_gets_timesteps():
    model = fb.Model(ROOT / "examples/deq.toml")
    with pytest.raises(ValueError, match="cannot hold an equilibrium.*timesteps"):
        model.export("m.onnx")
    assert not Path("m.onnx").exists()
    assert_same_answers(model, timesteps=3)


@pytest.mark.parametrize(
    ("layer", "step", "words"),
    [
        (fb.Formula("y = x + randn_like(x)"), False, "random"),
        (fb.Formula("y = x + randn([4])"), False, "random"),
        (fb.Formula("y = x[:, x[0].argmax()][:, None]"), False, "index that depends on the input"),
        (fb.Formula("y = solve(eye(4) + x[:, None] * 0, x[..., None])"), False, "solve"),
        (fb.Formula("y = x * (timestep % 2)"), True, "timestep"),
        (fb.PerStep(steps=2, layer=fb.Dense(outputs=4)), True, "timestep"),
        (fb.BatchNorm(timesteps=2), True, "timestep"),
    ],
)
def test_what_a_file_would_get_wrong_is_refused(layer, step, words):
    model = fb.Model(
        [fb.Merger("out"), layer, lambda x: x.reshape(x.shape[0], -1) * fb.ops.ones(4), fb.Splitter("out")],
        input_shape=[4],
    )
    with pytest.raises(ValueError, match=words):
        shaken(model).export("m.onnx", step=step)


def test_it_replaces_only_its_own_kind_of_file():
    model = fb.Model("mlp")
    Path("notes.onnx").write_text("mine")
    with pytest.raises(ValueError, match="something else"):
        model.export("notes.onnx")
    with pytest.raises(ValueError, match="ends in .onnx"):
        model.export("m.ckpt")
    model.export("m.onnx")
    first = Path("m.onnx").read_bytes()
    model.export("m.onnx")
    assert Path("m.onnx").read_bytes() == first
