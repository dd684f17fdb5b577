"""What all classes of layers share."""

import functools
import json
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from . import _native
from ._messages import warn
from ._settings import plain
from ._traced import active, refuse
from ._tracing import Tracing, check_assignment


class Layer:
    """The description of a layer. It has no weights: a `Model` builds it, each time with its own.

    Arguments come in the order of the Rust constructor, or by the names of an experiment file's keys.
    An input size that is left out follows from the data, and `"$classes"` stands for the number of
    classes. A `label` takes the place of the layer's position in the names of its parameters.

    A subclass with a `forward` is a layer of your own. Its attributes may be layers, `Param`s and
    `State`s, and `forward` is traced into a `Formula`, which printing the layer shows. It can read
    `self.training` and `self.timestep`.
    """

    _arguments: ClassVar[tuple[str, ...]] = ()
    # Set by the package, since it needs models, which need layers.
    _debug: ClassVar[Callable[..., Any]]

    description: dict[str, Any]
    """The layer's table in an experiment file."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "forward" in vars(cls) and _kind(cls) == "Layer":
            cls.forward = _runnable(cls.forward)  # type: ignore[attr-defined]
            cls.description = property(_traced)  # type: ignore[assignment]

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        kind = _kind(type(self))
        if hasattr(self, "forward") and kind != "Layer":
            raise TypeError(
                f"the `forward` of {type(self).__name__} would never run; derive it from fb.Layer, with a {kind} inside"
            )
        if hasattr(self, "forward") and not arguments and settings.keys() <= {"label"}:
            vars(self).update(settings)
            return
        if len(arguments) > len(self._arguments):
            raise TypeError(f"{kind} takes ({', '.join(self._arguments)}) by position, and the rest by name")
        ordered = dict(zip(self._arguments, arguments, strict=False))
        if twice := ordered.keys() & settings.keys() | {"type"} & settings.keys():
            raise TypeError(f"{kind} got {', '.join(sorted(twice))} twice")
        self.description = {"type": kind} | plain(ordered | settings, kind)
        _native.check_layer(json.dumps(self.description).replace('"$classes"', "1"))

    def __call__(self, *inputs: Any) -> Any:
        """Inside a `forward`, one step of this layer. Elsewhere, a first step of your own layer on real tensors."""
        if (run := active.get()) is None:
            return self.debug(*inputs)[1]
        if len(inputs) != 1:
            refuse("a layer inside another takes one tensor; write anything else as a method or a function")
        return run.call_layer(self, inputs[0])

    def debug(
        self,
        *inputs: Any,
        state: Mapping[str, Any] | None = None,
        weights: Mapping[str, Any] | None = None,
        training: bool = False,
    ) -> Any:
        """Runs your own `forward` on real tensors, where `print` and a debugger see values. It gives the next state and the output.

        `weights` go by their names inside the layer, and any that are left out are those of a new model.
        """
        if not hasattr(self, "forward"):
            raise TypeError(
                f"a {type(self).__name__} has no weights; call it inside a `forward`, or put it into a Model"
            )
        return Layer._debug(self, inputs, state, weights, training)

    def __getattr__(self, name: str) -> Any:
        if name in ("training", "timestep") and "_run" in vars(self):
            return getattr(vars(self)["_run"][0], name)
        # A property that has failed is tried again, for its own error.
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_run" in vars(self):
            check_assignment(self, name)
        elif "_is_traced" in vars(self):
            warn(f"setting `{name}` changes no network that has this layer already")
        elif name in self._arguments or name in vars(self).get("description", ()):
            warn(f"setting `{name}` on a layer has no effect; make another layer")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        if "_run" in vars(self) or not hasattr(self, "forward"):
            return object.__repr__(self) if "_run" in vars(self) else _as_call(self.description)
        tracing = Tracing(self)
        declared = [
            f"{name}: {own!r}" for key in ("layers", "params") for name, own in tracing.tables[key].items()
        ]
        declared += [
            f"{name}: constant of shape {own.shape}" for name, own in tracing.tables["constants"].items()
        ]
        declared += [f"{name}: State()" for name in tracing.tables["state"]]
        lines = "\n".join([*declared, tracing.text]).splitlines()
        return "\n    ".join([f"{tracing.title}:", *lines])


def _kind(cls: type) -> str:
    return next(own for own in cls.__mro__ if "_arguments" in vars(own)).__name__


def _runnable(forward: Callable[..., Any]) -> Callable[..., Any]:
    """`forward`, which outside a trace is a call of its layer."""

    @functools.wraps(forward)
    def run(self: Layer, *inputs: Any, **named: Any) -> Any:
        return (
            forward(self, *inputs, **named)
            if "_run" in vars(self) or named
            else Layer.__call__(self, *inputs)
        )

    return run


def _traced(layer: Layer) -> Any:
    description = plain(Tracing(layer).table() | {"label": vars(layer).get("label")}, type(layer).__name__)
    vars(layer)["_is_traced"] = True
    return description


def _as_call(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_call, value))}]"
    if not isinstance(value, dict) or "type" not in value:
        return repr(value)
    settings = (f"{key}={_as_call(own)}" for key, own in value.items() if key != "type")
    return f"{value['type']}({', '.join(settings)})"
