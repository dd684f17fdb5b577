"""Adaptation (Vinken et al. 2020) in a pretrained ResNet-18: each unit is held back by its own recent activity."""

import numpy as np

import feedbacknets as fb


class Adaptation(fb.Layer):
    def __init__(self) -> None:
        self.alpha, self.beta = fb.Param(init=0.96, min=0, max=1), fb.Param(init=0.7)
        self.s = fb.State()

    def forward(self, x):
        y = fb.ops.relu(x - self.beta * self.s)
        self.s = self.alpha * self.s + (1 - self.alpha) * y
        return y


if __name__ == "__main__":
    model = fb.load("hf:timm/resnet18.a1_in1k")
    for place in ["layer1", "layer2", "layer3", "layer4"]:
        model = model.insert(place, Adaptation())
    picture = np.random.default_rng(0).integers(0, 256, (1, 3, 256, 320), np.uint8)
    print(model.record(picture, "layer4", timesteps=10)["layer4"].mean((0, 2, 3, 4)))
