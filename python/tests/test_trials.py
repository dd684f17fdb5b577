"""Trials of unequal length from a generator, and the tasks of NeuroGym."""

import neurogym
import numpy as np
import pytest
import torch

import feedbacknets as fb

LAYERS = [
    fb.Dense(outputs=8),
    fb.Merger("h", fb.Dense(outputs=8)),
    fb.tanh,
    fb.Splitter("h"),
    fb.Dense(outputs="$classes"),
]


def trial(rng):
    x = rng.normal(size=(rng.integers(2, 30), 2))
    return {"x": x, "y": (x.cumsum(0)[:, 0] > 0).astype(int), "weights": rng.uniform(0, 2, len(x))}


def test_the_loss_weighs_each_step_of_each_trial():
    fixed = [trial(np.random.default_rng(seed)) for seed in range(6)]

    def yielded():
        yield from fixed

    def listed():
        return {name: [own[name] for own in fixed] for name in fixed[0]}

    model = fb.train(LAYERS, listed, frames=True, epochs=1, limit=12).model
    logits = torch.cat([torch.tensor(model(own["x"][None])[0]) for own in fixed])
    labels, weights = (
        torch.tensor(np.concatenate([own[name] for own in fixed])) for name in ("y", "weights")
    )
    wanted = (
        torch.nn.functional.cross_entropy(logits, labels, reduction="none") * weights
    ).sum() / weights.sum()
    after = {}
    for data in listed, yielded:
        with pytest.warns(UserWarning, match="same trials") if data is yielded else np.errstate():
            run = fb.train(model, data, epochs=1, batch=6, limit=6, optimiser="sgd", lr=0.1)
        assert run.history[0]["loss"] == pytest.approx(wanted.item(), rel=1e-5)
        after[data] = run.model.state_dict()
    np.testing.assert_equal(*after.values())


def trials(rng):
    while True:
        yield trial(rng)


def test_a_generator_of_trials_is_learnt_and_resumed_to_the_same_bits():
    settings = {"frames": True, "limit": 640, "batch": 16, "lr": 0.02}
    whole = fb.train(LAYERS, trials, epochs=3, out="whole", **settings)
    fb.train(LAYERS, trials, epochs=1, out="cut", **settings)
    fb.train(LAYERS, trials, epochs=3, out="cut", resume=True, **settings)
    np.testing.assert_equal(*(fb.load(f"{own}/last.ckpt").state_dict() for own in ["whole", "cut"]))
    assert whole.test["accuracy"] > 0.85 and whole.model.evaluate(trials)["accuracy"] > 0.85
    with pytest.raises(TypeError, match="data=trials"):
        fb.train(LAYERS, trials(np.random.default_rng(0)))


def test_each_batch_may_have_its_own_length():
    def batches(rng, size):
        x = rng.normal(size=(size, rng.integers(3, 9), 1))
        return x, 2 * x

    def answered_once(rng):
        yield (x := rng.normal(size=(rng.integers(2, 9), 1))), int(x[-1, 0] > 0)

    assert fb.train([fb.Dense(outputs=1)], batches, frames=True, epochs=2, lr=0.05).test["rmse"] < 0.05
    layers = [fb.GRU(outputs=4, last_only=True), fb.Dense(outputs=2)]
    assert fb.train(layers, answered_once, epochs=1, batch=16, lr=0.03).test["accuracy"] > 0.9
    assert (
        fb.train([fb.GRU(outputs=8), fb.Dense(outputs=2)], trials, epochs=1, batch=16, lr=0.03).test[
            "accuracy"
        ]
        > 0.8
    )


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize(
    "name", ["PerceptualDecisionMaking-v0", "DelayComparison-v0", "ReadySetGo-v0", "yang19.dm1-v0"]
)
def test_a_task_of_neurogym_trains_as_it_is(name):
    task = neurogym.make(name, dt=100)
    runs = [fb.train(LAYERS, task, epochs=2, batch=8, limit=160, lr=0.02) for _ in range(2)]
    assert runs[0].history[1]["loss"] < runs[0].history[0]["loss"] and runs[0].test == runs[1].test
    assert runs[0].model.step_ms == 100 and len(runs[0].model.classes) == task.action_space.n
    assert runs[0].model.evaluate(task)["loss"] == pytest.approx(runs[0].test["loss"], rel=0.5)


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_neurogyms_dataset_keeps_its_length_and_its_batch():
    shapes = set()

    def objective(model, batch):
        shapes.add(batch["inputs"].shape)
        return fb.ops.cross_entropy(model(batch["inputs"]).flatten(0, 1), batch["targets"].flatten())

    data = neurogym.Dataset("PerceptualDecisionMaking-v0", batch_size=4, seq_len=50)
    fb.train(LAYERS, data, objective=objective, epochs=1, limit=40)
    assert shapes == {(4, 50, 3)}
    with pytest.raises(ValueError, match="no ground truth"):
        fb.train(LAYERS, neurogym.make("Bandit-v0"))
