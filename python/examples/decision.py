"""`python decision.py [EPOCHS]`: excitatory and inhibitory units learn a decision task of NeuroGym."""

import sys

import neurogym
import numpy as np

import feedbacknets as fb

signs = np.repeat([1, -1], [40, 10])  # Dale's law: all weights from one unit have its sign
balanced = np.random.default_rng(0).uniform(0, 0.06, (50, 50)) * np.where(signs > 0, 1, -4)
lateral = fb.Formula("y = linear(x, w)", params={"w": fb.Param(init=balanced, sign=signs)})
rates = [fb.Dense(outputs=50), fb.Merger("r", lateral), fb.relu, fb.Splitter("r", time_constant=2)]
answer = [fb.Dense(outputs=3), fb.Formula("y = x; sure = abs(x[:, 1] - x[:, 2]) - 2")]

timing = {"stimulus": ("uniform", (200, 2000))}
task = neurogym.make("PerceptualDecisionMaking-v0", sigma=3, timing=timing).unwrapped
epochs = int(sys.argv[1]) if sys.argv[1:] else 15
model = fb.train(rates + answer, task, epochs=epochs, batch=32, lr=0.005, schedule="cosine").model

task.seed(0)
task.timing["stimulus"] = 2000
trials, inputs = zip(*((task.new_trial(), task.ob) for _ in range(3000)), strict=True)
decisions = model.decide(np.array(inputs), halting="5.sure")  # once one choice leads by 2 logits
is_right = decisions[0][:, 1:].argmax(1) == [own["ground_truth"] for own in trials]
decisions.plot([own["coh"] for own in trials], is_right, name="coherence, %").savefig("decision.png")
