"""Tensors, formulas and objectives on a GPU, which in CI is software Vulkan."""

import numpy as np
import pytest
import torch

import feedbacknets as fb
from feedbacknets import _native, ops

pytestmark = pytest.mark.filterwarnings("ignore:.*emulated in software")
VALUES = np.random.default_rng(0).normal(size=(3, 4, 5)).astype(np.float32)


class Adapting(fb.Layer):
    def __init__(self):
        self.drive, self.beta, self.s = fb.Dense(6, 8), fb.Param((8,), init=0.5), fb.State()

    def forward(self, x):
        y = ops.tanh(self.drive(x) - self.beta * self.s)
        self.s = 0.9 * self.s + ops.where(y > 0, 0.1 * y, 0.0)
        return y


def network(device):
    divide = fb.Merger("top", fb.Dense(3, 8), lambda x, f: x / (1 + f * f))
    return fb.Model([Adapting(), divide, fb.Dense(8, 3), fb.Splitter("top")], input_shape=(6,), device=device)


def objective(model, batch):
    logits = model(batch["inputs"], timesteps=3)[:, -1]
    loss = (
        ops.cross_entropy(logits, batch["targets"])
        + 0.1 * (logits - ops.one_hot(batch["targets"], 3)).square().mean()
    )
    return loss, {"right": (logits.argmax(-1) == batch["targets"]).float().mean()}


def assigned(x, _):
    y = x * 1
    y[1, :, ::2] = x[0, :, :3].exp()
    return y


def collected(x, own):
    y = own.zeros(2, 4, 5)
    y[1] = x[0].tanh()
    return y


@pytest.mark.parametrize(
    "function",
    [
        lambda x, _: (x @ x.transpose(1, 2)).logsumexp(-1),
        lambda x, _: x[:, None, 1:, ::2].sigmoid() * 2 - x[0, 0, 0],
        lambda x, _: x[[2, 0], :, [1, 4]],
        lambda x, _: x[x > 0],
        lambda x, own: own.where(x > 0, x.sin(), x.cumsum(1)),
        lambda x, own: own.einsum("abc,dbc->ad", x, x).softmax(0),
        lambda x, own: own.cat([x.sort(-1)[0], x.topk(2)[0], x.var(-1, keepdim=True)], -1),
        lambda x, own: x * own.arange(5) + own.ones_like(x).tril(),
        lambda x, own: own.stack([(own.eye(4) @ x).square().sum(), own.ones(2).sum()]),
        lambda x, own: own.maximum(own.linspace(-1, 1, 5), other=x) * (x.argmax(-1, True) == own.arange(5)),
        assigned,
        collected,
    ],
)
def test_tensors_and_their_gradients_of_two_orders_are_pytorchs(function):
    def energy(x, own=ops):
        return function(x, own).square().sum()

    x, twin = fb.tensor(VALUES, device="gpu"), torch.tensor(VALUES, requires_grad=True)
    first = torch.autograd.grad(energy(twin, torch), twin, create_graph=True)[0]
    expected = [function(twin, torch), first, torch.autograd.grad(first.square().sum(), twin)[0]]
    found = [function(x, ops), fb.grad(energy)(x), fb.grad(lambda x: fb.grad(energy)(x).square().sum())(x)]
    for own, other in zip(found, expected, strict=True):
        assert own.device == x.device != "cpu"
        np.testing.assert_allclose(
            own, other.detach(), rtol=1e-3, atol=1e-4 * other.abs().max().item() + 1e-6
        )


def test_formulas_give_what_their_equations_do(data):
    model, x = network("gpu"), data[0][:4]
    weights = model.state_dict()

    def dense(name, x):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    back = next(name for name in weights if name.startswith("1.")).rpartition(".")[0]
    state, top, found = 0, np.zeros((4, 3)), model(x, timesteps=3)
    for step in range(3):
        y = np.tanh(dense("0.drive", x) - weights["0.beta"] * state)
        state = 0.9 * state + 0.1 * np.maximum(y, 0)
        top = dense("2", y / (1 + dense(back, top) ** 2))
        np.testing.assert_allclose(found[:, step], top, atol=1e-4)


def test_an_objective_trains_formulas_to_the_weights_of_the_cpu(data):
    settings = {"objective": objective, "epochs": 1, "optimiser": "momentum", "progress": False}
    cpu, card = (fb.train(network("cpu"), data, device=own, **settings) for own in ("cpu", "gpu"))
    assert card.history[0]["metrics"] == pytest.approx(cpu.history[0]["metrics"], abs=1e-4)
    for name, own in card.model.state_dict().items():
        assert (own != network("cpu").state_dict()[name]).any(), name
        np.testing.assert_allclose(own, cpu.model.state_dict()[name], atol=1e-5, err_msg=name)


@pytest.mark.parametrize("reads", [0, 1])
def test_a_step_reads_back_only_what_its_objective_asks_for(data, reads):
    counts = []

    def counting(model, batch):
        loss, metrics = objective(model, batch)
        if model.training:
            [loss.item() for _ in range(reads)]
            counts.append(_native.read_backs())
        return loss, metrics

    fb.train(network("cpu"), data, device="gpu", objective=counting, batch=8, epochs=1, progress=False)
    # Some steps also read the losses so far, for the progress.
    assert np.diff(counts[-12:]).min() == reads


def test_a_loop_of_ones_own_runs_on_a_card_without_naming_it(data):
    x, y = (fb.tensor(own[:8]) for own in data)

    def loss(model):
        state, total = None, 0
        for _ in range(3):
            state, logits = model.step(state, x)
            total = total + ops.cross_entropy(logits, y)
        return total

    models = [network(device) for device in ("cpu", "gpu")]
    for model in models:
        optimiser = fb.Optimiser("momentum", lr=0.1)
        for _ in range(2):
            optimiser.step(model, fb.grad(loss)(model))
    assert loss(models[1]).item() < loss(network("cpu")).item()
    for name, own in models[1].state_dict().items():
        np.testing.assert_allclose(own, models[0].state_dict()[name], atol=1e-5, err_msg=name)
