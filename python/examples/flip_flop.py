"""`python flip_flop.py [EPOCHS]`: three bits of memory are the corners of a cube (Sussillo and Barak 2013)."""

import sys

import numpy as np

import feedbacknets as fb


def trials(rng, size):
    """Each of three channels gets rare pulses, and its output is the sign of the last."""
    pulses = rng.choice([-1.0, 0.0, 1.0], (size, 64, 3), p=[0.05, 0.9, 0.05])
    pulses[:, 0] = rng.choice([-1.0, 1.0], (size, 3))
    last = np.maximum.accumulate(np.arange(64)[:, None] * (pulses != 0), axis=1)
    return pulses, np.take_along_axis(pulses, last, axis=1)


recurrent = [fb.Dense(outputs=64), fb.Merger("h", fb.Dense(outputs=64)), fb.tanh, fb.Splitter("h")]
settings = {"epochs": int(sys.argv[1]) if sys.argv[1:] else 15, "lr": 0.005, "schedule": "cosine"}
model = fb.train([*recurrent, fb.Dense(outputs=3)], trials, frames=True, **settings).model

rng = np.random.default_rng(0)
seen = model.record(trials(rng, 32)[0], "h")
between = rng.choice(seen["h"].reshape(-1, 64), (512, 2)).mean(1)  # halfway between two visited states
points = fb.fixed_points(model, np.zeros(3), starts={"h": between})
print(f"{len(points)} fixed points, of which {sum(own.is_stable for own in points)} are stable")
points.plot(seen, components=3).savefig("flip_flop.png")
