"""What all classes of layers share."""

import json
from typing import Any, ClassVar

from . import _native
from ._messages import warn
from ._settings import plain


class Layer:
    """The description of a layer. It has no weights: a `Model` builds it, each time with its own.

    Arguments come in the order of the Rust constructor, or by the names of an experiment file's keys.
    An input size that is left out follows from the data, and `"$classes"` stands for the number of
    classes. A `label` takes the place of the layer's position in the names of its parameters.
    """

    _arguments: ClassVar[tuple[str, ...]] = ()

    description: dict[str, Any]
    """The layer's table in an experiment file."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        kind = next(own for own in type(self).__mro__ if "_arguments" in vars(own)).__name__
        if hasattr(self, "forward"):
            raise TypeError(
                f"the `forward` of {type(self).__name__} would never run: a layer is a description"
            )
        if len(arguments) > len(self._arguments):
            raise TypeError(f"{kind} takes ({', '.join(self._arguments)}) by position, and the rest by name")
        ordered = dict(zip(self._arguments, arguments, strict=False))
        if twice := ordered.keys() & settings.keys() | {"type"} & settings.keys():
            raise TypeError(f"{kind} got {', '.join(sorted(twice))} twice")
        self.description = {"type": kind} | plain(ordered | settings, kind)
        _native.check_layer(json.dumps(self.description).replace('"$classes"', "1"))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._arguments or name in vars(self).get("description", ()):
            warn(f"setting `{name}` on a layer has no effect; make another layer")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return _as_call(self.description)


def _as_call(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_call, value))}]"
    if not isinstance(value, dict) or "type" not in value:
        return repr(value)
    settings = (f"{key}={_as_call(own)}" for key, own in value.items() if key != "type")
    return f"{value['type']}({', '.join(settings)})"
