"""Other sizes, recipes and stopping, against loops that are written out in PyTorch and NumPy."""

import runpy

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import feedbacknets as fb

rng = np.random.default_rng(0)
CONV = fb.Conv([3], outputs=4, padding=1)
SUMS = [CONV, fb.Merger("s", feedback=CONV), fb.tanh, fb.Splitter("s"), fb.Conv([1], outputs=2)]
RNN = [fb.Dense(outputs=3), fb.Merger("s", feedback=fb.Dense(outputs=3)), fb.tanh, fb.Splitter("s")]
PLAIN = {"optimiser": "descent", "lr": 0.5, "val_fraction": 0, "progress": False}


def sums(count, bits):
    x = rng.choice([-1.0, 1.0], (count, 1, bits))
    return x, np.cumsum(x[:, 0] > 0, 1) % 2


class Twin:
    """`RNN` in PyTorch, with plain descent."""

    def __init__(self, model):
        self.weights = [torch.tensor(own, requires_grad=True) for own in model.state_dict().values()]

    def step(self, state, x):
        return torch.tanh(
            F.linear(torch.tensor(x).float(), *self.weights[:2]) + F.linear(state, *self.weights[2:])
        )

    def descend(self, loss):
        for own, slope in zip(self.weights, torch.autograd.grad(loss, self.weights), strict=True):
            own.data -= 0.5 * slope

    def assert_is(self, model):
        for own, theirs in zip(model.state_dict().values(), self.weights, strict=True):
            np.testing.assert_allclose(own, theirs.detach(), atol=2e-5)


def test_signals_need_no_flag_and_are_tested_at_any_length(command):
    run = fb.train(SUMS, (sums(40, 6), sums(9, 8), sums(30, 3)), epochs=1, progress=False)
    assert run.model.input_shape == (1, 6) and run.history[0]["validation"]["samples"] == 9
    x, y = sums(50, 2)
    right = run.model(x, timesteps=70).argmax(2) == y[:, None]
    result = run.model.evaluate((x, y), timesteps=70)
    np.testing.assert_allclose(result["exact_match_by_timestep"], right.all(2).mean(0))
    np.testing.assert_allclose(result["accuracy_by_timestep"], right.mean((0, 2)))
    logits = torch.tensor(run.model(x, timesteps=70)).transpose(1, 2)
    assert result["loss"] == pytest.approx(
        F.cross_entropy(logits, torch.tensor(y)[:, None].expand(50, 70, 2)).item(), 1e-5
    )
    assert 0 < result["exact_match"] == right[:, -1].all(1).mean() < 1

    np.savez("short.npz", x=x, y=y), np.save("x.npy", x)
    assert command(f"eval {run.folder} --data short.npz --timesteps 70") == [result]
    command(f"predict {run.folder} x.npy --timesteps 70 --last-only --out last.npz")
    np.testing.assert_allclose(np.load("last.npz")["outputs"], logits[:, :, -1], atol=1e-5)
    command(f"record {run.folder} x.npy --out seen.npz")
    assert np.load("seen.npz")["s"].shape == (4, 50, 4, 2)


def test_a_flattened_input_is_not_taken_in_another_shape():
    model = fb.Model([fb.flatten, fb.Dense(outputs=2)], input_shape=(1, 4, 6))
    with pytest.raises(ValueError, match=r"\[1, 4, 6\]"):
        model.evaluate((np.ones((2, 1, 6, 4)), [0, 1]))


def test_the_built_in_puzzles_have_the_right_answers(command):
    seen = {}
    for task, layer in [("prefix-sums", fb.Conv([1], outputs=2)), ("mazes", fb.Conv([1, 1], outputs=2))]:
        run = fb.train(
            [fb.Splitter("s"), layer], task, train_samples=4, test_samples=20, epochs=1, progress=False
        )
        command(f"record {run.folder} --size 15 --timesteps 1 --out {task}.npz")
        seen[task] = np.load(f"{task}.npz")["s"][0], np.load(f"{task}.npz")["labels"]
    x, y = seen["prefix-sums"]
    assert x.shape == (20, 1, 15) and set(x.ravel()) == {-1, 1} and (np.cumsum(x[:, 0] > 0, 1) % 2 == y).all()
    for picture, way in zip(*seen["mazes"], strict=True):
        corridors, ends = picture.any(0), picture.any(0) & ~picture.all(0)
        assert corridors.sum() == 2 * 7 * 7 - 1 and ends.sum() == 2
        # In a tree, filling in all dead ends leaves the way.
        for _ in range(100):
            around = sum(np.roll(corridors, shift, axis).astype(int) for shift in (1, -1) for axis in (0, 1))
            corridors = corridors & ((around > 1) | ends)
        assert (corridors == way).all()


def test_a_carried_state_goes_on_without_a_gradient():
    x, y = rng.normal(size=(6, 2)), np.arange(6) % 3
    model = fb.Model(RNN, input_shape=[2])
    run = fb.train(model, ((x, y), (x, y)), timesteps=2, carry=3, loss_at="last", epochs=2, **PLAIN)
    twin = Twin(model)
    for _ in range(2):
        state = torch.zeros(6, 3)
        for _ in range(3):
            state = twin.step(twin.step(state.detach(), x), x)
            twin.descend(F.cross_entropy(state, torch.tensor(y)))
    twin.assert_is(run.model)
    assert run.model.timesteps == 6 and run.history[-1]["step"] == 6


@pytest.mark.parametrize("task", ["regression", "next-frame"])
def test_a_long_stream_is_trained_on_piece_by_piece(task):
    x = rng.normal(size=(1, 11 + (task == "next-frame"), 3)).astype(np.float32)
    y = x[:, 1:] if task == "next-frame" else rng.normal(size=(1, 11, 3)).astype(np.float32)
    data = {"x_train": x, "x_test": x} | ({} if task == "next-frame" else {"y_train": y, "y_test": y})
    model = fb.Model(RNN, input_shape=[3])
    run = fb.train(model, data, frames=True, task=task, carry=3, epochs=1, **PLAIN)
    twin, state = Twin(model), torch.zeros(1, 3)
    for piece in range(4), range(4, 8), range(8, 11):
        states = [
            state := twin.step(state.detach() if step == piece[0] else state, x[:, step]) for step in piece
        ]
        twin.descend(F.mse_loss(torch.stack(states, 1), torch.tensor(y[:, piece])))
    twin.assert_is(run.model)


def test_the_average_is_what_validation_and_checkpoints_have():
    x, y = rng.normal(size=(6, 2)), np.arange(6) % 3
    model = fb.Model(RNN, input_shape=[2])
    settings = PLAIN | {"val_fraction": None}
    run = fb.train(model, ((x, y),) * 3, timesteps=1, average=0.8, epochs=4, **settings)
    twin, each = Twin(model), []
    for _ in range(4):
        twin.descend(F.cross_entropy(twin.step(torch.zeros(6, 3), x), torch.tensor(y)))
        each.append([own.detach().clone() for own in twin.weights])
    shares = 0.8 ** np.arange(4)[::-1]
    twin.weights = [
        sum(share * own for share, own in zip(shares, all, strict=True)) / shares.sum()
        for all in zip(*each, strict=True)
    ]
    twin.assert_is(fb.load(run.folder / "last.ckpt"))
    loss = F.cross_entropy(twin.step(torch.zeros(6, 3), x), torch.tensor(y)).item()
    assert run.history[-1]["validation"]["loss"] == pytest.approx(loss, 1e-5)


def test_the_progressive_loss_starts_from_a_state_without_a_gradient():
    x, y = rng.normal(size=(6, 2)), np.arange(6) % 3
    model, found = fb.Model(RNN, input_shape=[2]), set()

    def loss(twin, skipped, taken):
        state = torch.zeros(6, 3)
        for step in range(skipped + taken):
            state = twin.step(state.detach() if step <= skipped else state, x)
        return F.cross_entropy(state, torch.tensor(y))

    for seed in range(8):
        run = fb.train(
            model,
            ((x, y), (x, y)),
            timesteps=3,
            progressive=0.25,
            loss_at="last",
            epochs=1,
            seed=seed,
            **PLAIN,
        )
        for draw in [(skipped, taken) for skipped in range(3) for taken in range(1, 4 - skipped)]:
            twin = Twin(model)
            twin.descend(0.75 * loss(twin, 0, 3) + 0.25 * loss(twin, *draw))
            if np.allclose(run.model.state_dict()["0.weight"], twin.weights[0].detach(), atol=1e-6):
                found.add(draw)
                break
        else:
            pytest.fail(f"no draw gives the weights of seed {seed}")
    assert len(found) > 2


def test_a_first_state_is_computed_or_drawn():
    first = fb.Splitter("s", initial_from=fb.Dense(outputs=3))
    model, x = fb.Model([*RNN[:3], first], input_shape=[2]), rng.normal(size=(5, 2)).astype(np.float32)
    twin = Twin(model)
    weight, bias = twin.weights.pop(4), twin.weights.pop()
    wanted = twin.step(F.linear(torch.tensor(x), weight, bias), x)
    np.testing.assert_allclose(model(x)[:, 0], wanted.detach(), atol=1e-6)
    slopes = fb.value_and_grad(lambda model: model(x, timesteps=1).sum())(model)[1]
    np.testing.assert_allclose(
        slopes["3.initial_from.weight"].numpy(), torch.autograd.grad(wanted.sum(), weight)[0], atol=1e-5
    )
    drawn = fb.Model([fb.Merger("s"), fb.Splitter("s", initial_noise=2.0)], input_shape=[500])(
        np.zeros((20, 500))
    )
    assert drawn[:, 0].std() == pytest.approx(2, 0.03) and (drawn[:, 0] == drawn[:, 1]).all()
    with pytest.raises(ValueError, match="inside another"):
        fb.Model([fb.FeedbackChain([*RNN[:3], first])], input_shape=[2])(x)


class Judged(fb.Layer):
    def __init__(self):
        self.judge = fb.Dense(outputs=1)

    def forward(self, x):
        halt = self.judge(x)  # noqa: F841
        return 3 * x


RECIPES = {
    "halting": {"carry": 4, "objective": {"terms": [{"on": "4.halt", "against": "is right"}]}},
    "pool": {"carry": 3, "pool": 20, "average": 0.9},
    "progressive": {"progressive": 0.5, "average": 0.9},
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_resumes_to_the_same_bits_from_any_step(name, data, tmp_path):
    layers = [*RNN[:3], fb.Splitter("s", initial_noise=0.1), Judged()]
    settings = RECIPES[name] | {"epochs": 2, "batch": 16, "limit": 60, "lr": 0.1, "progress": False}
    saving = {"plugins.checkpoints.steps": 1, "plugins.checkpoints.keep": 100}
    whole = fb.train(layers, data, out="whole", set=saving, **settings)
    wanted, stops = fb.load("whole/last.ckpt").state_dict(), sorted(whole.folder.glob("step-*.ckpt"))
    assert len(stops) >= 7
    for stop in stops[::2]:
        (tmp_path / stop.stem).mkdir()
        (tmp_path / stop.stem / "last.ckpt").write_bytes(stop.read_bytes())
        again = fb.train(layers, data, out=stop.stem, resume=True, set=saving, **settings)
        assert [own["loss"] for own in again.history] == [own["loss"] for own in whole.history]
        assert all(
            (own == wanted[key]).all() for key, own in fb.load(f"{stop.stem}/last.ckpt").state_dict().items()
        )


@pytest.mark.parametrize(
    "rule", [{"confidence": 0.75}, {"entropy": 0.7}, {"settled": 0.05}, {"halting": "4.halt"}, {}]
)
def test_each_sample_stops_by_its_rule(rule):
    model, x = fb.Model([*RNN, Judged()], input_shape=[2], timesteps=9), rng.normal(size=(150, 2))
    outputs, seen = model(x), model.record(x, ["s", "4.halt"])
    shares, norm = torch.tensor(outputs).softmax(2).numpy(), lambda own: np.linalg.norm(own, axis=2)
    is_met = {
        "confidence": shares.max(2) >= 0.75,
        "entropy": -(shares * np.log(shares)).sum(2) <= 0.7,
        "settled": norm(np.diff(seen["s"], axis=1, prepend=0)) <= 0.05 * norm(seen["s"]),
        "halting": seen["4.halt"][..., 0] > 0,
    }.get(next(iter(rule), ""), np.zeros((150, 9), bool))
    is_met[:, -1] = True
    answers, steps = model.decide(x, **rule)
    assert (steps == is_met.argmax(1) + 1).all() and len(set(steps)) > bool(rule)
    np.testing.assert_allclose(answers, outputs[np.arange(150), steps - 1], atol=1e-5)


def test_many_answers_wait_for_the_least_sure():
    model, x = fb.Model([*SUMS, lambda y: 4 * y], input_shape=(1, 6), timesteps=6), sums(40, 3)[0]
    is_met = torch.tensor(model(x)).softmax(2).amax(2).amin(2).numpy() >= 0.7
    is_met[:, -1] = True
    steps = model.decide(x, confidence=0.7)[1]
    assert (steps == is_met.argmax(1) + 1).all() and len(set(steps)) > 1


def test_the_examples_learn(root):
    solved = runpy.run_path(f"{root}/python/examples/sudoku.py")["main"](tries=400, epochs=1)
    assert solved[0][1] == 16 and solved[1][1] <= 16
    (text := root / "docs/messages.md").read_bytes()
    losses = runpy.run_path(f"{root}/python/examples/looped_bytes.py")["main"](text, epochs=1)
    assert max(losses) < np.log(100)
