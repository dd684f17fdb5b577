import json
import runpy
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch

import feedbacknets as fb


@pytest.fixture
def example(root, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(f"{root}/python/examples/{name}.py")

    return run


def test_a_network_steers_in_a_closed_loop_by_its_memory(example):
    names = example("closed_loop")
    assert names["distances"][-1] < 0.2 * names["distances"][0]
    starts = np.random.default_rng(1).uniform(-1, 1, (100, 2))
    assert np.sqrt(names["episode"](names["net"].lesion("memory"), starts)[-1]) > 3 * names["distances"][-1]


@pytest.mark.filterwarnings("ignore:killed was not tested")
def test_a_run_that_matches_an_rdm_is_killed_and_resumed_to_the_same_bits(example, root):
    whole = example("match_rdm", "whole")["run"]
    assert whole.test["loss"] < 0.2 * whole.history[0]["loss"]

    metrics = Path("killed/metrics.jsonl")
    with subprocess.Popen([sys.executable, root / "python/examples/match_rdm.py", "killed"]) as process:
        while process.poll() is None and not (metrics.exists() and metrics.read_text().count("\n") > 2):
            time.sleep(0.002)
        process.kill()
    assert 2 < metrics.read_text().count("\n") < 20
    resumed = example("match_rdm", "killed")["run"]

    np.testing.assert_equal(*(fb.load(f"{own}/last.ckpt").state_dict() for own in ["whole", "killed"]))
    assert resumed.test == whole.test
    lines = [json.loads(line) for line in metrics.read_text().splitlines()]
    assert [own["metrics"]["worst"] for own in lines] == [own["metrics"]["worst"] for own in whole.history]
    assert "worst" in fb.report("killed").read_text()


def test_a_penalty_on_the_inputs_gradient_trains_as_in_pytorch(example):
    names = example("gradient_penalty")
    net = fb.Model(names["LAYERS"], input_shape=[3], classes=2)
    weights = {name: torch.tensor(own).double().requires_grad_() for name, own in net.state_dict().items()}
    x = torch.tensor(np.random.default_rng(0).normal(size=(8, 3)), requires_grad=True)
    labels, optimiser = torch.arange(8) % 2, torch.optim.SGD(weights.values(), 0.1)

    def dense(name, x):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    for _ in range(10):
        y = torch.zeros(8, 2).double()
        for _ in range(3):
            y = dense("2", dense("0", x).tanh() + dense("1.feedback", y).tanh())
        loss = torch.nn.functional.cross_entropy(y, labels)
        steepness = torch.autograd.grad(loss, x, create_graph=True)[0].square().sum()
        optimiser.zero_grad()
        (loss + 10 * steepness).backward()
        optimiser.step()

    found = names["fit"](net, fb.tensor(x.detach()), fb.tensor(labels), 10, 10)
    assert found == pytest.approx(steepness.item(), rel=1e-4)
    for name, own in net.state_dict().items():
        assert own == pytest.approx(weights[name].detach().numpy(), abs=1e-5), name


def test_feedback_alignment_learns_without_the_weights_on_its_way_back(example):
    names = example("feedback_alignment", "2", "2000")
    assert names["errors"]["backpropagation"] < 0.35 and names["errors"]["feedback alignment"] < 0.7

    model = fb.Model(names["lenet"])
    batch = {"inputs": fb.ops.rand(4, 1, 28, 28), "targets": fb.ops.arange(4)}
    exact = fb.grad(lambda model: fb.ops.cross_entropy(model(batch["inputs"])[:, 0], batch["targets"]))(model)
    aligned = fb.grad(names["aligned"], has_aux=True)
    assert not np.allclose(aligned(model, batch)[0]["0.weight"], exact["0.weight"], atol=1e-4)
    names["feedback"].update(model.parameters())
    for name, own in aligned(model, batch)[0].items():
        np.testing.assert_allclose(own, exact[name], atol=1e-6)
