"""Sequences of unequal length and weighted targets, against PyTorch and against each sample by itself."""

import warnings

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import feedbacknets as fb

LENGTHS = [7, 2, 5, 1]
rng = np.random.default_rng(0)


def sequences(features=4):
    return [rng.normal(size=(length, features)).astype(np.float32) for length in LENGTHS]


def both_ways(**settings):
    return fb.Parallel(
        "concat_last", [fb.LSTM(outputs=3, **settings), fb.LSTM(outputs=3, reversed=True, **settings)]
    )


def test_an_lstm_gives_what_packed_sequences_give():
    x, theirs = sequences(), torch.nn.LSTM(4, 3, batch_first=True, bidirectional=True)
    packed = torch.nn.utils.rnn.pack_sequence([torch.from_numpy(own) for own in x], enforce_sorted=False)
    every, (last, _) = theirs(packed)
    every = torch.nn.utils.rnn.pad_packed_sequence(every, batch_first=True)[0]
    for settings, wanted in [({}, every), ({"last_only": True}, torch.cat(list(last), 1))]:
        model = fb.Model([both_ways(**settings)], input_shape=(7, 4))
        model.load_state_dict(dict(zip(model.state_dict(), theirs.state_dict().values(), strict=True)))
        np.testing.assert_allclose(model(x)[:, 0], wanted.detach(), atol=1e-5)


ATTENTION = fb.MultiHeadAttention(heads=2, rotary=True)
SIGNAL = fb.Conv([3], outputs=5, padding=1, activation=fb.relu)
MODELS = {
    "attention": [fb.Positions(9), ATTENTION, fb.MeanToken()],
    "looped": [
        fb.Merger("s", feedback=ATTENTION),
        fb.GRU(outputs=4, reversed=True),
        fb.Splitter("s"),
        fb.MeanToken(),
    ],
    "mean": [SIGNAL, SIGNAL, fb.GlobalMeanPool(), fb.flatten],
    "max": [SIGNAL, fb.Conv([3], outputs=5, padding=1), fb.GlobalMaxPool(), fb.flatten],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_padding_changes_nothing(name):
    x = [own.T if name in ("mean", "max") else own for own in sequences()]
    model = fb.Model(MODELS[name], input_shape=x[0].shape)
    alone = np.concatenate([model(own[None]) for own in x])
    np.testing.assert_allclose(model(x), alone, atol=1e-5)
    np.testing.assert_allclose(model.decide(x)[0], alone[:, -1], atol=1e-5)
    noisy = rng.normal(size=(4, *x[0].shape)).astype(np.float32)
    for row, own in zip(noisy, x, strict=True):
        row[: own.shape[0], : own.shape[1]] = own
    np.testing.assert_allclose(model(fb.tensor(noisy), lengths=LENGTHS).numpy(), alone, atol=1e-5)


def test_a_layer_that_takes_padding_for_data_is_warned_of():
    model = fb.Model([fb.GRU(outputs=3), lambda x: x.mean(1)], input_shape=(7, 4))
    with pytest.warns(UserWarning, match="padding changes"):
        model(sequences())


def test_unequal_features_are_not_taken_for_lengths():
    layers, x = [fb.GRU(outputs=3, last_only=True)], [np.ones((7, 4)), np.ones((7, 3))] * 10
    model, y = fb.Model(layers, input_shape=(7, 4)), [0, 1, 2, 0] * 5
    for call in lambda: model(x), lambda: model.evaluate((x, y)), lambda: fb.train(layers, (x, y)):
        with pytest.raises(ValueError, match="differ in their axis 1"):
            call()


def test_wrong_lengths_are_refused():
    model, x = fb.Model([fb.GRU(outputs=3, last_only=True)], input_shape=(7, 4)), np.ones((2, 7, 4))
    for lengths in [3], [3, 8], [0, 1], [1.5, 2]:
        with pytest.raises(ValueError, match="length"):
            model(x, lengths=lengths)


@pytest.mark.parametrize("frames", [False, True])
def test_the_answer_is_that_at_each_sequences_end(frames):
    x = [rng.normal(size=(rng.integers(2, 30), 1)).astype(np.float32) for _ in range(600)]
    y = np.array([int(own[-1, 0] > 0) for own in x])
    first = fb.LSTMCell(outputs=8) if frames else fb.LSTM(outputs=8, last_only=True)
    settings = {"frames": True, "loss_at": "last"} if frames else {}
    run = fb.train([first, fb.Dense(outputs=2)], (x, y), epochs=8, lr=0.03, progress=False, **settings)
    assert run.test["accuracy"] > 0.95
    assert (run.model(x[:50])[:, -1].argmax(1) == y[:50]).mean() > 0.95


def test_targets_beyond_the_end_count_for_nothing():
    x, y = rng.normal(size=(4, 7, 4)), rng.integers(3, size=(4, 7))
    real = np.arange(7) < np.array(LENGTHS)[:, None]
    data = {"x_train": x, "y_train": np.where(real, y, -100), "lengths_train": np.array(LENGTHS)}
    data |= {name.replace("train", "test"): own for name, own in data.items()}
    run = fb.train([fb.GRU(outputs=3, reversed=True)], data, val_fraction=0, epochs=1, progress=False)
    logits = run.model(x, lengths=LENGTHS)[:, 0]
    assert run.model.classes == ["0", "1", "2"]
    assert run.test["loss"] == pytest.approx(
        F.cross_entropy(torch.tensor(logits[real]), torch.tensor(y[real])).item()
    )
    assert run.test["exact_match"] == ((logits.argmax(2) == y) | ~real).all(1).mean()


@pytest.mark.parametrize("loss", ["cross_entropy", "focal", "mse", "huber"])
@pytest.mark.parametrize("shape", [(6,), (6, 5)])
def test_weights_give_a_weighted_mean(loss, shape):
    x, weights = rng.normal(size=(6, 5, 4)).astype(np.float32), rng.random(shape).astype(np.float32)
    has_classes = loss in ("cross_entropy", "focal")
    y = np.arange(30).reshape(6, 5) % 3 if has_classes else rng.normal(size=(6, 5, 3)).astype(np.float32)
    data = {
        f"{name}_{part}": own
        for name, own in [("x", x), ("y", y), ("weights", weights)]
        for part in ("train", "test")
    }
    model = fb.Model([fb.Dense(outputs=3)], input_shape=(5, 4))
    settings = {
        "loss": loss,
        "optimiser": "descent",
        "lr": 1.0,
        "task": "classification" if has_classes else "regression",
    }
    run = fb.train(model, data, val_fraction=0, epochs=1, input_shape=[5, 4], progress=False, **settings)

    weight, bias = (torch.tensor(own, requires_grad=True) for own in model.state_dict().values())
    output, y = F.linear(torch.tensor(x), weight, bias), torch.tensor(y)
    if has_classes:
        each = F.cross_entropy(output.transpose(1, 2), y, reduction="none")
        each = each * (1 - (-each).exp()) ** 2 if loss == "focal" else each
    else:
        each = (F.mse_loss if loss == "mse" else F.huber_loss)(output, y, reduction="none").mean(2)
    spread = torch.tensor(weights).reshape(6, -1).expand(6, 5)
    wanted = (each * spread).sum() / spread.sum()
    wanted.backward()
    assert run.history[0]["loss"] == pytest.approx(wanted.item(), rel=1e-5)
    np.testing.assert_allclose(run.model.state_dict()["0.weight"], (weight - weight.grad).detach(), atol=1e-5)


def test_rotary_positions_are_those_of_llama():
    from transformers.models.llama import modeling_llama as llama

    x, model = torch.randn(2, 11, 8), fb.Model([ATTENTION], input_shape=(5, 8))
    own = {name[2:]: torch.tensor(values) for name, values in model.state_dict().items()}
    parts = (
        F.linear(x, own["in_proj_weight"], own["in_proj_bias"]).reshape(2, 11, 3, 2, 4).permute(2, 0, 3, 1, 4)
    )
    with warnings.catch_warnings(action="ignore"):
        angles = llama.LlamaRotaryEmbedding(llama.LlamaConfig(hidden_size=8, num_attention_heads=2))
    turned = llama.apply_rotary_pos_emb(parts[0], parts[1], *angles(x, torch.arange(11)[None]))
    mixed = F.scaled_dot_product_attention(*turned, parts[2]).transpose(1, 2).flatten(2)
    wanted = F.linear(mixed, own["out_proj.weight"], own["out_proj.bias"])
    np.testing.assert_allclose(model(x)[:, 0], wanted, atol=1e-5)
