"""A network pushes a sliding puck to the origin. It sees only the position, so it must remember the speed."""

from typing import Any

import numpy as np

import feedbacknets as fb


def episode(net: fb.Model, position: Any) -> list[Any]:
    """The squared distance at each step. Arrays give arrays, and tensors can be differentiated."""
    state, speed, distances = None, 0 * position, []
    for _ in range(20):
        state, force = net.step(state, position)
        speed = 0.9 * speed + 0.3 * force
        position = position + 0.3 * speed
        distances.append((position * position).mean())
    return distances


rng = np.random.default_rng(0)
layers = [
    fb.Dense(2, 16),
    fb.Merger("memory", fb.Dense(16, 16), fb.add),
    fb.tanh,
    fb.Splitter("memory"),
    fb.Dense(16, 2),
]
net, optimiser = fb.Model(layers, input_shape=[2], classes=2), fb.Optimiser("adam", lr=0.01, clip_norm=1)
for _ in range(200):
    starts = fb.tensor(rng.uniform(-1, 1, (16, 2)))
    optimiser.step(net, fb.grad(lambda net, starts: sum(episode(net, starts)[10:]))(net, starts))

distances = np.sqrt(episode(net, rng.uniform(-1, 1, (100, 2))))
print(f"the distance falls from {distances[0]:.2f} to {distances[-1]:.2f}")
