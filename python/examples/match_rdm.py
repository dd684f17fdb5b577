"""`python match_rdm.py FOLDER`: trains a network until its dissimilarities are those of recorded neurons.

Kill it at any time. Started again, it goes on and ends with the same weights.
"""

import sys
from pathlib import Path

import numpy as np

import feedbacknets as fb

rng = np.random.default_rng(0)
stimuli = rng.normal(size=(400, 10))
neurons = np.tanh(stimuli[:, :3] @ rng.normal(size=(3, 30)))  # in place of a recording


def rdm(activity: fb.Tensor) -> fb.Tensor:
    """One minus the correlation of each two samples."""
    centred = activity - activity.mean(1, keepdim=True)
    unit = centred / centred.norm(dim=1, keepdim=True)
    return 1 - unit @ unit.T


def mismatch(net: fb.Model, batch: dict[str, fb.Tensor]) -> tuple[fb.Tensor, dict[str, fb.Tensor]]:
    noisy = batch["inputs"] + 0.05 * fb.ops.randn_like(batch["inputs"])
    difference = rdm(net(noisy, timesteps=3)[:, -1]) - rdm(batch["neurons"])
    return difference.square().mean(), {"worst": difference.abs().max()}


layers = [
    fb.Dense(10, 32),
    fb.Merger("area", fb.Dense(32, 32), fb.add),
    fb.BatchNorm(),
    fb.tanh,
    fb.Splitter("area"),
]
out = Path(sys.argv[1])
data = {"x": stimuli, "neurons": neurons}
run = fb.train(
    layers, data, objective=mismatch, epochs=20, lr=0.02, out=out, resume=(out / "last.ckpt").exists()
)
print(f"the mismatch falls from {run.history[0]['loss']:.3f} to {run.test['loss']:.3f} on new stimuli")
