"""Running the `forward` of a layer of your own on real tensors."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from . import ops
from ._model import Model
from ._native import Tensor
from ._param import Param
from ._state import State
from ._tensor import tensor
from ._tracing import Tracing, bound, running


def _inside(named: Mapping[str, Any], scope: str) -> dict[str, Any]:
    return {
        name.removeprefix(f"{scope}."): own for name, own in named.items() if name.startswith(f"{scope}.")
    }


def _under(scope: str, named: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{scope}.{name}": own for name, own in named.items()}


def debug(
    layer: Any,
    inputs: Sequence[Any],
    state: Mapping[str, Any] | None,
    weights: Mapping[str, Any] | None,
    training: bool,
) -> tuple[State, Tensor]:
    """One step. What `state` and `weights` leave out is as in a new model."""
    tensors = [tensor(own, "float32") for own in inputs]
    merging: list[Any] = [{"type": "Merger", "name": "f", "op": layer}, {"type": "Splitter", "name": "f"}]
    layers, scope = ([layer], "0") if len(tensors) == 1 else (merging, "0.op")
    with running(None):
        model = Model(layers, input_shape=tensors[0].shape[1:], device="cpu")
        model.load_state_dict(model.state_dict() | _under(scope, weights or {}))
        zeros = _inside(model.step(None, tensors[0].detach())[0].map(ops.zeros_like), scope)
    if unknown := (state or {}).keys() - zeros.keys():
        raise ValueError(f"the layer has no state {min(unknown)!r}")
    run = _Run(
        layer,
        State(zeros | dict(state or {}), getattr(state, "timestep", 0)),
        _inside(model.state_dict(), scope),
        training,
    )
    y = run.forward(tensors)
    return State(run.next, run.timestep + 1), y


class _Run:
    """What a `Trace` is to a `forward`, with values."""

    def __init__(self, layer: Any, state: State, weights: Mapping[str, Any], training: bool) -> None:
        self.next, self.timestep, self.training = dict(state), state.timestep, training
        self._layer, self._weights, self._tracing = layer, weights, Tracing(layer)
        self._calls = iter(self._tracing.calls.get(training) or self._tracing.calls[True])

    def forward(self, inputs: Sequence[Tensor]) -> Tensor:
        with running(self):
            own = bound(self._layer, self, {})
            y: Tensor = inspect.unwrap(type(own).forward)(own, *inputs)
        named = {self._name(attribute): vars(own)[attribute] for attribute in vars(own)["_run"][1]}
        self.next |= {name: tensor(value) for name, value in named.items() if name in self.next}
        return y

    def _name(self, attribute: str) -> str:
        return self._tracing.declarations.name("state", None, attribute, attribute)

    def state(self, attribute: str, _shape: object) -> Tensor:
        return tensor(self.next.get(self._name(attribute), 0.0))

    def param(self, param: Param) -> Tensor:
        return tensor(
            self._weights.get(self._tracing.declarations.name("params", param, id(param), "p"), 0.0)
        )

    def check_assignment(self) -> None:
        pass

    def call_layer(self, layer: Any, x: Tensor) -> Tensor:
        name = next(self._calls)
        state, weights = State(_inside(self.next, name), self.timestep), _inside(self._weights, name)
        if hasattr(layer, "forward"):
            inner = _Run(layer, state, weights, self.training)
            y, after = inner.forward([x]), inner.next
        else:
            model = Model([layer], input_shape=x.shape[1:], device="cpu")
            model.load_state_dict(_under("0", weights))
            stepped, y = model.step(State(_under("0", state), self.timestep), x, training=self.training)
            after = _inside(stepped, "0")
        self.next |= _under(name, after)
        return y
