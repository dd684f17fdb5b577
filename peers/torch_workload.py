"""The experiment files of `workloads/` and `shapes/` as PyTorch models, with the same parameter names.

`python torch_workload.py FILE MODE SECONDS` times a training step and prints one line of JSON.
"""

import json
import operator
import statistics
import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

CLASSES = 10
CHANNELS_LAST = {4: torch.channels_last, 5: torch.channels_last_3d}
MERGES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "gain": lambda x, feedback: x * (1 + feedback),
}
Settings = dict[str, Any]
State = dict[str, Any]


class Wrapped(nn.Module):
    """`run(self, x)` as a module. A child called `inner` is left out of our parameter names."""

    def __init__(self, run: Callable[[Any, Tensor], Tensor], **children: nn.Module) -> None:
        super().__init__()
        self.run = run
        for name, child in children.items():
            self.add_module(name, child)

    def forward(self, x: Tensor) -> Tensor:
        return self.run(self, x)


class Stateful(nn.Module):
    """A layer that reads the `last` step's state, and writes the next one."""

    def advance(self, x: Tensor, last: State, state: State) -> Tensor:
        raise NotImplementedError


class Splitter(Stateful):
    def __init__(self, name: str, like: Tensor) -> None:
        super().__init__()
        self.name, self.like = name, like

    def advance(self, x: Tensor, last: State, state: State) -> Tensor:
        state[self.name] = x
        return x


class Merger(Stateful):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings, self.merge = settings, MERGES[settings.get("op", "add")]
        self.feedback: nn.Module = nn.Identity()

    def advance(self, x: Tensor, last: State, state: State) -> Tensor:
        return self.merge(x, self.feedback(last[self.settings["name"]]))


class ConvLSTMCell(Stateful):
    def __init__(self, key: str, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.key = key
        self.input = nn.Conv2d(inputs, 4 * outputs, kernel, padding=kernel // 2)
        self.hidden = nn.Conv2d(outputs, 4 * outputs, kernel, padding=kernel // 2, bias=False)

    def advance(self, x: Tensor, last: State, state: State) -> Tensor:
        hidden, cell = last.get(self.key, (None, 0))
        sums = self.input(x)
        if hidden is not None:
            sums = sums + self.hidden(hidden)
        enter, forget, candidate, leave = sums.chunk(4, dim=1)
        cell = forget.sigmoid() * cell + enter.sigmoid() * candidate.tanh()
        state[self.key] = (leave.sigmoid() * cell.tanh(), cell)
        return state[self.key][0]


def layer(settings: Settings | str, x: Tensor) -> nn.Module:
    """The layer without a state that `settings` describe, for inputs like `x`."""
    given: Settings = {"type": settings} if isinstance(settings, str) else dict(settings)
    channels, features = x.shape[1], x.shape[-1]

    def spatial(name: str) -> Any:
        return getattr(nn, f"{name}{x.dim() - 2}d")

    match given.pop("type"):
        case "Conv" | "ConvTranspose" as kind:
            return spatial(kind)(channels, given.pop("outputs"), given.pop("kernel"), **given)
        case "Dense":
            dense = nn.Linear(features, given["outputs"])
            activation = layer(given.get("activation", "identity"), x)
            return Wrapped(lambda own, x: activation(own.inner(x)), inner=dense)
        case "LSTM" | "GRU" as kind:
            inner = getattr(nn, kind)(features, given["outputs"], batch_first=True)
            steps = -1 if given.get("last_only") else slice(None)
            return Wrapped(lambda own, x: own.inner(x)[0][:, steps], inner=inner)
        case "MultiHeadAttention":
            inner = nn.MultiheadAttention(features, given["heads"], batch_first=True)
            return Wrapped(lambda own, x: own.inner(x, x, x, need_weights=False)[0], inner=inner)
        case "Chain":
            chain = nn.Sequential()
            for part in given["layers"]:
                x = chain.append(layer(part, x))[-1](x)
            return chain
        case "SkipConnection":
            return Wrapped(lambda own, x: own.layer(x) + x, layer=layer(given["layer"], x))
        case "Parallel":
            first, second = (layer(part, x) for part in given["layers"])
            both = nn.ModuleList([first, second])
            return Wrapped(lambda own, x: own.inner[0](x) + own.inner[1](x), inner=both)
        case "MaxPool":
            return spatial("MaxPool")(given.pop("window"), **given)
        case "MeanPool":
            return spatial("AvgPool")(given.pop("window"), **given)
        case "Upsample":
            mode = "bilinear" if given.get("linear") else "nearest"
            return nn.Upsample(scale_factor=tuple(given["scale"]), mode=mode)
        case "BatchNorm":
            # Running statistics for each timestep change neither a training step's result nor its work.
            return spatial("BatchNorm")(channels)
        case "GroupNorm":
            return nn.GroupNorm(given["groups"], channels)
        case "LayerNorm":
            return nn.LayerNorm(features)
        case "GlobalMeanPool":
            return spatial("AdaptiveAvgPool")(1)
        case function:
            names = {"relu": "ReLU", "gelu": "GELU", "swish": "SiLU"}
            return getattr(nn, names.get(function, function.title()))()


class Workload(nn.Module):
    """The model of an experiment file. What comes before the first state is computed once."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        file = tomllib.loads(path.read_text())
        self.shape: list[int] = file["data"]["input_shape"]
        self.batch: int = file["train"]["batch"]
        self.timesteps: int = file.get("time", {}).get("timesteps", 1)
        self.inner = nn.ModuleList()
        constants = file.get("constants", {}) | {"classes": CLASSES}
        with torch.no_grad():
            self.build(expanded(file["model"]["layers"], constants))
        has_state = [isinstance(module, Stateful) for module in self.inner]
        self.constant = [*has_state, True].index(True)

    def build(self, parts: list[Any]) -> None:
        x, stored = torch.zeros(2, *self.shape), State()
        for index, part in enumerate(parts):
            match part:
                case {"type": "Splitter", "name": name}:
                    self.inner.append(Splitter(name, x))
                    stored[name] = x
                case {"type": "Merger"}:
                    self.inner.append(Merger(part))
                case {"type": "ConvLSTMCell", "outputs": outputs, "kernel": [kernel, _]}:
                    cell = ConvLSTMCell(str(index), x.shape[1], outputs, kernel)
                    self.inner.append(cell)
                    x = cell.advance(x, {}, {})
                case _:
                    x = self.inner.append(layer(part, x))[-1](x)
        for merger in self.inner:
            if isinstance(merger, Merger):
                feedback = merger.settings.get("feedback", "identity")
                merger.feedback = layer(feedback, stored[merger.settings["name"]])

    def forward(self, x: Tensor, labels: Tensor) -> Tensor:
        """The mean loss of all timesteps."""
        is_plain, modules, losses = x.is_contiguous(), list(self.inner), []
        last = State()
        for splitter in modules:
            if isinstance(splitter, Splitter):
                zeros = x.new_zeros(len(x), *splitter.like.shape[1:])
                last[splitter.name] = zeros if is_plain else channels_last(zeros)
        for module in modules[: self.constant]:
            x = module(x)
        for _ in range(self.timesteps):
            y, state = x, State()
            for module in modules[self.constant :]:
                y = module.advance(y, last, state) if isinstance(module, Stateful) else module(y)
            losses.append(functional.cross_entropy(y, labels))
            last = state
        return torch.stack(losses).mean()

    def named_as_ours(self) -> dict[str, Tensor]:
        """The parameters under the names that feedbacknets gives them."""
        return {
            name.replace("inner.", "").removesuffix("_l0"): parameter
            for name, parameter in self.named_parameters()
        }

    def random_samples(self, count: int) -> tuple[Tensor, Tensor]:
        return torch.rand(count, *self.shape), torch.arange(count) % CLASSES


def expanded(value: Any, constants: Settings) -> Any:
    match value:
        case str() if value.startswith("$"):
            return expanded(constants[value[1:]], constants)
        case list():
            return [expanded(item, constants) for item in value]
        case dict():
            return {key: expanded(item, constants) for key, item in value.items()}
    return value


def channels_last(x: Tensor) -> Tensor:
    return x.to(memory_format=CHANNELS_LAST[x.dim()]) if x.dim() in CHANNELS_LAST else x


def peak_megabytes() -> float:
    # Here, since Windows lacks it and `card.py` runs there too.
    import resource

    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return kilobytes / 1024 / (1024 if sys.platform == "darwin" else 1)


def step_ms(path: Path, mode: str, seconds: float, device: str = "cpu", batch: int | None = None) -> float:
    """The median milliseconds of a training step."""
    model = Workload(path).to(device)
    x, labels = (own.to(device) for own in model.random_samples(batch or model.batch))
    if mode != "plain":
        model, x = model.to(memory_format=CHANNELS_LAST[max(x.dim(), 4)]), channels_last(x)
    loss = torch.compile(model) if mode == "compiled" else model
    adam = torch.optim.Adam(model.parameters(), fused=True)
    times: list[float] = []
    warm_up = 2
    while len(times) < warm_up + 3 or sum(times[warm_up:]) < seconds:
        start = time.perf_counter()
        adam.zero_grad()
        loss(x, labels).backward()
        adam.step()
        if device != "cpu":
            torch.accelerator.synchronize()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times[warm_up:])


def main(path: str, mode: str, seconds: str) -> None:
    before = peak_megabytes()
    median = step_ms(Path(path), mode, float(seconds))
    print(json.dumps({"median_ms": median, "megabytes": peak_megabytes() - before}))


if __name__ == "__main__":
    main(*sys.argv[1:])
