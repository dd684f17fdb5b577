import json
import runpy
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from PIL import Image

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


@pytest.fixture
def plotted(example, root):
    """Runs an example that must be short, and must end in a plot."""

    def run(name, *arguments):
        names = example(name, *arguments)
        plt.close("all")
        assert len((root / f"python/examples/{name}.py").read_text().splitlines()) < 30
        assert np.asarray(Image.open(f"{name}.png").convert("L")).std() > 10
        return names

    return run


def test_an_early_mask_harms_only_the_network_with_feedback_more(plotted):
    curves = plotted("masking", "3000")["curves"]
    assert curves["with feedback"][-1] > curves["with feedback"][0] + 5 and np.ptp(curves["without"]) < 2


def test_silencing_a_link_changes_nothing_before_its_step(plotted):
    for number, pixels in enumerate(np.random.default_rng(0).integers(0, 128, (6, 40, 50, 3), np.uint8)):
        Path(f"photos/{number % 2}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels + 127 * (number % 2)).save(f"photos/{number % 2}/{number}.jpg")
    share = plotted("silencing", "photos", "1")["share"]
    assert share[:4].max() < 1e-4 < share[4]


def test_the_flip_flop_has_eight_attractors_with_saddles_between_them(plotted):
    names = plotted("flip_flop", "3")
    points, weights = names["points"], names["model"].state_dict()["1.feedback.weight"]
    assert len({tuple(np.sign(own.output)) for own in points if own.is_stable}) == 8
    saddles = [np.sort(abs(own.output)) for own in points if own.unstable_directions == 1]
    assert sum(own[0] < 0.6 < own[1] for own in saddles) >= 10
    for point in points:
        wanted = np.linalg.eigvals((1 - point.state["h"].T.astype(float) ** 2) * weights)
        assert np.abs(point.eigenvalues[:, None] - wanted).min(0).max() < 1e-3


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_a_network_under_dales_law_decides_sooner_on_easy_trials(plotted):
    names = plotted("decision", "4")
    assert (names["model"].state_dict()["1.feedback.w"] * names["signs"]).min() >= 0
    coherence, times = np.array([own["coh"] for own in names["trials"]]), names["decisions"].times
    assert (
        names["is_right"][coherence > 50].mean() > 0.9
        and times[coherence > 50].mean() < times[coherence == 0].mean()
    )
