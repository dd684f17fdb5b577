"""`python masking.py [TRIALS]`: a mask that follows a stimulus too soon interrupts the work of feedback on it."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import feedbacknets as fb

rng, trials = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 6000
patterns, labels = rng.choice([-1.0, 1.0], (10, 64)), rng.integers(10, size=trials)
stimuli, masks = patterns[labels] + 2 * rng.normal(size=(trials, 64)), 3 * rng.normal(size=(1000, 64))
flashes = fb.sequence((stimuli[1000:], 1), (0, 11)), labels[1000:]
masked = [fb.sequence((stimuli[:1000], 1), (0, gap), (masks, 1), (0, 10 - gap)) for gap in range(7)]

curves, rates = {}, [fb.relu, fb.Splitter("v1", time_constant=1.5)]
for name, link in ("with feedback", [fb.Merger("v1", fb.Dense(outputs=64))]), ("without", []):
    layers = [fb.Dense(outputs=64), *link, *rates, fb.Dense(outputs=10)]
    model = fb.train(layers, flashes, step_ms=20, epochs=5, lr=0.003).model
    # The answer is the class with the most evidence over all steps.
    curves[name] = [100 * np.mean(model(own).mean(1).argmax(1) == labels[:1000]) for own in masked]
    plt.plot(model.step_ms * np.arange(1, 8), curves[name], marker="o", label=name)

plt.gca().set(xlabel="from the stimulus to the mask, ms", ylabel="right answers, %")
plt.legend().figure.savefig("masking.png")
