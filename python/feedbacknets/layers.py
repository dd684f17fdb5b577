"""A class for each kind of layer that the library has, and a name for each function."""

import inspect
import json
from typing import Any

from . import _native
from ._layer import Layer
from ._network import Network

_NETWORKS = ("Chain", "FeedbackChain", "FeedbackTree")


def _line(key: dict[str, Any]) -> str:
    """One setting in the docstring of its class."""
    if key["is_required"]:
        note = " Required."
    elif key["default"] in (0, [0]) and key["type_hint"] in ("int", "Sequence[int]"):
        # Rust's `AUTO` is a size of zero.
        note = " Left out, it follows from the input."
    else:
        note = "" if key["default"] is None else f" Default: `{key['default']!r}`."
    return f"- `{key['name']}`: {key['doc']}{note}"


def _class_for(
    name: str, does: str, shapes: str, arguments: list[str], keys: list[dict[str, Any]]
) -> type[Layer]:
    base = Network if name in _NETWORKS else Layer
    by_name = {key["name"]: key for key in keys}
    options = [key for key in by_name if key not in arguments]
    named = [*options, "label", *list(inspect.signature(base.__init__).parameters)[2:-1]]
    kinds = {inspect.Parameter.POSITIONAL_OR_KEYWORD: arguments, inspect.Parameter.KEYWORD_ONLY: named}
    paragraphs = [does, f"Shapes: {shapes}.", "\n".join(_line(by_name[key]) for key in arguments + options)]
    members: dict[str, Any] = {
        "__doc__": "\n\n".join(paragraphs).strip(),
        "__module__": __name__,
        "__signature__": inspect.Signature(
            [inspect.Parameter(key, kind, default=None) for kind, own in kinds.items() for key in own]
        ),
        "_arguments": tuple(arguments),
        "_type_hints": {key["name"]: key["type_hint"] for key in keys},
    }
    return type(name, (base,), members)


_registry = json.loads(_native.registry())
_members = {kind["name"]: _class_for(**kind) for kind in _registry["kinds"]}
_members |= {name: name for name in _registry["functions"]}
globals().update(_members)
__all__ = list(_members)
