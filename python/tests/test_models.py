import copy
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import feedbacknets as fb


def small(name="blt", **settings):
    return fb.Model(name, input_shape=(1, 12, 12), classes=10, **settings)


@pytest.mark.parametrize("name", ["mlp", "lenet5-fb", "blt"])
def test_the_zoo_gives_the_logits_of_pytorch(zoo, images, name):
    torch.manual_seed(0)
    twin, model = zoo.build(name, side=12), small(name)
    model.load_state_dict(twin.state_dict())
    expected = torch.stack(twin(torch.from_numpy(images), model.timesteps), 1).detach()
    assert_allclose(model(images), expected, atol=1e-5)
    assert list(model.state_dict()) == list(twin.state_dict())


def test_a_recording_is_the_activity_of_pytorch(zoo, images):
    twin, model, seen = zoo.build("blt", side=12), small(), []
    model.load_state_dict(twin.state_dict())
    twin.get_submodule("11").register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].detach()))
    twin(torch.from_numpy(images), 3)
    recorded = model.record(images, ["l2", 0], timesteps=3, batch=2)
    assert list(recorded) == ["l2", "0"]
    assert_allclose(recorded["l2"], torch.stack(seen, 1), atol=1e-5)
    pooled = model.record(images, timesteps=3, pool=1)
    assert_allclose(pooled["l2"], recorded["l2"].mean((3, 4)), atol=1e-6)
    assert list(pooled) == ["l1", "l2"]


def test_listed_layers_compute_what_they_say():
    net = fb.FeedbackChain([fb.Merger("sum", fb.Dense(2, 2, bias=False), fb.add), fb.Splitter("sum")])
    with pytest.raises(ValueError, match="no sizes yet"):
        net.state_dict()
    x = [[1.0, 2.0]]
    net(x)
    net.load_state_dict({"0.feedback.weight": [[0, 1], [1, 0]]})
    assert net(x, timesteps=3).tolist() == [[[1, 2], [3, 3], [4, 5]]]
    assert net(x, timesteps=3, blank_after=1).tolist() == [[[1, 2], [2, 1], [1, 2]]]
    assert net.scale("sum", 0.5)(x, timesteps=2).tolist() == [[[1, 2], [2, 2.5]]]
    assert net.lesion("sum")(x, timesteps=2).tolist() == [[[1, 2], [1, 2]]]
    assert net.links == [{"splitter": "sum", "from": "1", "to": "0", "delay": 1, "scale": 1.0}]


@pytest.mark.parametrize(("shape", "channels"), [((2, 8, 8, 3), 3), ((2, 8, 8), 1), ((2, 3, 8, 8), 3)])
def test_a_network_reads_its_first_samples_as_training_would(shape, channels):
    net = fb.FeedbackChain([fb.Conv((3, 3), outputs=4)])
    assert net(np.zeros(shape)).shape == (2, 1, 4, 6, 6) and net.input_shape == (channels, 8, 8)
    assert fb.Chain([fb.LSTM(outputs=2)])(np.zeros((2, 8, 8))).shape == (2, 1, 8, 2)


def test_sizes_labels_and_seeds_of_listed_layers(images):
    layers = [
        fb.Conv((3, 3), outputs=4, activation=fb.relu, label="v1"),
        fb.flatten,
        fb.Dense(outputs="$classes"),
    ]
    first, again, other = (
        fb.Model(layers, input_shape=(1, 12, 12), classes=3, seed=seed) for seed in (1, 1, 2)
    )
    shapes = {name: array.shape for name, array in first.state_dict().items()}
    assert shapes == {"v1.weight": (4, 1, 3, 3), "v1.bias": (4,), "2.weight": (3, 400), "2.bias": (3,)}
    assert_array_equal(first(images), again(images))
    assert not np.allclose(first(images), other(images))
    features = fb.Model(layers[:1], input_shape=(1, 12, 12))
    assert pickle.loads(pickle.dumps(features))(images).shape == (5, 1, 4, 10, 10)


def test_a_model_comes_from_a_file_a_checkpoint_and_a_published_folder(root, images, command):
    from_file = fb.Model(root / "examples/blt.toml", input_shape=(1, 12, 12), classes=10)
    assert_array_equal(from_file(images), small()(images))
    from_file.save(Path("m.ckpt"))
    np.save("x.npy", images)
    printed = [line["logits_by_timestep"] for line in command("predict m.ckpt x.npy")]
    assert_allclose(fb.load("m.ckpt")(images), printed, atol=1e-6)
    assert fb.Model(root / "peers/workloads/gru.toml").input_shape == (80, 40)
    assert fb.Model("m.ckpt", classes=3, timesteps=2)(images).shape == (5, 2, 3)

    folder, picture = root / "tests/fixtures/pretrained/basic", root / "tests/fixtures/pretrained/waves.png"
    [line] = command(f"predict {folder} {picture}")
    assert_allclose(fb.Model(folder)(picture)[0], line["logits_by_timestep"], atol=1e-6)


def test_a_new_link_changes_nothing_until_it_has_weights(images):
    plain = small("b")
    linked = plain.link(5, 0, op="gain")
    assert {"0", "5"} <= set(plain.places) and plain.links == []
    assert_allclose(linked(images, timesteps=2), plain(images).repeat(2, 1), atol=1e-6)
    linked.load_state_dict({"links.at_5_to_at_0.fit.weight": np.ones((32, 32))}, strict=False)
    assert not np.allclose(linked(images)[:, 1], plain(images)[:, 0])
    assert_allclose(linked.lesion(5)(images)[:, 1], plain(images)[:, 0], atol=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.float64),
        lambda x: x.astype(">f4"),
        lambda x: x.tolist(),
        lambda x: list(x),
        np.asfortranarray,
        lambda x: x[::-1].copy()[::-1],
        lambda x: x.repeat(2, 3)[..., ::2],
        lambda x: np.frombuffer(b"0" + x.tobytes(), np.float32, offset=1).reshape(x.shape),
        lambda x: x[:, 0],
        lambda x: x.transpose(0, 2, 3, 1),
        lambda x: torch.from_numpy(x).requires_grad_(),
        lambda x: torch.from_numpy(x).bfloat16(),
    ],
)
def test_other_types_and_layouts_are_converted(images, convert):
    exact, model = (images * 64).round() / 64, small("lenet5-fb")
    assert_array_equal(model(convert(exact)), model(exact))


def test_bytes_are_pixels_as_in_a_picture_file(images):
    pixels, model = (images * 255).astype(np.uint8), small()
    Image.fromarray(pixels[0, 0]).save("first.png")
    assert_allclose(model(pixels), model(pixels / 255), atol=1e-6)
    assert_allclose(model(["first.png"]), model(pixels[:1]), atol=1e-6)


def test_larger_pictures_work_where_the_layers_take_them(zoo):
    twin, model, x = zoo.build("blt", side=16), small(), torch.rand(2, 1, 16, 16)
    model.load_state_dict(twin.state_dict())
    assert_allclose(model(x, timesteps=2), torch.stack(twin(x, 2), 1).detach(), atol=1e-5)
    with pytest.raises(ValueError, match=re.escape("[1, 12, 12]")):
        small("lenet5-fb")(x)


def test_weights_that_do_not_fit_change_nothing():
    model = small("mlp")
    before = model.state_dict()
    zeros = {name: np.zeros_like(array) for name, array in before.items()}
    for change, words in [
        ({"extra": [1]}, "unused: extra"),
        ({"3.bias": [1]}, "3.bias"),
        ({"3.bias": [np.nan] * 10}, "NaN"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.load_state_dict(zeros | change)
    model.state_dict()["1.weight"][:] = 0
    assert_array_equal(model.state_dict()["1.weight"], before["1.weight"])
    left_out = model.load_state_dict({"3.bias": [1], "x": [1], "1.bias": np.ones(256)}, strict=False)
    assert (left_out["unused"], left_out["misshapen"], len(left_out["missing"])) == (["x"], ["3.bias"], 4)
    assert model.state_dict()["1.bias"].sum() == 256


def test_pickles_and_copies_are_whole_and_apart(images):
    model = small(timesteps=2).lesion("l1")
    for clone in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), copy.copy(model)):
        assert_array_equal(clone(images), model(images))
        clone.load_state_dict({"14.bias": np.ones(10)}, strict=False)
        assert_allclose(clone(images), model(images) + 1, atol=1e-6)
    unsized = pickle.loads(pickle.dumps(fb.FeedbackChain([fb.Dense(outputs=2)])))
    assert unsized([[1, 2, 3]]).shape == (1, 1, 2)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda x: fb.Model("btl"), ValueError, "no model"),
        (lambda x: fb.Model(3), TypeError, "a name"),
        (lambda x: fb.Model("gone.toml"), FileNotFoundError, "gone.toml"),
        (lambda x: fb.load("gone.ckpt"), FileNotFoundError, "gone.ckpt"),
        (lambda x: fb.load(__file__), ValueError, "not a feedbacknets checkpoint"),
        (lambda x: fb.Model("blt", input_shape=(1, -2, 2)), ValueError, "input_shape"),
        (lambda x: fb.Model("blt", input_shape=(2**40, 2**40, 1)), ValueError, "values"),
        (lambda x: fb.Model([fb.Dense(outputs=10**12)], input_shape=[10**6]), ValueError, "memory"),
        (lambda x: fb.Model([fb.Dense(outputs=3)], input_shape=[2], classes=4), ValueError, "each class"),
        (lambda x: fb.Model("blt", device="cuda"), RuntimeError, "feature"),
        (lambda x: fb.Dense(3), ValueError, "needs the setting `outputs`"),
        (lambda x: fb.Dense(3, 4, activaton="relu"), ValueError, 'did you mean "activation"'),
        (lambda x: fb.Dense(3, 4, activation=np.tanh), TypeError, "activation"),
        (lambda x: fb.Dense(3, 4, inputs=3), TypeError, "twice"),
        (lambda x: fb.FeedbackChain([fb.Merger("up")])(x), ValueError, "up"),
        (lambda x: small()(x[:0]), ValueError, "no samples"),
        (lambda x: small()(x * np.nan), ValueError, "NaN"),
        (lambda x: small()(x.astype(complex)), TypeError, "complex"),
        (lambda x: small()(None), TypeError, "NoneType"),
        (lambda x: small()([[1], [1, 2]]), ValueError, "one shape"),
        (lambda x: small()(np.ma.masked_less(x, 0.5)), ValueError, "masked"),
        (lambda x: small()(torch.empty(1, device="meta")), TypeError, "meta"),
        (lambda x: small()(x, timesteps=0), ValueError, "timesteps"),
        (lambda x: small()(x, timesteps=2.5), TypeError, "timesteps"),
        (lambda x: small()(x, timestep=2), ValueError, 'did you mean "timesteps"'),
        (lambda x: small().record(x, "l3"), ValueError, "l1, l2"),
        (lambda x: small().lesion("l3"), ValueError, "no feedback link"),
        (lambda x: small().link("l2", "nowhere"), ValueError, "nowhere"),
    ],
)
def test_a_mistake_is_an_exception_that_names_it(images, call, kind, words):
    with pytest.raises(kind, match=re.escape(words)):
        call(images)


def test_a_setting_without_effect_is_a_warning_at_the_callers_line(images):
    with pytest.warns(UserWarning, match="no effect") as caught:
        small("mlp")(images, timesteps=3)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="`confidence` has no effect"):
        result = small("mlp").evaluate((images, np.arange(len(images)) % 10), confidence=[0.9])
    assert not result.get("early_exit")


def test_a_model_shows_as_its_summary_and_diagram():
    model = small("mlp")
    assert f"Multiply-adds for a sample: {144 * 256 + 256 * 256 + 256 * 10}" in model.summary()
    assert "Dense(inputs=144" in repr(model)
    html = small()._repr_html_()
    assert "<svg" in html and "Feedback links" in html
