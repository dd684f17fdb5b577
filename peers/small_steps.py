"""Prints a Markdown table of networks with many small steps, against JAX's `scan` and PyTorch's `GRUCell`.

Needs the optimised wheel, `pip install jax torch`, and a machine that does nothing else meanwhile.
Before it times a twin, it checks that the twin has our loss and our gradient. A ratio is the peer's time over ours.
"""

import json
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import feedbacknets as fb

FILES = Path(__file__).parent / "small_steps"
ROUNDS, SECONDS, CLASSES = 5, 1.5, 10
Weights = dict[str, Any]


def dense(weights: Weights, name: str, x: Any) -> Any:
    """The twins keep each weight as `[inputs, outputs]`, which JAX multiplies fastest."""
    y = x @ weights[f"{name}.weight"]
    return y + weights[f"{name}.bias"] if f"{name}.bias" in weights else y


def small_rnn(weights: Weights, x: Any) -> Any:
    import jax

    drive = dense(weights, "0", x)

    def advance(h: Any, _: None) -> tuple[Any, Any]:
        h = jax.numpy.tanh(drive + dense(weights, "1.feedback", h))
        return h, h

    return dense(weights, "4", jax.lax.scan(advance, 0 * drive, length=200)[1])


def two_areas(weights: Weights, x: Any) -> Any:
    import jax

    drive, tanh = dense(weights, "0", x), jax.numpy.tanh

    def advance(state: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], Any]:
        low, high = state
        low += (
            tanh(drive + dense(weights, "1.feedback", low) + dense(weights, "2.feedback", high)) - low
        ) / 5
        high += (tanh(dense(weights, "5", low) + dense(weights, "6.feedback", high)) - high) / 10
        return (low, high), high

    start = jax.numpy.zeros((len(x), 50)), jax.numpy.zeros((len(x), 30))
    return dense(weights, "9", jax.lax.scan(advance, start, length=300)[1])


TWINS = {"two-areas": (two_areas, 4), "small-rnn": (small_rnn, 32)}


def time_jax(name: str) -> float:
    """The milliseconds of a compiled step of Adam."""
    import jax

    (twin, batch), model = TWINS[name], fb.Model(FILES / f"{name}.toml", classes=CLASSES)
    x, labels = np.random.default_rng(0).random((batch, 16), np.float32), np.arange(batch) % CLASSES
    weights = {key: jax.numpy.asarray(np.asarray(own).T) for key, own in model.state_dict().items()}

    def loss(weights: Weights, x: Any, labels: Any) -> Any:
        return -jax.nn.log_softmax(twin(weights, x))[:, np.arange(batch), labels].mean()

    def own_loss(model: fb.Model) -> fb.Tensor:
        return -model(fb.tensor(x)).log_softmax(-1).mean(1)[np.arange(batch), labels].mean()

    ours, slopes = fb.value_and_grad(own_loss)(model)
    theirs, their_slopes = jax.value_and_grad(loss)(weights, x, labels)
    np.testing.assert_allclose(float(ours), theirs, rtol=1e-4)
    for key, slope in their_slopes.items():
        np.testing.assert_allclose(np.asarray(slopes[key]).T, slope, atol=1e-3 * abs(slope).max())

    def adam(weights: Weights, first: Weights, second: Weights, count: int, x: Any, labels: Any) -> Any:
        slopes = jax.grad(loss)(weights, x, labels)
        first = {key: own + 0.1 * (slopes[key] - own) for key, own in first.items()}
        second = {key: own + 0.001 * (slopes[key] ** 2 - own) for key, own in second.items()}
        rate = 1e-3 * (1 - 0.999**count) ** 0.5 / (1 - 0.9**count)
        steps = {key: rate * own / (jax.numpy.sqrt(second[key]) + 1e-8) for key, own in first.items()}
        return {key: own - steps[key] for key, own in weights.items()}, first, second

    step, zeros, data = jax.jit(adam), jax.tree.map(lambda own: 0 * own, weights), jax.device_put((x, labels))
    state, times = (weights, zeros, zeros), list[float]()
    while sum(times[3:]) < SECONDS:
        start = time.perf_counter()
        state = jax.block_until_ready(step(*state, len(times) + 1, *data))
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times[3:])


def printed(*arguments: object) -> Any:
    """What a process of its own gives, so that no threads of the other side are about."""
    return json.loads(subprocess.check_output([sys.executable, *map(str, arguments)]))


def training(name: str) -> tuple[float, float]:
    bench = ["bench", "--json", "--device=cpu", f"--seconds={SECONDS}", "--model", FILES / f"{name}.toml"]
    return printed("-m", "feedbacknets", *bench)["median_ms"], printed(__file__, name)


def frame() -> tuple[float, float]:
    """The milliseconds of one sample's step. Each side gets and gives its own kind of array."""
    import torch

    cell, x = torch.nn.GRUCell(16, 128), torch.rand(1, 16)
    model = fb.Model([fb.GRUCell(outputs=128)], input_shape=[16], device="cpu")
    model.load_state_dict({f"0.{key}": own for key, own in cell.state_dict().items()})
    array = x.numpy()
    with torch.inference_mode():
        (state, _), hidden = model.step(None, array), cell(x)
        np.testing.assert_allclose(model.step(state, array)[1], cell(x, hidden), atol=1e-5)
        calls: list[Callable[[], object]] = [lambda: model.step(state, array), lambda: cell(x, hidden)]
        ours, theirs = (statistics.median(timeit.repeat(call, number=1000, repeat=9)) for call in calls)
    return ours, theirs


def row(work: str, peer: str, measure: Callable[[], tuple[float, float]]) -> None:
    rounds = [measure() for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(side) for side in zip(*rounds, strict=True))
    ratios = sorted(other / own for own, other in rounds)
    ratio = f"**{statistics.median(ratios):.1f}** ({ratios[0]:.1f} to {ratios[-1]:.1f})"
    print(f"| {work} | {ours:.3g} | {peer} | {theirs:.3g} | {ratio} |", flush=True)


def main() -> None:
    print("| Work | feedbacknets, ms | Peer | ms | Ratio |\n|---|--:|---|--:|--:|")
    row("Training `two-areas`", "JAX's `scan`", lambda: training("two-areas"))
    row("Training `small-rnn`", "JAX's `scan`", lambda: training("small-rnn"))
    row("One frame through a GRU of 128 units, from Python", "PyTorch", frame)


if __name__ == "__main__":
    print(time_jax(sys.argv[1])) if sys.argv[1:] else main()
