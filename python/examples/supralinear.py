"""A stabilised supralinear network (Rubin et al. 2015) with Dale's law and noise, which learns to tell the larger input."""

import numpy as np

import feedbacknets as fb


class Supralinear(fb.Layer):
    def __init__(self, excitatory: int, inhibitory: int) -> None:
        signs = np.repeat([1, -1], [excitatory, inhibitory])
        self.weights = fb.Param((len(signs),) * 2, sign=signs, mask=1 - np.eye(len(signs)))
        self.drive, self.rate = fb.Dense(outputs=len(signs)), fb.State()
        self.tau = np.where(signs > 0, 20.0, 10.0)

    def forward(self, x):
        noise = 0.1 * fb.ops.randn_like(self.rate)
        current = self.drive(x) + fb.ops.linear(self.rate, self.weights) + noise
        self.rate = self.rate + (0.04 * fb.ops.relu(current) ** 2 - self.rate) / self.tau
        return self.rate


if __name__ == "__main__":
    x = np.random.default_rng(0).uniform(0, 10, (2000, 2))
    net = [Supralinear(40, 10), fb.Dense(outputs=2)]
    print(fb.train(net, (x, x.argmax(1)), timesteps=50, loss_at="last", lr=0.01, epochs=3).test)
