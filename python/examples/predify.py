"""Predictive coding as in Predify (Choksi et al. 2021): each stage corrects itself so that it predicts its input better."""

import feedbacknets as fb


class Coder(fb.Layer):
    def __init__(self, inputs: int, outputs: int) -> None:
        self.encoder = fb.Conv([4, 4], inputs, outputs, fb.relu, stride=2, padding=1)
        self.decoder = fb.ConvTranspose([4, 4], outputs, inputs, stride=2, padding=1)
        self.beta, self.alpha = fb.Param(init=0.3, min=0, max=1), fb.Param(init=0.01, min=0)
        self.e = fb.State()

    def forward(self, x):
        drive = self.encoder(x)
        slope = fb.grad(lambda e: (self.decoder(e) - x).square().sum())(self.e)
        corrected = self.beta * drive + (1 - self.beta) * self.e - self.alpha * slope
        self.e = fb.ops.where(self.timestep == 0, drive, corrected)
        return self.e


top_down = fb.Merger(
    "top", fb.ConvTranspose([4, 4], 16, 8, stride=2, padding=1), lambda x, f: 0.9 * x + 0.1 * f
)
net = [Coder(1, 8), top_down, Coder(8, 16), fb.Splitter("top"), fb.flatten, fb.Dense(outputs="$classes")]

if __name__ == "__main__":
    print(fb.train(net, "digits", epochs=1, lr=0.003).test)
