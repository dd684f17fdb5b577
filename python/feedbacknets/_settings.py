"""Python's values as the settings of an experiment file."""

import json
import operator
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._param import Param
from ._tracing import Tracing

LARGEST = 2**63 - 1
MAX_STEPS = 10_000


def whole(name: str, value: Any, least: int = 1, most: int = LARGEST) -> int:
    """`value` as an `int` within these limits."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= (number := operator.index(value)) <= most:
        limits = f"at least {least}" if most == LARGEST and number < least else f"from {least} to {most}"
        raise ValueError(f"{name} must be {limits}, not {number}")
    return number


def plain(value: Any, name: str) -> Any:
    """`value` in the types that JSON has. A key whose value is `None` is left out."""
    if hasattr(type(value), "description") or hasattr(value, "description"):
        return value.description
    if isinstance(value, Param):
        return plain(value.settings, name)
    if isinstance(value, np.ufunc):
        raise TypeError(f"{name} cannot be NumPy's {value.__name__}, which has no gradient; use fb.ops")
    if callable(value) and not isinstance(value, type) and not hasattr(value, "state_dict"):
        return plain(Tracing(value, "target" if name == "loss" else "f").table(), name)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(own, str(key)) for key, own in value.items() if own is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, name) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist(), name)
    if isinstance(value, float) and not np.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if not isinstance(value, str | int | float):
        raise TypeError(f"{name} cannot be {value!r}: give a number, text, list, dict or layer")
    return value


def options(settings: Mapping[str, Any]) -> str:
    """The pairs of `settings` in their order, as JSON."""
    return json.dumps(list(plain(settings, "a setting").items()))


def described(kind: str, settings: Mapping[str, Any]) -> str:
    """A table with this `type`, as JSON."""
    if "type" in settings:
        raise TypeError("there is no argument `type`")
    return json.dumps({"type": kind} | plain(settings, kind))
