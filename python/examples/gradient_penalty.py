"""Trains a network with a penalty on the gradient by its input, which makes it less sensitive to small changes."""

import numpy as np

import feedbacknets as fb


def fit(net: fb.Model, x: fb.Tensor, labels: fb.Tensor, price: float, steps: int) -> float:
    """Takes so many steps of descent, and gives the sum of the squared slopes before the last."""

    def penalised(net: fb.Model) -> tuple[fb.Tensor, fb.Tensor]:
        loss, slopes = fb.value_and_grad(lambda x: fb.ops.cross_entropy(net(x, timesteps=3)[:, -1], labels))(
            x
        )
        return loss + price * slopes.square().sum(), slopes.square().sum()

    optimiser = fb.Optimiser("descent", lr=0.1)
    for _ in range(steps):
        gradients, steepness = fb.grad(penalised, has_aux=True)(net)
        optimiser.step(net, gradients)
    return float(steepness)


LAYERS = [
    fb.Dense(3, 4, fb.tanh),
    fb.Merger("out", fb.Dense(2, 4, fb.tanh), fb.add),
    fb.Dense(4, 2),
    fb.Splitter("out"),
]

if __name__ == "__main__":
    x = fb.tensor(np.random.default_rng(0).normal(size=(16, 3)))
    for price in (0, 10):
        steepness = fit(fb.Model(LAYERS, input_shape=[3], classes=2), x, fb.ops.arange(16) % 2, price, 300)
        print(f"at a price of {price}, the squared slopes add up to {steepness:.4f}")
