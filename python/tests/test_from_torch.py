import copy
import json
from pathlib import Path

import numpy as np
import pytest
import timm
import torch
import torch.nn.functional as F
import transformers
from PIL import Image
from torch import nn

import feedbacknets as fb


class Code(nn.Module):
    """A module whose `forward` is `code(self, x)`."""

    def __init__(self, code, **parts):
        super().__init__()
        self.code = code
        for name, part in parts.items():
            self.register_buffer(name, part) if type(part) is torch.Tensor else setattr(self, name, part)

    def forward(self, x):
        return self.code(self, x)


def block(width):
    def code(self, x):
        y = self.norm(self.conv2(self.relu(self.conv1(x))))
        y = y * self.gain[:, None, None]
        y += x
        return self.relu(y)

    conv1, conv2 = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))
    return Code(
        code,
        conv1=conv1,
        conv2=conv2,
        norm=nn.BatchNorm2d(width),
        relu=nn.ReLU(True),
        gain=nn.Parameter(torch.rand(width)),
    )


def residual():
    return nn.Sequential(
        nn.Conv2d(3, 4, 3), block(4), block(4), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, 5)
    )


def shared():
    dense, tied = nn.Linear(6, 6), nn.Linear(6, 6)
    tied.weight = dense.weight
    return Code(
        lambda self, x: self.tied(self.dense(self.dense(x).tanh()) @ self.dense.weight),
        dense=dense,
        tied=tied,
        idle=nn.Linear(2, 2),
    )


def unsaved_buffer():
    module = Code(
        lambda self, x: x[:, self.order] * self.table + torch.tensor([1.0, 2, 3]) * self.scale,
        order=torch.tensor([2, 0, 5]),
    )
    module.register_buffer("table", torch.rand(3), persistent=False)
    module.scale = nn.Parameter(torch.tensor(2.0))
    return module


def assigned(self, x):
    y = x.clone()
    y[:, 1:3] = self.dense(x)
    y[:, 0] += 1
    return y


MODULES = {
    "sequential": (
        lambda: nn.Sequential(
            nn.Conv2d(3, 4, 3, padding_mode="reflect", padding=1),
            nn.GroupNorm(2, 4),
            nn.PReLU(4),
            nn.MaxPool2d(3, 2, ceil_mode=True),
            nn.AvgPool2d(2),
            nn.Flatten(),
            nn.Linear(16, 3),
            nn.Softmax(1),
        ),
        (3, 8, 8),
    ),
    "residual": (residual, (3, 8, 8)),
    "signals": (
        lambda: nn.Sequential(
            nn.Conv1d(2, 4, 4, padding="same"),
            nn.InstanceNorm1d(4, affine=True),
            nn.ELU(),
            nn.MaxPool1d(2),
            nn.ConvTranspose1d(4, 2, 3, 2),
            nn.Upsample(scale_factor=2),
            nn.AdaptiveAvgPool1d(3),
        ),
        (2, 12),
    ),
    "volumes": (
        lambda: nn.Sequential(
            nn.Conv3d(1, 2, 3), nn.BatchNorm3d(2), nn.Mish(), nn.MaxPool3d(2), nn.AdaptiveMaxPool3d(1)
        ),
        (1, 6, 6, 6),
    ),
    "shared": (shared, (6,)),
    "buffers": (unsaved_buffer, (6,)),
    "assigned": (lambda: Code(assigned, dense=nn.Linear(5, 2)), (5,)),
    "weight_norm": (
        lambda: nn.Sequential(nn.utils.parametrizations.weight_norm(nn.Linear(4, 3)), nn.RMSNorm(3)),
        (4,),
    ),
    "transformer": (
        lambda: nn.TransformerEncoder(nn.TransformerEncoderLayer(8, 2, 16, 0.0, batch_first=True), 2),
        (5, 8),
    ),
    "lstm": (
        lambda: Code(
            lambda self, x: self.lstm(x)[0], lstm=nn.LSTM(3, 4, 2, batch_first=True, bidirectional=True)
        ),
        (6, 3),
    ),
    "gru": (lambda: Code(lambda self, x: self.gru(x.transpose(0, 1))[1][-1], gru=nn.GRU(3, 4)), (6, 3)),
    "cell_state": (
        lambda: Code(lambda self, x: self.lstm(x)[1][1][0], lstm=nn.LSTM(3, 4, batch_first=True)),
        (4, 3),
    ),
    "across_samples": (
        lambda: Code(lambda self, x: self.dense(x - x.mean(0) / 2), dense=nn.Linear(4, 2)),
        (4,),
    ),
}


def arrays(weights):
    return {name: torch.from_numpy(own) for name, own in weights.items()}


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def converted():
    torch.manual_seed(0)
    module, x = residual().eval(), torch.randn(4, 3, 8, 8)
    return module, fb.from_torch(module, x[:1]), x


@pytest.mark.parametrize("name", MODULES)
def test_a_module_gives_its_answers_gradients_and_weights(name):
    make, shape = MODULES[name]
    module, x = make(), torch.randn(7, *shape)
    model = fb.from_torch(module, x[:2])
    assert module.training
    model.save("m.ckpt")
    model = fb.load("m.ckpt")
    np.testing.assert_allclose(model(x)[:, 0], module.eval()(x).detach(), atol=2e-5)

    weights = torch.randn_like(module(x))
    (module.train()(x) * weights).sum().backward()
    gradients = fb.grad(lambda own: (own(x.numpy(), training=True)[:, 0] * fb.tensor(weights.numpy())).sum())(
        model
    )
    expected = {name: own.grad for name, own in module.named_parameters() if own.grad is not None}
    assert expected
    for key, own in expected.items():
        np.testing.assert_allclose(np.asarray(gradients[key]).reshape(own.shape), own, atol=2e-4, err_msg=key)
    for key, own in model.state_dict().items():
        np.testing.assert_allclose(own.ravel(), module.state_dict()[key].ravel(), atol=1e-5, err_msg=key)
    make().load_state_dict(arrays(model.state_dict()))
    model.load_state_dict(module.state_dict())
    np.testing.assert_allclose(model(x)[:, 0], module.eval()(x).detach(), atol=2e-5)


def test_modules_become_layers_and_places(converted):
    module, model, x = converted
    summary = model.summary()
    assert all(kind in summary for kind in ["Conv(", "BatchNorm(", "Dense(", "GlobalMeanPool"])
    assert (model.timesteps, model.links) == (1, [])
    names = [name for name, _ in module.named_modules() if name]
    assert set(model.places) == {"input", *names, "1.relu#2", "2.relu#2"}
    seen = {}
    hooked = copy.deepcopy(module)
    for name in names:
        hooked.get_submodule(name).register_forward_hook(
            lambda _, __, y, name=name: [seen.setdefault(name, y.detach().clone()), None][1]
        )
    hooked(x)
    for name, own in model.record(x, names).items():
        np.testing.assert_allclose(own[:, 0], seen[name], atol=1e-5, err_msg=name)


def test_a_link_inside_a_residual_block_is_the_loop_written_by_hand(converted):
    module, model, x = converted
    linked = model.link("2.conv1", "1.conv2", "gain")
    assert [own["to"] for own in linked.links] == ["links.at_2_conv1_to_at_1_conv2"]
    assert list(linked.step(None, x)[0]) == ["at_2_conv1"]
    key, fit = "links.at_2_conv1_to_at_1_conv2.fit.weight", torch.randn(4, 4)
    linked.load_state_dict(linked.state_dict() | {key: fit})
    hooked, last = copy.deepcopy(module), [torch.zeros(4, 4, 6, 6)]
    hooked[2].conv1.register_forward_hook(lambda _, __, y: last.append(y.clone()))
    hooked[1].conv2.register_forward_hook(
        lambda _, __, y: y * (1 + torch.einsum("oi,nihw->nohw", fit, last[-1]))
    )
    expected = torch.stack([hooked(x) for _ in range(3)], 1).detach()
    np.testing.assert_allclose(linked(x, timesteps=3), expected, atol=1e-5)
    assert not np.allclose(expected[:, 0], expected[:, 2], atol=1e-3)


def test_what_lies_before_a_link_is_computed_once(converted):
    counts = [
        json.loads(own)
        for own in converted[1].link("3", "3").summary().split("sample: ")[1].replace(",", " ").split()
        if own.isdigit()
    ]
    assert counts[0] < 1.01 * counts[2]


def test_it_gets_a_new_head_trains_frozen_and_runs_from_the_shell(converted, command):
    _, model, _ = converted
    x = np.random.default_rng(0).normal(size=(64, 3, 8, 8)).astype(np.float32)
    labels = np.arange(64) % 2
    x += labels[:, None, None, None]
    run = fb.train(
        fb.Model(model.link("2", "1.conv1"), classes=2),
        data=(x, labels),
        epochs=8,
        lr=0.05,
        batch=16,
        freeze=["0"],
        out="run",
    )
    after = run.model.state_dict()
    assert after["5.weight"].shape == (2, 4) and run.test["accuracy"] > 0.8
    np.testing.assert_equal(after["0.weight"], model.state_dict()["0.weight"])
    np.save("x.npy", x[:3])
    logits = [own["logits_by_timestep"] for own in command("predict run x.npy")]
    np.testing.assert_allclose(logits, run.model(x[:3]), atol=1e-5)


def test_dropout_and_its_like_go_by_the_mode():
    def code(self, x):
        kept = x.new_empty(x.shape[0], 1).bernoulli_(0.5) if self.training else 1
        return torch.stack([self.drop(x), F.dropout(x + 0, 0.75, self.training) + 0, x * kept], 1)

    model, ones = (
        fb.from_torch(Code(code, drop=nn.Dropout(0.5)).eval(), torch.ones(2, 50)),
        np.ones((400, 50)),
    )
    assert "Dropout(" in model.summary()
    np.testing.assert_equal(model(ones), 1)
    dropped = model(ones, training=True)[:, 0]
    np.testing.assert_allclose((dropped == 0).mean((0, 2)), [0.5, 0.75, 0.5], atol=0.08)
    np.testing.assert_equal(dropped.max((0, 2)), [2, 4, 1])
    assert np.ptp(dropped[:, 2], axis=1).max() == 0


def test_a_span_is_looped_with_the_same_weights(converted):
    module, model, x = converted
    looped = model.loop("1", "2", times=3)
    looped.save("looped.ckpt")
    looped = fb.load("looped.ckpt")
    twin = nn.Sequential(module[0], *[module[1], module[2]] * 3, *module[3:])
    np.testing.assert_allclose(looped(x)[:, 0], twin(x).detach(), atol=1e-4)
    assert looped.state_dict().keys() == model.state_dict().keys()
    expected = torch.autograd.grad(twin(x).sum(), module[1].gain)[0]
    np.testing.assert_allclose(
        fb.grad(lambda own: own(x.numpy()).sum())(looped)["1.gain"], expected, rtol=1e-3
    )
    for span, words in [
        (("2", "1"), "must not come after"),
        (("0", "1"), "its own output"),
        (("1", "9"), "no place"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.loop(*span, times=2)
    with pytest.raises(ValueError, match="loop first"):
        model.link("2", "1.conv1").loop("1", times=2)


def test_other_sizes_are_refused_unless_they_were_asked_for(converted):
    module, model, _ = converted
    larger = torch.randn(2, 3, 11, 9)
    with pytest.raises(ValueError, match=r"\[3, 8, 8\]"):
        model(larger)
    with pytest.raises(ValueError, match="any_size"):
        model(fb.tensor(larger.numpy()))
    free = fb.from_torch(module, torch.randn(2, 3, 8, 8), any_size=True)
    np.testing.assert_allclose(free(larger)[:, 0], module(larger).detach(), atol=1e-5)
    branching = fb.from_torch(
        Code(lambda _, x: x * 2 if x.shape[1] < 6 else x * 3), torch.ones(2, 4), any_size=True
    )
    np.testing.assert_equal(branching(np.ones((1, 5))), 2)
    with pytest.raises(ValueError, match="another path"):
        branching(fb.tensor(np.ones((1, 6))))


def test_all_operations_that_we_lack_are_named_at_once():
    module = nn.Sequential(
        Code(lambda _, x: torch.lgamma(x)), nn.Linear(3, 3), Code(lambda _, x: torch.fft.fft(x).abs())
    )
    with pytest.raises(ValueError, match=r"(?s)aten.lgamma, in 0 \(Code\).*fft.*, in 2 \(Code\)"):
        fb.from_torch(module, torch.rand(2, 3))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (lambda _, x: x * 2 if x.sum() > 0 else x, "cannot trace"),
        (lambda _, x: torch.stack([own * 2 for own in x]), "one size of batch"),
        (lambda _, x: x.T, "first axis"),
        (lambda self, x: x * 0 + self.count.add_(0), "keeps a state in count"),
    ],
)
def test_what_would_be_wrong_is_refused(code, words):
    with pytest.raises(ValueError, match=words):
        fb.from_torch(Code(code, count=torch.ones(1)), torch.rand(2, 3))


def test_the_check_finds_a_trace_that_is_not_the_module():
    traced = Code(lambda _, x: x * (2 if torch.compiler.is_exporting() else 3))
    with pytest.raises(ValueError, match="differs from the module by 0.33"):
        fb.from_torch(traced, torch.rand(2, 3))


def test_it_takes_class_names_and_preprocessing(converted, command):
    module, _, x = converted
    pixels = np.random.default_rng(0).integers(256, size=(8, 8, 3), dtype=np.uint8)
    Image.fromarray(pixels).save("picture.png")
    fb.from_torch(module, x, classes=list("abcde"), preprocessing={"mean": 0.5, "std": [0.1, 0.2, 0.3]}).save(
        "m.ckpt"
    )
    prepared = (torch.tensor(pixels).permute(2, 0, 1) / 255 - 0.5) / torch.tensor([0.1, 0.2, 0.3])[
        :, None, None
    ]
    expected = module(prepared[None]).detach()
    np.testing.assert_allclose(fb.load("m.ckpt")("picture.png")[:, 0], expected, atol=1e-5)
    assert command("predict m.ckpt picture.png")[0]["label"] == "abcde"[expected.argmax()]


def test_a_folder_of_timm_is_converted_with_its_preprocessing():
    module = timm.create_model("test_convnext", num_classes=3, drop_path_rate=0.1).eval()
    timm.models._hub.save_for_hf(module, "folder", safe_serialization=True)
    picture = Image.fromarray(
        np.random.default_rng(0).integers(256, size=(20, 30, 3), dtype=np.uint8)
    ).resize((300, 200))
    prepared = timm.data.create_transform(**timm.data.resolve_model_data_config(module))(picture)
    model = fb.load("folder")
    np.testing.assert_allclose(model.preprocess([picture])[0], prepared, atol=0.05)
    np.testing.assert_allclose(model(prepared[None])[:, 0], module(prepared[None]).detach(), atol=1e-4)


def test_a_language_model_takes_any_length_and_no_code_of_its_repository():
    config = transformers.GPT2Config(vocab_size=30, n_positions=20, n_embd=8, n_layer=2, n_head=2)
    module = transformers.GPT2LMHeadModel(config).eval()
    module.save_pretrained("folder")
    model = fb.Model("folder")
    for length in [1, 7, 20]:
        tokens = torch.randint(30, (3, length))
        np.testing.assert_allclose(model(tokens)[:, 0], module(tokens).logits.detach(), atol=1e-5)
    module.load_state_dict(arrays(model.state_dict()))

    Path("folder/own.py").write_text("open('ran', 'w')")
    own = {
        "model_type": "own",
        "architectures": ["Own"],
        "auto_map": {"AutoConfig": "own.Config", "AutoModel": "own.Own"},
    }
    Path("folder/config.json").write_text(json.dumps(own))
    with pytest.raises(ValueError, match="code"):
        fb.Model("folder")
    assert not Path("ran").exists()


def test_a_network_that_gives_features_gets_a_head(data):
    tokens = nn.Sequential(nn.Unflatten(1, (3, 2)), nn.Linear(2, 4), nn.LayerNorm(4))
    model, (x, y) = fb.from_torch(tokens, torch.randn(2, 6)), data
    headed = fb.Model(model, classes=3)
    weight, bias = (headed.state_dict()[f"head.1.{name}"] for name in ("weight", "bias"))
    np.testing.assert_allclose(headed(x)[:, 0], model(x)[:, 0].mean(1) @ weight.T + bias, atol=1e-5)
    trained = fb.train(headed, (x, y), epochs=1, progress=False).model
    assert (trained.state_dict()["head.1.weight"] != weight).any()


def test_links_between_tokens_mix_their_features():
    class Tokens(nn.Module):
        def __init__(self):
            super().__init__()
            self.patches, self.first, self.last = nn.Conv2d(1, 5, 2, 2), nn.LayerNorm(5), nn.LayerNorm(5)

        def forward(self, x):
            return self.last(self.first(self.patches(x).flatten(2).transpose(1, 2)))

    model = fb.Model(fb.from_torch(Tokens(), torch.randn(2, 1, 6, 6)).link("last", "first"), classes=2)
    shapes = {name.split(".")[0]: own.shape[:2] for name, own in model.state_dict().items() if own.ndim > 1}
    assert (shapes["links"], shapes["head"]) == ((5, 5), (2, 5))
