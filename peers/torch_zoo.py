"""The model zoo in PyTorch, with the time loop written by hand.

It is the independent source of the test fixtures and the peer of the benchmarks. `state_dict()`
has the names and layouts that `feedbacknets export` writes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

NAMES = ["mlp", "lenet5", "lenet5-fb", "b", "bk", "bf", "bl", "bt", "blt"]


@dataclass
class Step:
    """One element. `reads` makes it a merger, and `stores` a splitter of the given `shape`."""

    layer: nn.Module | None = None
    then: Callable[[Tensor], Tensor] | None = None
    reads: str | None = None
    stores: str | None = None
    shape: tuple[int, ...] = ()

    def __call__(self, x: Tensor) -> Tensor:
        x = x if self.layer is None else self.layer(x)
        return x if self.then is None else self.then(x)


class Network(nn.Module):
    def __init__(self, steps: list[Step], tree: bool = False) -> None:
        super().__init__()
        self.steps, self.tree = steps, tree
        for position, step in enumerate(steps):
            if step.layer is not None:
                named = nn.ModuleDict({"feedback": step.layer}) if step.reads else step.layer
                self.add_module(str(position), named)

    def forward(
        self,
        x: Tensor,
        timesteps: int,
        layout: torch.memory_format = torch.contiguous_format,
        hoist: bool = False,
    ) -> list[Tensor]:
        """The logits of each timestep. `hoist` computes the first layer once, not at each step."""
        previous = {
            step.stores: x.new_zeros(len(x), *step.shape).contiguous(memory_format=layout)
            for step in self.steps
            if step.stores
        }
        x, steps = (self.steps[0](x), self.steps[1:]) if hoist else (x, self.steps)
        logits = []
        for _ in range(timesteps if previous else 1):
            y, stored = x, {}
            for step in steps:
                if step.stores:
                    stored[step.stores] = y
                    y = previous[step.stores] if self.tree else y
                else:
                    y = y + step(previous[step.reads]) if step.reads else step(y)
            previous = stored
            logits.append(y)
        return logits


def mean_loss(logits: list[Tensor], labels: Tensor) -> Tensor:
    return torch.stack([functional.cross_entropy(y, labels) for y in logits]).mean()


class Normalise(nn.Module):
    """x / sqrt(1 + 1e-4 * the sum of x^2 over 5 channels), as a 1x1 convolution: its fastest form."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        window = torch.ones(channels, channels).tril(2).triu(-2)
        self.register_buffer("window", window.view(channels, channels, 1, 1), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return x * (1 + 1e-4 * functional.conv2d(x.square(), self.window)).rsqrt()


def lenet(act: Callable[[Tensor], Tensor], feedback: bool, side: int) -> list[Step]:
    middle = side // 2 - 4
    steps = [
        Step(nn.Conv2d(1, 6, 5, padding=2), act),
        Step(nn.ConvTranspose2d(16, 6, 10, stride=2), act, reads="conv2"),
        Step(nn.MaxPool2d(2)),
        Step(nn.Conv2d(6, 16, 5), act),
        Step(stores="conv2", shape=(16, middle, middle)),
        Step(nn.ConvTranspose2d(120, 16, middle), act, reads="fc1"),
        Step(nn.MaxPool2d(2)),
        Step(nn.Conv2d(16, 120, middle // 2), act),
        Step(stores="fc1", shape=(120, 1, 1)),
        Step(nn.Flatten()),
        Step(nn.Linear(120, 84), act),
        Step(nn.Linear(84, 10)),
    ]
    return [step for step in steps if feedback or not (step.reads or step.stores)]


def spoerer(name: str, side: int) -> list[Step]:
    width, kernel = (64 if name == "bf" else 32), (5 if name == "bk" else 3)
    lateral, top_down, same = "l" in name, "t" in name, {"padding": kernel // 2}
    steps = [
        (True, Step(nn.Conv2d(1, width, kernel, **same))),
        (lateral, Step(nn.ConvTranspose2d(width, width, kernel, **same), reads="l1")),
        (top_down, Step(nn.ConvTranspose2d(width, width, 2, stride=2), reads="l2")),
        (True, Step(nn.ReLU())),
        (lateral, Step(stores="l1", shape=(width, side, side))),
        (True, Step(Normalise(width))),
        (True, Step(nn.MaxPool2d(2))),
        (True, Step(nn.Conv2d(width, width, kernel, **same))),
        (lateral, Step(nn.ConvTranspose2d(width, width, kernel, **same), reads="l2")),
        (True, Step(nn.ReLU())),
        (lateral or top_down, Step(stores="l2", shape=(width, side // 2, side // 2))),
        (True, Step(Normalise(width))),
        (True, Step(nn.MaxPool2d(side // 2))),
        (True, Step(nn.Flatten())),
        (True, Step(nn.Linear(width, 10))),
    ]
    return [step for present, step in steps if present]


def build(name: str, tree: bool = False, side: int = 28) -> Network:
    """A zoo model for [1, side, side] images, where the side is even, and ten classes."""
    if name == "mlp":
        hidden = [Step(nn.Linear(inputs, 256), torch.relu) for inputs in (side * side, 256)]
        return Network([Step(nn.Flatten()), *hidden, Step(nn.Linear(256, 10))])
    if name.startswith("lenet5"):
        feedback = name == "lenet5-fb"
        return Network(lenet(torch.relu if feedback else torch.tanh, feedback, side), tree)
    return Network(spoerer(name, side), tree)
