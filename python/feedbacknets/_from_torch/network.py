"""Layers, formulas and skip connections in a row, under PyTorch's names.

A `#` in a label marks what PyTorch has no name for: the second call of a module, or the code between modules.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from .layers import Layer, layer_for
from .lines import Lines
from .values import Joined, Value, leading_to

_FUNCTIONS = {"relu(x)": "relu", "sigmoid(x)": "sigmoid", "tanh(x)": "tanh", "silu(x)": "swish"}
_FUNCTIONS |= {'gelu(x, "none")': "gelu", "flatten(x, 1, -1)": "flatten", "x": "identity"}


@dataclass(eq=False)
class Step:
    label: str
    settings: dict[str, Any]
    # Those whose outputs it takes.
    inputs: Sequence["Step"]


def _inside(name: str, module: str) -> bool:
    return not module or f"{name}.".startswith(f"{module}.")


def _joined(*parts: str) -> str:
    return ".".join(filter(None, parts))


def _spoken(label: str) -> str:
    return _joined(*(part for part in label.split(".") if not part.startswith("#")))


class Network:
    """`layers` are those of a `FeedbackChain`. `uses` has the names that each tensor gets, with PyTorch's first."""

    def __init__(
        self,
        joined: Joined,
        first: Value,
        saved: Mapping[str, torch.Tensor],
        checks: Sequence[str],
        per_sample: bool,
    ) -> None:
        self._first, self._per_sample, self._numbers = first, per_sample, itertools.count(1)
        self._saved = defaultdict[int, list[str]](list)
        for name, tensor in saved.items():
            self._saved[id(tensor)].append(name)
        self.uses: dict[Any, tuple[torch.Tensor, list[str]]] = {}
        self.missing: list[Value] = []
        self.statistics: set[str] = set()
        # The channels or features that the last layer with weights gave.
        self._width: int | None = None
        # The start checks the input, and holds each of PyTorch's names that no layer has.
        self._spare: dict[str, dict[str, Any]] = {}
        self._steps = [Step("#0", {}, [])]
        self._at, self._taken, self._closed = {first: self._steps[0]}, set[str](), set[str]()

        values = leading_to(joined.output)
        self._layers = {value: layer for value in values if (layer := layer_for(value))}
        self._stops = self._find_stops(values)
        for value in [
            *(own for own in joined.keyed if own in self._layers or own.operation == "place"),
            joined.output,
        ]:
            if value in self._stops:
                self._reach(value)
        if self._at[joined.output] is not self._steps[-1]:
            self._add(self._silent(""), {"type": "identity"}, [joined.output])
        for name, tensor in saved.items():
            if name not in self._taken and not name.endswith("num_batches_tracked") and tensor.numel():
                self._hold_spare(name, tensor)
        lines = [*checks, *([f"kept = [{', '.join(self._spare)}]"] if self._spare else []), "y = x"]
        self._steps[0].settings = {
            "type": "Formula",
            "text": "\n".join(lines),
            "params": self._spare,
            "per_sample": True,
        }
        self.layers = list(self._elements())

    def _find_stops(self, values: Sequence[Value]) -> set[Value]:
        """What an element of the network gives: whatever varies, and is no affair of one formula alone."""
        stops = {self._first, values[-1], *self._layers, *(layer.input for layer in self._layers.values())}
        owners = defaultdict[Value, set[Value]](set)
        for value in reversed(values):
            if value.varies and value.shape and (value.operation == "place" or len(owners[value]) > 1):
                stops.add(value)
            for own in [self._layers[value].input] if value in self._layers else value.operands():
                owners[own] |= {value} if value in stops else owners[value]
                is_handed_down = not _inside(own.module, value.module) and value.operation != "choice"
                if own.varies and own.shape and (is_handed_down or value.operation == "place"):
                    stops.add(own)
        return stops

    def _reach(self, last: Value) -> None:
        for value in leading_to(last, self._at):
            if value in self._stops and value not in self._at:
                if value.operation == "place" and value.varies:
                    self._at[value] = self._place(value)
                elif value in self._layers:
                    self._at[value] = self._layer(value, self._layers[value])
                else:
                    self._at[value] = self._formula(value)

    def _open(self, path: str) -> str:
        """`path` as a label that lies in no module whose call is over."""
        label = ""
        for part in filter(None, re.sub(r"[^\w.-]", "_", path).split(".")):
            calls = (_joined(label, part + f"#{call}" * (call > 1)) for call in itertools.count(1))
            label = next(own for own in calls if own not in self._closed)
        return label

    def _silent(self, module: str) -> str:
        return _joined(self._open(module), f"#{next(self._numbers)}")

    def _add(self, label: str, settings: dict[str, Any], inputs: Sequence[Value]) -> Step:
        self._steps.append(Step(label, settings, [self._at[own] for own in inputs]))
        return self._steps[-1]

    def _place(self, value: Value) -> Step:
        label, last = self._open(value.module), self._steps[-1]
        if self._at.get(value["x"]) is not last or not _inside(last.label, label):
            last = self._formula(value)
        is_merger_with_weights = len(last.inputs) > 1 and last.settings.get("params")
        is_free = all(own.label != label for own in self._steps)
        if _spoken(last.label) == label and is_free and not is_merger_with_weights:
            last.label = label
        self._closed.add(label)
        return last

    def _layer(self, value: Value, layer: Layer) -> Step:
        names = self._saved[id(next(iter(layer.weights.values()))["tensor"].tensor)] if layer.weights else []
        owners = [name.rpartition(".")[0] for name in names]
        owner = next(
            (own for own in owners if own != value.module and _inside(own, value.module)), value.module
        )
        label = self._silent(owner) if owner == value.module else self._open(owner)
        if owner != value.module and any(own.label == label for own in self._steps):
            label = self._silent(owner)
        if "#" not in _spoken(label) and not all(
            self._is_own(_joined(_spoken(label), name), own) for name, own in layer.weights.items()
        ):
            label = _joined(
                self._open(value.module), f"{layer.settings['type'].lower()}#{next(self._numbers)}"
            )
        for name, weight in layer.weights.items():
            self._hold(_joined(_spoken(label), name), weight)
            self.statistics |= {weight["name"]} if name.startswith("running") else set()
        if layer.weights and value.shape and len(value.shape) > 1:
            has_channels = layer.settings["type"].startswith(("Conv", "Batch", "Group", "Instance", "PReLU"))
            self._width = value.shape[1 if has_channels else -1]
        return self._add(label, layer.settings, [layer.input])

    def _formula(self, value: Value) -> Step:
        current = next((own for own in reversed(self._at) if self._at[own] is self._steps[-1]), self._first)
        lines, label = Lines(value, self._at, current, self._first), self._silent(value.module)
        self.missing += lines.missing
        expression = lines.text.removeprefix("y = ")
        if expression in _FUNCTIONS and len(lines.inputs) == 1:
            return self._add(label, {"type": _FUNCTIONS[expression]}, lines.inputs)
        if expression in ("x + f", "f + x") and len({own.shape for own in lines.inputs}) == 1:
            return self._add(label, {"type": "add"}, lines.inputs)
        params = {}
        for name, weight in lines.weights.items():
            inner = (
                own.removeprefix(f"{_spoken(label)}.") for own in self._saved[id(weight["tensor"].tensor)]
            )
            own = next(
                (own for own in inner if self._is_own(_joined(_spoken(label), own), weight)),
                f"{name}#{next(self._numbers)}",
            )
            self._hold(_joined(_spoken(label), own), weight)
            params[name] = _declared(own, weight["tensor"].tensor)
        samples = self._first.shape and self._first.shape[0]
        per_sample = self._per_sample and all(
            own.shape and own.shape[0] == samples for own in [value, *lines.inputs]
        )
        settings = {"type": "Formula", "text": lines.text, "params": params, "per_sample": per_sample}
        if len(lines.inputs) == 1 and (axes := self._axes(value.shape or ())):
            settings["gives"] = axes
        return self._add(label, settings, lines.inputs)

    def _axes(self, shape: Sequence[Any]) -> str | None:
        """What the axes of a value mean, if only one end of its `shape` has the width of the last layer."""
        ends = {"channels": shape[1], "features": shape[-1]} if len(shape) > 2 else {}
        fitting = [axes for axes, size in ends.items() if isinstance(size, int) and size == self._width]
        return fitting[0] if len(fitting) == 1 else None

    def _is_own(self, name: str, weight: Value) -> bool:
        return name in self._saved[id(weight["tensor"].tensor)] and name not in self._taken

    def _hold(self, name: str, weight: Value) -> None:
        tensor = weight["tensor"].tensor
        own = self._saved[id(tensor)]
        if own and name not in own and id(tensor) not in self.uses:
            self._hold_spare(own[0], tensor)
        self.uses.setdefault(id(tensor) if own else repr(weight["tensor"]), (tensor, []))[1].append(name)
        self._taken.add(name)

    def _hold_spare(self, name: str, tensor: torch.Tensor) -> None:
        self._spare[f"kept{len(self._spare)}"] = _declared(name, tensor)
        self.uses.setdefault(id(tensor), (tensor, []))[1].append(name)
        self._taken.add(name)

    def _elements(self) -> Iterator[dict[str, Any]]:
        """A skip connection is a splitter that holds the signal within the step, and a merger that reads it."""
        pairs = list(zip(self._steps[1:], self._steps, strict=False))
        read = {
            own for step, before in pairs for at, own in enumerate(step.inputs) if at or own is not before
        }
        wires = {step: f"wire{at}" for at, step in enumerate(own for own in self._steps if own in read)}
        for step, before in [(self._steps[0], None), *pairs]:
            merger = {"type": "Merger", "delay": 0}
            if step.inputs and step.inputs[0] is not before:
                group = (
                    step.label.rpartition(".")[0]
                    if step.label.rpartition(".")[2].startswith("#")
                    else step.label
                )
                yield merger | {
                    "label": _joined(group, f"#{next(self._numbers)}"),
                    "name": wires[step.inputs[0]],
                    "op": "replace",
                }
            others = [wires[own] for own in step.inputs[1:]]
            yield (merger | {"names": others, "op": step.settings} if others else step.settings) | {
                "label": step.label
            }
            if step in wires:
                yield {
                    "type": "Splitter",
                    "name": wires[step],
                    "within_step": True,
                    "label": f"#{next(self._numbers)}",
                }


def _declared(name: str, tensor: torch.Tensor) -> dict[str, Any]:
    return {
        "name": name,
        "shape": list(tensor.shape),
        "init": 0,
        "trained": isinstance(tensor, torch.nn.Parameter),
    }
