"""A class for each kind of layer that the library has, and a name for each function."""

import inspect
import json
from typing import Any

from . import _native
from ._layer import Layer
from ._network import Network

_NETWORKS = ("Chain", "FeedbackChain", "FeedbackTree")


def _class_for(name: str, arguments: list[str], options: list[str], doc: list[str]) -> type[Layer]:
    base = Network if name in _NETWORKS else Layer
    named = [*options, "label", *list(inspect.signature(base.__init__).parameters)[2:-1]]
    kinds = {inspect.Parameter.POSITIONAL_OR_KEYWORD: arguments, inspect.Parameter.KEYWORD_ONLY: named}
    members: dict[str, Any] = {
        "__doc__": f"{doc[0]}\n\nShapes: {doc[1]}.",
        "__module__": __name__,
        "__signature__": inspect.Signature(
            [inspect.Parameter(key, kind, default=None) for kind, keys in kinds.items() for key in keys]
        ),
        "_arguments": tuple(arguments),
    }
    return type(name, (base,), members)


_registry = json.loads(_native.registry())
_members = {kind["name"]: _class_for(**kind) for kind in _registry["kinds"]}
_members |= {name: name for name in _registry["functions"]}
globals().update(_members)
__all__ = list(_members)
