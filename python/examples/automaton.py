"""A neural cellular automaton (Mordvintsev et al. 2020), in which each cell is updated, as a whole, at half of the steps."""

import numpy as np

import feedbacknets as fb

SOBEL = np.outer([1, 2, 1], [-1, 0, 1]) / 8


class Automaton(fb.Layer):
    def __init__(self, channels: int) -> None:
        self.channels, self.cells = channels, fb.State()
        self.filters = np.tile([np.pad([[1.0]], 1), SOBEL, SOBEL.T], (channels, 1, 1))[:, None]
        self.rule = fb.Chain(
            [fb.Conv([1, 1], outputs=32, activation=fb.relu), fb.Conv([1, 1], outputs=channels)]
        )

    def forward(self, x):
        cells = fb.ops.where(self.timestep == 0, x, self.cells)
        change = self.rule(fb.ops.conv2d(cells, self.filters, padding=1, groups=self.channels))
        fires = fb.ops.rand_like(cells[:, :1]) < 0.5
        is_alive = fb.ops.max_pool2d(cells[:, 3:4], 3, stride=1, padding=1) > 0.1
        self.cells = (cells + change * fires) * is_alive
        return self.cells


if __name__ == "__main__":
    seed = np.pad(np.ones((1, 8, 1, 1)), [(0, 0), (0, 0), (8, 8), (8, 8)])
    print(fb.FeedbackChain([Automaton(8)])(seed, timesteps=6)[0, :, 3].astype(bool).sum((1, 2)))
